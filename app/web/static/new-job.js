// The view of a new job: what the form needs is fetched, and a draft is found for it.

import { call, get, hasKey } from "./api.js";
import { datasetIds, draftOf, emptyDraft, forgetDrafts, storeDraft, storedDraft } from "./draft.js";
import { datasetOrNull, Form } from "./form.js";
import { withoutDefaults } from "./request.js";
import { loadSchemas } from "./schema.js";
import { Action, Heading, html, useAnswer, useState, Waiting } from "./ui.js";
import { uploadUntil } from "./uploads.js";

const EXAMPLE = {
  files: { sample: "survey.csv", population: "census.csv", areas: "districts.geojson" },
  request: {
    name: "The made-up example",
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

// Whoever gives a key next may be of another agency.
addEventListener("keychange", () => hasKey() || forgetDrafts());

/** @param {object} body */
async function submit(body) {
  const job = await (await call("jobs", { method: "POST", body })).json();
  location.hash = `job/${job.id}`;
}

async function runExample() {
  const uploads = Object.entries(EXAMPLE.files).map(async ([role, name]) => {
    const file = new File([await (await fetch(`example/${name}`)).blob()], name);
    return [role, (await uploadUntil(file, {}, () => {}, new AbortController().signal)).id];
  });
  await submit({ ...Object.fromEntries(await Promise.all(uploads)), ...EXAMPLE.request });
}

/** @param {string} from */
async function load(from) {
  const asked = [loadSchemas(), get("methods"), get("datasets"), from && get(`jobs/${from}`)];
  const [schemas, methods, { items }, job] = await Promise.all(asked);
  const fresh = job ? draftOf(await withoutDefaults(job.request)) : emptyDraft();
  const draft = storedDraft(from) ?? fresh;
  const datasets = Object.fromEntries(items.map((one) => [one.id, one]));
  for (const [, id] of datasetIds(draft.request)) datasets[id] ??= await datasetOrNull(id);
  return { schemas, methods, datasets, draft, refusal: job?.error && { faults: job.error.errors, of: fresh.request } };
}

/** @param {{from?: string}} props The job to start from. */
export function NewJob({ from = "" }) {
  const [starts, setStarts] = useState(0);
  const { value, error } = useAnswer(() => load(from), [from, starts]);
  const keep = (draft) => storeDraft(from, draft);
  function startAgain() {
    keep(undefined);
    setStarts(starts + 1);
  }
  return html`<div class="new-job">
    <${Heading} key=${starts} text=${from ? "Run again with changes" : "New job"} />
    ${!from && html`<p class="row">No data at hand? <${Action} run=${runExample}>Run the made-up example<//></p>`}
    ${value ? html`<${Form} start=${value} ...${{ keep, submit, startAgain }} />` : html`<${Waiting} error=${error} />`}
  </div>`;
}
