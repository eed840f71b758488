// The table of figures. The service searches and sorts all rows, and sends one page of them.

import { AreaName, badge, intervalName, measureFormat, numberFormat, percent, range } from "./numbers.js";
import { Field, html, Pager, Scroll, Waiting, whole } from "./ui.js";

/** Each is a heading, the name that it is sorted by, and how a line shows it. */
export function columnsFor({ request, level, measure, measureName, two, alike, typical = [] }) {
  const [number, other] = [numberFormat(typical[0]), numberFormat(typical[alike ? 0 : 1])];
  const column = (words, name, show) => [words, name, (line) => show(line[name])];
  if (two) {
    return [
      column("Estimate A", "estimate", number),
      column("Estimate B", "other_estimate", other),
      ...(alike ? [column("B − A", "difference", numberFormat(typical[0], true))] : []),
      column("cv A", "cv", percent),
      column("cv B", "other_cv", percent),
      column("Quality A", "grade", badge),
      column("Quality B", "other_grade", badge),
    ];
  }
  const extra = !["estimate", "cv"].includes(measure);
  return [
    column("Estimate", "estimate", number),
    [intervalName(request), "lower", (line) => range(number, line.lower, line.upper)],
    ...(extra ? [column(measureName.replace("of being ", ""), "value", measureFormat(measure, typical[0]))] : []),
    column("cv", "cv", percent),
    ...(extra ? [] : [column("Direct", "direct", number)]),
    ...(extra || request.target === "rate" ? [] : [column("Sample", "sample_size", whole)]),
    ...(level === "total" ? [] : [column("Rank", "rank", whole)]),
    column("Quality", "grade", badge),
  ];
}

export function Figures({ table, columns, view, area, change, choose, point }) {
  const { value, error, busy } = table;
  function head([words, name]) {
    const own = view.sort === name;
    const descending = own ? !view.descending : !["area", "rank"].includes(name);
    return html`<th aria-sort=${own ? (view.descending ? "descending" : "ascending") : undefined}>
      <button type="button" onClick=${() => change({ sort: `${descending ? "-" : ""}${name}`, page: null })}>${words}</button>
    </th>`;
  }
  const row = (line) =>
    html`<tr key=${line.area} class=${line.area === area && "chosen"} onMouseEnter=${() => point(line.area)}>
      <th scope="row">
        <button type="button" class="link" aria-pressed=${line.area === area} onFocus=${() => point(line.area)}
          onClick=${() => choose(line.area)}><${AreaName} ...${line} /></button>
      </th>
      ${columns.map(([words, , show]) => html`<td data-label=${words}>${show(line)}</td>`)}
    </tr>`;
  // One match leaves nothing to choose between.
  const enter = (event) => event.key === "Enter" && !busy && value?.total === 1 && choose(value.lines[0].area);
  return html`<div id="figures" class="stacked" aria-busy=${busy} onMouseLeave=${() => point(null)}>
    <${Field} label="Find an area" type="search" name="search" live maxlength="200" placeholder="Its name or code" value=${view.search}
      onKeyDown=${enter} set=${(search) => change({ search: search || null, page: null }, true)} />
    ${
      value
        ? html`<${Scroll} label="Figures by area">
              <thead><tr>${[["Area", "area"], ...columns].map(head)}</tr></thead>
              <tbody>${value.lines.map(row)}</tbody>
            <//>
            <p role="status" class="hint">${value.total ? "" : "No area matches."}</p>
            <${Pager} ...${value} set=${(offset) => change({ page: offset ? offset / value.size + 1 : null }, true)} />`
        : html`<div class="tall"><${Waiting} error=${error} /></div>`
    }
  </div>`;
}
