// From a question and files to a submitted job. Everything on screen is read from one request, and that is what is sent.

import { get } from "./api.js";
import { Cards, Faults } from "./controls.js";
import { datasetIds, edited, hasItsTables, requestFrom, tablesIn, withSource } from "./draft.js";
import { mayBeMended, placeOf, promptsFor } from "./faults.js";
import { control, Fields } from "./fields.js";
import { askedIn, QUESTIONS, sentenceOf } from "./questions.js";
import { applies, fieldsOf, hasControl, isEmpty, isObject, valueAt } from "./schema.js";
import { html, useEffect, useRef, useState } from "./ui.js";
import { reworded } from "./words.js";

const SOURCES = [
  ["microdata", "A survey and a population", "Rows of people or households"],
  ["direct", "Only direct estimates", "A figure and its error for each area"],
];
const JSON_PATH = "(json)";
const UNAPPLIED = "The file has not been read with this correction. Apply it or take it out.";
const CHANGED = "The job changed while Estimate was waiting. Check it, and press Estimate again.";

/** @param {string} id @returns {Promise<Dataset | null>} */
export const datasetOrNull = (id) =>
  get(`datasets/${encodeURIComponent(id)}`).catch((refusal) =>
    refusal.status === 404 ? null : Promise.reject(refusal),
  );

/** The request, but for which datasets it names. @param {JobRequest} request */
const withoutIds = (request) =>
  JSON.stringify(request, (_, value) => (datasetIds(request).some(([, id]) => id === value) ? undefined : value));

/** Opens every fold that has a fault, and gives the first one the focus. @param {HTMLElement} form */
function showFaults(form) {
  const faulty = [...form.querySelectorAll("[data-faulty]")];
  for (const one of faulty) one.closest("details")?.setAttribute("open", "");
  const first = /** @type {HTMLElement | undefined} */ (
    faulty[0]?.querySelector("input, select, textarea") ?? faulty[0]
  );
  first?.focus({ preventScroll: true });
  faulty[0]?.scrollIntoView({ block: "center" });
}

/** Enter in a field far above the sentence would start a job that has not been read over. */
function holdEnter(event) {
  if (event.key === "Enter" && event.target.matches("input:not([type=file], .decision *)")) event.preventDefault();
}

/** The request itself. Text that is no request is held here, and stops Estimate, until it is mended or overtaken. */
function AsJson({ request, unread, set, faults }) {
  const [typed, setTyped] = useState(/** @type {string | undefined} */ (undefined));
  function onInput(event) {
    setTyped(event.target.value);
    set(event.target.value);
  }
  return html`<details class="fold" id="fold-json">
    <summary><span>The request as JSON</span>${unread && html` <span class="wanting">needs a change</span>`}</summary>
    <div data-path=${JSON_PATH} data-faulty=${faults.length > 0 || undefined}>
      <p class="hint">Exactly this is sent. Change it here or above.</p>
      <textarea name="json" aria-label="The request as JSON" rows="16" spellcheck=${false} aria-invalid=${!!unread}
        value=${typed ?? unread?.text ?? JSON.stringify(request, null, 2)} onInput=${onInput} onBlur=${() => setTyped(undefined)} />
      <${Faults} faults=${faults} />
    </div>
  </details>`;
}

