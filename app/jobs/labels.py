"""What a form needs to ask for each field of a request. It is served in the OpenAPI document, as `title` and `x-form`.

A field that is not listed here still gets a control, under its own name, in the part "other".
"""

from typing import Any, Literal, TypeAlias, TypedDict, Unpack

from smallarea.spec.job import ERROR_COLUMNS

Part: TypeAlias = Literal[
    "files", "figure", "main", "precision", "design", "levels", "rows", "further", "benchmark", "validation", "method",
    "map", "release", "other", "name",
]  # fmt: skip
Columns: TypeAlias = Literal["sample", "population", "areas", "neighbours", "rows", "shared", "groups", "covariates"]
"""`rows` is the sample and `shared` what the population has too; without microdata, both are the areas table."""


class Hints(TypedDict, total=False):
    help: str  # in place of the description
    columns: list[Columns]  # whose names are its choices
    dataset: str  # the role of the table whose id it is
    choices: list[tuple[str, str]]  # each value, with its words
    source: Literal["microdata", "direct"]
    questions: list[str]  # a target, or the side of a line
    needs: list[str]  # any of these fields, each as a path or path=value
    without: list[str]  # none of these
    after: str  # the field that it follows, in place of its own place in these lists
    required: bool  # wherever it applies
    switch: bool  # an object that means something even when it is empty
    variants: dict[str, dict[str, Any]]  # for a source or a question: another title, and other hints


def label(title: str, part: Part | None = None, **hints: Unpack[Hints]) -> dict[str, Any]:
    """Without a part, it is in that of the object that holds it."""
    return {"title": title, "x-form": {**hints, **({"part": part} if part else {})}}


def _of_sample(title: str, words: str, part: Part = "design", **hints: Unpack[Hints]) -> dict[str, Any]:
    usual: Hints = {"help": words, "columns": ["sample"], "source": "microdata"}
    return label(title, part, **(usual | hints))


ESTIMATES = ["proportion", "mean"]


def _error(name: str, title: str, words: str = "") -> dict[str, Any]:
    rest = [f"columns.{other}" for other in ERROR_COLUMNS if other != name]
    return label(title, "precision", help=words, columns=["areas"], source="direct", questions=ESTIMATES, without=rest)


def _coordinate(title: str, other: str) -> dict[str, Any]:
    of_points = {"direct": {"columns": ["areas", "neighbours"]}}
    return label(
        title, "map", help="", columns=["areas"], needs=["areas"], without=[f"columns.{other}"], variants=of_points
    )


MAPS = "GeoJSON, a zipped shapefile, GeoPackage or GeoParquet"
ON_THE_LINE = "An amount. Those exactly on it do not count."
INDICATORS = [
    ("mean", "Mean"),
    ("head_count", "Head count"),
    ("poverty_gap", "Poverty gap"),
    ("poverty_severity", "Poverty severity"),
    ("median", "Median"),
    ("gini", "Gini"),
    ("quintile_share", "Quintile share"),
    *((f"p{percent}", f"{percent}th percentile") for percent in (10, 25, 75, 90)),
]
OF_SUBGROUPS: dict[str, dict[str, Any]] = {"rate": {"source": "direct"}}

