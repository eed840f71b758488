// Which columns can play each role, and a first guess from their names and contents.

const AREA = /area|district|county|munici|commun|tract|ward|fips|geo|nuts|puma|gemeinde|kreis|region|provinc|state/i;
const OUTCOME = /income|poor|poverty|consum|expend|outcome|estimate|direct|^rate$|^y$/i;
const IDENTIFIER = /^(\(column \d+\)|id|unit|row|.*[_. ]id|hhid|pid|serial.*)$/i;
const BY_NAME = {
  weight: /^(w|wt|wgt|pw|pwgtp|.*weight)$/i,
  stratum: /^strat(um|a)$/i,
  cluster: /^(psu|cluster)$/i,
  period: /^(year|period|time_period)$/i,
};
const COUNT = /^(n|counts?|freq(uency)?)$/i;
const PRECISION = {
  variance: /^(d|v|var(dir)?|variance)$/i,
  standard_error: /^(se|std_?err(or)?|standard.error)$/i,
  margin_of_error: /^(moe|margin.*)$/i,
  sample_size: /^(n|n_?eff|sample.size)$/i,
};
const MOST_CATEGORIES = 30;

/** @param {string} name As the service matches names between tables. */
const folded = (name) => name.toLowerCase().replace(/[ _]/g, "");

/** @param {Dataset | undefined} table @param {string} name */
export const columnOf = (table, name) => table?.columns.find((column) => folded(column.name) === folded(name));

/** @param {Dataset | undefined} table Without the columns made from its geometry. */
export function namesOf(table) {
  const { geometry, x, y } = table?.detected.shapes ?? {};
  return (table?.columns ?? []).map((column) => column.name).filter((name) => ![geometry, x, y].includes(name));
}

/** @param {Tables} tables */
export const sharedNames = ({ sample, population }) => namesOf(sample).filter((name) => columnOf(population, name));

/** @param {Dataset | undefined} table @param {RegExp} pattern */
const numberLike = (table, pattern) =>
  table?.columns.find((column) => column.type === "number" && pattern.test(column.name))?.name;

/** @param {Dataset | undefined} table @param {string[]} names The finest that is named like an area. */
export function likelyArea(table, names) {
  const named = names.filter((name) => AREA.test(name));
  const fineness = (name) => (/fips|geoid/i.test(name) ? Infinity : (columnOf(table, name)?.distinct ?? 0));
  return named.sort((one, other) => fineness(other) - fineness(one) || 0)[0] ?? names[0];
}

/** @param {Column | undefined} outcome */
export function likelyTarget(outcome) {
  if (!outcome || outcome.distinct === 2) return "proportion";
  return outcome.type === "number" ? "mean" : "categories";
}

/** @param {Tables} tables @param {boolean} microdata @returns {JobRequest} */
export function guessed(tables, microdata) {
  const { sample, population, areas } = tables;
  if (!microdata) {
    const precision = Object.entries(PRECISION).map(([role, pattern]) => [role, numberLike(areas, pattern)]);
    const columns = {
      area: likelyArea(areas, namesOf(areas)),
      outcome: numberLike(areas, OUTCOME),
      count: numberLike(areas, /^(pop(ulation)?|count)$/i),
      period: namesOf(areas).find((name) => BY_NAME.period.test(name)),
      ...Object.fromEntries(precision.filter(([, name]) => name).slice(0, 1)),
    };
    return { columns, target: "proportion" };
  }
  const shared = sharedNames(tables);
  const inAreas = shared.filter((name) => columnOf(areas, name) && AREA.test(name));
  const area = likelyArea(population, inAreas.length ? inAreas : shared);
  const design = Object.entries(BY_NAME).map(([role, like]) => [role, namesOf(sample).find((name) => like.test(name))]);
  const taken = [area, ...design.map(([, name]) => name)];
  const free = namesOf(sample).filter((name) => !taken.includes(name) && !IDENTIFIER.test(name));
  const own = free.filter((name) => !shared.includes(name));
  const outcome = [...own, ...free].find((name) => OUTCOME.test(name)) ?? own[0];
  const count = numberLike(population, COUNT);
  const covariates = free.filter((name) => {
    const column = columnOf(population, name);
    const usable = column?.type === "number" || (column?.distinct ?? Infinity) <= MOST_CATEGORIES;
    return usable && ![outcome, count].includes(name) && !AREA.test(name);
  });
  const columns = { area, outcome, covariates, count, ...Object.fromEntries(design) };
  return { columns, target: likelyTarget(outcome ? columnOf(sample, outcome) : undefined) };
}