export function Form({ start, keep, submit, startAgain }) {
  const { schemas, methods } = start;
  const [state, setState] = useState(
    /** @type {FormState} */ ({ draft: start.draft, datasets: start.datasets, uploads: {} }),
  );
  const [refusal, setRefusal] = useState(/** @type {{faults: Fault[], of: JobRequest} | undefined} */ (start.refusal));
  const [attempt, setAttempt] = useState(/** @type {Attempt} */ ({}));
  const form = useRef(/** @type {HTMLFormElement | null} */ (null));
  const { draft, datasets, uploads, unread } = state;
  const { request } = draft;

  /** @param {(draft: Draft, known: Known) => Draft} change @param {Known["datasets"]} [found] */
  const redraft = (change, found) =>
    setState((now) => {
      const all = { ...now.datasets, ...found };
      return { ...now, datasets: all, draft: change(now.draft, { schemas, datasets: all }), unread: undefined };
    });
  /** @type {FormView["edit"]} */
  const edit = (changes, found) =>
    redraft((own, known) => Object.entries(changes).reduce((next, one) => edited(known, next, ...one), own), found);
  const learn = (found) => setState((now) => ({ ...now, datasets: { ...now.datasets, ...found } }));
  function fromJson(text) {
    try {
      const typed = requestFrom(schemas, text);
      redraft((own) => ({ ...own, request: typed, settled: true, chosen: [...own.chosen, ...own.guessed] }));
    } catch (error) {
      const fault = `This is not a request: ${/** @type {Error} */ (error).message}`;
      setState((now) => ({ ...now, unread: { text, fault } }));
    }
  }

  const [asked, tables] = [askedIn(request), tablesIn(request, datasets)];
  const fields = fieldsOf(schemas, request, asked);
  const controls = fields.filter(hasControl);
  const columnNames = Object.values(tables).flatMap((table) => table.columns.map(({ name }) => name));
  const refused = (refusal?.faults ?? []).flatMap((fault) => {
    const { text, paths } = reworded(fault.detail, { fields, near: fault.field, own: columnNames });
    const gone = refusal && mayBeMended(fault.field ? [fault.field, ...paths] : [], refusal.of, request);
    return gone ? [] : [{ text, path: placeOf(fault.field, controls, request) }];
  });
  const holds = (value) => isObject(value) || !isEmpty(value);
  const offered = controls.filter((one) => applies(one, request, asked) || holds(valueAt(request, one.path)));
  const shown = controls.filter((one) => offered.includes(one) || refused.some(({ path }) => path === one.path));
  const begun = hasItsTables(request, tables) || !isEmpty(request.columns) || !!draft.settled;
  const prompts = [
    ...promptsFor(begun ? offered : offered.filter(({ part }) => part === "files"), request, datasets),
    ...Object.keys(uploads).flatMap((field) => (uploads[field] === "unapplied" ? [{ field, detail: UNAPPLIED }] : [])),
    ...(unread ? [{ field: JSON_PATH, detail: unread.fault }] : []),
  ].map(({ field, detail }) => ({ path: field, text: detail }));
  // A half-filled form is not at fault until Estimate is pressed. An emptied list or a deleted dataset is told at once.
  const isPressing = ({ path }) =>
    path === JSON_PATH || Array.isArray(valueAt(request, path)) || datasets[valueAt(request, path)] === null;
  const faults = [
    ...prompts.filter((one) => uploads[one.path ?? ""] !== "busy" && (attempt.tried || isPressing(one))),
    ...refused,
  ];
  const faultsAt = (path) => faults.filter((one) => one.path === path).map(({ text }) => text);
  const awaited = Object.keys(uploads).filter((path) => uploads[path] === "busy");
  const uploading = awaited.length > 0;

  useEffect(() => {
    if (draft !== start.draft) keep(draft);
  }, [draft]);
  useEffect(() => {
    for (const [, id] of datasetIds(request).filter(([, own]) => !(own in datasets)))
      datasetOrNull(id).then((found) => learn({ [id]: found }), console.error);
  }, [request]);
  useEffect(() => {
    if (form.current && (refusal || attempt.tried || draft.settled)) showFaults(form.current);
  }, [refusal, attempt.tried]);
  useEffect(() => {
    if (!attempt.waiting || uploading) return;
    if (prompts.length || attempt.awaited?.some((path) => uploads[path] === "failed")) setAttempt({ tried: {} });
    else if (withoutIds(attempt.waiting) !== withoutIds(request)) setAttempt({ changed: request });
    else send();
  }, [attempt, uploading]);

  async function send() {
    setAttempt({ sending: true });
    try {
      await submit(request);
      keep(undefined);
    } catch (error) {
      const { faults: found, status } = /** @type {any} */ (error);
      const gone = status === 404 ? datasetIds(request).map(async ([, id]) => [id, await datasetOrNull(id)]) : [];
      const checked = Object.fromEntries(await Promise.all(gone).catch(() => []));
      learn(checked);
      setRefusal({ faults: Object.values(checked).includes(null) ? [] : found, of: request });
      setAttempt({});
    }
  }

  function estimate(event) {
    event.preventDefault();
    if (!attempt.sending) setAttempt({ waiting: request, awaited });
  }

  /** @type {FormView} */
  const view = {
    ...{ request, asked, tables, fields, shown, methods, edit, faultsAt, guessed: draft.guessed },
    isGuess: (path) => draft.guessed.includes(path) && !draft.chosen.includes(path) && !isEmpty(valueAt(request, path)),
    slots: {
      datasets,
      take: (path, dataset) => edit({ [path]: dataset?.id }, dataset && { [dataset.id]: dataset }),
      forget: (id) => learn({ [id]: null }),
      report: (path, status) => setState((now) => ({ ...now, uploads: { ...now.uploads, [path]: status } })),
    },
  };
  const part = (name) => shown.filter((one) => one.part === name).map((one) => control(view, one));
  const general = faultsAt("");
  const status =
    attempt.waiting && uploading ? "Waiting for the upload to finish." : attempt.changed === request && CHANGED;
  return html`<form ref=${form} method="post" novalidate onSubmit=${estimate} onKeyDown=${holdEnter}>
    <h2>1. What do you want to know for each area?</h2>
    <${Cards} name="target" legend="Question" value=${asked.question} set=${(target) => edit({ target })}
      faults=${faultsAt("target")} guessed=${view.isGuess("target")}
      options=${Object.entries(QUESTIONS).map(([name, words]) => [name, ...words])} />
    <h2>2. From which files?</h2>
    ${
      QUESTIONS[asked.question ?? ""]?.[2] !== asked.source &&
      html`<${Cards} name="source" legend="What you have" value=${asked.source} options=${SOURCES}
        set=${(source) => redraft((own, known) => withSource(known, own, source))} />`
    }
    <div class="slots">${part("files")}</div>
    <p class="hint">Tables can be CSV, Excel, Parquet, JSON, SPSS, Stata or SAS, as you have them.</p>
    ${begun && html`<h2>3. Which columns?</h2><${Fields} view=${view} />`}
    <${AsJson} ...${{ request, unread }} set=${fromJson} faults=${faultsAt(JSON_PATH)} />
    <section class="decision" aria-label="What will be estimated">
      <p id="sentence">${begun ? sentenceOf(request, tables, fields) : "Give your files, and this will say what is to be estimated."}</p>
      ${part("name")}
      <div tabindex="-1" data-faulty=${general.length > 0 || undefined}><${Faults} faults=${general} /></div>
      <p class="row">
        <button class="main" type="submit" aria-describedby="sentence" aria-disabled=${!!attempt.sending}>Estimate</button>
        <span role="status">${status}</span>
        <button type="button" class="plain" onClick=${startAgain}>Start again</button>
      </p>
    </section>
  </form>`;
}
