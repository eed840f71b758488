// The form's fields, for these tables and this request. Each has the path of its value in the request.

import { columnOf, namesOf, sharedNames } from "./guesses.js";

const INDICATORS = "mean head_count poverty_gap poverty_severity gini median quintile_share p10 p25 p75 p90".split(" ");
const REPLICATES = ["jk1", "jkn", "brr", "fay", "bootstrap", "successive_difference"];
const QUESTIONS = [
  ["proportion", "The share with a yes"],
  ["below", "The share under a line"],
  ["above", "The share over a line"],
  ["mean", "The mean"],
  ["categories", "The share in each category"],
  ["distribution", "Poverty and inequality"],
  ["ratio", "A ratio of two totals"],
];

/** @param {JobRequest} request */
export const questionOf = (request) => ["below", "above"].find((side) => side in request) ?? request.target;

/** @param {JobRequest} request @param {string} question @returns {JobRequest} */
export function withQuestion({ positive, below, above, line, indicators, per, ...rest }, question) {
  const { denominator, exposure, line: own, ...columns } = rest.columns;
  const request = { ...rest, columns };
  if (question === "rate") return { ...request, columns: lessErrors(columns), target: question, per: 100000 };
  if (question === "below" || question === "above") return { ...request, target: "proportion", [question]: "" };
  const usual = { line: { share_of_median: 0.6 }, indicators: ["mean", "head_count", "poverty_gap", "median", "gini"] };
  return { ...request, target: question, ...(question === "distribution" && usual) };
}

/** @param {Record<string, any>} columns */
const lessErrors = ({ standard_error, variance, margin_of_error, sample_size, count, ...columns }) => columns;

/** What is no number is sent as it was typed, for the service to refuse by name. @param {string} text */
const asNumber = (text) => (text.trim() && Number.isFinite(+text) ? +text : text);
const NUMBER = { parse: asNumber, inputmode: "decimal" };
const NUMBERS = {
  parse: (text) =>
    text
      .split(",")
      .filter((part) => part.trim())
      .map(asNumber),
  show: (numbers) => numbers?.join(", ") ?? "",
};
const LINE = {
  parse: (text) => (/^[\d.]+ *%$/.test(text) ? { share_of_median: Number.parseFloat(text) / 100 } : asNumber(text)),
  show: (line) => (line?.share_of_median ? `${+(100 * line.share_of_median).toPrecision(12)}%` : line),
};

/** @param {string} role @param {string} label @param {string[]} names @param {string} [hint] */
const column = (role, label, names, hint) => ({
  path: `columns.${role}`,
  label,
  hint,
  options: [["", "None"], ...names],
});

