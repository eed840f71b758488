// A result's files. They are asked for with the view that is on screen, and named after it.

import { download } from "./api.js";
import { shortId } from "./lists.js";
import { Action, html, Tick, useState } from "./ui.js";
import { keysInWords } from "./view.js";

/** In bytes, most file systems take a name of 255. */
const MOST_BYTES = 230;

/** @param {string} text */
const slug = (text) =>
  text
    .replace(/[^\p{L}\p{M}\p{N}.+<>=]+/gu, "-")
    .replace(/[<>]/g, (sign) => (sign === "<" ? "lt" : "gt"))
    .replace(/^[-.]+|[-.]+$/g, "");

/** Such as Poverty-3fa2c1_estimates_area_2024_withheld.csv. The longest parts are cut until it fits. */
function fileName(job, file, about) {
  const [kind, ...ending] = file.split(".");
  const parts = [job.request.name ?? "", shortId(job), kind, ...about]
    .map((part) => [...slug(part)])
    .filter((part) => part.length);
  const whole = () => `${parts.map((part) => part.join("")).join("_")}.${ending.join(".")}`;
  while (new TextEncoder().encode(whole()).length > MOST_BYTES)
    parts.toSorted((one, other) => other.length - one.length)[0].pop();
  return whole();
}

export function Downloads({ job, summary, view, earlier, letter }) {
  const [everything, setEverything] = useState(false);
  const { level, blank_suppressed } = view;
  const keys = everything ? {} : view.keys;
  const together = Object.fromEntries(summary.subgroups.map((name) => [name, null]));
  const finest = !blank_suppressed || (level === "area" && !Object.values(keys).includes(null));
  const { validate, thresholds, keep_draws } = job.request;

  /** `about` is what the file depends on, beside withholding; `always` is what it withholds without being asked. */
  function button(
    words,
    file,
    { route = file, about = ["level", "keys"], always = "", own = keys, previous = null } = {},
  ) {
    const values = Object.entries(own).map(([name, value]) =>
      summary.subgroups.includes(name) ? `${name}-${value ?? "all-together"}` : value,
    );
    const name = fileName(job, file, [
      ...(about.includes("level") ? [level] : []),
      ...(about.includes("keys") ? values : []),
      ...(previous ? [`since-${shortId({ id: previous })}`] : []),
      blank_suppressed ? "withheld" : always || "confidential",
    ]);
    const asked = { level, keys: about.includes("keys") ? own : {}, blank_suppressed, previous };
    return html`<${Action} key=${words} run=${() => download(`jobs/${job.id}/page/${route}`, { view: JSON.stringify(asked) }, name)}>${words}<//>`;
  }
  const figures = [
    button("Report", "report.html", { route: "report", about: ["keys"], always: "with-imprecise", previous: earlier }),
    button("CSV", "estimates.csv"),
    everything && summary.subgroups.length > 0 && button("CSV of all together", "estimates.csv", { own: together }),
    button("Excel", "estimates.xlsx"),
    button("Parquet", "estimates.parquet"),
    button("JSON", "estimates.json", { route: "estimates" }),
    button("SDMX", "estimates.sdmx.csv", { always: "withheld" }),
    button("SDMX structure", "structure.sdmx.json", { always: "withheld" }),
  ];
  const further = [
    level !== "total" && button("Ranks", "ranks.csv"),
    summary.keys.period && keys.period !== summary.keys.period[0] && button("Changes", "changes.csv"),
    thresholds?.length > 0 && button("Thresholds", "thresholds.csv"),
    finest && button("Explanations", "explanation.csv"),
    finest && keep_draws > 0 && button("Draws", "draws.parquet"),
    earlier && button("Revisions", "revisions.csv", { previous: earlier }),
    validate && button("Validation", "validation.csv", { about: ["keys"] }),
    button("Diagnostics", "diagnostics.json", { route: "diagnostics", about: [] }),
  ];
  const names = Object.keys(summary.keys);
  const notes = [
    `Files have every row of the level “${level}”${names.length && !everything ? ` with ${keysInWords(keys)}` : ""}, whatever the search.`,
    `The report${validate ? " and the validation have" : " has"} every level, and the diagnostics are of the whole job.`,
    everything &&
      summary.subgroups.length > 0 &&
      "Only the report and SDMX also have “All together”; the CSV of it is a file of its own.",
    summary.subgroups.some((name) => keys[name]) && "The report and SDMX also have “All together”.",
    !finest &&
      `Explanations${keep_draws ? " and draws" : ""} of groups, or of subgroups together, could give a withheld figure away, so there are none while you withhold.`,
  ];
  return html`<div class="downloads">
    <h2>${letter}Downloads</h2>
    ${names.length > 0 && html`<${Tick} label="Every ${new Intl.ListFormat("en-GB").format(names)}, not only what is on screen" value=${everything} set=${setEverything} />`}
    <div class="row">${figures}</div>
    <div class="row">${further}</div>
    <p class="hint">${notes.filter(Boolean).join(" ")}</p>
    ${!blank_suppressed && html`<p class="note">These files are confidential, as the screen is. But SDMX always withholds, and the report always withholds what could give a respondent away.</p>`}
  </div>`;
}
