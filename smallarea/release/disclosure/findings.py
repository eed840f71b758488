"""A job's diagnostics, as they may be passed on. What is not listed here is left out, whenever it was added."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from smallarea.core.diagnostics import Check, Density, Diagnostics, DistributionSummary, Findings, FitSummary
from smallarea.core.domains import OUTCOME
from smallarea.core.remarks import Notice
from smallarea.release.shapes import KEY_PREFIX
from smallarea.spec.job import RelativeLine, Spec

DIGITS = 4
"""A figure of the whole sample is one more equation in the withheld answers. So rounded, it solves for none."""
AS_THEY_ARE = ("design", "levels", "codes", "approximations", "timings", "provenance")
FIT_FIGURES = ("transformation", "variances", "lambda", "effective_sample_size", "finer_area_sd")
"""Beside the summary's own fields. `shift` is the lowest answer's, and `area_order` each area's own sample's."""
FURTHER_FITS = {"categories", "denominator"}

PLAIN_WARNINGS = frozenset(
    """
    area_codes_reused area_only_in_sample areas_count_equally areas_differ_by_period areas_matched_loosely
    benchmark_partial categories_matched_loosely category_only_in_population census_aged collinear_covariates
    constant_covariate count_not_named empty_areas estimate_without_sample extrapolation groups_matched_loosely
    many_categories neighbours_by_position no_geometry no_neighbours not_converged one_way_neighbours
    overlapping_periods panel_not_named period_not_sampled periods_matched_loosely periods_not_dated
    periods_of_mixed_length population_differs_from_weights population_imputed population_of_means replicates_mismatch
    rounding_degenerate rows_left_out sample_exceeds_population sample_of_areas sample_without_estimate search_edge
    second_stage_omitted separation similar_areas single_cluster_stratum skewed_outcome stacked_periods
    subgroup_not_sampled taken_as_enumerated total_row unsampled_areas upload_notes variance_imputed where_unmatched
    zero_area_variance zero_counts zero_sizes zero_weights
    areas_enumerated benchmark_unused codes_as_amounts line_on_yes_or_no outcome_failed outcome_missing
    standardised_undefined clusters_not_named errors_understated
    confidence_in_doubt correlation_at_bound neighbours_beyond_job periods_across_century units_in_doubt
    """.split()  # noqa: SIM905
)
"""Their messages quote no answer, and name no area for how it answered."""
REWORDED_WARNINGS = {
    "benchmark_far": "Some benchmarks are far from what the survey shows.",
    "category_only_in_sample": "The sample has categories of a covariate that the population lacks.",
    "clipped": "Some estimates lay outside the outcome's bounds, and were clipped to them.",
    "covariate_mismatch": "A covariate differs between the sample and the population by more than chance explains.",
    "disclosure_risk": "Some figures could disclose a respondent's answer, alone or by subtraction, so they are "
    "confidential.",
    "indicator_undefined": "Some figures are left empty: a total that they are a ratio of may be zero or less.",
    "infinite_area_effect": "In some areas the sample is all 0 or all 1, and this method predicts the same for all.",
    "negative_outcomes": "Some sampled outcomes are negative, so poverty and inequality can pass their usual bounds.",
    "possible_missing_code": "A column holds values that may mean 'no answer', and were read as ordinary values.",
    "predictions_capped": "Some predictions lay far beyond the sample, and were limited.",
    "survey_disagrees": "Some estimates differ from the survey's direct ones beyond doubt. They are not marked "
    "'release'.",
    "variance_not_measured": "The sample cannot measure some areas' variances, which are taken to be the usual ones.",
    "zero_variance": "Some variances are 0, and were replaced by the usual ones.",
}
DETAILS = "The agency's own diagnostics have the details."


def discreet(diagnostics: Diagnostics, spec: Spec, whole: pl.DataFrame) -> Diagnostics:
    """`whole` has the stored rows of the whole population."""
    confidential = whole["confidential"]
    without_gap = bool((confidential | whole["direct_discloses"]).any())

    def shown(found: Findings, outcome: str | None) -> dict[str, Any]:
        by_series, distribution = found.checks_by_series, found.distribution
        own = confidential.filter(whole[KEY_PREFIX + OUTCOME] == outcome) if outcome else confidential
        return dict(_rounded(found.model_dump(include={"loocv", "compare", "census", "validation", "effects"}))) | {
            "method": found.method,
            "fit": _fit(found.fit),
            "checks": _checks(found.checks, without_gap),
            "checks_by_series": by_series and {name: _checks(own, without_gap) for name, own in by_series.items()},
            "distribution": distribution and _distribution(distribution, spec, bool(own.all())),
        }

    outcomes, failed = diagnostics.outcomes or {}, diagnostics.failed_outcomes or {}
    return Diagnostics.model_validate(
        {name: getattr(diagnostics, name) for name in AS_THEY_ARE}
        | shown(diagnostics, next(iter(outcomes), None))
        | {
            "warnings": _warnings(diagnostics.warnings),
            "outcomes": {name: shown(own, name) for name, own in outcomes.items()} or None,
            "failed_outcomes": {name: Notice(code=own.code, message=DETAILS) for name, own in failed.items()} or None,
        }
    )


def _fit(fit: FitSummary) -> dict[str, Any]:
    shown: dict[str, Any] = _rounded(fit.model_dump(include={*FitSummary.model_fields, *FIT_FIGURES} - FURTHER_FITS))
    return shown | {
        "denominator": fit.denominator and _fit(fit.denominator),
        "categories": {name: _fit(own) for name, own in (fit.categories or {}).items()} or None,
    }


def _checks(checks: Mapping[str, Check], without_gap: bool) -> dict[str, Check]:
    """Verdicts without their figures. The gap in `total` would give a withheld figure from the one beside it."""
    shown = {name: Check(passed=check.passed, message=check.message) for name, check in checks.items()}
    if without_gap and (total := shown.get("total")) and total.passed is not None:
        finding = "agrees with" if total.passed else "differs by more than chance explains from"
        total.message = f"The whole population's estimate {finding} its direct estimate. The gap is confidential."
    return shown


def _distribution(found: DistributionSummary, spec: Spec, confidential: bool) -> DistributionSummary:
    """A line from the median is a multiple of one respondent's answer."""
    line, density = _rounded(found.line) if isinstance(spec.line, RelativeLine) else found.line, found.density
    shares = Density(edges=density.edges, sample=_rounded(density.sample), fitted=_rounded(density.fitted))
    return DistributionSummary(
        line=line,
        lines=_rounded(found.lines),
        density=Density(edges=[], sample=[], fitted=None) if confidential else shares,
    )


def _warnings(warnings: list[Notice]) -> list[Notice]:
    shown: list[Notice] = []
    for warning in warnings:
        # Apart, these two would tell the risks from their complements.
        code = "disclosure_risk" if warning.code == "complements_withheld" else warning.code
        words = REWORDED_WARNINGS.get(code, f"The job warned '{code}'.")
        own = warning if code in PLAIN_WARNINGS else Notice(code=code, message=f"{words} {DETAILS}")
        shown += [own] * (own not in shown)
    return shown


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _rounded(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_rounded, value))
    return float(f"{value:.{DIGITS}g}") if isinstance(value, float) else value
