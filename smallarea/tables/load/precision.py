"""Direct estimates and their precision as they were published, brought to one unit."""

import re
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, ndtri

from smallarea.core.arrays import Floats, Mask
from smallarea.core.remarks import Remarks
from smallarea.spec.job import Spec
from smallarea.tables.binding.finder import Bound
from smallarea.tables.checks.missing_codes import check_missing_codes
from smallarea.tables.geography.area_rows import AreaRows

LAST_DIGITS = 1e-13
"""Of a figure: what sums in double precision may leave in place of 0."""
CANCELLED, UNLIKE = 1e-7, 1e-4
"""A difference of squares leaves an error of up to the first, of the estimate. It must also be under the second, of
the largest error, since estimates far from 0 can all be that precise."""
TOO_WIDE, BY_CHANCE = 3, 1e-4
"""Estimates scatter at least as far as their errors say. Errors this many times the scatter are in another unit."""
HALFWAY = 10
"""Between a fraction and its per cent, on the log scale."""
NAMED_CONFIDENCE = re.compile(r"(?<![0-9])(80|90|95|99)(?![0-9])")
DECLARE = "Set 'per_cent' to true if numbers without the sign are per cent or points, and to false if they are not."


class Figures(NamedTuple):
    bound: Bound
    values: Floats  # 12% is 0.12 here
    signed: Mask  # written with %

    @property
    def plain(self) -> Mask:
        """Whose unit the cell does not show. Zero is the same in both."""
        return ~self.signed & (np.abs(self.values) > 0)

    def read(self, per_cent: bool, power: int = 1) -> Floats:
        return np.where(self.signed | (not per_cent), self.values, self.values / 100**power)


def read_published(rows: AreaRows, spec: Spec, remarks: Remarks) -> tuple[Floats, Floats]:
    """The estimates, and their errors: variances or margins if those were given, and else standard errors."""
    binding, kind = rows.binding, next(iter(spec.columns.errors), None)
    estimates = Figures(binding.outcome, rows.numbers(binding.outcome), rows.in_per_cent(binding.outcome))
    given = [
        Figures(bound, rows.errors(bound, exact=kind != "lower"), rows.in_per_cent(bound))
        for bound in (binding.error, binding.upper)
        if bound
    ]
    for own in given:
        check_missing_codes(own.bound, own.values, remarks)
    if (coded := rows.coded_as_unknown(binding.outcome)).any():
        remarks.warn(
            "sample_without_estimate",
            f"The {binding.outcome} has a code for no figure, such as -666666666, for {rows.named(coded)}, taken as "
            "unsampled.",
        )
    relative = kind in ("cv", "cv_per_cent")
    per_cent = spec.per_cent
    if per_cent is None:
        per_cent = _in_per_cent(rows, spec, estimates, [] if relative else given, remarks)
    elif per_cent and estimates.plain.any() and np.nanmax(np.abs(estimates.values)) <= 1:
        _doubt(f"'per_cent' is set, so every estimate in the {estimates.bound} is read as 1% or less.", remarks)
    estimate = estimates.read(per_cent)
    if spec.target == "proportion":
        whole = 1.0 * (estimate > 0.5)
        estimate = np.where(np.abs(estimate - whole) < LAST_DIGITS, whole, estimate)
    if not given:
        return estimate, np.full(len(rows), np.nan)
    if relative:
        error = _from_cv(rows, spec, estimate, given[0], remarks)
    elif kind == "lower":
        error = _from_limits(rows, spec, estimate, given[0].read(per_cent), given[1].read(per_cent))
    else:
        error = given[0].read(per_cent, 2 if kind == "variance" else 1)
    _check_confidence(spec, given[0].bound, remarks)
    return estimate, np.where(_only_rounding(estimate, np.sqrt(as_variance(spec, error))), 0, error)


def as_variance(spec: Spec, error: Floats) -> Floats:
    if spec.columns.variance:
        return np.abs(error)
    return (error / _quantile(spec) if spec.columns.margin_of_error else error) ** 2


def check_scatter(rows: AreaRows, estimate: Floats, variance: Floats, remarks: Remarks) -> None:
    df = int(np.sum(~np.isnan(estimate) & (variance > 0))) - 1
    if df > 0 and (times := _width(estimate, variance)) > TOO_WIDE and chdtr(df, df / times**2) < BY_CHANCE:
        _doubt(
            f"The {rows.binding.error} gives errors far wider than the estimates' whole scatter. Is it in per cent or "
            "points, beside fractions?",
            remarks,
        )


def _quantile(spec: Spec) -> float:
    return float(ndtri((1 + spec.supplied_confidence) / 2))


def _doubt(message: str, remarks: Remarks) -> None:
    remarks.warn("units_in_doubt", message)


