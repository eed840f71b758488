"""How a job's figures were made, in words: its method, its coefficients and its provenance."""

from smallarea.core.diagnostics import DesignSummary
from smallarea.indicators.definitions import ADDITIVE, POVERTY
from smallarea.models.kernel_mixed.model import KernelMixed
from smallarea.release.checks.staleness import stale_covariates
from smallarea.release.published import Published
from smallarea.release.questions import questions_in_words
from smallarea.release.wording import line_in_words, listed
from smallarea.spec.job import Spec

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
TRANSFORMATIONS = {
    "box_cox": "a Box–Cox transformation",
    "log": "the logarithm",
    "none": "the untransformed values",
    "arcsine": "the arcsine of the square root",
}
TRANSFORMATION_PARAMETERS = ("lambda", "power", "shift")


def model_in_words(estimates: Published) -> list[str]:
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
        model,
        *questions_in_words(estimates),
        *_distribution(estimates),
        *_categories(estimates),
        *_subgroups(estimates),
        *_periods(estimates),
        *_groups(estimates),
        *_census(estimates),
    ]
    if spec.shrinkage != "none":
        paragraphs.append("Each estimate is shrunk towards zero to minimise its relative error.")
    if spec.benchmark:
        target = "the direct estimate" if spec.benchmark.to == "direct" else "a published figure"
        level = f"each {spec.benchmark.by}" if spec.benchmark.by else "the whole population"
        if spec.benchmark.table:
            target, level = "a published figure", "each row of the table of benchmarks"
        paragraphs.append(
            f"The areas are adjusted to add up to {target} for {level}, and their errors include that adjustment."
            + " The poverty gap moves as a share of the head count, so that it stays within it."
            * ({*POVERTY[:2]} <= {*spec.indicators} and not estimates.warned("negative_outcomes"))
        )
    if spec.uncertainty:
        paragraphs += [_errors(estimates), *_comparisons(estimates), _release_rule(spec)]
    return paragraphs


def design_in_words(estimates: Published) -> list[str]:
    """What the design is, and then what was assumed of it."""
    return _supplied(estimates) if estimates.of_areas else _design(estimates.spec, estimates.diagnostics.design)


def coefficients(estimates: Published) -> list[tuple[str, str, str]]:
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


def provenance(estimates: Published) -> list[tuple[str, str]]:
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


def _transformation(estimates: Published) -> str:
    fit = estimates.diagnostics.fit.model_extra or {}
    name = fit.get("transformation", getattr(estimates.spec.method, "transformation", "auto"))
    if name == "auto" or len(estimates.diagnostics.outcomes or ()) > 1:
        return ""
    found = [f"{key} {fit[key]:,.6g}" for key in TRANSFORMATION_PARAMETERS if fit.get(key) and name != "none"]
    scale = TRANSFORMATIONS.get(name, f"the {name.replace('_', ' ')} transformation")
    return f" It is fitted to {scale} of {estimates.spec.columns.outcome_name}" + (
        f" ({', '.join(found)})." if found else "."
    )


def _prediction(spec: Spec) -> str:
    if spec.columns.sample_area:
        return (
            f" The sample names only {spec.columns.sample_area}, so an area's figures are predicted for all its units."
        )
    if spec.method.predicts_sample and spec.predictor == "expected":
        return " An area's figures come from the fitted distributions of all its units, sampled or not."
    if spec.target == "distribution":
        return (
            " Every indicator comes from one distribution for each area: the sampled units' own outcomes, and the "
            "fitted distributions of all its other units."
        )
    return f" An area's estimate {PREDICTORS[spec.predictor]}."


def _distribution(estimates: Published) -> list[str]:
    sentences = (
        [f"{line} A unit is poor if it is strictly under the line."] if (line := line_in_words(estimates)) else []
    )
    if any(name not in ADDITIVE for name in estimates.spec.indicators):
        sentences.append(
            "A group's percentiles and measures of inequality come from the pooled distribution of its areas. They "
            "are not averages of the areas' figures, and have no total."
        )
    return [" ".join(sentences)] if sentences else []


