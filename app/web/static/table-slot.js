// One of a job's tables: drop or choose its file, see how it was read, and correct that.

import { Faults } from "./controls.js";
import { listOf } from "./schema.js";
import { Field, html, Scroll, useEffect, useId, useRef, useState, whole } from "./ui.js";
import { discard, uploadUntil } from "./uploads.js";
import { CORRECTIONS, reworded } from "./words.js";

const GUESSES = { encoding: "encoding", separator: "separator", decimal: "decimal mark", sheet: "sheet" };
const REPEATED = ["missing", "zero"];

/** @param {{dataset: Dataset}} props */
export function Detected({ dataset: { detected, columns, rows, name } }) {
  const guesses = Object.entries(GUESSES).filter(([guess]) => detected[guess]);
  const read = guesses.map(([guess, words]) => `, ${words} “${detected[guess].replace("\t", "tab")}”`).join("");
  return html`<p class="hint">${whole(rows)} rows of ${detected.format}${read}.</p>
    ${detected.notes.map((note) => html`<p class="note">${note}</p>`)}
    <details>
      <summary>${columns.length} columns</summary>
      <${Scroll} label=${`Columns of ${name}`}>
        <thead><tr><th>Column</th><th>Holds</th><th>Missing</th></tr></thead>
        <tbody>
          ${columns.map((one) => html`<tr><th>${one.name}</th><td>${one.type}</td><td>${whole(one.missing)}</td></tr>`)}
        </tbody>
      <//>
    </details>`;
}

/** As they are typed. @param {Dataset | null | undefined} dataset @returns {Record<string, string>} */
const correctionsOf = (dataset) =>
  Object.fromEntries(
    Object.entries(dataset?.detected.options ?? {}).map(([name, own]) => [name, listOf(own).join("; ")]),
  );

/** @param {Record<string, string>} corrections */
const inBrief = (corrections) =>
  Object.keys(CORRECTIONS)
    .filter((name) => corrections[name])
    .map((name) => `${CORRECTIONS[name][0]}: ${corrections[name]}`)
    .join(" · ");

/** Enough to tell two uploads of one file apart. @param {Dataset} dataset */
function described(dataset) {
  const moment = new Date(dataset.created_at).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
  const corrected = inBrief(correctionsOf(dataset));
  return [dataset.name, `${whole(dataset.rows)} rows`, moment, corrected].filter(Boolean).join(" · ");
}

/**
 * Corrections apply as soon as they are made, and to any file that is given after them.
 * @param {{field: FormField, id?: string, faults: string[]} & Slots} props
 */
