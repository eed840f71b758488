// One area: its estimate beside the direct one, its rank, trend and subgroups, and why it is what it is.

import { Rows, Trend } from "./charts.js";
import { AreaName, badge, chance, intervalName, numberFormat, percent, range } from "./numbers.js";
import { html, useEffect, useRef, Waiting, whole } from "./ui.js";
import { keysInWords, usePart } from "./view.js";

const PARTS = {
  covariates: "Who lives there",
  surroundings: "Its surroundings",
  own_sample: "Its own sample",
  adjustment: "Adjustment",
};

const Card = ({ title, hint, children }) =>
  html`<div class="panel"><h3>${title}</h3>${children}${hint && html`<p class="hint">${hint}</p>`}</div>`;

/** A line of `Rows` for an estimate. */
function estimated(label, row, { number, blank }, tone = "") {
  const interval = row.lower === null ? "" : html` <small>${range(number, row.lower, row.upper)}</small>`;
  const absent = blank && row.grade !== null ? "withheld" : "no figure";
  const text = row.estimate === null ? absent : html`<b>${number(row.estimate)}</b>${interval}`;
  return { label, text, tone, value: row.estimate, lower: row.lower, upper: row.upper };
}

function Estimate({ found: { row, whole: all, z }, view, request, number, blank }) {
  const reach = row.direct_se === null ? null : z * row.direct_se;
  const absent = row.sample_size === 0 ? "no sample" : blank ? "not shown" : "none";
  const error = reach === null ? "" : html` <small>± ${number(reach)}</small>`;
  const direct = {
    label: "Direct",
    tone: "second",
    text: row.direct === null ? absent : html`<b>${number(row.direct)}</b>${error}`,
    ring: row.direct,
    ...(reach === null ? {} : { lower: row.direct - reach, upper: row.direct + reach }),
  };
  const rows = [estimated("Estimate", row, { number, blank }), direct];
  if (all && view.level !== "total") rows.push(estimated("Whole population", all, { number, blank }, "second"));
  const facts = [
    row.cv !== null && `cv\u00a0${percent(row.cv)}`,
    row.sample_size !== null && `sample\u00a0${whole(row.sample_size)}`,
    row.population_size !== null &&
      `${request.target === "rate" ? "exposure" : "population"}\u00a0${whole(row.population_size)}`,
  ];
  const hint = [row.lower !== null && `Lines are ${intervalName(request)}s`, ...facts].filter(Boolean).join(" · ");
  return html`<${Card} title="Estimate" hint=${hint}><${Rows} rows=${rows} /><//>`;
}

function Rank({ found: { row, ranked }, request, blank }) {
  if (row.rank === null) return null;
  const rows = [
    {
      label: "Rank",
      value: row.rank,
      lower: row.rank_lower,
      upper: row.rank_upper,
      text: html`<b>${whole(row.rank)}</b> of ${whole(ranked)}`,
    },
  ];
  const hint = [
    `1 is the highest${blank ? " of those not withheld" : ""}.`,
    row.rank_lower !== null && `Its ${intervalName(request)} is ${range(whole, row.rank_lower, row.rank_upper)}.`,
    row.probability_above_total !== null &&
      `The chance that it is above the whole population is ${chance(row.probability_above_total)}.`,
  ];
  return html`<${Card} title="Rank" hint=${hint.filter(Boolean).join(" ")}><${Rows} rows=${rows} span=${[1, ranked]} /><//>`;
}

function Chances({ found: { row }, request }) {
  if (!row.chances || row.estimate === null) return null;
  const rows = request.thresholds.map((line, at) => ({
    label: `Over ${line}`,
    from: 0,
    to: row.chances[at],
    text: chance(row.chances[at]),
  }));
  return html`<${Card} title="Chance of passing a threshold"><${Rows} rows=${rows} span=${[0, 1]} /><//>`;
}

