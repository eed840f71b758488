// The table of figures. It sorts and searches all rows, and draws one page of them.

import { Field, html, Pager, Scroll, useEffect, useMemo, useState, whole } from "./ui.js";

const PAGE = 15;
const natural = new Intl.Collator(undefined, { numeric: true });

/** @param {number | null} value */
export const percent = (value) => (value === null ? "–" : `${(100 * value).toFixed(1)}%`);

/** With the decimals that give a typical figure three digits. @param {number[]} values */
export function numberFormat(values) {
  const typical = values.reduce((sum, value) => sum + Math.abs(value), 0) / values.length || 1;
  const digits = Math.min(Math.max(2 - Math.floor(Math.log10(typical)), 0), 12);
  const format = new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return (/** @type {number | null} */ value) => (value === null ? "–" : format.format(value));
}

/** @param {Row} row */
export const gradeOf = (row) => (row.disclosure_risk || row.disclosure_complement ? "confidential" : row.quality);

/** @param {string} text Without case or accents. */
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

/** Each is a heading, a line's value to sort by, and how it is shown. */
function columnsFor(numbers, alike, confidence) {
  const [number] = numbers;
  const badge = (grade) => (grade ? html`<span class="badge ${grade}">${grade}</span>` : "–");
  const of = (at, name) => (line) => line.rows[at]?.[name] ?? null;
  const grade = (at) => (line) => (line.rows[at] ? gradeOf(line.rows[at]) : null);
  if (numbers.length === 1) {
    const interval = (_, { rows: [row] }) =>
      row.lower === null ? "–" : `${number(row.lower)} to ${number(row.upper)}`;
    return [
      ["Estimate", of(0, "estimate"), number],
      [`${+(100 * confidence).toPrecision(6)}% interval`, of(0, "lower"), interval],
      ["cv", of(0, "cv"), percent],
      ["Direct", of(0, "direct"), number],
      ["Sample", of(0, "sample_size"), whole],
      ["Quality", grade(0), badge],
    ];
  }
  const [first, second] = [of(0, "estimate"), of(1, "estimate")];
  const both = (words, value, show) => [0, 1].map((at) => [`${words} ${"AB"[at]}`, value(at), show]);
  return [
    ["Estimate A", first, number],
    ["Estimate B", second, numbers[1]],
    [
      "B − A",
      (line) => (alike && first(line) !== null && second(line) !== null ? second(line) - first(line) : null),
      number,
    ],
    ...both("cv", (at) => of(at, "cv"), percent),
    ...both("Quality", grade, badge),
  ];
}

export function Figures({ tables, numbers, alike, pointed, point, confidence }) {
  const [search, setSearch] = useState("");
  const [order, setOrder] = useState({ by: 0, sign: 1 });
  const [offset, setOffset] = useState(0);
  const columns = [["Area", (line) => line.place], ...columnsFor(numbers, alike, confidence)];
  const lines = useMemo(() => {
    const byArea = new Map();
    for (const [at, rows] of tables.entries()) {
      for (const row of rows) {
        if (!byArea.has(row.area))
          byArea.set(row.area, { area: row.area, key: plain(row.area), place: byArea.size, rows: [] });
        byArea.get(row.area).rows[at] = row;
      }
    }
    return [...byArea.values()];
  }, [tables]);
  const sorted = useMemo(() => {
    const [value, wanted] = [columns[order.by][1], plain(search.trim())];
    const keyed = lines.filter((line) => line.key.includes(wanted)).map((line) => [value(line), line]);
    const compare = (one, other) => (typeof one === "string" ? natural.compare(one, other) : one - other);
    // Empty cells come last, whichever way it sorts.
    keyed.sort(([one], [other]) =>
      one === null || other === null ? +(one === null) - +(other === null) : order.sign * compare(one, other),
    );
    return keyed.map(([, line]) => line);
  }, [lines, search, order]);
  useEffect(() => setOffset(0), [sorted]);
  useEffect(() => {
    const at = pointed.byMap ? sorted.findIndex((line) => line.area === pointed.area) : -1;
    if (at >= 0) setOffset(at - (at % PAGE));
  }, [pointed]);

  const head = (/** @type {any[]} */ [words], by) =>
    html`<th aria-sort=${order.by === by ? (order.sign > 0 ? "ascending" : "descending") : undefined}>
      <button type="button" onClick=${() => setOrder({ by, sign: order.by === by ? -order.sign : by ? -1 : 1 })}>${words}</button>
    </th>`;
  const row = (line) =>
    html`<tr key=${line.area} class=${line.area === pointed.area && "pointed"} onMouseEnter=${() => point(line.area)}>
      <th scope="row" tabindex="0" onFocus=${() => point(line.area)}>${line.area}</th>
      ${columns.slice(1).map(([, value, show]) => html`<td>${show(value(line), line)}</td>`)}
    </tr>`;
  return html`<div id="figures">
    <${Field} label="Find an area" type="search" name="search" live value=${search} set=${setSearch} />
    <${Scroll} label="Figures by area">
      <thead><tr>${columns.map(head)}</tr></thead>
      <tbody>${sorted.slice(offset, offset + PAGE).map(row)}</tbody>
    <//>
    <p role="status" class="hint">${sorted.length ? "" : "No area matches."}</p>
    <${Pager} offset=${offset} size=${PAGE} total=${sorted.length} set=${setOffset} />
  </div>`;
}
