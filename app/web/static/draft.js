// The form's state is a draft: the one request, which is shown and sent as it stands, and notes on how it came about.

import { columnOf, likelyAlias, likelyColumns, likelyPer, likelyQuestion, tablesOfAreas } from "./guesses.js";
import { askedIn, QUESTIONS, SIDES } from "./questions.js";
import { applies, fieldsOf, hasControl, isEmpty, isObject, listOf, misfit, pathOfRole, valueAt } from "./schema.js";

/** @type {Role[]} */
const ROLES = ["sample", "population", "areas", "neighbours", "benchmark"];
/** What a question starts with, when it is first asked. */
const USUAL = {
  line: { share_of_median: 0.6 },
  indicators: ["mean", "head_count", "poverty_gap", "median", "gini"],
};
/** A change to one of these is a reason to guess again. */
const GUESSED_FROM = ["target", "columns.area", "columns.outcome", "columns.sample_area", "columns.exposure", ...ROLES];

/** @param {string} source @returns {Draft} */
export const emptyDraft = (source = "microdata") => ({
  request: { ...(source === "microdata" && { sample: null, population: null }), columns: {} },
  aside: USUAL,
  guessed: [],
  chosen: [],
});

/** A request from elsewhere, in which nothing is to be guessed. @param {JobRequest} request @returns {Draft} */
export const draftOf = (request) => ({ ...emptyDraft(), request: { target: "proportion", ...request }, settled: true });

/** @param {JobRequest} request @returns {[Role, string][]} */
export const datasetIds = (request) =>
  ROLES.flatMap((role) =>
    listOf(valueAt(request, pathOfRole(role)) || null).map((id) => /** @type {any} */ ([role, id])),
  );

/** @param {JobRequest} request @param {Known["datasets"]} datasets @returns {Tables} */
export const tablesIn = (request, datasets) =>
  Object.fromEntries(datasetIds(request).flatMap(([role, id]) => (datasets[id] ? [[role, datasets[id]]] : [])));

/** @param {JobRequest} request @param {Tables} tables */
export const hasItsTables = (request, tables) =>
  !!(askedIn(request).source === "microdata" ? tables.sample && tables.population : tables.areas);

/** A copy with this value, or without the field if it is undefined. @param {FormField} field @returns {any} */
function put(request, field, value) {
  const { holder, path } = field;
  const name = path.slice(path.lastIndexOf(".") + 1);
  const before = holder ? valueAt(request, holder.path) : request;
  if (value === undefined && before?.[name] === undefined) return request;
  const { [name]: _, ...others } = before ?? {};
  const after =
    value === undefined ? others : { ...(holder?.kind === "method" && holder.default), ...before, [name]: value };
  if (!holder) return after;
  const stays = ["switch", "either"].includes(holder.kind) || holder.path === "columns";
  return put(request, holder, isEmpty(after) && !stays ? undefined : after);
}

/**
 * What no longer applies leaves the request, and comes back if it applies again.
 * @param {Known} known @param {Draft} before @param {JobRequest} request @param {Asked} asked @returns {Draft}
 */
function settled({ schemas }, before, request, asked) {
  const aside = { ...before.aside };
  let [earlier, askedEarlier] = [before.request, askedIn(before.request)];
  // One field's leaving can be another's reason to.
  for (let round = 0; round < 3; round++) {
    const [start, was] = [request, new Map(fieldsOf(schemas, earlier, askedEarlier).map((one) => [one.path, one]))];
    for (const field of fieldsOf(schemas, start, asked).filter(hasControl)) {
      const own = was.get(field.path);
      const [did, does] = [own && applies(own, earlier, askedEarlier), applies(field, start, asked)];
      const value = valueAt(request, field.path);
      if (did && !does && value !== undefined) {
        aside[field.path] = value;
        request = put(request, field, undefined);
      } else if (did && !does && valueAt(earlier, field.path) !== undefined) {
        aside[field.path] = valueAt(earlier, field.path);
      } else if (does && !did && value === undefined && field.path in aside) {
        request = put(request, field, aside[field.path]);
        delete aside[field.path];
      }
    }
    [earlier, askedEarlier] = [start, asked];
  }
  const side = SIDES.find((one) => one === asked.question && !request.columns.line);
  return { ...before, aside, request: side ? { ...request, [side]: request[side] ?? null } : request };
}

