// A job's stored request: leave out its defaults, set it beside another, and write it as a command.

import { ROLES } from "./api.js";
import { isEmpty, loadSchemas } from "./schema.js";

/** A stored request has every default filled in. @param {JobRequest} request @returns {Promise<JobRequest>} */
export async function withoutDefaults(request) {
  const known = await loadSchemas();
  const methodOf = ({ name }) => Object.values(known).find((schema) => schema.properties?.name?.const === name);
  const { Columns, ReleaseRule, Replicates, Validate, Standardise, Benchmark } = known;
  const own = { columns: Columns, release_rule: ReleaseRule, replicates: Replicates, validate: Validate };
  Object.assign(own, { method: methodOf(request.method), standardise: Standardise, benchmark: Benchmark });
  function trimmed(fields, schema) {
    const usual = (name) => JSON.stringify(schema?.properties[name]?.default);
    const isGiven = ([name, value]) => !isEmpty(value) && JSON.stringify(value) !== usual(name);
    return Object.fromEntries(Object.entries(fields).filter(isGiven));
  }
  const parts = Object.keys(own).filter((name) => request[name]);
  const inner = Object.fromEntries(parts.map((name) => [name, trimmed(request[name], own[name])]));
  const compare = request.compare?.map((method) => trimmed(method, methodOf(method)));
  // Every default of a benchmark, or the default method among others, still asks for something.
  return {
    ...trimmed({ ...request, ...inner }, known.JobRequest),
    ...(request.benchmark && isEmpty(inner.benchmark) && { benchmark: { to: "direct" } }),
    ...(compare?.length && { compare: compare.map((method, at) => ({ name: request.compare[at].name, ...method })) }),
    ...(!isEmpty(inner.method) && { method: { name: request.method.name, ...inner.method } }),
  };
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
