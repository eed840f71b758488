"""A job's method and provenance in words, for the report and the workbook."""

from collections.abc import Sequence

from smallarea.core.diagnostics import DesignSummary
from smallarea.core.domains import PERIOD, WHOLE
from smallarea.core.problems import some
from smallarea.indicators.definitions import ADDITIVE, NAMED, POVERTY
from smallarea.release.estimates import Estimates, Key
from smallarea.spec.job import Choice, RelativeLine, Spec, Without

PREDICTORS = {
    "expected": "adds the sampled units' own outcomes to the predictions for all its other units",
    "classified": "adds the sampled units' own outcomes to the predictions for all its other units, rounded to 0 or 1",
    "bias_adjusted": "is the mean prediction for its units, plus the mean residual of its sample",
}
SHRUNK = (
    " An area's estimate weighs its direct estimate against what the model expects there, by how precise each is. An "
    "unsampled area has the model's alone."
)
VARIANCES = {
    "as supplied": "used as they were supplied",
    "smoothed": "smoothed, since one from a small sample is itself noisy",
    "from the sample sizes": "worked out from the sample sizes",
}
REPLICATES = {
    "jk1": "jackknife",
    "jkn": "stratified jackknife",
    "brr": "balanced half-sample",
    "fay": "Fay",
    "bootstrap": "bootstrap",
    "successive_difference": "successive-difference",
}
INDICATORS = {
    "mean": ("Mean", "The mean of {outcome} over all {units}."),
    "head_count": ("Head count", "The share of {units} whose {outcome} is under the line of {line}."),
    "poverty_gap": (
        "Poverty gap",
        "The shortfall of {outcome} from the line of {line}, as a share of the line, averaged over all {units}.",
    ),
    "poverty_severity": (
        "Poverty severity",
        "The square of the shortfall of {outcome}, as a share of the line of {line}, averaged over all {units}.",
    ),
    "gini": ("Gini coefficient", "0 if all {units} have the same {outcome}, and 1 if one of them has it all."),
    "median": ("Median", "The {outcome} that half of the {units} are at or under."),
    "quintile_share": (
        "Quintile share ratio",
        "The total {outcome} of the top fifth of {units}, over that of the bottom fifth.",
    ),
}
"""Each one's title and definition."""
TRANSFORMATIONS = {
    "box_cox": "a Box–Cox transformation",
    "log": "the logarithm",
    "none": "the untransformed values",
    "arcsine": "the arcsine of the square root",
}
TRANSFORMATION_PARAMETERS = ("lambda", "power", "shift")


def title(spec: Spec) -> str:
    outcome, persons = spec.columns.outcome, spec.columns.size is not None
    if spec.target == "distribution":
        return f"Distribution of {outcome}" + " over persons" * persons
    if spec.target == "categories":
        return f"Shares of {outcome}" + " among persons" * persons
    if spec.target == "mean":
        return f"Mean of {outcome}" + " over persons" * persons
    proportion = "Proportion of persons" if persons else "Proportion"
    for side, line in (("below", spec.below), ("above", spec.above)):
        if line is not None:
            return f"{proportion} with {outcome} {side} {line:,.10g}"
    return f"{proportion} with {outcome}" + ("" if spec.positive is None else f" = {spec.positive}")


def series_title(spec: Spec, key: Key) -> str:
    def part(name: str, value: str) -> str:
        if name == "indicator":
            return _indicator(value)[0]
        return value if name == PERIOD else f"{spec.columns.outcome if name == 'category' else name}: {value}"

    parts = [part(name, value) for name, value in key.items() if value is not None]
    if None in key.values():
        parts.append("all subgroups" if parts else "All subgroups")
    return ", ".join(parts) or title(spec)


def crossing(estimates: Estimates) -> str:
    """The columns that figures are given by."""
    columns = estimates.spec.columns
    return listed([columns.area_name, *estimates.subgroups, *filter(None, [columns.period])])


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def definition(estimates: Estimates, indicator: str | None) -> str:
    if indicator is None:
        return ""
    columns, line = estimates.spec.columns, _line(estimates)
    units = "persons" if columns.size else "units"
    return _indicator(indicator)[1].format(outcome=columns.outcome, units=units, line=amount(line or 0))


