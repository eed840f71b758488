// A job's request: change a field, leave out the defaults, write it as a command, and find the field that is at fault.

import { ROLES } from "./api.js";

/** @param {any} request @param {string} path Such as columns.area. */
export const valueAt = (request, path) => path.split(".").reduce((part, name) => part?.[name], request);

/** A copy, without the field if the value is empty. @param {any} request @param {string} path @param {unknown} value */
export function withValue(request, path, value) {
  const [name, ...rest] = path.split(".");
  const { [name]: before, ...others } = request ?? {};
  const after = rest.length ? withValue(before, rest.join("."), value) : value;
  return isEmpty(after) && name !== "columns" ? others : { ...request, [name]: after };
}

/** @param {unknown} value */
const isEmpty = (value) =>
  value === undefined || value === null || value === "" || (typeof value === "object" && !Object.keys(value).length);

/** @type {Promise<any> | undefined} */
let schemas;

/** A stored request has every default filled in. @param {JobRequest} request @returns {Promise<JobRequest>} */
export async function withoutDefaults(request) {
  schemas ??= fetch("openapi.json").then(async (answer) => (await answer.json()).components.schemas);
  const known = await schemas;
  const method = Object.values(known).find((schema) => schema.properties?.name?.const === request.method.name);
  const own = { columns: known.Columns, method, release_rule: known.ReleaseRule };
  function trimmed(fields, schema) {
    const pairs = Object.entries(fields).map(([name, value]) => [name, own[name] ? trimmed(value, own[name]) : value]);
    const usual = (name) => JSON.stringify(schema?.properties[name]?.default);
    return Object.fromEntries(
      pairs.filter(([name, value]) => !isEmpty(value) && JSON.stringify(value) !== usual(name)),
    );
  }
  return trimmed(request, known.JobRequest);
}

/** The fields in which two requests differ. @param {JobRequest} one @param {JobRequest} other */
export function differences(one, other) {
  const [first, second] = [one, other].map(({ columns, ...rest }) => ({ ...columns, ...rest }));
  return Object.keys({ ...first, ...second }).filter(
    (name) => JSON.stringify(first[name] ?? null) !== JSON.stringify(second[name] ?? null),
  );
}

/** @param {string} word For a POSIX shell. */
const quoted = (word) => (/^[\w./:=,-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

/** @param {JobRequest} request @param {Tables} tables */
export function asCommand(request, tables) {
  const lines = ["smallarea estimate"];
  for (const role of ROLES.filter((one) => request[one])) {
    const file = quoted((tables[role]?.name ?? `${role}.csv`).replace(/^-/, "./-"));
    lines[0] += ["sample", "population"].includes(role) ? ` ${file}` : ` --${role} ${file}`;
    for (const [option, values] of Object.entries(tables[role]?.detected.options ?? {})) {
      lines.push(...[values].flat().map((value) => `--read ${quoted(`${role}.${option}=${value}`)}`));
    }
  }
  const fields = Object.entries(request).filter(([name]) => !ROLES.some((role) => role === name));
  lines.push(`--url ${quoted(new URL(".", location.href).href)} --out results`);
  return [...lines, `--job ${quoted(JSON.stringify(Object.fromEntries(fields)))}`].join(" \\\n  ");
}

/** The fields that a code is about, the likeliest first. @type {[RegExp, string[]][]} */
const BY_CODE = [
  [/^positive/, ["positive"]],
  [/outcome|^too_many_categories|invalid_estimate|proportion/, ["columns.outcome"]],
  [/line/, ["line"]],
  [/^method|coordinates_required/, ["method.name"]],
  [/variance/, ["columns.variance", "columns.standard_error", "columns.margin_of_error"]],
  [/^area_not_in|_area$/, ["columns.area"]],
  [/^sample_exceeds|_count$/, ["columns.count"]],
  [/^benchmark/, ["benchmark.by"]],
  [/crossing|subgroup/, ["by"]],
  [/covariates|categories_differ/, ["columns.covariates"]],
  [/neighbour/, ["neighbours"]],
  [/replicates/, ["columns.replicate_weights"]],
];

/**
 * By the field that the message opens with; else by its code; else by a column or a field that it names.
 * @param {Fault} fault @param {JobRequest} request @param {string[]} paths The fields that the form has.
 */
export function fieldAtFault({ code, detail }, request, paths) {
  const holds = (path) => [valueAt(request, path) ?? []].flat().some((name) => detail.includes(`'${name}'`));
  const coded = BY_CODE.find(([pattern]) => pattern.test(code))?.[1] ?? [];
  const candidates = [
    ...paths.filter((path) => detail.startsWith(`${path}:`) || detail.startsWith(`${path}.`)),
    ...coded.filter((path) => valueAt(request, path)),
    ...coded,
    ...paths.filter((path) => /^(columns\.|by$|groups$)/.test(path) && holds(path)),
    ...paths.filter((path) => detail.includes(path.includes(".") ? path : `'${path}'`)),
  ];
  return candidates.find((path) => paths.includes(path)) ?? "";
}
