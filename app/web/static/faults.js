// What stands between a request and its job: what the form can see to be lacking, and where a refusal belongs.

import { isEmpty, isObject, valueAt } from "./schema.js";
import { TYPED } from "./typed.js";

/** @param {FormField} field @param {any} value @param {Known["datasets"]} datasets */
function prompt(field, value, datasets) {
  const { kind, title } = field;
  if (kind === "dataset" && value && datasets[value] === null)
    return "This dataset has been deleted. Give its file again.";
  if (field.required && isEmpty(value)) {
    if (kind === "dataset") return "Give this file.";
    return kind === "ticks" ? "Tick at least one." : `${TYPED[kind] ? "Fill in" : "Choose"} “${title}”.`;
  }
  if (kind === "either" && isObject(value) && isEmpty(value)) return "Give the figures, or make another choice.";
  if (typeof value === "string" && !field.values.includes(value)) return TYPED[kind]?.advice;
  if (kind === "rows" || kind === "names") {
    const [column] = Object.entries(value ?? {}).find(([, own]) => isEmpty(own?.not ?? own)) ?? [];
    return column && `Give ${kind === "rows" ? "the values" : "the new name"} of “${column}”, or remove it.`;
  }
}

/** @param {FormField[]} shown @param {JobRequest} request @param {Known["datasets"]} datasets @returns {Fault[]} */
export const promptsFor = (shown, request, datasets) =>
  shown.flatMap((field) => {
    const detail = prompt(field, valueAt(request, field.path), datasets);
    return detail ? [{ code: "incomplete", detail, field: field.path }] : [];
  });

/**
 * The nearest control on a fault's path: its own, else one within it, else that of what holds it. Empty for none.
 * @param {string | null | undefined} path @param {FormField[]} controls @param {JobRequest} request @returns {string}
 */
export function placeOf(path, controls, request) {
  if (!path || path === "columns") return "";
  if (controls.some((one) => one.path === path)) return path;
  const within = controls.filter((one) => one.path.startsWith(`${path}.`));
  const nearest = within.find((one) => !isEmpty(valueAt(request, one.path))) ?? within[0];
  return nearest?.path ?? placeOf(path.split(".").slice(0, -1).join("."), controls, request);
}

/**
 * Whether a refusal may have been mended since: its field has changed, or one that it names, or the question or a file.
 * @param {string[]} paths Those fields. Without any, every change counts.
 * @param {JobRequest} refused @param {JobRequest} request
 */
export function mayBeMended(paths, refused, request) {
  const differs = (one, other) => JSON.stringify(one) !== JSON.stringify(other);
  if (!paths.length) return differs(refused, request);
  const general = ["target", "sample", "population", "areas", "neighbours", "where", "rename"];
  return [...paths, ...general].some((path) => differs(valueAt(refused, path), valueAt(request, path)));
}