def percent(indicator: str | None) -> float | None:
    """10 for p10, and None for what is not written as a percentile."""
    return None if indicator is None or indicator in NAMED else float(indicator.removeprefix("p"))


def amount(value: float) -> str:
    return f"{value:,.10g}"


def line_in_words(estimates: Estimates) -> str:
    if (line := _line(estimates)) is None:
        return ""
    asked = estimates.spec.line
    source = f", {asked.share_of_median * 100:g}% of the sample's median" if isinstance(asked, RelativeLine) else ""
    return f"The poverty line is {amount(line)}{source}."


def chosen_rows(spec: Spec) -> list[str]:
    """For each table that `where` narrows."""

    def condition(name: str, choice: Choice) -> str:
        values = choice.values if isinstance(choice, Without) else choice
        shown = some("empty" if value is None else str(value) for value in values)
        return f"{name} is {'not ' * isinstance(choice, Without)}{shown}"

    return [
        f"only the {role} rows where {' and '.join(map(condition, choices, choices.values()))}"
        for role, choices in spec.where.items()
        if choices
    ]


def method_in_words(estimates: Estimates) -> list[str]:
    spec, diagnostics = estimates.spec, estimates.diagnostics
    name, columns = spec.method.name, spec.columns
    model = f"The estimates come from {spec.method.in_words} (method {name})."
    if not spec.method.design_based:
        model += (
            f" The covariates are {', '.join(columns.covariates)}."
            if columns.covariates
            else " There are no covariates."
        )
        model += _transformation(estimates) + (SHRUNK if estimates.of_areas else _prediction(spec))
    if chosen := [f"{key} {value:.4g}" for key, value in diagnostics.method.hyperparameters.items()]:
        searched = len(diagnostics.loocv.candidates)
        subject = "The first category's fit" if diagnostics.fit.categories else "It"
        model += f" {subject} uses {', '.join(chosen)}" + (
            f", the best of {searched} candidates by leave-one-out cross-validation." if searched > 1 else "."
        )
    paragraphs = [
        *(f"The job uses {rows}." for rows in chosen_rows(spec)),
        model,
        *_distribution(estimates),
        *_categories(estimates),
        *_subgroups(estimates),
        *_periods(estimates),
        *(_supplied(estimates) if estimates.of_areas else _design(spec, diagnostics.design)),
    ]
    if spec.shrinkage != "none":
        paragraphs.append("Each estimate is shrunk towards zero to minimise its relative error.")
    if spec.benchmark:
        target = "the direct estimate" if spec.benchmark.to == "direct" else "a published figure"
        level = f"each {spec.benchmark.by}" if spec.benchmark.by else "the whole population"
        paragraphs.append(
            f"The areas are adjusted to add up to {target} for {level}, and their errors include that adjustment."
            + " The poverty gap moves as a share of the head count, so that it stays within it."
            * ({*POVERTY[:2]} <= {*spec.indicators} and not _warned(estimates, "negative_outcomes"))
        )
    if spec.uncertainty:
        paragraphs += [_errors(spec, estimates.of_areas), *_comparisons(estimates), _release_rule(spec)]
    return paragraphs + diagnostics.approximations


def coefficients(estimates: Estimates) -> list[tuple[str, str, str]]:
    """Each term's name, estimate and standard error, if the model is linear."""

    def shown(value: float | None) -> str:
        return "–" if value is None else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"

    fit, wanted = estimates.diagnostics.fit, estimates.keys.get("category", [])
    fits = {f"{name}: ": own for name, own in (fit.categories or {}).items() if name in wanted} or {"": fit}
    return [
        (prefix + term.name, shown(term.estimate), shown(term.standard_error))
        for prefix, own in fits.items()
        for term in own.coefficients or []
    ]


