"""Fill the report's template."""

from collections import Counter

from jinja2 import Environment, PackageLoader, StrictUndefined

from smallarea.core.diagnostics import Check, Diagnostics
from smallarea.core.domains import WHOLE
from smallarea.release import wording
from smallarea.release.estimates import Estimate, Estimates
from smallarea.release.figures import number_format
from smallarea.release.report import charts
from smallarea.release.report.drawing import report_style
from smallarea.release.report.maps import area_map

CHECK_TITLES = {
    "bias": "Bias",
    "wald": "Goodness of fit",
    "coverage": "Coverage",
    "calibration": "Calibration",
    "precision": "Gain in precision",
    "total": "Whole population",
}
_templates = Environment(
    loader=PackageLoader("smallarea.release.report", "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)


def render(estimates: Estimates, blank_suppressed: bool) -> str:
    spec, diagnostics, places = estimates.spec, estimates.diagnostics, estimates.places
    levels = {
        level: [row.confidential() for row in estimates.rows(level, blank_suppressed)] for level in diagnostics.levels
    }
    areas, (whole,), title = levels.pop("area"), levels.pop(WHOLE), wording.title(spec)
    with report_style():
        images = {
            "map": area_map(areas, places, title) if places else None,
            "ranked": charts.ranked(areas),
            "direct": charts.against_direct(areas),
            "cv": charts.cv_before_and_after(areas, spec.release_rule),
            "search": charts.search(diagnostics),
            "blocks": charts.contributions(diagnostics),
        }
    tone, verdict = _verdict(areas, diagnostics)
    return _templates.get_template("report.html").render(
        title=title,
        tone=tone,
        verdict=verdict,
        spec=spec,
        diagnostics=diagnostics,
        checks=_checks(diagnostics),
        areas=areas,
        groups=levels,
        whole=whole,
        unsampled=sum(not row.sample_size for row in areas),
        grades=Counter(row.quality for row in areas),
        outlined=bool(places and places.outlines),
        images=images,
        number=number_format(row.estimate for row in areas),
        method=wording.method_in_words(estimates),
        provenance=wording.provenance(estimates),
    )


def _checks(diagnostics: Diagnostics) -> list[tuple[str, Check]]:
    """Each with its heading. A result stored by an older release lacks some."""
    return [(heading, diagnostics.checks[name]) for name, heading in CHECK_TITLES.items() if name in diagnostics.checks]


def _verdict(areas: list[Estimate], diagnostics: Diagnostics) -> tuple[str, str]:
    if any(row.quality is None for row in areas):
        return "bad", "Not ready to publish: the job asked for no errors."
    usable = sum(row.quality != "suppress" for row in areas)
    counted = f"{usable:,} of {len(areas):,} areas are precise enough to publish"
    if cautious := sum(row.quality == "caution" for row in areas):
        counted += f" ({cautious:,} with caution)"
    if any(warning.code == "survey_disagrees" for warning in diagnostics.warnings):
        return "bad", f"Review before publishing: {counted}, but the survey contradicts some of the estimates."
    checks = _checks(diagnostics)
    if failed := [heading.lower() for heading, check in checks if check.passed is False]:
        return "bad", f"Review before publishing: {counted}, but these checks failed: {', '.join(failed)}."
    if diagnostics.fit.converged is False:
        return "bad", "Review before publishing: the fit did not converge."
    made = sum(check.passed is not None for _, check in checks)
    checked = (
        "every check passed" if made == len(checks) else f"the {made} of {len(checks)} checks that could be made passed"
    )
    return "good" if 2 * usable >= len(areas) else "mixed", f"{counted}, and {checked}."
