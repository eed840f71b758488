// Past jobs and datasets.

import { call, get } from "./api.js";
import { amount } from "./questions.js";
import { Detected } from "./table-slot.js";
import {
  Action,
  Alert,
  Heading,
  html,
  Pager,
  Scroll,
  Tick,
  useAnswer,
  useEffect,
  useRef,
  useState,
  Waiting,
  when,
} from "./ui.js";

const PAGE = 25;
const POLL_MILLISECONDS = 1500;
export const ACTIVE = ["queued", "running"];

/** @param {JobRequest} request */
export function jobInWords({ target, below, above, positive, per, by = [], columns }) {
  const line =
    below !== null
      ? ` under ${below}`
      : above !== null
        ? ` over ${above}`
        : (positive ?? null) !== null
          ? ` = ${positive}`
          : "";
  const what = { proportion: "Share with", mean: "Mean" }[target] ?? `${target[0].toUpperCase()}${target.slice(1)} of`;
  const over = {
    rate: ` per ${per ? amount(per) : "unit"} of ${columns.exposure}`,
    ratio: ` to ${columns.denominator}`,
  }[target];
  return `${what} ${[columns.outcome].flat().join(", ")}${line}${over ?? ""}, by ${[columns.area, ...by, columns.period ?? []].flat().join(", ")}`;
}

/** @param {JobRequest} request */
export const jobTitle = (request) => request.name || jobInWords(request);

/** Enough to tell an agency's jobs apart. @param {{id: string}} job */
export const shortId = ({ id }) => id.slice(0, 8);

/** A page stays until the next has come, so that the focus does too. It is fetched again while a job on it runs. */
function useListing(kind) {
  const [place, setPlace] = useState({ offset: 0 });
  const answer = useAnswer(() => get(kind, { limit: PAGE, ...place }), [place]);
  const last = useRef(/** @type {any} */ (undefined));
  last.current = answer.value ?? last.current;
  const [value, error] = [last.current, answer.error];
  useEffect(() => {
    if (!(answer.value || error) || !value?.items.some((item) => ACTIVE.includes(item.status))) return;
    const timer = setTimeout(() => setPlace({ ...place }), POLL_MILLISECONDS);
    return () => clearTimeout(timer);
  }, [answer.value, error]);
  async function remove(id, question) {
    if (!confirm(question)) return false;
    await call(`${kind}/${id}`, { method: "DELETE" });
    // Its own button is about to go: the focus moves to the item that takes its place.
    const item = document.getElementById(`item-${id}`);
    const next = item?.nextElementSibling ?? item?.previousElementSibling;
    const stays = next?.querySelector("th a, h2") ?? document.querySelector("h1");
    /** @type {HTMLElement} */ (stays).focus();
    setPlace({ offset: Math.max(place.offset - (value.items.length > 1 ? 0 : PAGE), 0) });
    return true;
  }
  const pager = html`<${Alert} error=${error} /><${Pager} ...${place} size=${PAGE} total=${value?.total} set=${(offset) => setPlace({ offset })} />`;
  const empty = value ? html`<p>None yet. <a href="#new">Start a job.</a></p>` : html`<${Waiting} error=${error} />`;
  return { items: value?.items ?? [], remove, pager, empty };
}

export function Jobs() {
  const { items, remove, pager, empty } = useListing("jobs");
  const [ticked, setTicked] = useState(/** @type {string[]} */ ([]));
  const tick = (id, on) => setTicked(on ? [...ticked.slice(-1), id] : ticked.filter((other) => other !== id));
  const row = ({ id, status, request, created_at }) =>
    html`<tr key=${id} id="item-${id}">
      <th scope="row"><a href="#job/${id}">${jobTitle(request)}</a> <small>${request.name && `${jobInWords(request)} · `}${shortId({ id })}</small></th>
      <td>${request.method.name}</td>
      <td>${when(created_at)}</td>
      <td><span class="badge ${status}">${status}</span></td>
      <td>${status === "succeeded" && html`<${Tick} label="Compare" value=${ticked.includes(id)} set=${(on) => tick(id, on)} />`}</td>
      <td><a href="#new/${id}">Run again</a></td>
      <td><${Action} run=${() => remove(id, `Delete “${jobTitle(request)}” and its results?`).then((gone) => gone && tick(id, false))}>Delete<//></td>
    </tr>`;
  const heads = ["Job", "Method", "Submitted", "Status", "Compare", "Change", "Delete"];
  return html`<${Heading} text="Jobs" />
    ${
      items.length
        ? html`<p>${ticked.length === 2 ? html`<a class="button main" href="#compare/${ticked.join("/")}">Set these two side by side</a>` : "Tick two jobs to set them side by side."}</p>
            <div class="stacked jobs"><${Scroll} label="Jobs">
              <thead><tr>${heads.map((head) => html`<th>${head}</th>`)}</tr></thead>
              <tbody class="words">${items.map(row)}</tbody>
            <//></div>
            ${pager}`
        : empty
    }`;
}

export function Datasets() {
  const { items, remove, pager, empty } = useListing("datasets");
  const card = (dataset) =>
    html`<li class="slot" key=${dataset.id} id="item-${dataset.id}">
      <h2 tabindex="-1">${dataset.name}</h2>
      <p class="hint">Uploaded ${when(dataset.created_at)}</p>
      <${Detected} dataset=${dataset} />
      <${Action} run=${() => remove(dataset.id, `Delete ${dataset.name}? Finished jobs keep their results.`)}>Delete<//>
    </li>`;
  return html`<${Heading} text="Datasets" />${items.length ? html`<ul class="slots">${items.map(card)}</ul>${pager}` : empty}`;
}
