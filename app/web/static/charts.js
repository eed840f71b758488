// Small pictures. Each has its figures beside it as text, so the drawing itself is hidden from screen readers.

import { html } from "./ui.js";

const known = (value) => value !== null && value !== undefined;

/** From a value to its place between `from` and `to`. */
function placing(values, from, to) {
  const own = values.filter(known);
  const [low, high] = [Math.min(...own), Math.max(...own)];
  return (value) => from + (to - from) * (high > low ? (value - low) / (high - low) : 0.5);
}

/**
 * Rows on one axis. A row has a `label` and its `text`, and any of: a dot at `value`, a ring at `ring`, a line from
 * `lower` to `upper`, and a bar `from` one value `to` another. The axis reaches the values in `span`.
 */
export function Rows({ rows, mark, span = [] }) {
  const values = rows.flatMap((row) => [row.value, row.ring, row.lower, row.upper, row.from, row.to]);
  const place = placing([...values, mark, ...span], 3, 97);
  const x = (value) => `${place(value)}%`;
  const row = ({ label, text, value, ring, lower, upper, from, to, tone }) =>
    html`<div class=${tone}>
      <dt>${label}</dt>
      <dd class="plot" aria-hidden="true">
        <svg>
          ${known(mark) && html`<line class="mark" x1=${x(mark)} x2=${x(mark)} y1="0" y2="100%" />`}
          ${span.length > 0 && html`<line class="track" x1="3%" x2="97%" y1="50%" y2="50%" />`}
          ${known(to) && html`<line class="bar ${to < from ? "down" : ""}" x1=${x(from)} x2=${x(to)} y1="50%" y2="50%" />`}
          ${known(lower) && html`<line class="reach" x1=${x(lower)} x2=${x(upper)} y1="50%" y2="50%" />`}
          ${known(ring) && html`<circle class="ring" cx=${x(ring)} cy="50%" r="4" />`}
          ${known(value) && html`<circle cx=${x(value)} cy="50%" r="4.5" />`}
        </svg>
      </dd>
      <dd>${text}</dd>
    </div>`;
  return html`<dl class="rows">${rows.map(row)}</dl>`;
}

/** An area's estimates by period, with their intervals, its direct estimates and the whole population's. */
export function Trend({ own, whole, periods, period, number }) {
  const values = [
    ...own.flatMap((row) => [row.estimate, row.lower, row.upper, row.direct]),
    ...whole.map((row) => row.estimate),
  ].filter(known);
  if (!values.length) return null;
  const [height, top, bottom] = [150, 20, 116];
  const y = placing(values, bottom, top);
  const x = (label) => `${8 + (84 * periods.indexOf(label)) / (periods.length - 1)}%`;
  // A withheld period breaks the line.
  const joined = (rows, name) =>
    rows.slice(1).map((row, at) => {
      const before = rows[at];
      if (!known(row.estimate) || !known(before.estimate)) return null;
      return html`<line class=${name} x1=${x(before.label)} x2=${x(row.label)} y1=${y(before.estimate)} y2=${y(row.estimate)} />`;
    });
  const point = ({ label, estimate, lower, upper, direct }) =>
    html`${known(lower) && html`<line class="reach" x1=${x(label)} x2=${x(label)} y1=${y(lower)} y2=${y(upper)} />`}
      ${known(direct) && html`<circle class="ring" cx=${x(label)} cy=${y(direct)} r="3.5" />`}
      ${known(estimate) && html`<circle cx=${x(label)} cy=${y(estimate)} r=${label === period ? 6 : 4} />`}`;
  const edge = (value, shift) =>
    html`<line class="track" x1="0" x2="100%" y1=${y(value)} y2=${y(value)} /><text y=${y(value) + shift}>${number(value)}</text>`;
  return html`<svg class="trend" height=${height} aria-hidden="true">
    ${edge(Math.max(...values), -5)}${edge(Math.min(...values), 14)}
    ${joined(whole, "mark")}${joined(own, "path")}${own.map(point)}
    <text x="5%" y=${height - 3}>${periods[0]}</text>
    <text x="95%" y=${height - 3} text-anchor="end">${periods.at(-1)}</text>
  </svg>`;
}