/** @param {Known} known @param {Draft} draft @param {string} question */
function asking(known, draft, question) {
  const target = SIDES.includes(question) ? "proportion" : question;
  return settled(known, draft, { ...draft.request, target }, { ...askedIn(draft.request), question });
}

/** @param {Known} known @param {Draft} draft @param {string} path @param {any} value @returns {Draft} */
function withValue(known, draft, path, value) {
  const { request } = draft;
  const asked = askedIn(request);
  const field = /** @type {FormField} */ (fieldsOf(known.schemas, request, asked).find((one) => one.path === path));
  const meant = isObject(value) && ["switch", "either"].includes(field.kind);
  const usual = JSON.stringify(value) === JSON.stringify(field.default) && !meant;
  const blank = field.required ? (field.kind === "ticks" ? [] : null) : undefined;
  const given =
    (isEmpty(value) && !meant) || (usual && ["choice", "tick", "either"].includes(field.kind)) ? blank : value;
  // A method's options are its own.
  const method = field.holder?.kind === "method" && path.endsWith(".name") && field.holder;
  const next = method ? put(request, method, given && { name: given }) : put(request, field, given);
  return settled(known, draft, next, asked);
}

/** Guesses go into the request, wherever the user has not chosen. @param {Known} known @param {Draft} draft */
function withGuesses(known, draft) {
  const tables = tablesIn(draft.request, known.datasets);
  if (draft.settled || !hasItsTables(draft.request, tables)) return draft;
  const { chosen } = draft;
  function guess(path, value) {
    if (chosen.includes(path) || (isEmpty(value) && !draft.guessed.includes(path))) return;
    const asked = askedIn(draft.request);
    const field = fieldsOf(known.schemas, draft.request, asked).find((one) => one.path === path);
    if (!field || !applies(field, draft.request, asked)) return;
    draft = path === "target" ? asking(known, draft, value) : withValue(known, draft, path, value);
    draft = { ...draft, guessed: [...new Set([...draft.guessed, path])] };
  }
  const { columns } = draft.request;
  const theirs = Object.fromEntries(Object.entries(columns).filter(([role]) => chosen.includes(`columns.${role}`)));
  const asked = { ...askedIn(draft.request), ...(!chosen.includes("target") && { question: undefined }) };
  const likely = likelyColumns(tables, asked, theirs, columns.outcome);
  const earlier = draft.guessed.filter((path) => path.startsWith("columns.")).map((path) => path.split(".")[1]);
  for (const role of new Set([...earlier, ...Object.keys(likely)])) guess(`columns.${role}`, likely[role]);
  const { area, outcome, exposure } = draft.request.columns;
  guess("per", likelyPer(exposure));
  guess("target", likelyQuestion(columnOf(tables.sample, listOf(outcome)[0])));
  for (const role of ROLES) {
    const lacks = typeof area === "string" && tablesOfAreas(tables, draft.request).includes(role);
    const alias = lacks && !columnOf(tables[role], area) && likelyAlias(tables, role);
    guess(`rename.${role}`, alias ? { [alias]: area } : undefined);
  }
  return draft;
}