def _width(estimate: Floats, variance: Floats) -> float:
    """A middling standard error over the estimates' standard deviation; 0 if there is no telling."""
    used = ~np.isnan(estimate) & (variance > 0)
    scatter = estimate[used].std(ddof=1) if used.sum() > 1 else 0
    return float(np.sqrt(np.median(variance[used])) / scatter) if scatter else 0


def _in_per_cent(rows: AreaRows, spec: Spec, estimates: Figures, errors: list[Figures], remarks: Remarks) -> bool:
    """Whether numbers without a sign are per cent, where others beside them have one."""
    columns = [estimates, *errors]
    signed, plain = [own for own in columns if own.signed.any()], [own for own in columns if own.plain.any()]
    if not signed or not plain:
        return False
    for own in signed:
        if own.plain.any():
            examples = rows.examples(own.values, own.plain)
            rows.faults.add(
                "ambiguous_number", f"The {own.bound} has % in some cells, but also {examples}. {DECLARE}", "per_cent"
            )
            return False
    mixed = f"The {signed[0].bound} has %, and the {plain[0].bound} does not"
    if plain[0] is estimates:
        per_cent = bool(np.nanmax(np.abs(estimates.values)) > 1)
        if per_cent and spec.target != "proportion":
            advice = "If the errors are shares of the estimates, name standard errors of that kind in columns.cv."
            rows.faults.add("ambiguous_number", f"{mixed}. {DECLARE} {advice}", "per_cent")
    elif spec.columns.lower:
        per_cent = bool(np.nanmax(np.abs(plain[-1].values)) > HALFWAY * np.nanmax(np.abs(estimates.values)))
    else:
        per_cent = _width(estimates.values, as_variance(spec, plain[0].values)) > TOO_WIDE
    reading = "per cent too: 2.1 is 2.1%" if per_cent else "fractions: 0.02 is 2%"
    _doubt(f"{mixed}. By their size, its numbers are read as {reading}. {DECLARE}", remarks)
    return per_cent


def _from_cv(rows: AreaRows, spec: Spec, estimate: Floats, cv: Figures, remarks: Remarks) -> Floats:
    per_cent, plain = bool(spec.columns.cv_per_cent), cv.values[cv.plain]
    if len(plain) and not per_cent and (np.median(plain) > 1 or cv.signed.any()):
        rows.faults.add(
            "invalid_variance",
            f"columns.cv is a fraction, such as 0.12 or 12%, but the {cv.bound} has "
            f"{rows.examples(cv.values, cv.plain)}. If those are per cent, name it in columns.cv_per_cent.",
            "columns.cv",
        )
    elif len(plain) and per_cent and plain.max() < 1:
        _doubt(f"Every cv in the {cv.bound} is read as under 1%. If they are fractions, use columns.cv.", remarks)
    # An estimate of 0 has no cv. A proportion's variance is then 0, and a mean's unknown.
    at_zero = 0 if spec.target == "proportion" else np.nan
    return np.where(estimate == 0, at_zero, cv.read(per_cent) * np.abs(estimate))


def _from_limits(rows: AreaRows, spec: Spec, estimate: Floats, lower: Floats, upper: Floats) -> Floats:
    slack = LAST_DIGITS * (np.abs(estimate) + np.abs(upper - lower))
    if (outside := (estimate < lower - slack) | (estimate > upper + slack)).any():
        rows.faults.add(
            "invalid_variance",
            f"The estimate is not between the {rows.binding.error} and the {rows.binding.upper} for "
            f"{rows.named(outside)}. Are the limits swapped, or in another unit?",
            "columns.lower",
        )
    half = np.abs(upper - lower) / 2
    if spec.target == "proportion":
        # A limit that was cut off at 0 or 1 would make the interval look narrow.
        half = np.where(lower == 0, np.maximum(half, upper - estimate), half)
        half = np.where(upper == 1, np.maximum(half, estimate - lower), half)
    return half / _quantile(spec)


def _check_confidence(spec: Spec, bound: Bound, remarks: Remarks) -> None:
    named, used = NAMED_CONFIDENCE.findall(bound.column.name), f"{100 * spec.supplied_confidence:g}"
    if (spec.columns.lower or spec.columns.margin_of_error) and named and used not in named:
        remarks.warn(
            "confidence_in_doubt",
            f"The {bound} is read at {used}% confidence, though its name has {named[0]}. 'margin_confidence' sets it.",
        )


def _only_rounding(estimate: Floats, standard_error: Floats) -> Mask:
    known = ~np.isnan(estimate) & ~np.isnan(standard_error)
    if not known.any():
        return known
    size, largest = np.maximum(np.abs(estimate), np.median(np.abs(estimate[known]))), standard_error[known].max()
    size = np.where(size > 0, size, largest)
    noise = np.maximum(LAST_DIGITS * size, np.minimum(CANCELLED * size, UNLIKE * largest))
    return np.asarray(standard_error <= noise)
