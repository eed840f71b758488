"""Move the areas of each group together until they add up to the group's target."""

import numpy as np
from scipy.special import logit

from worker.estimation.context import Context, name_some
from worker.estimation.data import EstimationError, Floats, Grouping, Mask, Study
from worker.estimation.levels import group_direct
from worker.estimation.losses import expit

BISECTIONS = 80


def benchmark(study: Study, grouping: Grouping, targets: Floats | None, estimate: Floats, context: Context) -> Floats:
    """The unsampled units of a group share one shift: in the logit for a proportion, additive for a mean."""
    member, groups, size = grouping.member, len(grouping.names), study.areas.size

    def add_up(values: Floats) -> Floats:
        return np.bincount(member, values, groups)

    def named(chosen: Mask) -> str:
        return name_some(grouping.names, chosen)

    if targets is None:
        targets = group_direct(study, grouping).estimate
        if np.isnan(targets).any():
            message = f"There is no sample in {named(np.isnan(targets))}, so no direct estimate to benchmark to."
            raise EstimationError("benchmark_unreachable", message)
    elif np.isnan(targets).any():
        context.warn(
            "benchmark_partial", f"No target was given for {named(np.isnan(targets))}; the areas there are unadjusted."
        )
    population, observed, room = add_up(size), add_up(study.observed_total), add_up(study.unsampled)
    needed = targets * population - observed
    slack = 1e-9 * np.maximum(population, np.abs(observed))
    unreachable = (
        ((needed < -slack) | (needed > room + slack)) if study.binary else (room == 0) & (np.abs(needed) > slack)
    )
    if unreachable.any():
        first = int(np.argmax(unreachable))
        raise EstimationError(
            "benchmark_unreachable",
            f"The benchmark cannot be met in {named(unreachable)}. Given its sampled outcomes, "
            f"'{grouping.names[first]}' "
            f"lies between {observed[first] / population[first]:.6g} and "
            f"{(observed + room)[first] / population[first]:.6g}, "
            f"but its target is {targets[first]:.6g}.",
        )
    rest = (estimate * size - study.observed_total) / np.maximum(study.unsampled, 1e-300) * (study.unsampled > 0)
    if study.binary:
        level = logit(np.clip(rest, 1e-9, 1 - 1e-9))
        low, high = np.full(groups, -64.0), np.full(groups, 64.0)
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            short = add_up(study.unsampled * expit(level + middle[member])) < needed
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        rest = np.where(needed[member] <= 0, 0, expit(level + high[member]))
    else:
        rest = rest + ((needed - add_up(study.unsampled * rest)) / np.where(room > 0, room, 1))[member]
    adjusted = (study.observed_total + study.unsampled * rest) / size
    return np.where(np.isnan(targets[member]), estimate, np.clip(adjusted, 0, 1) if study.binary else adjusted)
