"""What a validation changes in a job's findings, and what it rests on."""

from smallarea.core.diagnostics import Check, Comparison, Findings, Validated
from smallarea.core.finer import FinerStudy
from smallarea.core.problems import quote
from smallarea.core.remarks import Remarks
from smallarea.core.study import Study
from smallarea.spec.options import Options


def conclude(findings: Findings, remarks: Remarks) -> bool:
    """Rank the methods, restate the gain in precision, and warn. Gives whether the survey contradicts the errors."""
    assert findings.validation
    validation, own = findings.validation, findings.validation.of_job()
    if findings.compare and own:
        alike = own[0].model_dump(include={"level", "areas", "sample_scale", "key"})
        findings.compare = _reranked(
            findings.compare, [row for row in validation.rows if row.model_dump(include=set(alike)) == alike]
        )
    for row in own if validation.kind == "folds" else ():
        label = ", ".join(row.key.values())
        if label in (by_series := findings.checks_by_series or {}):
            by_series[label]["precision"] = _with_gain(by_series[label]["precision"], row)
        if row is own[0] and findings.checks["precision"].passed:
            findings.checks["precision"] = _with_gain(findings.checks["precision"], row)
    understated = [row for row in own if row.verdict == "too_small"]
    for row in understated:
        of = "".join(f" of {quote(value)}" for value in row.key.values())
        advice = (
            "In the rehearsal"
            if validation.kind == "rehearsal"
            else "No row is marked 'release', since on held-out data"
        )
        remarks.warn(
            "errors_understated",
            f"{advice} the real rmse{of} is {row.rmse:.3g} ({row.lower:.3g} to {row.upper:.3g}), where "
            f"{row.claimed_rmse:.3g} is claimed. Check that the clusters, weights and any panel are named.",
        )
    return bool(understated) and validation.kind == "folds"


def assumptions(study: Study, options: Options) -> list[str]:
    assert options.validation
    if options.validation.truth:
        drawn = (
            "as many clusters as the survey in each stratum, with equal chances, and as many units in each"
            if study.design.clustered
            else "as many units as the survey in each stratum of each area, with equal chances"
        )
        found = [
            f"The errors are those of the population's column {quote(options.validation.truth)}, as the outcome.",
            f"Each sample has {drawn}, times its scale. Everyone answers, and the population table is current.",
        ]
        return found + ["Published benchmarks are left out."] * bool(options.benchmark and options.benchmark.published)
    found = [
        "Whole clusters are held out. What they share with the rest of the sample, such as a bias, cannot be seen."
        if study.of_units
        else "Each direct estimate is thinned into independent parts, which takes its stated precision as right.",
        "Areas with fewer than two clusters are taken to be as far from their claimed errors as the others are.",
    ]
    if isinstance(study, FinerStudy):
        found.append(f"The sample names only {quote(study.level)}, so finer areas cannot be validated on it.")
    return found


def _reranked(compared: list[Comparison], rows: list[Validated]) -> list[Comparison]:
    """Two of one name cannot be matched to their rows, so the leave-one-out ranks then stand."""
    if len({row.method for row in rows}) < len(rows) or not any(row.rank for row in rows):
        return compared
    of_method = {row.method: {"rank": row.rank, "validated_rmse": row.rmse} for row in rows}
    found = [own.model_copy(update=of_method[own.name]) for own in compared]
    return sorted(found, key=lambda own: own.rank or len(found) + 1)


def _with_gain(check: Check, row: Validated) -> Check:
    claimed = (check.model_extra or {}).get("gain")
    if not (claimed and row.rmse and row.upper and row.claimed_rmse) or row.verdict == "cannot_tell":
        return check
    gain, least = (claimed * (row.claimed_rmse / real) ** 2 for real in (row.rmse, row.upper))
    message = (
        f"By their validated errors, the estimates are as precise as direct ones from about {gain:.1f} times the "
        f"sample, and at least {least:.1f}."
    )
    return check.model_copy(
        update={"validated_gain": gain, "message": message if check.passed else f"{check.message} {message}"}
    )
