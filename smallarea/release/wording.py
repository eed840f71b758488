"""A job's method and provenance in words, for the report and the workbook."""

from smallarea.core.diagnostics import DesignSummary
from smallarea.release.estimates import Estimates
from smallarea.spec.job import Spec

PREDICTORS = {
    "expected": "adds the sampled units' own outcomes to the predictions for all its other units",
    "classified": "adds the sampled units' own outcomes to the predictions for all its other units, rounded to 0 or 1",
    "bias_adjusted": "is the mean prediction for its units, plus the mean residual of its sample",
}
REPLICATES = {
    "jk1": "jackknife",
    "jkn": "stratified jackknife",
    "brr": "balanced half-sample",
    "fay": "Fay",
    "bootstrap": "bootstrap",
    "successive_difference": "successive-difference",
}


def title(spec: Spec) -> str:
    outcome, persons = spec.columns.outcome, spec.columns.size is not None
    if spec.target == "mean":
        return f"Mean of {outcome}" + " over persons" * persons
    proportion = "Proportion of persons" if persons else "Proportion"
    for side, line in (("below", spec.below), ("above", spec.above)):
        if line is not None:
            return f"{proportion} with {outcome} {side} {line:,.10g}"
    return f"{proportion} with {outcome}" + ("" if spec.positive is None else f" = {spec.positive}")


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
        model += f" An area's estimate {PREDICTORS[spec.predictor]}."
    if chosen := [f"{key} {value:.4g}" for key, value in diagnostics.method.hyperparameters.items()]:
        searched = len(diagnostics.loocv.candidates)
        model += f" It uses {', '.join(chosen)}" + (
            f", the best of {searched} candidates by leave-one-out cross-validation." if searched > 1 else "."
        )
    paragraphs = [model, *_design(spec, diagnostics.design)]
    if spec.shrinkage != "none":
        paragraphs.append("Each estimate is shrunk towards zero to minimise its relative error.")
    if spec.benchmark:
        target = "the direct estimate" if spec.benchmark.to == "direct" else "a published figure"
        level = f"each {spec.benchmark.by}" if spec.benchmark.by else "the whole population"
        paragraphs.append(
            f"The areas are adjusted to add up to {target} for {level}, and their errors include that adjustment."
        )
    if spec.uncertainty:
        paragraphs += [_errors(spec), _release_rule(spec)]
    return paragraphs + diagnostics.approximations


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


def _errors(spec: Spec) -> str:
    judged = (
        f"The root mean squared error (rmse) and the {spec.confidence * 100:g}% interval compare each estimate "
        "with draws "
        "of the area's true value from a Bayesian mixed model. They include the method's bias, the uncertainty of what "
        "was fitted, and the randomness of the unsampled units."
    )
    return judged + " Where the survey design gives a standard error, that is used instead." * (
        spec.method.design_based
    )


def _release_rule(spec: Spec) -> str:
    rule = spec.release_rule
    if rule.name == "nchs":
        return (
            "Quality follows the NCHS rule: suppress if the effective sample size, p(1 − p) / rmse², is under 30; "
            "else release "
            "if the interval is at most 0.05 wide; else suppress if it is 0.30 wide or more, or over 1.3 times "
            "the estimate."
        )
    return (
        "The coefficient of variation (cv) is rmse / estimate. A figure is marked release up to a cv of "
        f"{rule.release_cv:.1%}, "
        f"caution up to {rule.caution_cv:.1%}, and suppress beyond."
    )