/** @param {Tables} tables @param {JobRequest} request @param {boolean} microdata @param {any[]} methods */
export function fieldsFor(tables, request, microdata, methods) {
  const [sample, population, areas] = [tables.sample, tables.population, tables.areas].map(namesOf);
  const { area, outcome, covariates = [] } = request.columns;
  const other = (names) => [...new Set(names)].filter((name) => ![area, outcome].flat().includes(name));
  const [shared, question, rows] = [sharedNames(tables), questionOf(request), microdata ? sample : areas];
  const grouping = other([...areas, ...population]).filter((name) => {
    const own = columnOf(tables.areas, name) ?? columnOf(tables.population, name);
    return own?.type !== "number" || (own.distinct ?? Infinity) < 100;
  });
  const suited = methods.filter(
    (one) => one.targets.includes(request.target.replace("categories", "proportion")) && (microdata || one.takes_areas),
  );
  const method = methods.find((one) => one.name === (request.method?.name ?? "kernel_mixed"));
  const transformations = method?.options.transformation?.enum;
  const asked = microdata ? QUESTIONS : [["proportion", "A proportion"], QUESTIONS[3], ["rate", "A rate of events"]];
  const [rate, outcomes] = [question === "rate", [outcome ?? []].flat()];
  const areaElsewhere = Object.entries(tables)
    .filter(([role, table]) => table && (role !== "neighbours" || table.detected.shapes))
    .filter(([, table]) => typeof area === "string" && !columnOf(table, area))
    .filter(([role]) => role !== "sample" || !request.columns.sample_area)
    .map(([role, table]) => ({
      path: `rename.${role}`,
      label: `The area's column in the ${role} table`,
      options: [["", "Choose"], ...namesOf(table)],
      parse: (name) => name && { [name]: area },
      show: (renamed) => Object.keys(renamed ?? {})[0],
    }));
  const main = [
    column("area", "Area", request.columns.sample_area ? population : rows),
    ...areaElsewhere,
    {
      ...column("outcome", microdata ? "Outcome" : rate ? "Events" : "Direct estimate", rows),
      show: () => outcomes[0],
    },
    { path: "target", label: "Figure", options: asked, show: () => question },
    ["below", "above"].includes(question) && { path: question, label: "Line", required: true, ...NUMBER },
    microdata &&
      ["proportion", "ratio"].includes(question) && {
        path: "positive",
        label: "The value for yes",
        hint: "Unless it is 1, yes or true.",
      },
    question === "distribution" && {
      path: "line",
      label: "Poverty line",
      hint: "A number, or a share of the median.",
      ...LINE,
    },
    question === "distribution" && column("line", "Each unit's own line", sample, "In place of one for all."),
    question === "ratio" && column("denominator", "Denominator", sample, "Such as being in the labour force."),
    rate && column("exposure", "Exposure", areas, "Person-years, or expected counts."),
    rate && { path: "per", label: "Per", hint: "Empty for expected counts.", ...NUMBER },
    ...(microdata
      ? [
          column("weight", "Survey weight", sample),
          column("count", "Count", population, "If a population row stands for several units."),
        ]
      : rate
        ? []
        : [
            column("standard_error", "Its standard error", areas, "Or one of the next three."),
            column("variance", "Its variance", areas),
            column("margin_of_error", "Its 90% margin of error", areas),
            column("sample_size", "Its effective sample size", areas),
            column("count", "Population of the area", areas),
          ]),
    question === "distribution" && { path: "indicators", label: "Indicators", many: true, options: INDICATORS },
    {
      path: "columns.covariates",
      label: "Covariates",
      hint: "What predicts the outcome, and is known for everyone.",
      many: true,
      options: other([...shared, ...areas]),
    },
  ];
  const design = microdata && [
    column("stratum", "Stratum", sample),
    column("cluster", "Cluster", sample),
    column("fpc", "Clusters in the stratum's population", sample),
    column("size", "Persons in the household", shared),
    column("unit", "Person or household in a panel", sample, "Its id, the same in every period."),
    column("population_weight", "Weight in the population table", population, "If that is itself a sample."),
    { path: "columns.replicate_weights", label: "Replicate weights", hint: "A pattern, such as rep*" },
    { path: "replicates.method", label: "How they were made", options: [["", "None"], ...REPLICATES] },
    request.replicates?.method === "fay" && { path: "replicates.rho", label: "Fay's ρ", ...NUMBER },
    request.replicates?.method === "jkn" && {
      path: "replicates.factors",
      label: "Each replicate's factor",
      hint: "In order, separated by commas.",
      ...NUMBERS,
    },
  ];
  const dividing = other(microdata ? shared : areas);
  const rowsOut = [
    column("period", "Period", rows),
    !request.benchmark?.table && {
      path: "benchmark.by",
      label: "Make areas add up to the direct estimates of",
      options: [["", "Nothing"], ["total", "The whole population"], ...grouping],
      show: () => request.benchmark && (request.benchmark.by ?? "total"),
    },
    { path: "groups", label: "Higher levels", many: true, options: other([...grouping, ...(request.groups ?? [])]) },
    microdata && column("sample_area", "The level that the sample names", sample, "If it does not name the areas."),
    (microdata || rate) && { path: "by", label: "Subgroups in every area", many: true, options: dividing },
  ];
  const further = [
    (microdata || rate) && {
      path: "standardise.by",
      label: "Standardise by",
      hint: "To the whole population's mix, unless the request gives shares.",
      options: [["", "Nothing"], ...dividing],
    },
    { path: "thresholds", label: "Thresholds", hint: "For each area's chance of being over them.", ...NUMBERS },
    { path: "keep_draws", label: "Draws to keep", hint: "For your own formulas.", ...NUMBER },
    {
      path: "validate.folds",
      label: "Folds to validate on",
      hint: "5 measures the real error on the survey itself.",
      ...NUMBER,
    },
    microdata && {
      path: "validate.truth",
      label: "Or rehearse on the population's",
      hint: "Its column of the outcome, or of a proxy.",
      options: [["", "Nothing"], ...population.filter((name) => name !== area && !covariates.includes(name))],
    },
    outcomes.length > 0 && {
      path: "outcomes",
      label: "Further outcomes",
      many: true,
      options: rows.filter((name) => ![area, outcomes[0], ...shared, ...covariates].includes(name)),
      show: () => outcomes.slice(1),
    },
  ];
  const model = [
    {
      path: "method.name",
      label: "Method",
      hint: method?.when_to_use,
      options: [...new Set([method, ...suited])].map((one) => one?.name),
      show: () => method?.name,
    },
    transformations && {
      path: "method.transformation",
      label: "Transformation",
      options: [["", "The usual"], ...transformations.filter((name) => name !== "auto")],
    },
    method?.options.spatial && {
      path: "method.spatial",
      label: "Neighbours' effects are alike",
      options: [
        ["", "No"],
        ["true", "Yes"],
      ],
      parse: (text) => !!text || "",
      show: (on) => (on ? "true" : ""),
    },
    { path: "confidence", label: "Confidence", hint: "0.95 if empty.", ...NUMBER },
    {
      path: "release_rule.name",
      label: "Release rule",
      options: [
        ["", "By the cv"],
        ["nchs", "NCHS"],
      ],
    },
    ...(tables.areas ? ["Longitude", "Latitude", "Easting", "Northing"] : []).map((label) =>
      column(label.toLowerCase(), label, areas),
    ),
    { path: "columns.categorical", label: "Covariates whose numbers are codes", many: true, options: covariates },
  ];
  const sections = {
    "": main,
    "Survey design": design || [],
    "Levels, subgroups and periods": rowsOut,
    "Further figures": further,
    "Method and map": model,
  };
  return Object.entries(sections).map(([title, fields]) => ({
    title,
    fields: /** @type {any[]} */ (fields).filter(Boolean),
  }));
}