function Change({ found: { row, trend, whole_trend }, view, summary, number, signed, blank }) {
  if (!trend.length || summary.keys.period.length < 2) return null;
  const [periods, period] = [summary.keys.period, view.keys.period];
  const clear = row.change_lower > 0 ? "a clear rise" : row.change_upper < 0 ? "a clear fall" : "which may be chance";
  const interval = row.change_lower === null ? "" : ` (${range(signed, row.change_lower, row.change_upper)}), ${clear}`;
  const rows = trend.map((own) => estimated(own.label, own, { number, blank }));
  return html`<${Card} title="Trend">
    ${row.change !== null && html`<p class="change">Since ${periods[periods.indexOf(period) - 1]}: <b>${signed(row.change)}</b>${interval}.</p>`}
    <${Trend} own=${trend} whole=${whole_trend} ...${{ periods, period, number }} />
    <p class="hint">Rings are direct estimates, and the dashed line is the whole population.${trend.some((own) => own.estimate === null) && ` A gap is ${blank ? "withheld, or has" : "a period with"} no figure.`}</p>
    <details><summary>Each period's figure</summary><${Rows} rows=${rows} /></details>
  <//>`;
}

function Subgroups({ found: { subgroups }, summary, number, blank }) {
  if (!subgroups.length) return null;
  const together = subgroups.find((own) => own.label === null);
  const rows = subgroups.map((own) =>
    estimated(own.label ?? "All together", own, { number, blank }, own === together ? "second" : ""),
  );
  return html`<${Card} title="By ${summary.subgroups.join(" and ")}"><${Rows} rows=${rows} mark=${together?.estimate} /><//>`;
}

/** Bars that each start where the last one ended. */
function steps(start, parts, row, signed) {
  let reached = start;
  const moving = Object.entries(parts).filter(([name]) => signed(row[name]) !== signed(0));
  return moving.map(([name, label]) => {
    reached += row[name];
    return { label, from: reached - row[name], to: reached, text: signed(row[name]) };
  });
}

function Explanation({ found: { row, sentence }, view, number, signed, blank }) {
  if (row.estimate === null || view.level === "total") return null;
  if (row.overall === null) {
    const why = blank
      ? "Its parts are withheld, since they could be undone to a direct estimate that is. Only the finest rows have them: not groups, or subgroups together."
      : "This figure has no parts.";
    return html`<${Card} title="Why" hint=${why} />`;
  }
  const rows = [
    { label: "Whole population", tone: "second", value: row.overall, text: number(row.overall) },
    ...steps(row.overall, PARTS, row, signed),
    { label: "Estimate", value: row.estimate, text: html`<b>${number(row.estimate)}</b>` },
  ];
  return html`<${Card} title="Why" hint=${sentence}><${Rows} rows=${rows} mark=${row.overall} /><//>`;
}

function Revision({ revision: row, number, signed }) {
  if (!row) return null;
  const rows = [
    { label: "Earlier job", tone: "second", ring: row.previous, text: number(row.previous) },
    ...(row.overall === null ? [] : steps(row.previous, { overall: "Whole population", ...PARTS }, row, signed)),
    { label: "This job", value: row.estimate, text: html`<b>${number(row.estimate)}</b>` },
  ];
  const hint = `It moved by ${signed(row.revision)}${row.large ? ", further than either job's interval reaches" : ""}.`;
  return html`<${Card} title="Revision" hint=${hint}><${Rows} rows=${rows} mark=${row.previous} /><//>`;
}

/** `calls` counts the times that the user has chosen an area from the table; each brings the focus here. */
export function Profile({ job, summary, view, typical, revision, letter, calls, close }) {
  const { value: found, of, error, busy } = usePart(job.id, "profile", view);
  const heading = useRef(/** @type {HTMLElement | null} */ (null));
  useEffect(() => void (calls && heading.current?.focus()), [calls]);
  const size = typical ?? found?.row?.estimate;
  const shared = { found, view: of, summary, request: job.request, revision, blank: of?.blank_suppressed };
  const formats = { number: numberFormat(size), signed: numberFormat(size, true) };
  const cards = [Estimate, Rank, Chances, Change, Subgroups, Explanation, Revision];
  return html`<section class="profile" aria-label="${letter}Profile" aria-busy=${busy} onKeyDown=${(event) => event.key === "Escape" && close()}>
    <div class="row">
      <h2 tabindex="-1" ref=${heading}>${letter}<${AreaName} area=${found?.area ?? view.area} name=${found?.name} /></h2>
      ${found?.row?.grade && badge(found.row.grade)}
      <button type="button" onClick=${close}>Close</button>
    </div>
    <p class="hint">${keysInWords((of ?? view).keys)}</p>
    ${found?.row && html`<div class="panels">${cards.map((one) => html`<${one} ...${shared} ...${formats} />`)}</div>`}
    ${found && !found.row && html`<p>This job has no such figure for this area.</p>`}
    ${!found && html`<${Waiting} error=${error} />`}
  </section>`;
}