def provenance(estimates: Estimates) -> list[tuple[str, str]]:
    source = estimates.diagnostics.provenance
    facts = [
        *estimates.record.items(),
        ("Software", f"smallarea {source.version}"),
        ("Seed", str(source.seed)),
    ]
    return facts + [
        (role.capitalize(), f"{item.name}, {item.rows:,} rows, SHA-256 {item.sha256}")
        for role, item in source.datasets.items()
    ]


def _indicator(name: str) -> tuple[str, str]:
    if (share := percent(name)) is None:
        return INDICATORS[name]
    return f"Percentile {share:g}", f"The {{outcome}} that {share:g}% of the {{units}} are at or under."


def _line(estimates: Estimates) -> float | None:
    distribution = estimates.diagnostics.distribution
    return distribution.line if distribution else None


def _warned(estimates: Estimates, code: str) -> bool:
    return any(warning.code == code for warning in estimates.diagnostics.warnings)


def _transformation(estimates: Estimates) -> str:
    fit = estimates.diagnostics.fit.model_extra or {}
    if not isinstance(name := fit.get("transformation", getattr(estimates.spec.method, "transformation", None)), str):
        return ""
    found = [f"{key} {fit[key]:,.6g}" for key in TRANSFORMATION_PARAMETERS if fit.get(key) and name != "none"]
    scale = TRANSFORMATIONS.get(name, f"the {name.replace('_', ' ')} transformation")
    return f" It is fitted to {scale} of {estimates.spec.columns.outcome}" + (
        f" ({', '.join(found)})." if found else "."
    )


def _prediction(spec: Spec) -> str:
    if spec.method.predicts_sample and spec.predictor == "expected":
        return " An area's figures come from the fitted distributions of all its units, sampled or not."
    if spec.target == "distribution":
        return (
            " Every indicator comes from one distribution for each area: the sampled units' own outcomes, and the "
            "fitted distributions of all its other units."
        )
    return f" An area's estimate {PREDICTORS[spec.predictor]}."


def _distribution(estimates: Estimates) -> list[str]:
    sentences = (
        [f"{line} A unit is poor if it is strictly under the line."] if (line := line_in_words(estimates)) else []
    )
    if any(name not in ADDITIVE for name in estimates.spec.indicators):
        sentences.append(
            "A group's percentiles and measures of inequality come from the pooled distribution of its areas. They "
            "are not averages of the areas' figures, and have no total."
        )
    return [" ".join(sentences)] if sentences else []


def _categories(estimates: Estimates) -> list[str]:
    spec, fits = estimates.spec, estimates.diagnostics.fit.categories
    if not fits or spec.method.design_based:
        return []
    text = (
        f"Each of the {len(fits)} categories of {spec.columns.outcome} is fitted against the rest. The shares of the "
        "unsampled units are then moved by one amount on the logit scale, so that they add up to one in every area. "
        "Their errors are joint, and the leave-one-out error is the sum of the categories'."
    )
    failed = [name for name, fit in fits.items() if fit.converged is False]
    return [text + (f" The fit did not converge for {listed(failed)}." if failed else "")]


def _subgroups(estimates: Estimates) -> list[str]:
    spec, by = estimates.spec, estimates.subgroups
    if not by:
        return []
    how = "The method treats each subgroup of an area as an area of its own."
    if spec.method.name == "kernel_mixed":
        how = (
            "The model is fitted to whole areas, with the subgroup among the covariates. Each subgroup of an area "
            "then has an effect of its own, which shrinks away if subgroups differ alike in every area."
        )
    return [f"Each area is divided into subgroups by {listed(by)}. {how} The subgroups add up to their area."]


