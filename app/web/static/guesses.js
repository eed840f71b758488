// Which columns can play each role, and a first guess from their names and contents.

import { listOf } from "./schema.js";

const AREA = /area|district|county|munici|commun|tract|ward|fips|geo|nuts|puma|gemeinde|kreis|region|provinc|state/i;
const OUTCOME = /income|poor|poverty|consum|expend|outcome|estimate|direct|^rate$|^y$/i;
const IDENTIFIER = /^(\(column \d+\)|id|unit|row|.*[_. ]id|hhid|pid|serial.*)$/i;
/** The surest first. A name that merely ends in "weight" may be a body's. */
const WEIGHTS = [
  /^(survey|sampl(e|ing)|design|final|base|person(al)?|hh|household|ind(ividual)?)[_. ]?(weight|wt|wgt)s?$/i,
  /^(w|wt|wgt|pw|pwgtp|p?weights?)$/i,
];
const BY_NAME = { stratum: /^strat(um|a)$/i, cluster: /^(psu|cluster)$/i };
const PERIOD = /^(year|period|time_period)$/i;
const COUNT = /^(n|counts?|freq(uency)?)$/i;
const EVENTS = /death|case|event|observed|^(y|count)$/i;
const EXPOSURE = /exposure|person.?years|expected|^pop(ulation)?$/i;
const PRECISION = {
  variance: /^(d|v|var(dir)?|variance)$/i,
  standard_error: /^(se|std_?err(or)?|standard.error)$/i,
  margin_of_error: /^(moe|margin.*)$/i,
  sample_size: /^(n|n_?eff|sample.size)$/i,
};
const LIMITS = { lower: /^(lower|lcl|lci|ci.?low)/i, upper: /^(upper|ucl|uci|ci.?(up|high))/i };
const COORDINATES = [
  { longitude: /^(lon|lng|long|longitude|intptlong?)$/i, latitude: /^(lat|latitude|intptlat)$/i },
  { easting: /^east(ing)?$/i, northing: /^north(ing)?$/i },
];
const MOST_CATEGORIES = 30;
/** A column of numbers with more values than this measures something, and groups nothing. */
const MOST_NUMBERED_GROUPS = 100;

/** @param {string} name As the service matches names between tables. */
const folded = (name) => `${name}`.toLowerCase().replace(/[ _]/g, "");

/** A table can have thousands of columns. @type {WeakMap<Dataset, Map<string, Column>>} */
const byName = new WeakMap();

/** @param {Dataset | undefined} table @param {string} name */
export function columnOf(table, name) {
  if (table && !byName.has(table)) byName.set(table, new Map(table.columns.map((one) => [folded(one.name), one])));
  return table && byName.get(table)?.get(folded(name));
}

/** @param {Dataset | undefined} table Without the columns made from its geometry. */
export function namesOf(table) {
  const { geometry, x, y } = table?.detected.shapes ?? {};
  return (table?.columns ?? []).map((column) => column.name).filter((name) => ![geometry, x, y].includes(name));
}

/** The tables, with their columns as the job calls them. @param {Tables} tables @param {JobRequest} request @returns {Tables} */
export const renamed = (tables, request) =>
  Object.fromEntries(
    Object.entries(tables).map(([role, table]) => {
      const names = new Map(Object.entries(request.rename?.[role] ?? {}));
      const columns = table.columns.map((one) => ({ ...one, name: names.get(one.name) || one.name }));
      return [role, { ...table, columns }];
    }),
  );

/** @param {Tables} tables */
const sharedNames = ({ sample, population }) => namesOf(sample).filter((name) => columnOf(population, name));

/** The names that a field can choose from. @param {string[]} kinds @param {Tables} tables @param {JobRequest} request */
export function columnsFor(kinds, tables, request) {
  const { sample, population, areas } = tables;
  const measures = (column) => column.type === "number" && (column.distinct ?? Infinity) > MOST_NUMBERED_GROUPS;
  const grouping = (table) => namesOf(table).filter((name) => !measures(columnOf(table, name)));
  const names = {
    rows: () => namesOf(sample ?? areas),
    shared: () => (sample ? sharedNames(tables) : namesOf(areas)),
    groups: () => [...grouping(areas), ...grouping(population)],
    covariates: () => listOf(request.columns.covariates),
  };
  const all = kinds.flatMap((kind) => names[kind]?.() ?? namesOf(tables[kind]));
  const seen = new Set();
  return all.filter((name) => !seen.has(folded(name)) && seen.add(folded(name)));
}

/** @param {Dataset | undefined} table @param {JobRequest} request */
const placesAreas = (table, { columns }) => columnOf(table, columns.longitude ?? columns.easting ?? "");

/** The tables that must have the area's column. @param {Tables} tables @param {JobRequest} request */
export const tablesOfAreas = (tables, request) =>
  /** @type {Role[]} */ (Object.keys(tables)).filter(
    (role) =>
      role !== "benchmark" &&
      (role !== "neighbours" || tables[role]?.detected.shapes || placesAreas(tables[role], request)) &&
      (role !== "sample" || !request.columns.sample_area),
  );

/** @param {Dataset | undefined} table @param {RegExp} pattern */
const numberLike = (table, pattern) =>
  table?.columns.find((column) => column.type === "number" && pattern.test(column.name))?.name;

