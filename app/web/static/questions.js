// The questions that can be asked, and a request put into one sentence.

import { isEmpty, isObject, listOf } from "./schema.js";

/** Each with its words, an example, and the only source that answers it, if there is just one. */
export const QUESTIONS = {
  proportion: ["Share with a yes", "Unemployed, insured; any published share"],
  below: ["Share under a line", "Income under 12,000", "microdata"],
  above: ["Share over a line", "Body mass index over 30", "microdata"],
  mean: ["Mean", "Income, rent, hours of work"],
  distribution: ["Poverty and inequality", "Head count, gap, Gini, percentiles", "microdata"],
  categories: ["Shares by category", "Owners, tenants and others", "microdata"],
  ratio: ["Ratio of two totals", "Unemployed over the labour force", "microdata"],
  rate: ["Rate of events", "Deaths per 100,000, from counts by area", "direct"],
};
export const SIDES = ["below", "above"];

/** A line or a survey that is yet to be given stands in the request as null. @param {JobRequest} request @returns {Asked} */
export function askedIn(request) {
  const given = SIDES.find((side) => !isEmpty(request[side]));
  const side = given ?? (request.columns.line ? "below" : SIDES.find((one) => one in request));
  return {
    question: request.target === "proportion" && side ? side : request.target,
    source: "sample" in request || "population" in request ? "microdata" : "direct",
  };
}

/** @param {string[]} items */
const joined = (items, type = /** @type {"conjunction" | "disjunction"} */ ("conjunction")) =>
  new Intl.ListFormat("en-GB", { type }).format(items);

/** @param {unknown} names */
const named = (names) => joined(listOf(names).map((name) => `“${name}”`)) || "…";

/** @param {unknown} value */
export const amount = (value) =>
  typeof value === "number" ? value.toLocaleString("en", { maximumSignificantDigits: 15 }) : "…";

/** @param {number} share */
export const perCent = (share) => `${+(100 * share).toPrecision(12)}%`;

/** @param {JobRequest} request @param {FormField[]} fields */
function figureOf(request, fields) {
  const { columns, line, positive } = request;
  const { question, source } = askedIn(request);
  const outcome = named(columns.outcome);
  const own = columns.line && `their own ${named(columns.line)}`;
  const yes = isEmpty(positive) ? "yes (1 or true)" : named(`${positive}`);
  if (question === "distribution") {
    const words = new Map(fields.find(({ path }) => path === "indicators")?.choices);
    const figures = listOf(request.indicators).map((name) =>
      name === "gini" ? "Gini" : `${words.get(name) ?? name}`.toLowerCase(),
    );
    const at = own || (isObject(line) ? `${perCent(line.share_of_median)} of the median` : amount(line));
    return `the ${joined(figures) || "…"} of ${outcome}${own || !isEmpty(line) ? `, with the poverty line at ${at}` : ""}`;
  }
  const counted = isEmpty(positive) ? outcome : `${outcome} being ${yes}`;
  return {
    proportion: source === "direct" ? `the share ${outcome}` : `the share whose ${outcome} is ${yes}`,
    below: `the share whose ${outcome} is under ${own || amount(request.below)}`,
    above: `the share whose ${outcome} is over ${amount(request.above)}`,
    mean: `the mean of ${outcome}`,
    categories: `the share in each category of ${outcome}`,
    ratio: `the ratio of ${counted} to ${named(columns.denominator)}`,
    rate: `${outcome} per ${isEmpty(request.per) ? "unit" : amount(request.per)} of ${named(columns.exposure)}`,
  }[question ?? ""];
}

/** @param {[string, any]} entry */
function condition([column, choice]) {
  const values = listOf(choice?.not ?? choice).map((value) => (value === null ? "empty" : `“${value}”`));
  return `“${column}” is ${choice?.not ? "not " : ""}${joined(values, "disjunction") || "…"}`;
}

/** What will be estimated, for whom, and from which files. @param {JobRequest} request @param {Tables} tables @param {FormField[]} fields */
export function sentenceOf(request, tables, fields) {
  const { columns, standardise } = request;
  const files = Object.entries(tables).map(([role, { name }]) => {
    const conditions = Object.entries(request.where?.[role] ?? {}).map(condition);
    return conditions.length ? `${name} (rows where ${joined(conditions)})` : name;
  });
  const clauses = [
    `Estimate ${figureOf(request, fields) ?? "…"}`,
    `for each ${named([...listOf(columns.area), ...listOf(columns.period)])}`,
    !isEmpty(request.by) && `by ${named(request.by)}`,
    columns.size && "counting persons",
    standardise?.by && `also standardised by ${named(standardise.by)}`,
    !isEmpty(request.thresholds) && `with the chance of being over ${joined(listOf(request.thresholds).map(amount))}`,
    request.validate?.truth && `rehearsed on ${named(request.validate.truth)}`,
    `from ${joined(files) || "…"}`,
  ];
  return `${clauses.filter(Boolean).join(", ")}.`;
}
