// One or two results: each one's verdict, switches and map, and one table of their figures.

import { download, get } from "./api.js";
import { Figures, numberFormat, percent } from "./figures.js";
import { jobTitle } from "./lists.js";
import { AreaMap, scaleOf } from "./map.js";
import { differences } from "./request.js";
import { Action, Field, html, inPageWords, Tick, useAnswer, useMemo, useState, Waiting } from "./ui.js";

const SELECTABLE = ["indicator", "category", "period", "outcome", "adjustment"];
const MARKS = { good: "✓", mixed: "!", bad: "✗" };

/** @param {{jobs: Job[]}} props */
export function Explorer({ jobs }) {
  const load = async (job) => {
    const [summary, places] = await Promise.all(["summary", "map"].map((part) => get(`jobs/${job.id}/${part}`)));
    return { job, summary, places };
  };
  const { value, error } = useAnswer(() => Promise.all(jobs.map(load)), []);
  return value ? html`<${Results} results=${value} />` : html`<${Waiting} error=${error} />`;
}

/** What a result shows of what was chosen: it may lack a level or a value that the other has. */
function viewOf({ summary }, chosen) {
  const pick = (name, values, usual) => (values.includes(chosen.get(name)) ? chosen.get(name) : usual);
  const query = { level: pick(" level", summary.levels, "area") };
  for (const name of SELECTABLE.filter((one) => summary.keys[one] && !summary.subgroups.includes(one))) {
    query[name] = pick(name, summary.keys[name], summary.keys[name].at(name === "period" ? -1 : 0));
  }
  const divided = summary.subgroups.some((name) => summary.keys[name].includes(chosen.get(name)));
  const subgroup = divided
    ? summary.subgroups.map((name) => [name, pick(name, summary.keys[name], summary.keys[name][0])])
    : [];
  return { query: { ...query, by: summary.subgroups.length && !divided ? "none" : null }, subgroup };
}

/** Only figures in one unit share a scale, or have a difference. @param {JobRequest} request @param {string} [indicator] */
function unitOf({ target, columns, per }, indicator = target) {
  if (["proportion", "categories", "head_count"].includes(indicator)) return "share";
  if (["ratio", "rate"].includes(target))
    return JSON.stringify([columns.outcome, columns.denominator, columns.exposure, per]);
  return /^(mean|median|p[\d.]+)$/.test(indicator) ? String(columns.outcome) : indicator;
}

function Results({ results }) {
  const [chosen, setChosen] = useState(new Map());
  const [measure, setMeasure] = useState("estimate");
  const [pointed, setPointed] = useState(/** @type {{area?: string, byMap?: boolean}} */ ({}));
  const [blank_suppressed, setBlank] = useState(true);
  const views = results.map((result) => viewOf(result, chosen));
  const queries = JSON.stringify(views.map((view) => view.query));
  const { value: fetched, error } = useAnswer(
    () =>
      Promise.all(
        results.map(({ job }, at) => get(`jobs/${job.id}/estimates`, { ...views[at].query, blank_suppressed })),
      ),
    [queries, blank_suppressed],
  );
  const tables = useMemo(
    () =>
      fetched?.map((rows, at) =>
        rows.filter((row) => views[at].subgroup.every(([name, value]) => row[name] === value)),
      ),
    [fetched, chosen],
  );
  const alike = new Set(results.map(({ job }, at) => unitOf(job.request, views[at].query.indicator))).size === 1;
  const styles = useMemo(
    () =>
      tables?.map((own) => {
        const values = (name) => (alike ? tables.flat() : own).flatMap((row) => row[name] ?? []);
        return { number: numberFormat(values("estimate")), scale: scaleOf(values(measure), measure === "cv") };
      }) ?? [],
    [tables, measure],
  );

  const subgroups = results.flatMap(({ summary }) => summary.subgroups);
  const shown = new Map(views.toReversed().flatMap((view) => [...Object.entries(view.query), ...view.subgroup]));
  const options = new Map([[" level", results.flatMap(({ summary }) => summary.levels)]]);
  for (const [name, values] of results.flatMap(({ summary }) => Object.entries(summary.keys))) {
    options.set(name, [...(options.get(name) ?? []), ...values]);
  }
  // A result has each combination of subgroups, and all together, but no margin between.
  const choose = (name, value) =>
    setChosen(new Map([...chosen, ...(value ? [[name, value]] : subgroups.map((one) => [one, ""]))]));
  const control = ([name, values]) => {
    const [own, label] = [subgroups.includes(name), name.trim()];
    const usual =
      name === " level"
        ? views[0].query.level
        : own && !views.some((view) => view.subgroup.length)
          ? ""
          : shown.get(name);
    return html`<${Field} label=${label[0].toUpperCase() + label.slice(1)} name=${label} value=${chosen.get(name) || usual}
      options=${[...(own ? [["", "All together"]] : []), ...new Set(values)]} set=${(value) => choose(name, value)} />`;
  };
  const two = results.length > 1;
  const letter = (at) => (two ? `${"AB"[at]}: ` : "");
  const maps = results.flatMap(({ places }, at) =>
    tables && places && views[at].query.level === "area"
      ? html`<${AreaMap} key=${at} ...${{ places, measure, ...styles[at] }} rows=${tables[at]} pointed=${pointed.area}
          point=${(area) => setPointed({ area, byMap: true })} format=${measure === "cv" ? percent : styles[at].number}
          title=${`${letter(at)}Map of the ${measure}`} />`
      : [],
  );
  const described = ({ query: { by, ...query }, subgroup }) =>
    [...Object.entries(query), ...subgroup].map(([name, value]) => `${name} “${value}”`).join(", ");
  return html`<div class=${two && "pair"}>
      ${results.map((result, at) => html`<${Verdict} ...${result} blank_suppressed=${blank_suppressed} letter=${letter(at)} />`)}
    </div>
    ${two && html`<p class="hint">Their requests differ in: ${differences(results[0].job.request, results[1].job.request).join(", ") || "nothing"}.</p>`}
    <h2 class="unseen">Figures</h2>
    <div class="fields switches">
      ${[...options].map(control)}
      ${results.some(({ places }) => places) && html`<${Field} label="Map" name="measure" value=${measure} set=${setMeasure} options=${[["estimate", "Estimate"], ["cv", "cv"]]} />`}
    </div>
    <p class="row">
      <${Tick} label="Withhold suppressed figures" value=${blank_suppressed} set=${setBlank} />
      <span class="hint">${blank_suppressed ? "On screen and in every download." : "This view is confidential: it can give respondents away."}</span>
    </p>
    ${two && described(views[0]) !== described(views[1]) && html`<p class="note">A shows ${described(views[0])}, but B shows ${described(views[1])}.</p>`}
    ${
      tables
        ? html`<div class=${!two && maps.length && "beside"}>
            <div class=${two && "pair"}>${maps}</div>
            <${Figures} ...${{ tables, alike, pointed }} numbers=${styles.map((style) => style.number)} point=${(area) => setPointed({ area })} confidence=${results[0].job.request.confidence} />
          </div>`
        : html`<div class="tall"><${Waiting} error=${error} /></div>`
    }
    ${results.map((result, at) => html`<${Downloads} ...${result} blank_suppressed=${blank_suppressed} letter=${letter(at)} level=${views[at].query.level} />`)}`;
}

