"""Move the domains of each group together until they add up to the group's target.

Σ_d (unsampled units)_d · link⁻¹(link(their mean)_d + δ) = target · N − the sampled units' total
"""

from collections.abc import Sequence

import numpy as np

from smallarea.core.arrays import TINY, Floats, Ints, Mask
from smallarea.core.domains import Grouping
from smallarea.core.families import BERNOULLI, Family
from smallarea.core.lazy import elementwise
from smallarea.core.problems import ProblemError, name_some, quote
from smallarea.core.remarks import Remarks
from smallarea.core.study import Study
from smallarea.survey.direct import group_direct

ROUNDING = 1e-9
RAKING_ROUNDS = 2000
"""It takes tens, unless domains are nearly all of one category."""


def benchmark(
    study: Study,
    grouping: Grouping,
    targets: Floats | None,
    estimate: Floats,
    remarks: Remarks,
    ceiling: Floats | None = None,
    series: str = "",
) -> Floats:
    """`targets` has NaN to leave a group alone, and is None for the direct estimates.

    A `ceiling` (D,) is the most that each domain's unsampled units can average. They then move as a share of it.
    """
    size = study.domains.size

    def named(chosen: Mask) -> str:
        return name_some(grouping.labels, chosen)

    if targets is None:
        targets = group_direct(study, grouping).estimate
        if np.isnan(targets).any():
            message = f"There is no sample in {named(np.isnan(targets))}, so no direct estimate to benchmark to."
            raise ProblemError("benchmark_unreachable", message)
    elif np.isnan(targets).any():
        remarks.warn(
            "benchmark_partial",
            f"No target{series and f' of {quote(series)}'} was given for {named(np.isnan(targets))}; the areas there "
            "are unadjusted.",
        )
    family, capacity = (study.family, study.unsampled) if ceiling is None else (BERNOULLI, study.unsampled * ceiling)
    population, observed, room = map(grouping.total, (size, study.observed_total, capacity))
    needed, (least, most) = targets * population - observed, family.reach(room)
    slack = ROUNDING * np.maximum(population, np.abs(observed))
    if (unreachable := (needed < least - slack) | (needed > most + slack)).any():
        first = int(np.argmax(unreachable))
        low, high = ((observed + end)[first] / population[first] for end in (least, most))
        raise ProblemError(
            "benchmark_unreachable",
            f"The benchmark cannot be met in {named(unreachable)}. Given its sampled outcomes, "
            f"'{grouping.labels[first]}' lies between {low:.6g} and {high:.6g}, "
            f"but its target is {targets[first]:.6g}.",
        )
    rest: Floats = (estimate * size - study.observed_total) / np.where(capacity > 0, capacity, np.inf)
    rest = _shifted(family, grouping, capacity, rest, np.nan_to_num(needed) / np.where(room > 0, room, np.inf))
    adjusted = study.family.clip((study.observed_total + capacity * rest) / size)
    if ceiling is not None:
        estimate = np.minimum(estimate, (study.observed_total + capacity) / size)
    return np.where(np.isnan(targets[grouping.member]), estimate, adjusted)


def _shifted(family: Family, grouping: Grouping, capacity: Floats, rest: Floats, wanted: Floats) -> Floats:
    """The unsampled units' means, (D,), moved by the δ that makes them average `wanted` in each group."""
    member = grouping.member
    share = capacity / np.maximum(grouping.total(capacity), TINY)[member]
    eta = family.link(rest, ROUNDING)

    def excess(shift: Floats, groups: Ints) -> Floats:
        everywhere = np.zeros(len(grouping))
        everywhere[groups] = shift
        return np.asarray(
            (grouping.total(share * family.clip(family.inverse(eta + everywhere[member]))) - wanted)[groups]
        )

    # The shift that takes the highest domain to the target is too small, and the lowest's is too large.
    goal = family.link(wanted, np.finfo(float).eps)
    found = elementwise.find_root(
        excess, (goal - eta.max() - 1, goal - eta.min() + 1), args=(np.arange(len(grouping)),)
    )
    at_bound = (wanted <= family.lowest) | (wanted >= family.highest) | np.isnan(found.x)
    return np.where(
        at_bound[member], family.clip(wanted)[member], family.clip(family.inverse(eta + np.nan_to_num(found.x)[member]))
    )


def rake(studies: Sequence[Study], grouping: Grouping, rest: Floats, targets: Sequence[Floats | None]) -> Floats:
    """(K, D) the unsampled units in each category, scaled until groups meet their targets and domains add up."""
    size, rest, needed = grouping.total(studies[0].domains.size), rest.copy(), []
    for study, own in zip(studies, targets, strict=True):
        shares = group_direct(study, grouping).estimate if own is None else own
        needed.append(np.maximum(shares * size - grouping.total(study.observed_total), 0))
    for _ in range(RAKING_ROUNDS):
        before = rest.copy()
        for counts, wanted in zip(rest, needed, strict=True):
            counts *= np.nan_to_num(wanted / np.maximum(grouping.total(counts), ROUNDING**2), nan=1)[grouping.member]
        rest *= studies[0].unsampled / np.maximum(rest.sum(axis=0), ROUNDING**2)
        if (np.abs(rest - before) <= ROUNDING**1.5 * studies[0].domains.size).all():
            break
    return rest
