// From files to a submitted job.

import { call, get, ROLES, tablesOf, upload } from "./api.js";
import { fieldsFor, withQuestion } from "./fields.js";
import { columnOf, guessed, likelyArea, likelyTarget, namesOf } from "./guesses.js";
import { fieldAtFault, valueAt, withoutDefaults, withValue } from "./request.js";
import { TableSlot } from "./table-slot.js";
import { Action, Field, Heading, html, Ticks, useAnswer, useEffect, useMemo, useRef, useState, Waiting } from "./ui.js";

const SLOTS = {
  microdata: {
    sample: ["Survey", "A row for each sampled person or household."],
    population: ["Population", "Everyone, or counts of people who are alike."],
    areas: ["Areas (optional)", "GeoJSON for a map, or a row for each area."],
  },
  direct: {
    areas: ["Direct estimates", "A row for each area: its estimate, the error of that, and covariates."],
    neighbours: ["Neighbours (optional)", "GeoJSON, which also gives a map; or a table of from and to."],
  },
};
const EXAMPLE = {
  files: { sample: "survey.csv", population: "census.csv", areas: "districts.geojson" },
  request: {
    columns: {
      area: "district",
      outcome: "income",
      weight: "weight",
      covariates: ["age", "schooling", "household_size", "tenure"],
    },
    below: 12000,
    groups: ["region"],
  },
};

/** @param {object} body */
async function submit(body) {
  const job = await (await call("jobs", { method: "POST", body })).json();
  location.hash = `job/${job.id}`;
}

async function runExample() {
  const uploads = Object.entries(EXAMPLE.files).map(async ([role, name]) => {
    const file = new File([await (await fetch(`example/${name}`)).blob()], name);
    return [role, (await upload(file, {}, () => {})).id];
  });
  await submit({ ...Object.fromEntries(await Promise.all(uploads)), ...EXAMPLE.request });
}

/** @param {{from?: string}} props The job to start from. */
export function NewJob({ from }) {
  const { value, error } = useAnswer(async () => {
    const [methods, datasets, job] = await Promise.all([get("methods"), get("datasets"), from && get(`jobs/${from}`)]);
    const start = job && { tables: await tablesOf(job.request), request: await withoutDefaults(job.request), job };
    return { methods, earlier: datasets.items, start };
  }, [from]);
  return html`<${Heading} text=${from ? "Run again with changes" : "New job"} />
    ${value ? html`<${Form} ...${value} />` : html`<${Waiting} error=${error} />`}`;
}

/** The guess, with the area's column found in any table that calls it otherwise. */
function firstGuess(tables, microdata) {
  let request = guessed(tables, microdata);
  for (const role of ROLES.filter((one) => tables[one] && (one !== "neighbours" || tables[one].detected.shapes))) {
    const own = likelyArea(tables[role], namesOf(tables[role]));
    if (own && request.columns.area && !columnOf(tables[role], request.columns.area)) {
      request = withValue(request, `rename.${role}`, { [own]: request.columns.area });
    }
  }
  return request;
}

/** @param {JobRequest} request @param {string} path @param {any} value @param {Tables} tables @returns {JobRequest} */
function edited(request, path, value, tables) {
  if (path === "target") return withQuestion(request, value);
  if (path === "below" || path === "above") return { ...request, [path]: value };
  if (path === "method.name") return { ...request, method: { name: value } };
  if (path === "benchmark.by")
    return withValue(request, "benchmark", value && (value === "total" ? { to: "direct" } : { by: value }));
  if (path === "outcomes") {
    const [first] = [request.columns.outcome].flat();
    return withValue(request, "columns.outcome", value.length ? [first, ...value] : first);
  }
  let changed = withValue(request, path, value);
  if (path === "standardise.by") changed = withValue(request, "standardise", value && { by: value });
  if (path === "columns.line" && value) changed = withValue(changed, "line", undefined);
  if (path.startsWith("method.")) changed.method = { name: "kernel_mixed", ...changed.method };
  if (path === "columns.area") changed = withValue(changed, "rename", undefined);
  if (path === "columns.sample_area" && value)
    changed = withValue(changed, "groups", [...new Set([...(changed.groups ?? []), value])]);
  if (path === "columns.outcome" && tables.sample)
    changed = withQuestion(changed, likelyTarget(columnOf(tables.sample, value)));
  // A covariate that takes another role gives up its own.
  const { area, outcome, covariates = [], categorical = [] } = changed.columns;
  const kept = covariates.filter((name) => ![area, outcome].flat().includes(name));
  changed = withValue(changed, "columns.covariates", kept);
  return withValue(
    changed,
    "columns.categorical",
    categorical.filter((name) => kept.includes(name)),
  );
}

