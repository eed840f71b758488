"""Designs made so that one part of the default has to work. Each takes a seed, as those of `designs` do."""

import numpy as np
from scipy.special import expit

from benchmarks.designs import Country
from benchmarks.frames import Frame


def heavy_tails(seed):
    """A symmetric outcome with rare extreme values, which are no sign of an outlying area."""
    land = Country(seed, 50, 600, 0.25)
    return land.survey(land.eta + land.random.standard_t(2.5, len(land.x)), land.some(land.area, 12))


def few_clusters(seed):
    """Four unlike areas, with two clusters in each, so that their errors rest on few degrees of freedom."""
    land = Country(seed, 4, 3000, 3.0)
    village = np.arange(len(land.x)) // 50
    taken = land.some(land.area[::50], 2)[village] & land.some(village, 15)
    return land.survey(land.outcome(land.eta + land.noise(0.6, village), False), taken, None, village, land.area)


def lone_clusters(seed):
    """One cluster in each area, so that nothing tells a cluster's effect from its area's."""
    land = Country(seed, 40, 1000, 0.4)
    village = np.arange(len(land.x)) // 50
    taken = land.some(land.area[::50], 1)[village] & land.some(village, 20)
    return land.survey(land.outcome(land.eta + land.noise(0.4, village), False), taken, None, village)


def wide_clusters(seed):
    """Each cluster has units in ten areas."""
    land = Country(seed, 50, 800, 0.3)
    cluster = land.area // 10 * 80 + np.arange(len(land.x)) % 80
    taken = land.some(np.zeros(400, int), 30)[cluster] & (land.random.random(len(cluster)) < 0.5)
    return land.survey(land.outcome(land.eta + land.noise(0.7, cluster), False), taken, None, cluster)


def telling_strata(seed):
    """Strata that nearly decide the outcome, with a few rows in each. The covariate does not show the areas alike."""
    land = Country(seed, 30, 400, 0.3)
    land.x = land.noise(1)
    stratum = np.arange(len(land.x)) // 200
    y = land.outcome(0.3 * land.eta + 9 * (stratum % 2) - 3.8, True)
    return land.survey(y, land.some(stratum, 3), stratum=stratum)


def separated(seed):
    """A covariate nearly decides the outcome."""
    land = Country(seed, 30, 300, 0.8)
    return land.survey(land.outcome(land.eta + 12 * land.x, True), land.some(land.area, 8))


def certain_cases(seed):
    """Nearly every yes is taken with certainty."""
    land = Country(seed, 30, 500, 0.5)
    y = land.outcome(land.eta - 2, True)
    chance = np.where((y == 1) & (land.random.random(len(y)) < 0.9), 1, 0.04)
    return land.survey(y, land.by_chance(chance), chance)


def many_covariates(seed):
    """Twenty-five of them, for 160 rows in 40 clusters."""
    land = Country(seed, 10, 1000, 0.4)
    x, village = land.random.normal(size=(len(land.x), 25)), np.arange(len(land.x)) // 50
    y = land.outcome(land.eta + 0.3 * x.sum(axis=1) + land.noise(0.5, village), False)
    rows = np.flatnonzero(land.some(land.area[::50], 4)[village] & land.some(village, 4))
    frame = Frame(land.area, y, np.column_stack([land.x, x]))
    return frame.study(rows, None, village[rows]), frame.truth


def extreme_areas(seed):
    """A rare outcome, but nearly everyone's in three areas."""
    land = Country(seed, 60, 400, 0.2)
    return land.survey(land.outcome(land.eta - 3.5 + 8 * (land.area < 3), True), land.some(land.area, 10))


def uneven_spread(seed):
    """Some areas vary far more than others, and no covariate shows it."""
    land = Country(seed, 40, 1500, 0.2)
    return land.survey(land.eta + np.exp(land.noise(0.6, land.area)) * land.noise(1), land.some(land.area, 60))


def visits(seed):
    """Small counts, whose spread grows with their level. They have too few values to be fitted as a distribution."""
    land = Country(seed, 50, 600, 0.3)
    land.x += (richer := land.noise(1, land.area))
    y = np.minimum(land.random.poisson(np.exp(land.eta + 0.5 * richer)), 45)
    return land.survey(1.0 * y, land.some(land.area, 12))


def many_small_areas(seed):
    """Five rows in each of 400 areas, whose chances rise with the outcome. A ratio's bias then adds up in the total."""
    land = Country(seed, 400, 150, 0.5)
    y = land.outcome(land.eta, False)
    chance = 0.07 * expit(1.2 * (y - 5))
    return land.survey(y, land.by_chance(chance), chance)


def unseen_category(seed):
    """Five unsampled areas are made up of categories that the sample lacks."""
    land = Country(seed, 35, 400, 0.15)
    kind = np.where(land.area < 30, land.random.integers(8, size=len(land.x)), land.area - 22)
    frame = Frame(land.area, land.outcome(land.eta + land.noise(1, kind), False), land.x[:, None], kind[:, None])
    return frame.study(np.flatnonzero(land.some(land.area, 25) & (land.area < 30))), frame.truth


def small_areas_differ(seed):
    """Forty small areas, thinly sampled, differ far more than the twenty large ones."""
    land = Country(seed, 220, 100, 0.0)
    land.area, land.places = np.where(land.area < 40, land.area, 40 + (land.area - 40) // 9), land.places[:60]
    eta = land.eta + land.noise(1, land.area) * np.where(land.area < 40, 0.4, 0.12)
    return land.survey(land.outcome(eta, False), land.some(land.area, np.where(land.area < 40, 3, 80)))


def sought_cases(seed):
    """A yes is eight times as likely to be drawn, so an area's sample is as large as its outcomes make it."""
    land = Country(seed, 60, 300, 0.4)
    y = land.outcome(land.eta, True)
    chance = np.where(y == 1, 0.08, 0.01)
    return land.survey(y, land.by_chance(chance), chance)


DESIGNS = {
    design.__name__: design
    for design in (
        *(heavy_tails, few_clusters, lone_clusters, wide_clusters, telling_strata, separated, certain_cases),
        *(
            many_covariates,
            extreme_areas,
            uneven_spread,
            visits,
            many_small_areas,
            unseen_category,
            small_areas_differ,
            sought_cases,
        ),
    )
}