/** What else must change with a column, so that the request does not contradict itself. */
function consequences(/** @type {JobRequest} */ before, /** @type {JobRequest} */ after, /** @type {string} */ path) {
  const { area, outcome, covariates, categorical, sample_area } = after.columns;
  const changes = {};
  if (["columns.area", "columns.outcome", "columns.covariates"].includes(path)) {
    const kept = listOf(covariates).filter((name) => ![area, outcome].flat().includes(name));
    changes["columns.covariates"] = kept;
    changes["columns.categorical"] = listOf(categorical).filter((name) => kept.includes(name));
  }
  if (path === "columns.outcome" && outcome && listOf(before.columns.outcome).includes(after.validate?.truth))
    changes["validate.truth"] = listOf(outcome)[0];
  if (path === "columns.sample_area" && sample_area)
    changes.groups = [...new Set([...listOf(after.groups), sample_area])];
  if (path === "columns.area") {
    for (const [role, names] of Object.entries(after.rename ?? {}))
      changes[`rename.${role}`] = Object.fromEntries(
        Object.entries(names).filter(([, to]) => to !== before.columns.area),
      );
  }
  if (path === "benchmark.table" && after.benchmark?.table) changes["benchmark.to"] = undefined;
  return changes;
}

/** Each source keeps a draft of its own, since they share no files. @param {Known} known @param {Draft} draft @param {string} source */
export function withSource(known, draft, source) {
  const { question, source: before } = askedIn(draft.request);
  if (source === before) return draft;
  const { other = emptyDraft(source), ...own } = draft;
  const named = withValue(known, { ...other, other: own }, "name", draft.request.name);
  const carried = question && draft.chosen.includes("target") && (QUESTIONS[question]?.[2] ?? source) === source;
  if (!carried) return named;
  return withGuesses(known, { ...asking(known, named, question), chosen: [...new Set([...named.chosen, "target"])] });
}

/** The user's choice for one field. @param {Known} known @param {Draft} draft @param {string} path @param {any} value @returns {Draft} */
export function edited(known, draft, path, value) {
  // Passing through a question that takes no survey must not leave the survey behind.
  const passing = draft.request.target === "rate" && !draft.request.areas && "microdata";
  const source = path === "target" && (QUESTIONS[value]?.[2] ?? passing);
  const start = source ? withSource(known, draft, source) : draft;
  const field = fieldsOf(known.schemas, start.request, askedIn(start.request)).find((one) => one.path === path);
  if (!field) return draft;
  // To give a question's line, say, is to accept the question.
  const accepted = field.questions && start.request.target ? ["target"] : [];
  let next = path === "target" ? asking(known, start, value) : withValue(known, start, path, value);
  for (const [other, own] of Object.entries(consequences(start.request, next.request, path)))
    next = withValue(known, next, other, own);
  next = { ...next, chosen: [...new Set([...next.chosen, path, ...accepted])] };
  return GUESSED_FROM.includes(path) ? withGuesses(known, next) : next;
}

/** A request that was typed, in the shapes that the controls show. Throws if it is none. @param {Schemas} schemas @param {string} text */
export function requestFrom(schemas, text) {
  const given = JSON.parse(text);
  if (!isObject(given) || !isObject(given.columns)) throw new Error("It must be an object that has “columns”.");
  const request = { ...given, target: given.target ?? "proportion" };
  if (typeof given.method === "string") request.method = { name: given.method };
  // The service reads null as not given, and here it would be a line or a survey that is yet to come.
  if (given.areas && !given.sample && !given.population)
    for (const role of ["sample", "population"]) delete request[role];
  if (SIDES.every((side) => given[side] === null)) for (const side of SIDES) delete request[side];
  const fault = misfit(fieldsOf(schemas, request, askedIn(request)), request);
  if (fault) throw new Error(fault);
  return request;
}

const STORED = `smallarea form for ${location.pathname} `;

/** Kept until the tab closes, as the key is. @param {string} from @param {Draft} [draft] */
export function storeDraft(from, draft) {
  if (draft) sessionStorage.setItem(STORED + from, JSON.stringify(draft));
  else sessionStorage.removeItem(STORED + from);
}

/** @param {string} from @returns {Draft | null} */
export const storedDraft = (from) => JSON.parse(sessionStorage.getItem(STORED + from) ?? "null");

export function forgetDrafts() {
  for (const key of Object.keys(sessionStorage)) if (key.startsWith(STORED)) sessionStorage.removeItem(key);
}