def _periods(estimates: Estimates) -> list[str]:
    spec = estimates.spec
    if not spec.columns.period:
        return []
    how = "The method treats each period of an area as an area of its own, so no area's effect carries over."
    if spec.method.name == "kernel_mixed":
        how = (
            "An area's effect has a part that lasts, one that drifts (given three periods or more), and one for the "
            "period alone."
        )
    elif spec.method.name == "fay_herriot" and not estimates.subgroups:
        how = "An area's effect has a part that lasts, and one that fades from each period to the next."
    revised = " A later period therefore revises the earlier ones." * (not spec.method.design_based)
    return [f"The periods ({spec.columns.period}) are estimated together.{revised} {how}"]


def _comparisons(estimates: Estimates) -> list[str]:
    if "rank_figures" not in estimates.levels[WHOLE]:
        return []
    ranks = (
        "A rank's interval comes from ranking the areas in each joint draw of their true values. It holds for one "
        "area at a time, and not for the whole order at once."
    )
    changes = " A change is judged by the same draws, which allow for what its two periods share."
    return [ranks + changes * bool(estimates.spec.columns.period)]


def _design(spec: Spec, design: DesignSummary | None) -> list[str]:
    columns = spec.columns
    roles = {"weights": columns.weight, "strata": columns.stratum, "clusters": columns.cluster}
    roles |= {"finite population correction": columns.fpc, "household sizes": columns.size}
    named = ", ".join(f"{role} ({column})" for role, column in roles.items() if column)
    text = f"The survey's {named} are allowed for." if named else "The sample is treated as unweighted and unclustered."
    if design is None:
        return [text]
    source = "Taylor linearisation"
    if spec.replicates:
        kind = [REPLICATES[spec.replicates.method]] if spec.replicates.method else []
        source = " ".join([f"{design.replicates:,}", *kind, "replicate weights"])
    text += f" Design variances come from {source}."
    for name, count in (("Strata", design.strata), ("Clusters", design.clusters)):
        text += f" {name}: {count:,}." if count else ""
    return [text, " ".join(["What was assumed:", *design.assumptions])]


def _supplied(estimates: Estimates) -> list[str]:
    columns, diagnostics = estimates.spec.columns, estimates.diagnostics
    given = [f"{field.replace('_', ' ')} ({getattr(columns, field)})" for field in columns.errors]
    given += [f"effective sample size ({columns.sample_size})"] * bool(columns.sample_size)
    text = f"There are no microdata. Each sampled area has a direct estimate, with its {' and '.join(given)}."
    if done := diagnostics.fit.model_dump().get("variances"):
        text += f" The variances are {VARIANCES.get(done, done)}."
    return [text, " ".join(["What was assumed:", *(diagnostics.design.assumptions if diagnostics.design else [])])]


def _errors(spec: Spec, of_areas: bool) -> str:
    if spec.method.own_errors:
        return (
            f"The root mean squared error (rmse) and the {spec.confidence * 100:g}% interval are the method's own. "
            "They include the uncertainty of what was fitted, and hold if its model does."
        )
    judged = (
        f"The root mean squared error (rmse) and the {spec.confidence * 100:g}% interval compare each estimate "
        "with draws "
        "of the area's true value from a Bayesian mixed model. They include the method's bias"
    )
    fitted = "the uncertainty of what was fitted"
    judged += f" and {fitted}." if of_areas else f", {fitted}, and the randomness of the unsampled units."
    return judged + " Where the survey design gives a standard error, that is used instead." * (
        spec.method.design_based
    )


def _release_rule(spec: Spec) -> str:
    rule = spec.release_rule
    nchs = (
        "follows the NCHS rule: suppress if the effective sample size, p(1 − p) / rmse², is under 30; else release "
        "if the interval is at most 0.05 wide; else suppress if it is 0.30 wide or more, or over 1.3 times "
        "the estimate."
    )
    by_cv = (
        "The coefficient of variation (cv) is rmse / estimate. A figure is marked release up to a cv of "
        f"{rule.release_cv:.1%}, "
        f"caution up to {rule.caution_cv:.1%}, and suppress beyond."
    )
    if rule.name != "nchs":
        return by_cv
    if len(spec.indicators) > 1:
        return f"The head count's quality {nchs} The other indicators go by their cv. {by_cv}"
    return f"Quality {nchs}"