/** @param {{job: Job, summary: Summary, blank_suppressed: boolean, letter: string}} props */
function Verdict({ job, summary, blank_suppressed, letter }) {
  const { value: diagnostics, error } = useAnswer(
    () => get(`jobs/${job.id}/diagnostics`, { blank_suppressed }),
    [blank_suppressed],
  );
  if (!diagnostics) return html`<div><${Waiting} error=${error} /></div>`;
  const outcome = (check) => (check.passed ? "✓ passed" : check.passed === null ? "– not made" : "✗ failed");
  const item = ([name, check]) => html`<li><b>${name}: ${outcome(check)}.</b> ${check.message}</li>`;
  const checks = Object.entries(diagnostics.checks);
  return html`<div>
    ${letter && html`<h2>${letter}<a href="#job/${job.id}">${jobTitle(job.request)}</a> (${job.request.method.name})</h2>`}
    <p class="verdict ${summary.tone}"><span aria-hidden="true">${MARKS[summary.tone]}</span> ${summary.verdict}</p>
    ${diagnostics.warnings.map((warning) => html`<p class="note"><b>Warning.</b> ${inPageWords(warning.message)}</p>`)}
    <details open=${checks.some(([, check]) => check.passed === false) || undefined}>
      <summary>Checks and assumptions</summary>
      <ul>
        ${checks.map(item)}
        ${[...(diagnostics.design?.assumptions ?? []), ...diagnostics.approximations].map((text) => html`<li>${text}</li>`)}
      </ul>
    </details>
  </div>`;
}

/** @param {{job: Job, summary: Summary, blank_suppressed: boolean, letter: string, level: string}} props */
function Downloads({ job, summary, blank_suppressed, letter, level }) {
  const rows = { level, blank_suppressed };
  /** @type {[string, string, object, string?][]} */
  const files = [
    ["Report", "report", { blank_suppressed }, "report.html"],
    ["CSV", "estimates.csv", rows],
    ["Excel", "estimates.xlsx", rows],
    ["Parquet", "estimates.parquet", rows],
    ["SDMX", "estimates.sdmx.csv", { level }],
    ["JSON", "estimates", rows, "estimates.json"],
    ["Diagnostics", "diagnostics", { blank_suppressed }, "diagnostics.json"],
  ];
  if (level !== "total") files.push(["Ranks", "ranks.csv", rows]);
  if (summary.keys.period) files.push(["Changes", "changes.csv", rows]);
  if (level === "area") files.push(["Explanations", "explanation.csv", { ...rows, sentences: true }]);
  if (job.request.validate) files.push(["Validation", "validation.csv", { blank_suppressed }]);
  if (job.request.thresholds) files.push(["Thresholds", "thresholds.csv", rows]);
  if (job.request.keep_draws) files.push(["Draws", "draws.parquet", rows]);
  if (summary.subgroups.length)
    files.push([
      "CSV of all subgroups together",
      "estimates.csv",
      { ...rows, by: "none" },
      "estimates-all-subgroups.csv",
    ]);
  const button = ([words, route, query, name = route]) =>
    html`<${Action} run=${() => download(`jobs/${job.id}/${route}`, query, name)}>${words}<//>`;
  return html`<h2>${letter}Downloads${level === "area" ? "" : ` for ${level}`}</h2>
    <div class="row downloads">${files.map(button)}</div>`;
}
