"""Whether a job's figures can be published, in one sentence."""

from collections import Counter
from collections.abc import Mapping

from smallarea.core.diagnostics import Check
from smallarea.core.domains import FINEST
from smallarea.release.published import Published, key
from smallarea.release.shapes import Tone
from smallarea.spec.result import Quality

CHECK_TITLES = {
    "bias": "Bias",
    "wald": "Goodness of fit",
    "coverage": "Coverage",
    "calibration": "Calibration",
    "precision": "Gain in precision",
    "total": "Whole population",
}


def titled(checks: Mapping[str, Check]) -> list[tuple[str, Check]]:
    """Each with its heading. A result stored by an older release lacks some."""
    return [(heading, checks[name]) for name, heading in CHECK_TITLES.items() if name in checks]


def verdict(estimates: Published) -> tuple[Tone, str]:
    """Its tone, and its words. It counts the rows of estimates.csv."""
    diagnostics = estimates.diagnostics
    if not estimates.spec.uncertainty:
        return "bad", "Not ready to publish: the job asked for no errors."
    grades = _grades(estimates, divided=bool(estimates.subgroups))
    usable = grades["release"] + grades["caution"]
    rows = "subgroup figures" if estimates.subgroups else "area figures" if estimates.keys else "areas"
    counted = f"{usable:,} of {grades.total():,} {rows} are precise enough to publish"
    if grades["caution"]:
        counted += f" ({grades['caution']:,} with caution)"
    if estimates.subgroups:
        own = _grades(estimates, divided=False)
        counted += f", as are {own['release'] + own['caution']:,} of {own.total():,} for whole areas"
    if left_out := len(diagnostics.failed_outcomes or ()):
        counted += f" ({left_out} outcome{'s' * (left_out > 1)} could not be fitted)"
    if estimates.warned("areas_enumerated"):
        return "bad", f"Review before publishing: {counted}, but only because most areas are taken as counted in full."
    if estimates.warned("errors_understated"):
        return "bad", f"Review before publishing: {counted}, but validation shows the claimed errors to be too small."
    if estimates.warned("survey_disagrees"):
        return "bad", f"Review before publishing: {counted}, but the survey contradicts some of the estimates."
    checks = titled(diagnostics.checks)
    if failed := [heading.lower() for heading, check in checks if check.passed is False]:
        return "bad", f"Review before publishing: {counted}, but these checks failed: {', '.join(failed)}."
    if any(own.fit.converged is False for own in (diagnostics, *(diagnostics.outcomes or {}).values())):
        return "bad", "Review before publishing: the fit did not converge."
    made = sum(check.passed is not None for _, check in checks)
    checked = "every check passed" if made == len(checks) else f"all {made} checks that could be made passed"
    if estimates.warned("outcome_missing"):
        return "mixed", f"{counted}, and {checked}. Many rows have no outcome: was everyone asked?"
    return "good" if not left_out and 2 * usable >= grades.total() else "mixed", f"{counted}, and {checked}."


def _grades(estimates: Published, divided: bool) -> Counter[Quality | None]:
    rows, subgroups = estimates.levels[FINEST], estimates.subgroups
    rows = rows.filter(key(subgroups[0]).is_not_null() == divided) if subgroups else rows
    return Counter(dict(rows.group_by("quality").len().collect().iter_rows()))