export function TableSlot({ field, id, faults, datasets, take, forget, report }) {
  const [heading, dataset] = [useId(), id ? datasets[id] : undefined];
  const own = useRef(/** @type {{file?: File, id?: string, stop?: AbortController}} */ ({}));
  const [typed, setTyped] = useState(/** @type {Record<string, string> | undefined} */ (undefined));
  const [state, setState] = useState(/** @type {{done?: number, error?: string, refused?: string}} */ ({}));
  const corrections = typed ?? correctionsOf(dataset);
  const busy = state.done !== undefined;
  const unapplied = !!dataset && inBrief(corrections) !== inBrief(correctionsOf(dataset));

  const status = busy ? "busy" : unapplied ? "unapplied" : state.error ? "failed" : undefined;
  useEffect(() => report(field.path, status), [status]);
  useEffect(
    () => () => {
      own.current.stop?.abort();
      report(field.path, undefined);
    },
    [],
  );
  // The request was given another dataset from elsewhere, so the file at hand is no longer the one to correct.
  useEffect(() => {
    if (id && id !== own.current.id && !busy) reset();
  }, [id]);

  function reset() {
    own.current.stop?.abort();
    own.current = {};
    setTyped(undefined);
    setState({});
  }

  /** @param {File} file @param {Record<string, string>} given */
  async function send(file, given) {
    const replaced = own.current.file === file ? own.current.id : undefined;
    own.current.stop?.abort();
    const stop = new AbortController();
    own.current = { file, id: replaced, stop };
    setTyped(given);
    setState({ done: 0 });
    report(field.path, "busy");
    const lists = Object.fromEntries(REPEATED.map((name) => [name, (given[name] ?? "").split(/ *; */)]));
    try {
      const stored = await uploadUntil(file, { ...given, ...lists }, (done) => setState({ done }), stop.signal);
      own.current.id = stored.id;
      take(field.path, stored);
      setTyped(undefined);
      setState({});
      if (replaced && (await discard(replaced))) forget(replaced);
    } catch (error) {
      // The job must not run on the file that this one was to replace.
      if (!replaced) take(field.path, undefined);
      setState({ error: `${file.name}: ${reworded(/** @type {Error} */ (error).message, { fields: [] }).text}` });
    }
  }

  /** @param {FileList} files */
  function receive(files) {
    if (files.length === 1) send(files[0], corrections);
    else if (files.length) {
      const refused = `These are ${files.length} files, and none was taken. Give one here; a shapefile goes in one zip.`;
      setState((now) => ({ ...now, refused }));
    }
  }

  function correct(name, value) {
    const given = { ...corrections, [name]: value.trim() };
    if (inBrief(given) === inBrief(corrections)) return;
    if (own.current.file) send(own.current.file, given);
    else setTyped(given);
  }

  function reuse(chosen) {
    reset();
    take(field.path, datasets[chosen] ?? undefined);
  }

  const earlier = Object.values(datasets)
    .filter((one) => !!one)
    .sort((one, other) => other.created_at.localeCompare(one.created_at));
  const stuck = unapplied && !busy && !state.error && "Give the file again, so that the correction can be applied.";
  const wrong = [state.refused, state.error, ...faults].filter(Boolean);
  return html`<section class="slot" id=${field.dataset} aria-labelledby=${heading} data-path=${field.path}
    data-faulty=${faults.length > 0 || !!state.error || undefined} onDrop=${(event) => receive(event.dataTransfer.files)}>
    <h3 id=${heading}>${field.title}${!field.required && html` <span class="hint">(optional)</span>`}</h3>
    <p class="hint">${field.help}</p>
    <label class=${dataset ? "drop given" : "drop"}>
      ${
        busy
          ? html`<b>${own.current.file?.name}</b>
            <span role="status">${state.done === 1 ? "Reading" : "Uploading"} <progress aria-hidden="true" value=${state.done} /></span>`
          : dataset
            ? html`<b>${dataset.name}</b> <span>Drop or <u>choose another</u></span>`
            : html`<span>Drop a file here,</span> <span>or <u>choose one</u></span>`
      }
      <input type="file" class="unseen" aria-describedby=${heading} onChange=${(event) => {
        receive(event.target.files);
        event.target.value = "";
      }} />
    </label>
    <${Faults} faults=${wrong} />
    ${stuck && html`<p class="note" role="status">${stuck}</p>`}
    ${dataset && html`<div class=${busy ? "outdated" : undefined}><${Detected} dataset=${dataset} /></div>`}
    ${
      (dataset || own.current.file) &&
      html`<details key="corrections" class="corrections" open=${state.error ? true : undefined}>
        <summary><span>Correct how it is read</span> <span class="holds">${inBrief(corrections)}</span></summary>
        ${Object.keys(CORRECTIONS).map((name) => html`<${Correction} key=${name} name=${name} value=${corrections[name] ?? ""} set=${(value) => correct(name, value)} />`)}
      </details>`
    }
    ${
      (earlier.length > 0 || id) &&
      html`<${Field} key="earlier" label=${`${field.title} from your uploads`} name=${field.path} value=${id} set=${reuse}
        options=${[["", "None"], ...(id && !dataset ? [[id, "A deleted dataset"]] : []), ...earlier.map((one) => [one.id, described(one)])]} />`
    }
  </section>`;
}

/** Typed text applies when the focus leaves or on Enter, since each change sends the file again. */
function Correction({ name, value, set }) {
  const [label, hint, choices] = CORRECTIONS[name];
  const [text, setText] = useState(/** @type {string | undefined} */ (undefined));
  if (choices) {
    const options = [["", "As detected"], ...new Set([...choices, ...(value ? [value] : [])])];
    return html`<${Field} ...${{ label, name, value, set, options }} />`;
  }
  function apply(event) {
    set(event.target.value);
    setText(undefined);
  }
  function onKeyDown(event) {
    if (event.key === "Enter") apply(event);
  }
  return html`<${Field} live ...${{ label, hint, name, onKeyDown }} value=${text ?? value} set=${setText} onBlur=${apply} />`;
}