function Form({ methods, earlier, start }) {
  const [microdata, setMicrodata] = useState(!start || !!start.request.sample);
  const [tables, setTables] = useState(/** @type {Tables} */ (start?.tables ?? {}));
  const withoutIds = (given) =>
    ROLES.reduce((rest, role) => withValue(rest, role, undefined), { target: "proportion", ...given });
  const [chosen, setChosen] = useState(/** @type {JobRequest | undefined} */ (start && withoutIds(start.request)));
  const [faults, setFaults] = useState(/** @type {Fault[]} */ (start?.job.error?.errors ?? []));
  const [version, setVersion] = useState(0);
  const [published, setPublished] = useState(/** @type {Dataset | undefined} */ (undefined));
  const form = useRef(/** @type {HTMLFormElement | null} */ (null));
  const sending = useRef(false);
  useEffect(() => form.current?.querySelector("[role=alert]")?.scrollIntoView({ block: "center" }), [faults]);

  const request = chosen ?? firstGuess(tables, microdata);
  const ready = microdata ? tables.sample && tables.population : tables.areas;
  const slots = {
    ...SLOTS[microdata ? "microdata" : "direct"],
    ...(tables.neighbours && { neighbours: SLOTS.direct.neighbours }),
  };
  const sections = ready ? fieldsFor(tables, request, microdata, methods) : [];
  const paths = [...sections.flatMap(({ fields }) => fields.map((field) => field.path)), ...Object.keys(slots)];
  // Where a fault belongs is settled when it arrives, so that it does not move as the form changes.
  const placed = useMemo(() => faults.map((fault) => fieldAtFault(fault, request, paths)), [faults]);
  const faultsAt = (path) => faults.filter((_, at) => (paths.includes(placed[at]) ? placed[at] : "") === path);

  function field({ path, parse = (text) => text, show = (value) => value, many, options, ...rest }) {
    const value = show(valueAt(request, path));
    const set = (given) => setChosen(edited(request, path, many ? given : parse(given), tables));
    // What only the JSON can say, such as an area of several columns, is shown and left alone.
    const fixed = !many && value !== null && typeof value === "object";
    const listed =
      options && !many && value && !options.some((one) => [one].flat()[0] === value) ? [...options, value] : options;
    return html`<${many ? Ticks : Field} key=${`${path} ${version}`} name=${path} set=${set} faults=${faultsAt(path)} ...${rest}
      ...${fixed ? { value: JSON.stringify(value), disabled: true } : { value, options: listed }} />`;
  }

  function send(event) {
    event.preventDefault();
    if (sending.current) return;
    sending.current = true;
    const ids = Object.fromEntries(Object.keys(slots).map((role) => [role, tables[role]?.id]));
    submit({ ...request, ...ids }).catch((refusal) => {
      sending.current = false;
      setFaults(refusal.faults);
    });
  }

  function fromJson(event) {
    try {
      const given = JSON.parse(event.target.value);
      const next = withoutIds({
        ...given,
        columns: { ...given.columns },
        ...(typeof given.method === "string" && { method: { name: given.method } }),
      });
      fieldsFor(tables, next, microdata, methods);
      setChosen(next);
      setVersion(version + 1);
      event.target.setCustomValidity("");
    } catch (error) {
      event.target.setCustomValidity(`This is not a request in JSON: ${/** @type {Error} */ (error).message}`);
      event.target.reportValidity();
    }
  }

  function switchKind(kind) {
    setMicrodata(kind === "microdata");
    setTables({});
    setChosen(undefined);
    setFaults([]);
  }

  const slot = (/** @type {[string, string[]]} */ [role, [title, hint]]) =>
    html`<${TableSlot} key=${`${microdata} ${role}`} ...${{ role, title, hint, earlier }} dataset=${tables[role]}
      faults=${faultsAt(role).length ? faultsAt(role) : undefined}
      set=${(dataset) => setTables((now) => ({ ...now, [role]: dataset }))} />`;
  function setBenchmarks(dataset) {
    setPublished(dataset);
    setChosen((now) => withValue(now ?? request, "benchmark", dataset && { table: dataset.id }));
  }

  const benchmarks = [published, ...earlier].find((one) => one && one.id === request.benchmark?.table);
  const section = ({ title, fields }) =>
    title
      ? fields.length > 0 &&
        html`<details key=${title} open=${fields.some(({ path }) => faultsAt(path).length) || undefined}>
          <summary>${title}</summary>
          <div class="fields">${fields.map(field)}</div>
        </details>`
      : html`<div class="fields">${fields.map(field)}</div>`;
  return html`
    ${!start && html`<p class="row">No data at hand? <${Action} run=${runExample}>Run the made-up example<//></p>`}
    <h2>1. Your data</h2>
    <div class="fields">
      <${Field} label="What you have" name="kind" value=${microdata ? "microdata" : "direct"} set=${switchKind}
        options=${[["microdata", "A survey and a population"], ["direct", "Only direct estimates by area"]]} />
    </div>
    <div class="slots">${Object.entries(slots).map(slot)}</div>
    <p class="hint">CSV, Excel, Parquet, JSON, SPSS, Stata or SAS, as you have them.</p>
    ${
      ready &&
      html`<form ref=${form} method="post" onSubmit=${send}>
        <h2>2. What to estimate</h2>
        ${!start && html`<p class="hint">These are guesses from the columns' names. Check them.</p>`}
        ${sections.map(section)}
        <details>
          <summary>Published figures to add up to</summary>
          <${TableSlot} role="benchmark" title="Benchmarks (optional)" earlier=${earlier} dataset=${benchmarks} set=${setBenchmarks}
            hint="A column for the group, one for each period or other key, and the figures under “estimate”." />
        </details>
        <details>
          <summary>The whole request, for any other field</summary>
          <textarea aria-label="The request as JSON" rows="14" spellcheck=${false} onChange=${fromJson}
            value=${JSON.stringify(request, null, 2)} />
        </details>
        ${faultsAt("").map((fault) => html`<p class="fault" role="alert">${fault.detail}</p>`)}
        <button class="main" type="submit">Estimate</button>
      </form>`
    }`;
}