/** @param {Dataset | undefined} table */
const likelyPeriod = (table) =>
  table?.columns.find((column) => PERIOD.test(column.name) && column.distinct !== 1)?.name;

/** @param {Dataset | undefined} table @param {string[]} names The finest that is named like an area. */
function likelyArea(table, names) {
  const named = names.filter((name) => AREA.test(name));
  const fineness = (name) => (/fips|geoid/i.test(name) ? Infinity : (columnOf(table, name)?.distinct ?? 0));
  return named.sort((one, other) => fineness(other) - fineness(one) || 0)[0];
}

/** What a table that lacks the area's column calls it. Never a column that stands for itself elsewhere. */
export function likelyAlias(/** @type {Tables} */ tables, /** @type {Role} */ role) {
  const others = Object.values(tables).filter((table) => table !== tables[role]);
  const own = namesOf(tables[role]).filter((name) => !others.some((table) => columnOf(table, name)));
  return likelyArea(tables[role], own);
}

/** @param {Column | undefined} outcome */
export function likelyQuestion(outcome) {
  if (!outcome || outcome.distinct === 2) return "proportion";
  return outcome.type === "number" ? "mean" : "categories";
}

/** Expected counts give a standardised ratio, which is not scaled. @param {string | undefined} exposure */
export const likelyPer = (exposure) => (/expect|^e(xp)?$/i.test(exposure ?? "") ? undefined : 100000);

/** @param {Column | undefined} column @param {string | undefined} question */
function answers(column, question) {
  if (!column || !question || question === "ratio") return !!column;
  if (question === "categories") return (column.distinct ?? Infinity) <= MOST_CATEGORIES;
  return likelyQuestion(column) === (question === "proportion" ? question : "mean");
}

/** Of a plain table of points. @param {Dataset | undefined} table */
function likelyCoordinates(table) {
  if (table?.detected.shapes) return {};
  const pairs = COORDINATES.map((pair) => Object.entries(pair).map(([role, name]) => [role, numberLike(table, name)]));
  return Object.fromEntries(pairs.find((pair) => pair.every(([, name]) => name)) ?? []);
}

/** @param {Dataset | undefined} areas @param {string | undefined} question */
function ofDirectEstimates(areas, question) {
  const [area, period] = [likelyArea(areas, namesOf(areas)) ?? namesOf(areas)[0], likelyPeriod(areas)];
  if (question === "rate")
    return { area, period, outcome: numberLike(areas, EVENTS), exposure: numberLike(areas, EXPOSURE) };
  const precision = Object.entries(PRECISION).map(([role, pattern]) => [role, numberLike(areas, pattern)]);
  const [outcome, count] = [OUTCOME, /^(pop(ulation)?|count)$/i].map((pattern) => numberLike(areas, pattern));
  const limits = Object.entries(LIMITS).map(([role, pattern]) => [role, numberLike(areas, pattern)]);
  const [surest] = precision.filter(([, name]) => name);
  const bounded = (!surest || surest[0] === "sample_size") && limits.every(([, name]) => name);
  return { area, period, outcome, count, ...Object.fromEntries(bounded ? limits : surest ? [surest] : []) };
}

/**
 * A column for each role that has a likely one.
 * @param {Tables} tables @param {Asked} asked
 * @param {Record<string, any>} chosen The user's own choices, which no guess may clash with.
 * @param {string | undefined} earlier The outcome on screen, which stays while it answers the question.
 * @returns {Record<string, any>}
 */
export function likelyColumns(tables, { source, question }, chosen, earlier) {
  const { sample, population, areas } = tables;
  const theirs = Object.entries(chosen).flatMap(([role, names]) => (role === "covariates" ? [] : listOf(names)));
  const unclaimed = (guesses) =>
    Object.fromEntries(Object.entries(guesses).filter(([, name]) => !theirs.includes(name)));
  if (source === "direct")
    return unclaimed({ ...ofDirectEstimates(areas, question), ...likelyCoordinates(tables.neighbours) });
  const shared = sharedNames(tables);
  const inAreas = shared.filter((name) => columnOf(areas, name) && AREA.test(name));
  const guesses = unclaimed({
    area: likelyArea(population, inAreas.length ? inAreas : shared) ?? likelyArea(sample, namesOf(sample)) ?? shared[0],
    weight: WEIGHTS.map((pattern) => numberLike(sample, pattern)).find(Boolean),
    period: likelyPeriod(sample),
    count: numberLike(population, COUNT),
    stratum: namesOf(sample).find((name) => BY_NAME.stratum.test(name)),
    cluster: namesOf(sample).find((name) => BY_NAME.cluster.test(name)),
  });
  const taken = [...theirs, ...Object.values(guesses)];
  const free = namesOf(sample).filter((name) => !taken.includes(name) && !IDENTIFIER.test(name));
  const suited = free.filter((name) => answers(columnOf(sample, name), question));
  const own = suited.filter((name) => !shared.includes(name));
  const likeliest = [...own, ...suited].find((name) => OUTCOME.test(name)) ?? own[0];
  const outcome = chosen.outcome ?? suited.find((name) => name === earlier) ?? likeliest;
  const covariates = free.filter((name) => {
    const column = columnOf(population, name);
    const usable = column?.type === "number" || (column?.distinct ?? Infinity) <= MOST_CATEGORIES;
    return usable && name !== outcome && !AREA.test(name);
  });
  return { ...guesses, outcome, covariates };
}