REQUEST = {
    "target": label("Question"),
    "sample": label(
        "Survey", "files", dataset="sample", source="microdata", required=True,
        help="A row for each sampled person or household.",
    ),
    "population": label(
        "Population", "files", dataset="population", source="microdata", required=True,
        help="Everyone, or counts of people who are alike.",
    ),
    "areas": label(
        "Areas", "files", dataset="areas", help=f"A row for each area, or a map: {MAPS}.",
        variants={
            "direct": {"title": "Direct estimates", "required": True, "help": "A row for each area: its estimate, "
                       "the error of that, and any covariates."},
            "rate": {"title": "Events by area", "help": "A row for each area: events, exposure and any covariates."},
        },
    ),
    "neighbours": label(
        "Map or neighbours", "map", dataset="neighbours",
        help=f"A map ({MAPS}); or neighbours, as pairs, a matrix or GAL.",
        variants={
            "direct": {
                "part": "files",
                "help": f"A map ({MAPS}); a table of the areas' coordinates; or neighbours, as pairs, a matrix or GAL.",
            }
        },
    ),
    "columns": label("Columns"),
    "positive": label(
        "Value for yes", "figure", source="microdata", questions=["proportion", "ratio"],
        help="As it is written in the file. Not needed if it is 1, yes or true.",
    ),
    "below": label(
        "Under the line", "figure", questions=["below"], without=["columns.line"], required=True, help=ON_THE_LINE
    ),
    "above": label("Over the line", "figure", questions=["above"], required=True, help=ON_THE_LINE),
    "line": label(
        "Poverty line", "figure", questions=["distribution"], without=["columns.line"],
        help="An amount, or a share of the median such as 60%.",
    ),
    "per": label("Per", "figure", questions=["rate"], help="Such as 100,000. Leave it empty for expected counts."),
    "indicators": label(
        "Indicators", "figure", questions=["distribution"], required=True, choices=INDICATORS, help=""
    ),
    "margin_confidence": label(
        "Confidence of the margin or limits", "precision", needs=["columns.margin_of_error", "columns.lower"],
        help="If empty, 0.9 for a margin and 0.95 for limits.",
    ),
    "per_cent": label(
        "Figures are per cent", "precision", source="direct", questions=ESTIMATES,
        help="Whether 12.3 without a sign means 12.3%.",
    ),
    "replicates": label("Kind of replicates", "design", needs=["columns.replicate_weights"]),
    "population_includes_sample": label(
        "The population includes the sample", "design", source="microdata", help="Untick if it has only the unsampled."
    ),
    "groups": label("Higher levels", "levels", columns=["groups"], help="Areas are added up to each of these."),
    "by": label(
        "Subgroups", "levels", columns=["shared"], source="microdata", variants=OF_SUBGROUPS,
        help="Every area is divided by these.",
    ),
    "where": label("Rows to use", "rows", help="Separate values by semicolons. Write (empty) for an empty cell."),
    "rename": label("Columns to rename", "rows", help=""),
    "standardise": label("Standardise", "further", source="microdata", variants=OF_SUBGROUPS),
    "thresholds": label("Thresholds", "further", help="For each area's chance of being over them, as 0.15, 0.2."),
    "keep_draws": label("Draws to keep", "further"),
    "benchmark": label("Make areas add up", "benchmark", switch=True, help="To direct estimates or published figures."),
    "validate": label("Validation", "validation"),
    "compare": label("Methods to compare", "validation", help="Ranked by the validation, or else by leaving one out."),
    "method": label("Method", "method"),
    "predictor": label(
        "Predictor", "method", source="microdata", questions=["proportion", "below", "above", "mean", "ratio"]
    ),
    "shrinkage": label("Shrinkage", "method", questions=["proportion", "below", "above", "mean", "ratio", "rate"]),
    "seed": label("Seed", "method"),
    "uncertainty": label("Give errors and grades", "release", help=""),
    "confidence": label("Confidence", "release"),
    "release_rule": label("Release rule", "release"),
    "callback_url": label("Address to call back", "other"),
    "name": label("Name of this job", "name", help="Optional. It tells this job from your others."),
}  # fmt: skip

COLUMNS = {
    "area": label("Area", "main", columns=["rows", "population"], help="Its code or name."),
    "outcome": label(
        "Outcome", "figure", columns=["rows"], help="What the survey measured.",
        variants={"direct": {"title": "Direct estimate", "help": ""}, "rate": {"title": "Events", "help": "A count."}},
    ),
    "denominator": _of_sample(
        "Denominator", "Such as being in the labour force.", "figure", questions=["ratio"], required=True
    ),
    "exposure": label(
        "Exposure", "figure", columns=["areas"], questions=["rate"], required=True,
        help="Person-years, or expected counts.",
    ),
    "line": _of_sample(
        "Each unit's own line", "In place of one for all.", "figure", questions=["below", "distribution"], after="line"
    ),
    "weight": _of_sample("Survey weight", "How many units a row stands for.", "main"),
    "count": label(
        "Count", "main", columns=["population"], without=["columns.population_weight"],
        help="If a population row stands for several units.",
        variants={"direct": {"title": "Population of the area", "columns": ["areas"], "questions": ESTIMATES,
                             "help": "For totals and higher levels."}},
    ),
    "covariates": label(
        "Covariates", "main", columns=["shared", "areas"], help="What predicts the outcome, and is known everywhere."
    ),
    "categorical": label(
        "Covariates whose numbers are codes", "method", columns=["covariates"], needs=["columns.covariates"], help=""
    ),
    "standard_error": _error("standard_error", "Standard error"),
    "variance": _error("variance", "Variance"),
    "margin_of_error": _error("margin_of_error", "Margin of error"),
    "lower": _error("lower", "Lower limit", "Of a confidence interval."),
    "upper": label("Upper limit", "precision", columns=["areas"], needs=["columns.lower"], required=True, help=""),
    "cv": _error("cv", "Coefficient of variation", "Written as 0.12 or 12%."),
    "cv_per_cent": _error("cv_per_cent", "Cv in per cent", "Written as 12."),
    "sample_size": label(
        "Effective sample size", "precision", columns=["areas"], source="direct", questions=ESTIMATES,
        help="Enough by itself for a share.",
    ),
    "stratum": _of_sample("Stratum", ""),
    "cluster": _of_sample("Cluster", "The primary sampling unit."),
    "fpc": _of_sample("Finite population correction", "The clusters in the stratum, or the fraction sampled."),
    "size": _of_sample("Persons in the household", "If rows are households.", columns=["shared"]),
    "unit": _of_sample("Unit of a panel", "Its id, the same in every period.", needs=["columns.period"]),
    "population_weight": label(
        "Weight in the population", "design", columns=["population"], source="microdata",
        help="If that table is itself a sample.",
    ),
    "replicate_weights": label(
        "Replicate weights", "design", source="microdata", help="A pattern such as rep*, or names between semicolons."
    ),
    "period": label("Period", "levels", columns=["rows"], help="Gives a figure for each area and period."),
    "sample_area": label(
        "Level that the survey names", "levels", columns=["shared"], source="microdata",
        help="If the survey does not name the areas themselves.",
    ),
    "longitude": _coordinate("Longitude", "easting"),
    "latitude": _coordinate("Latitude", "easting"),
    "easting": _coordinate("Easting", "longitude"),
    "northing": _coordinate("Northing", "longitude"),
}  # fmt: skip

