// What the address asks of a result, and how each part of that is fetched.

import { call } from "./api.js";
import { useEffect, useState } from "./ui.js";

/** @typedef {{job: Job, summary: Summary}} Result */
/** @typedef {Record<string, string | null>} Keys A subgroup's is null for all together. */

/** A result may lack a value that the address has. @param {Summary} summary @param {URLSearchParams} address */
export function keysOf({ keys, subgroups }, address) {
  const chosen = (name) => keys[name].find((value) => value === address.get(`key.${name}`));
  // A result has each combination of subgroups, and all together, but no margin between.
  const divided = subgroups.some((name) => chosen(name) !== undefined);
  const usual = (name) => (subgroups.includes(name) && !divided ? null : keys[name].at(name === "period" ? -1 : 0));
  return /** @type {Keys} */ (Object.fromEntries(Object.keys(keys).map((name) => [name, chosen(name) ?? usual(name)])));
}

const MEASURES = { estimate: "Estimate", cv: "cv", change: "Change", revision: "Revision" };

export const measureName = ({ measure, threshold }) => MEASURES[measure] ?? `Chance of being over ${threshold}`;

/** What every result can show: its name in the address, and its words. @param {Result[]} results */
export function measuresOf(results, revised) {
  const [first, ...others] = results.map(({ job: { request }, summary }) => [
    "estimate",
    ...(request.uncertainty ? ["cv"] : []),
    ...(summary.keys.period?.length > 1 ? ["change"] : []),
    ...(request.thresholds ?? []).map((line) => `chance:${line}`),
    ...(revised ? ["revision"] : []),
  ]);
  const shared = first.filter((name) => others.every((own) => own.includes(name)));
  return shared.map((name) => [name, measureName({ measure: name, threshold: name.split(":")[1] })]);
}

/** @param {Keys} keys */
export const keysInWords = (keys) =>
  Object.entries(keys)
    .map(([name, value]) => `${name} ${value === null ? "all together" : `“${value}”`}`)
    .join(", ");

/** Only figures in one unit share a scale, or have a difference. @param {JobRequest} request @param {Keys} keys */
export function unitOf({ target, columns, per }, keys) {
  const [indicator, outcome] = [keys.indicator ?? target, String(keys.outcome ?? columns.outcome)];
  if (["proportion", "categories", "head_count"].includes(indicator)) return "share";
  if (["ratio", "rate"].includes(target)) return JSON.stringify([outcome, columns.denominator, columns.exposure, per]);
  return /^(mean|median|p[\d.]+)$/.test(indicator) ? outcome : indicator;
}

/** The service keeps one process ready, and starting a second takes longer than waiting for the first. */
let queue = Promise.resolve();

/**
 * A part of a job's screen, or nothing while `view` is null. The last answer stays until the next one comes, with the
 * view that it is `of`, so that the table keeps its place and the focus.
 * @param {string} id @param {string} part @param {object | null} view @param {(answer: Response) => Promise<any>} [read]
 * @returns {{value?: any, of?: any, error?: Error, busy: boolean}}
 */
export function usePart(id, part, view, read = (answer) => answer.json()) {
  const [state, setState] = useState(/** @type {{asked?: string, of?: any, value?: any, error?: Error}} */ ({}));
  const asked = JSON.stringify(view);
  useEffect(() => {
    let wanted = view !== null;
    if (!wanted) setState({});
    queue = queue.then(async () => {
      if (!wanted) return;
      const outcome = await call(`jobs/${id}/page/${part}`, { query: { view: asked } })
        .then(read)
        .then(
          (value) => ({ value }),
          (error) => ({ error }),
        );
      if (wanted) setState({ asked, of: view, ...outcome });
    });
    return () => {
      wanted = false;
    };
  }, [asked]);
  return view === null ? { busy: false } : { ...state, busy: state.asked !== asked };
}
