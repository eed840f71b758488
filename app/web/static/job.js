// A job while it runs and once it has ended, and two side by side.

import { call, get, tablesOf } from "./api.js";
import { Explorer } from "./explorer.js";
import { ACTIVE, jobInWords, jobTitle, shortId } from "./lists.js";
import { asCommand, differences, withoutDefaults } from "./request.js";
import {
  Action,
  Alert,
  Heading,
  html,
  inPageWords,
  Scroll,
  useAnswer,
  useEffect,
  useState,
  Waiting,
  when,
} from "./ui.js";

const POLL_MILLISECONDS = 500;

/** Polls until it ends, and through an outage. @param {string} id */
function useJob(id) {
  const [state, setState] = useState(/** @type {{job?: Job, error?: any}} */ ({}));
  useEffect(() => {
    const passing = !state.error || [0, 429, 502, 503, 504].includes(state.error.status);
    if (!passing || (state.job && !ACTIVE.includes(state.job.status))) return;
    const poll = () =>
      get(`jobs/${id}`).then(
        (job) => setState({ job }),
        (error) => setState({ job: state.job, error }),
      );
    const timer = setTimeout(poll, state.job || state.error ? POLL_MILLISECONDS : 0);
    return () => clearTimeout(timer);
  }, [state]);
  return state;
}

/** @param {{job: Job}} props */
function Request({ job }) {
  const { value, error } = useAnswer(
    () => Promise.all([withoutDefaults(job.request), tablesOf(job.request)]),
    [job.id],
  );
  return html`<details id="request">
    <summary>The request, as JSON and as a command</summary>
    ${
      value
        ? html`<p class="hint">For <code>POST /v1/jobs</code>:</p>
            <pre>${JSON.stringify(value[0], null, 2)}</pre>
            <p class="hint">From the folder that has the files, with your key in <code>SMALLAREA_KEY</code>:</p>
            <pre>${asCommand(...value)}</pre>`
        : html`<${Waiting} error=${error} />`
    }
  </details>`;
}

/** @param {{id: string}} props */
export function JobView({ id }) {
  const { job, error } = useJob(id);
  if (!job) return html`<${Heading} text="Job" /><${Waiting} error=${error} />`;
  return html`<${Heading} text=${jobTitle(job.request)} />
    <p class="row hint">
      ${job.request.name && `${jobInWords(job.request)} · `}${job.request.method.name}${job.request.where && " · on chosen rows only"} · job ${shortId(job)}, submitted ${when(job.created_at)} <a href="#new/${id}">Run again with changes</a>
    </p>
    <${Alert} error=${error} />
    ${
      ACTIVE.includes(job.status) &&
      html`<p class="row">
        <progress aria-label="Progress" value=${job.progress} /> <span role="status">${job.stage}</span>
        <${Action} run=${() => call(`jobs/${id}/cancel`, { method: "POST" })}>Cancel<//>
      </p>`
    }
    ${job.status === "cancelled" && html`<p role="status">The job was cancelled.</p>`}
    ${
      job.error &&
      html`${job.error.errors.map((fault) => html`<p class="fault" role="alert">${inPageWords(fault.detail)}</p>`)}
        <p><a class="button main" href="#new/${id}">Correct it</a></p>`
    }
    ${job.status === "succeeded" && html`<${Explorer} jobs=${[job]} />`}
    <${Request} job=${job} />`;
}

/** Each setting in which they differ, with both values. A dataset goes by its name. @param {{jobs: Job[]}} props */
function Differences({ jobs }) {
  const load = ({ request }) => Promise.all([withoutDefaults(request), tablesOf(request)]);
  const { value, error } = useAnswer(() => Promise.all(jobs.map(load)), []);
  if (!value) return html`<${Waiting} error=${error} />`;
  const names = differences(jobs[0].request, jobs[1].request).filter((name) => name !== "name");
  if (!names.length) return html`<p class="hint">Their settings are the same.</p>`;
  const inWords = (own) => {
    if (own === null || typeof own !== "object") return `${own ?? "none"}`;
    if (Array.isArray(own)) return own.map(inWords).join(", ") || "none";
    const { name, ...rest } = own;
    return [name ?? [], Object.entries(rest).map(([field, one]) => `${field}: ${inWords(one)}`)].flat().join("; ");
  };
  const cell =
    (name) =>
    (/** @type {Job} */ { request }, at) => {
      const [[brief, tables], stored] = [value[at], { ...request.columns, ...request }[name]];
      const dataset = tables[name] && `${tables[name].name} (${shortId(tables[name])})`;
      const own = stored?.name ? { name: stored.name, ...brief[name] } : stored;
      return html`<td>${dataset ?? inWords(own ?? null)}</td>`;
    };
  return html`<div class="differences"><${Scroll} label="Settings that differ">
    <thead><tr><th>Setting that differs</th><th>A</th><th>B</th></tr></thead>
    <tbody>${names.map((name) => html`<tr><th scope="row">${name}</th>${jobs.map(cell(name))}</tr>`)}</tbody>
  <//></div>`;
}

/** @param {{ids: string[]}} props */
export function Comparison({ ids }) {
  const { value, error } = useAnswer(() => Promise.all(ids.map((id) => get(`jobs/${id}`))), []);
  // The earlier is A, so that B − A has the sign of a revision.
  const jobs = value?.toSorted((one, other) => Date.parse(one.created_at) - Date.parse(other.created_at));
  return html`<${Heading} text="Two jobs side by side" />
    ${jobs ? html`<${Explorer} jobs=${jobs}><${Differences} jobs=${jobs} /><//>` : html`<${Waiting} error=${error} />`}`;
}