def _categories(estimates: Published) -> list[str]:
    spec, fits = estimates.spec, estimates.diagnostics.fit.categories
    if not fits or spec.method.design_based:
        return []
    text = (
        f"Each of the {len(fits)} categories of {spec.columns.outcome_name} is fitted against the rest. The shares of "
        "the unsampled units are then moved by one amount on the logit scale, so that they add up to one in every "
        "area. Their errors are joint, and the leave-one-out error is the sum of the categories'."
    )
    failed = [name for name, fit in fits.items() if fit.converged is False]
    return [text + (f" The fit did not converge for {listed(failed)}." if failed else "")]


def _subgroups(estimates: Published) -> list[str]:
    spec, by = estimates.spec, estimates.subgroups
    if not by:
        return []
    how = spec.method.subgroups_in_words
    if estimates.of_areas and not spec.method.design_based:
        how = "The subgroup is a covariate. An area's subgroups share an effect, and each has one of its own."
    return [f"Each area is divided into subgroups by {listed(by)}. {how} The subgroups add up to their area."]


def _periods(estimates: Published) -> list[str]:
    spec = estimates.spec
    if not spec.columns.period:
        return []
    how = spec.method.periods_in_words(divided=bool(estimates.subgroups))
    revised = " A later period therefore revises the earlier ones." * (not spec.method.design_based)
    return [f"The periods ({spec.columns.period}) are estimated together.{revised} {how}"]


def _groups(estimates: Published) -> list[str]:
    fit = estimates.diagnostics.fit
    terms = {block.name for own in (fit.categories or {"": fit}).values() for block in own.blocks or []}
    levels = [level for level in estimates.spec.levels() if f"group:{level}" in terms]
    return [f"Each {listed(levels)} has an effect too, so an area learns from the others in it."] if levels else []


def _census(estimates: Published) -> list[str]:
    if (found := estimates.diagnostics.census) is None:
        return []
    text = (
        "The survey measures the covariates too, so it shows whether areas have changed since the population table "
        f"was made. The chance that they have is {found.chance:.0%}, and their typical drift is {found.drift_sd:.2f} "
        "of the spread between units. "
    )
    if stale := stale_covariates(found):
        text += f"It is beyond doubt in {listed(stale)}. "
    own = estimates.spec.method.name == KernelMixed().name
    return [text + ("The estimates and their errors allow for that." if own else "The errors allow for that.")]


def _comparisons(estimates: Published) -> list[str]:
    if not estimates.has("rank"):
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
    roles |= {"repeated units": columns.unit}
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


def _supplied(estimates: Published) -> list[str]:
    columns, diagnostics = estimates.spec.columns, estimates.diagnostics
    given = [f"{field.replace('_', ' ')} ({getattr(columns, field)})" for field in columns.errors]
    if columns.lower:
        given = [f"confidence limits ({columns.lower} and {columns.upper})"]
    elif columns.cv_per_cent:
        given = [f"cv in per cent ({columns.cv_per_cent})"]
    given += [f"effective sample size ({columns.sample_size})"] * bool(columns.sample_size)
    text = f"There are no microdata. Each sampled area has a direct estimate, with its {' and '.join(given)}."
    if columns.exposure:
        text = f"There are no microdata. Each area has a count of events, and its exposure ({columns.exposure})."
    if done := diagnostics.fit.model_dump().get("variances"):
        text += f" The variances are {VARIANCES.get(done, done)}."
    return [text, " ".join(["What was assumed:", *(diagnostics.design.assumptions if diagnostics.design else [])])]


def _errors(estimates: Published) -> str:
    spec, of_areas = estimates.spec, estimates.of_areas
    if spec.method.own_errors and not (spec.columns.unit or estimates.warned("overlapping_periods")):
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
        "the estimate. A figure that passes is marked caution if its interval is over 0.05 wide and over 1.3 times "
        "its complement, or if it is a direct estimate of 0% or 100%, or one on under 8 degrees of freedom."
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
