"""Fill the report's template."""

import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined

from smallarea.core.domains import FINEST, PERIOD
from smallarea.release import account, wording
from smallarea.release.published import Published
from smallarea.release.report import charts, distribution
from smallarea.release.report.changes import changes
from smallarea.release.report.drawing import report_style
from smallarea.release.report.evidence import evidence
from smallarea.release.report.maps import Atlas
from smallarea.release.report.sections import sections_of
from smallarea.release.report.side_by_side import comparisons
from smallarea.release.report.summaries import Summary
from smallarea.release.report.trends import trends
from smallarea.release.report.verdict import titled, verdict
from smallarea.release.statement import statement

MOST_LISTED = 5_000
"""Areas in a table: about 1 MB."""

_templates = Environment(
    loader=PackageLoader("smallarea.release.report", "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)


def render(estimates: Published) -> str:
    spec, diagnostics, places = estimates.spec, estimates.diagnostics, estimates.places
    with report_style():
        atlas = Atlas.of(estimates)
        summaries, sections = sections_of(estimates, atlas)
        compared, trended = comparisons(estimates, summaries, atlas), trends(estimates, summaries)
        images, shown = _images(estimates, summaries), evidence(estimates, sections[0].summary)
    tone, words = verdict(estimates)
    return _templates.get_template("series.html" if estimates.keys else "single.html").render(
        title=wording.title(spec),
        crossing=wording.crossing(estimates),
        tone=tone,
        verdict=words,
        spec=spec,
        level=f"{spec.confidence * 100:g}%",
        diagnostics=diagnostics,
        warnings=diagnostics.warnings,
        checks=titled(diagnostics.checks),
        checks_by_series={label: titled(checks) for label, checks in (diagnostics.checks_by_series or {}).items()},
        keys=list(estimates.keys),
        line=wording.line_in_words(estimates),
        summaries=summaries,
        sections=sections,
        comparisons=compared,
        trends=trended,
        changes=changes(estimates, summaries),
        named=estimates.named,
        mapped=atlas is not None,
        scope=[*_scope(estimates, summaries), *wording.chosen_rows(spec)],
        of_areas=estimates.of_areas,
        whole_name="Mean of the areas"
        if estimates.of_areas and not (spec.columns.count or spec.columns.exposure)
        else "Whole population",
        coefficients=account.coefficients(estimates),
        outlined=bool(places and places.outlines),
        images=images,
        most_listed=MOST_LISTED,
        statement=statement(estimates),
        evidence=shown,
        provenance=account.provenance(estimates),
    )


def _scope(estimates: Published, summaries: list[Summary]) -> list[str]:
    """What the job covers, for the heading."""
    sampled = estimates.levels[FINEST].filter(pl.col("sample_size").ne_missing(0)).select(pl.col("area").n_unique())
    areas = len(estimates.areas)
    unsampled = areas - sampled.collect().item()
    scope = [f"{areas:,} areas" + f", {unsampled:,} of them unsampled" * bool(unsampled)]
    if periods := estimates.keys.get(PERIOD):
        scope.append(f"{len(periods):,} periods, {periods[0]} to {periods[-1]}" if periods[1:] else periods[0])
    if subgroups := {summary.subgroup for summary in summaries} - {""}:
        scope.append(f"{len(subgroups):,} subgroup" + "s" * (len(subgroups) > 1))
    if estimates.of_areas:
        return [*scope, f"from their {'counts of events' if estimates.spec.columns.exposure else 'direct estimates'}"]
    whole = next(summary.whole for summary in summaries if summary.anchor)
    sizes = (
        "{:,} households sampled, for {:,.0f} persons"
        if estimates.spec.columns.size
        else "{:,} of {:,.0f} units sampled"
    )
    return [*scope, sizes.format(whole.sample_size, whole.population_size) + (f" in {periods[-1]}" if periods else "")]


def _images(estimates: Published, summaries: list[Summary]) -> dict[str, str | None]:
    """Those of the job as a whole."""
    diagnostics, outcome = estimates.diagnostics, estimates.spec.columns.outcome_name
    several = len(diagnostics.outcomes or ()) > 1
    fitted = None if several else diagnostics.distribution
    return {
        "density": distribution.fitted_against_sample(fitted, outcome) if fitted and fitted.density.edges else None,
        "percentiles": None if several else distribution.percentiles(summaries, outcome),
        "search": charts.search(diagnostics),
        "blocks": charts.contributions(diagnostics),
    }
