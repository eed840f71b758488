// Past jobs and datasets.

import { call, get } from "./api.js";
import { Detected } from "./table-slot.js";
import { Action, Heading, html, Pager, Scroll, Tick, useAnswer, useState, Waiting, when } from "./ui.js";

const PAGE = 25;

/** @param {JobRequest} request */
export function jobTitle({ target, below, above, by = [], columns }) {
  const line = below !== null ? ` under ${below}` : above !== null ? ` over ${above}` : "";
  const what = { proportion: "Share with", mean: "Mean" }[target] ?? `${target[0].toUpperCase()}${target.slice(1)} of`;
  return `${what} ${[columns.outcome].flat().join(", ")}${line}, by ${[columns.area, ...by, columns.period ?? []].flat().join(", ")}`;
}

/** @param {string} kind */
function useListing(kind) {
  const [place, setPlace] = useState({ offset: 0 });
  const { value, error } = useAnswer(() => get(kind, { limit: PAGE, ...place }), [place]);
  async function remove(id, question) {
    if (!confirm(question)) return;
    await call(`${kind}/${id}`, { method: "DELETE" });
    setPlace({ offset: Math.max(place.offset - (value.items.length > 1 ? 0 : PAGE), 0) });
  }
  const pager = html`<${Pager} ...${place} size=${PAGE} total=${value?.total} set=${(offset) => setPlace({ offset })} />`;
  const empty = value ? html`<p>None yet. <a href="#new">Start a job.</a></p>` : html`<${Waiting} error=${error} />`;
  return { items: value?.items ?? [], remove, pager, empty };
}

export function Jobs() {
  const { items, remove, pager, empty } = useListing("jobs");
  const [ticked, setTicked] = useState(/** @type {string[]} */ ([]));
  const tick = (id, on) => setTicked(on ? [...ticked.slice(-1), id] : ticked.filter((other) => other !== id));
  const row = ({ id, status, request, created_at }) =>
    html`<tr key=${id}>
      <th><a href="#job/${id}">${jobTitle(request)}</a></th>
      <td>${request.method.name}</td>
      <td>${when(created_at)}</td>
      <td><span class="badge ${status}">${status}</span></td>
      <td>${status === "succeeded" && html`<${Tick} label="Compare" value=${ticked.includes(id)} set=${(on) => tick(id, on)} />`}</td>
      <td><a href="#new/${id}">Run again</a></td>
      <td><${Action} run=${() => remove(id, "Delete this job and its results?").then(() => tick(id, false))}>Delete<//></td>
    </tr>`;
  const heads = ["Job", "Method", "Submitted", "Status", "Compare", "Change", "Delete"];
  return html`<${Heading} text="Jobs" />
    ${
      items.length
        ? html`<p>${ticked.length === 2 ? html`<a class="button main" href="#compare/${ticked.join("/")}">Set these two side by side</a>` : "Tick two jobs to set them side by side."}</p>
            <${Scroll} label="Jobs">
              <thead><tr>${heads.map((head) => html`<th>${head}</th>`)}</tr></thead>
              <tbody class="words">${items.map(row)}</tbody>
            <//>
            ${pager}`
        : empty
    }`;
}

export function Datasets() {
  const { items, remove, pager, empty } = useListing("datasets");
  const card = (dataset) =>
    html`<li class="slot" key=${dataset.id}>
      <h2>${dataset.name}</h2>
      <p class="hint">Uploaded ${when(dataset.created_at)}</p>
      <${Detected} dataset=${dataset} />
      <${Action} run=${() => remove(dataset.id, `Delete ${dataset.name}? Finished jobs keep their results.`)}>Delete<//>
    </li>`;
  return html`<${Heading} text="Datasets" />${items.length ? html`<ul class="slots">${items.map(card)}</ul>${pager}` : empty}`;
}
