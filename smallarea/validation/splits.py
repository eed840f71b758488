"""A study's data in K parts, each of which is independent of the rest (docs/methods.md, 30)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smallarea.core.area_study import AreaStudy, EventStudy, Supplied
from smallarea.core.arrays import Floats, Ints, Mask, group_sums
from smallarea.core.problems import ProblemError
from smallarea.core.study import Study
from smallarea.numerics.guards import MARGIN
from smallarea.survey.supplied import working_errors

CERTAIN = -1
"""The fold of a cluster that stands for itself alone, and so is never held out."""


@dataclass(frozen=True)
class Split:
    """Arrays are (P,): of the sample's rows, or of the parts of direct estimates."""

    domain: Ints
    cluster: Ints
    fold: Ints
    weight: Floats
    count: Floats  # the units that each has taken from its domain's population
    y: Floats | None  # None for the study's own rows
    without: Callable[[int], Study]


def split_of(study: Study, folds: int, seed: int) -> Split:
    random = np.random.default_rng([seed, folds])
    return _thinned(study, folds, random) if isinstance(study, AreaStudy) else _dealt(study, folds, random)


def _dealt(study: Study, folds: int, random: np.random.Generator) -> Split:
    sample = study.sample
    codes = study.left_out_with if sample.suspected is None else sample.suspected
    # Numbered as the rows are ordered, so that the order of the file does not matter.
    _, first, cluster = np.unique(codes, return_index=True, return_inverse=True)
    cluster, first = np.argsort(np.argsort(first))[cluster], np.sort(first)
    drawn = np.flatnonzero(group_sums(cluster, study.survey_weight > sample.count * (1 + MARGIN)) > 0)
    if len(drawn) < 2 * folds:
        raise ProblemError(
            "validation_unsuitable",
            f"{folds} folds need {2 * folds} clusters that were not taken with certainty, and there are {len(drawn)}.",
        )
    order = drawn[np.lexsort([random.random(len(drawn)), study.domains.place[sample.area[first[drawn]]]])]
    of_cluster = np.full(len(first), CERTAIN)
    of_cluster[order] = np.arange(len(order)) % folds
    fold, weight = of_cluster[cluster], study.remainder_weight

    def without(held: int) -> Study:
        rows, design = np.flatnonzero(fold != held), study.design
        factor = np.where(fold == CERTAIN, 1, weight.sum() / weight[rows].sum())
        kept = replace(sample, weight=sample.weight * factor).take(rows)
        if kept.replicate_weights is not None:
            kept = replace(kept, replicate_weights=kept.replicate_weights * factor[rows, None])
        left = np.setdiff1d(np.arange(len(design.cluster_stratum)), np.setdiff1d(sample.cluster, kept.cluster))
        fraction = None if design.fraction is None else design.fraction * (1 - 1 / folds)
        design = replace(design, cluster_stratum=design.cluster_stratum[left], fraction=fraction)
        return replace(study, sample=replace(kept, cluster=np.searchsorted(left, kept.cluster)), design=design)

    return Split(sample.area, cluster, fold, weight, sample.count, None, without)


def _thinned(study: AreaStudy, folds: int, random: np.random.Generator) -> Split:
    if study.repeated:
        raise ProblemError(
            "validation_unsuitable", "Periods that overlap share their errors, so no part of one can be held out."
        )
    errors, noisy = working_errors(study, smooth=True), ~np.isnan(study.supplied.estimate) & ~study.enumerated
    areas = np.flatnonzero(noisy)
    y, size = study.supplied.estimate[areas, None], study.areas.size[areas, None]
    # Each part's share of the area's information, and that times its estimate: (areas, K).
    share: Floats
    total: Floats
    share, total = np.full((len(areas), folds), 1 / folds), np.empty((len(areas), folds))
    if isinstance(study, EventStudy):
        total[:] = random.multinomial(study.events[areas].astype(int), share) / size
    elif study.family.known_dispersion:
        share, total = _shares_of_units(y[:, 0], 1 / errors.relative[areas], folds, random)
    else:
        noise = random.standard_normal(total.shape) * np.sqrt(folds * errors.variance[areas, None])
        total[:] = (y + noise - noise.mean(axis=1, keepdims=True)) / folds

    def without(held: int) -> Study:
        left = 1 - share[:, held]

        def everywhere(values: Floats, otherwise: Floats | float) -> Floats:
            found = np.where(noisy, np.nan, otherwise)
            found[areas] = values
            return found

        left = np.where(left > MARGIN, left, np.nan)
        estimate = everywhere((y[:, 0] - total[:, held]) / left, study.supplied.estimate)
        given, exposed = study.supplied, study.areas
        if isinstance(study, EventStudy):
            exposed = replace(exposed, size=exposed.size * (1 - 1 / folds))
        elif study.family.known_dispersion:
            estimate, unknown = study.family.clip(estimate), np.full(len(areas), np.nan)
            units = np.minimum(left / errors.relative[areas], (size[:, 0] if study.counted else np.inf) * left)
            given = Supplied(estimate, everywhere(unknown, given.variance), everywhere(units, given.size))
        else:
            given = replace(given, variance=everywhere(errors.variance[areas] / left, given.variance))
        names = study.numeric_names, study.category_names, study.counted, study.category_labels
        return study.of(
            exposed, study.domains, study.family, replace(given, estimate=estimate), study.covariates, *names
        )

    present: Mask = share > 0
    row, fold = np.nonzero(present)
    weight, parts = (share * size)[present], total[present] / share[present]
    return Split(areas[row], np.arange(len(row)), fold, weight, 0 * weight, parts, without)


def _shares_of_units(y: Floats, size: Floats, folds: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    """An effective sample is dealt out as whole units. What is left of a yes goes with one of them."""
    units = np.clip(np.round(size), 1, 10**8).astype(int)
    turn = (np.arange(folds) + random.integers(folds, size=(len(y), 1))) % folds
    dealt, yes = units[:, None] // folds + (turn < units[:, None] % folds), np.floor(y * units + MARGIN).astype(int)
    found = np.array([random.multivariate_hypergeometric(*own) for own in zip(dealt, yes, strict=True)], float)
    spare = np.argmax(np.cumsum(dealt - found, axis=1) > (random.random(len(y)) * (units - yes))[:, None], axis=1)
    found[np.arange(len(y)), spare] += y * units - yes
    return dealt / units[:, None], found / units[:, None]