REPLICATE_METHODS = [
    ("jk1", "Jackknife (jk1)"),
    ("jkn", "Stratified jackknife (jkn)"),
    ("brr", "Balanced repeated replication"),
    ("fay", "Fay's method"),
]

LABELS = {
    "JobRequest": REQUEST,
    "Columns": COLUMNS,
    "Replicates": {
        "method": label("Replication method", choices=REPLICATE_METHODS, without=["replicates.scale"]),
        "scale": label("Scale", without=["replicates.method"]),
        "factors": label("Each replicate's factor", needs=["replicates.method=jkn", "replicates.scale"]),
        "rho": label("Fay's ρ", needs=["replicates.method=fay"], required=True),
        "centre": label("Centre", choices=[("estimate", "The estimate"), ("mean", "The replicates' mean")], help=""),
    },
    "Standardise": {
        "by": label("Standardise by", columns=["shared"]),
        "to": label(
            "Standard", needs=["standardise.by"], choices=[("population", "The whole population's mix")],
            help="A line for each subgroup, as young = 0.6.",
        ),
    },
    "Benchmark": {
        "by": label("Within each", columns=["groups"], needs=["benchmark"], help="None is the whole population."),
        "to": label(
            "Add up to", needs=["benchmark"], without=["benchmark.table"], choices=[("direct", "The direct estimates")],
            help="One number for the whole population, or a line for each group, as North = 0.17.",
        ),
        "table": label(
            "Published figures", dataset="benchmark", needs=["benchmark"],
            help="A column for the group, one for each period or other key, and the figures under “estimate”.",
        ),
    },
    "Validate": {
        "folds": label(
            "Folds", without=["validate.truth"],
            help="5 measures the real error on the survey itself. A job has folds or a rehearsal, not both.",
        ),
        "truth": label(
            "Rehearse on", columns=["population"], source="microdata", without=["validate.folds"],
            help="The population's column of the outcome, or of a proxy.",
        ),
        "samples": label("Samples to draw", needs=["validate.truth"]),
        "sample_scale": label("Sample sizes", needs=["validate.truth"], help="Multiples of the real one: 0.5, 1, 2."),
    },
    "ReleaseRule": {
        "name": label("Grade by", choices=[("cv", "The cv"), ("nchs", "The NCHS standard")]),
        "release_cv": label("Largest cv to release"),
        "caution_cv": label("Largest cv with a caution"),
        "minimum_population": label("Smallest population"),
        "minimum_respondents": label("Fewest respondents"),
        "dominance": label(
            "Dominance rule", choices=[("none", "None")], help="When a few respondents' amounts make up a figure."
        ),
        "protect_estimates": label("Protect the estimates too"),
    },
    "Dominance": {
        "p": label("p, per cent"),
        "n": label("n, the largest respondents"),
        "k": label("k, per cent"),
    },
    "KernelMixed": {
        "smooth_variances": label("Smooth the variances", source="direct"),
        "transformation": label("Transformation", source="microdata"),
    },
}  # fmt: skip


def add_labels(schemas: dict[str, Any]) -> None:
    for schema, labels in LABELS.items():
        fields = schemas[schema]["properties"]
        for place, (name, own) in enumerate(labels.items()):
            fields[name] |= own | {"x-form": own["x-form"] | {"place": place}}
