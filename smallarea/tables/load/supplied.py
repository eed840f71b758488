"""An area-level job's direct estimates and their precision, checked."""

import numpy as np

from smallarea.core.area_study import Supplied
from smallarea.core.arrays import Floats, Mask
from smallarea.core.remarks import Remarks
from smallarea.spec.job import Spec
from smallarea.tables.checks.missing_codes import check_missing_codes
from smallarea.tables.geography.area_rows import AreaRows
from smallarea.tables.load.precision import as_variance, check_scatter, read_published

FEWEST_SAMPLED = 3
"""One for the mean, one for the variance between areas, and one to leave out."""
WIDEST = {"variance": 0.25, "standard_error": 0.5, "margin_of_error": 1.0}
"""The most that a proportion's can be."""


def read_supplied(rows: AreaRows, spec: Spec, remarks: Remarks) -> Supplied:
    binding, faults = rows.binding, rows.faults
    (estimate, error), size = read_published(rows, spec, remarks), rows.numbers(binding.sample_size)
    if (unfounded := ~np.isnan(estimate) & (size == 0)).any():
        remarks.warn(
            "estimate_without_sample",
            f"The sample size is 0 in {rows.named(unfounded)}, so the estimate given there is not used.",
        )
    if (lost := np.isnan(estimate) & ((size > 0) | (error > 0))).any():
        remarks.warn(
            "sample_without_estimate",
            f"There is a sample size or an error but no estimate for {rows.named(lost)}, taken as unsampled.",
        )
    for bound, values, code in ((binding.error, error, "variance"), (binding.sample_size, size, "sample_size")):
        if (values < 0).any():
            faults.add(
                f"invalid_{code}",
                f"The {bound} cannot be negative, but has {rows.examples(values, values < 0)}. If that means 'not "
                "known', declare it with the upload option 'missing'.",
                bound.field if bound else None,
            )
    sampled = ~np.isnan(estimate) & ~unfounded
    estimate, error, size = (np.where(sampled, values, np.nan) for values in (estimate, error, size))
    if (bare := sampled & np.isnan(error) & np.isnan(size)).any():
        lacking = " or ".join(str(bound) for bound in (binding.error, binding.upper, binding.sample_size) if bound)
        faults.add(
            "missing_variance",
            f"There is an estimate for {rows.named(bare)}, but nothing in the {lacking}. Fill that in, or empty the "
            "estimate to treat the area as unsampled.",
            (binding.error or binding.sample_size or binding.outcome).field,
        )
    elif binding.error and (unknown := sampled & np.isnan(error)).any():
        remarks.warn(
            "variance_imputed",
            f"The {binding.error} has no value for {rows.named(unknown)}. Each is given what is usual for an area "
            "like it.",
        )
    if spec.target == "proportion":
        _check_proportions(rows, spec, estimate, error)
    else:
        check_missing_codes(binding.outcome, estimate, remarks)
    if binding.count:
        _check_sizes(rows, size, error, remarks)
    _check_enough(rows, estimate, sampled)
    check_scatter(rows, estimate, variance := as_variance(spec, error), remarks)
    return Supplied(estimate, variance, size)


def read_events(rows: AreaRows, remarks: Remarks) -> Supplied:
    """As rates. The rows' sizes are their exposures, in the rate's unit."""
    bound, faults = rows.binding.outcome, rows.faults
    events = rows.numbers(bound)
    if (invalid := (events < 0) | (np.abs(events - np.round(events)) > 0)).any():
        faults.add(
            "invalid_events",
            f"The {bound} must count events, but has {rows.examples(events, invalid)}. If these are rates, multiply "
            "them by their exposure. If one means 'not known', declare it with the upload option 'missing'.",
        )
    if (rows.left_out(bound) > 0).any():
        faults.add("invalid_exposure", f"The {rows.binding.count} is zero in rows that have events.")
    if (unknown := np.isnan(events)).any():
        remarks.warn(
            "sample_without_estimate",
            f"There is no count of events for {rows.named(unknown)}, so the model's rate stands alone there. If an "
            "empty cell means none, write 0. If small counts were withheld, all rates will be too high.",
        )
    check_missing_codes(bound, events, remarks)
    _check_enough(rows, rates := events / rows.size, ~unknown)
    return Supplied(rates, rates / rows.size, np.full(len(rows), np.nan))


def _check_proportions(rows: AreaRows, spec: Spec, estimate: Floats, error: Floats) -> None:
    if (outside := (estimate < 0) | (estimate > 1)).any():
        advice, field = "For anything else, set 'target' to 'mean'.", None
        if np.nanmin(estimate) >= 0 and np.nanmax(estimate) <= 100 and not spec.per_cent:
            advice = "If these are per cent, with errors in points, set the option 'per_cent'. " + advice
            field = "per_cent"
        rows.faults.add(
            "invalid_proportion",
            f"A proportion lies in [0, 1], but the {rows.binding.outcome} has {rows.examples(estimate, outside)}. "
            f"{advice}",
            field,
        )
        return
    for kind in WIDEST.keys() & spec.columns.errors:
        if (wide := error > WIDEST[kind] * (1 + 1e-6)).any():
            unit = (
                "per cent squared? Then divide it by 10,000"
                if kind == "variance"
                else "per cent? Then divide it by 100"
            )
            rows.faults.add(
                "invalid_variance",
                f"A proportion's {kind.replace('_', ' ')} is at most {WIDEST[kind]:g}, but the {rows.binding.error} "
                f"has {rows.examples(error, wide)}. Is it in {unit}, or if the estimates are too, set 'per_cent'.",
                f"columns.{kind}",
            )


def _check_sizes(rows: AreaRows, size: Floats, error: Floats, remarks: Remarks) -> None:
    """An effective size can pass the count where most of an area was sampled, so a few may."""
    over = size > rows.size * (1 + 1e-9)
    if 2 * over.sum() > np.sum(size > 0):
        rows.faults.add(
            "sample_exceeds_population",
            f"The sample size exceeds the {rows.binding.count} in most areas, such as {rows.named(over)}. The count "
            "must be of units, and not of thousands or a share.",
        )
    elif (exact := over & ~(error > 0)).any():
        remarks.warn(
            "sample_exceeds_population",
            f"The sample size exceeds the count in {rows.named(exact)}, so the estimate there is taken as exact.",
        )


def _check_enough(rows: AreaRows, estimate: Floats, sampled: Mask) -> None:
    if (places := len(np.unique(rows.place[sampled]))) < FEWEST_SAMPLED:
        rows.faults.add(
            "too_few_areas",
            f"An area-level job needs estimates for at least {FEWEST_SAMPLED} areas, and this one has {places}.",
        )
    elif np.ptp(estimate[sampled]) == 0:
        rows.faults.add(
            "constant_outcome",
            f"The estimate is {estimate[sampled][0]:g} in every sampled area. With no variation, nothing can be "
            "estimated.",
        )
