// A job's verdict, its validation and its revisions.

import { get } from "./api.js";
import { Rows } from "./charts.js";
import { jobTitle, shortId } from "./lists.js";
import { AreaName, numberFormat, range } from "./numbers.js";
import { listOf } from "./schema.js";
import { Alert, Field, html, inPageWords, useAnswer, Waiting, when, whole } from "./ui.js";

const MARKS = { good: "✓", mixed: "!", bad: "✗" };
const VERDICTS = {
  too_small: "the claimed errors are too small",
  too_large: "the claimed errors are larger than they need be",
  hold: "the claimed errors hold, in that twice them is ruled out",
  cannot_tell: "too little data to tell",
};
/** How many of the newest jobs are offered as the earlier one. */
const OFFERED = 100;

export function Verdict({ job, summary, diagnostics: { value: diagnostics, error }, letter }) {
  const outcome = (check) => (check.passed ? "✓ passed" : check.passed === null ? "– not made" : "✗ failed");
  const item = ([name, check]) => html`<li><b>${name}: ${outcome(check)}.</b> ${check.message}</li>`;
  const checks = Object.entries(diagnostics?.checks ?? {});
  return html`<div>
    ${letter && html`<h2>${letter}<a href="#job/${job.id}">${jobTitle(job.request)}</a> <small>${shortId(job)}</small></h2>`}
    <p class="verdict ${summary.tone}"><span aria-hidden="true">${MARKS[summary.tone]}</span> ${summary.verdict}</p>
    ${
      diagnostics
        ? html`${diagnostics.warnings.map((warning) => html`<p class="note"><b>Warning.</b> ${inPageWords(warning.message)}</p>`)}
            <details open=${checks.some(([, check]) => check.passed === false) || undefined}>
              <summary>Checks and assumptions</summary>
              <ul>
                ${checks.map(item)}
                ${[...(diagnostics.design?.assumptions ?? []), ...diagnostics.approximations].map((text) => html`<li>${text}</li>`)}
              </ul>
            </details>`
        : html`<${Waiting} error=${error} />`
    }
  </div>`;
}

export function Validation({ job: { request }, diagnostics, view: { level, keys }, letter }) {
  const found = (diagnostics?.outcomes?.[keys.outcome] ?? diagnostics)?.validation;
  if (!found) return null;
  const matches = (row) =>
    row.level === level && Object.entries(row.key).every(([name, value]) => (keys[name] ?? value) === value);
  const own = found.rows.filter((row) => matches(row) && (row.areas === "all" || (row.own && row.sample_scale === 1)));
  const number = numberFormat(Math.max(...own.map((row) => row.rmse ?? row.claimed_rmse ?? 0), 0));
  const rows = own.map((row) => ({
    label: [
      row.method,
      row.areas !== "all" && `areas with ${row.areas} samples`,
      row.sample_scale !== 1 && `${row.sample_scale} × the sample`,
    ]
      .filter(Boolean)
      .join(", "),
    tone: row.own && row.areas === "all" ? "" : "second",
    value: row.rmse,
    ring: row.claimed_rmse,
    lower: row.lower,
    upper: row.upper,
    text: html`<b>${number(row.rmse)}</b> against ${number(row.claimed_rmse)}
      <small>${row.lower !== null && `${range(number, row.lower, row.upper)}: `}${VERDICTS[row.verdict]}</small>`,
  }));
  const { truth } = request.validate;
  const source = truth ? `in a rehearsal on the population's “${truth}”` : "on held-out parts of the survey";
  const proxy = truth && !listOf(request.columns.outcome).includes(truth);
  return html`<div class="panel validation">
    <h2>${letter}Validation</h2>
    ${proxy && html`<p class="note">These are the errors for “${truth}”, which stands in for this job's outcome.</p>`}
    ${
      rows.length
        ? html`<p class="hint">The real rmse ${source} (dot and line), against the claimed one (ring). It is of all periods and subgroups.</p>
            <${Rows} rows=${rows} mark=${0} />`
        : html`<p class="hint">It does not cover this figure at this level.</p>`
    }
    <details><summary>What it assumes</summary><ul>${found.assumptions.map((text) => html`<li>${text}</li>`)}</ul></details>
  </div>`;
}

export function Revisions({ job, earlier, revised: { value, error, busy }, typical, change, choose }) {
  const { value: listed } = useAnswer(() => get("jobs", { status: "succeeded", limit: OFFERED }), []);
  const others = (listed?.items ?? []).filter(
    (other) => other.id !== job.id && other.request.target === job.request.target,
  );
  const options = others.map((other) => [
    other.id,
    `${jobTitle(other.request)} (${shortId(other)}, ${when(other.created_at)})`,
  ]);
  if (earlier && !others.some((other) => other.id === earlier)) options.push([earlier, shortId({ id: earlier })]);
  if (!options.length) return null;
  const [number, signed] = [numberFormat(typical), numberFormat(typical, true)];
  const line = (row) => ({
    label: html`<button type="button" class="link" onClick=${() => choose(row.area)}><${AreaName} ...${row} /></button>`,
    from: 0,
    to: row.revision,
    text: html`<b>${signed(row.revision)}</b> <small>${range(number, row.previous, row.estimate)}${row.large && ", large"}</small>`,
  });
  const pick = (id) => change({ earlier: id || null, measure: id ? "revision" : null });
  return html`<div class="panel revisions" aria-busy=${busy}>
    <h2>Revisions</h2>
    <${Field} label="Since the earlier job" name="earlier" value=${earlier} options=${[["", "None"], ...options]} set=${pick} />
    <${Alert} error=${error} />
    ${
      value &&
      html`${value.caveat && html`<p class="note">${value.caveat}</p>`}
        <p>${whole(value.large)} of ${whole(value.compared)} figures moved further than either job's interval reaches.</p>
        <p class="hint">${value.largest.length ? "The largest moves, each with the earlier figure and this one:" : "None moved at all."}</p>
        ${value.largest.length > 0 && html`<${Rows} rows=${value.largest.map(line)} mark=${0} />`}`
    }
  </div>`;
}
