"""Survey designs that a model can get wrong. Each takes a seed and gives a study with its areas' true values.

python -m benchmarks.designs [NAME...] [--method NAME] [--replicates N]
"""

import argparse
from functools import partial

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from benchmarks.frames import Frame, arrays
from benchmarks.simulations import rare_outcome, two_stage
from smallarea.core.context import Context
from smallarea.core.domains import WHOLE
from smallarea.pipeline import estimate_study
from smallarea.spec.options import Options


class Country:
    """Areas of equal size, with one covariate and an area effect in `eta`."""

    def __init__(self, seed, areas, units, area_sd):
        self.random = random = np.random.default_rng(seed)
        self.area = np.repeat(np.arange(areas), units)
        self.places = random.uniform(0, 100, (areas, 2))
        self.x = self.noise(1) + self.noise(0.5, self.area)
        self.eta = 0.5 * self.x + self.noise(area_sd, self.area)

    def noise(self, sd, group=None):
        group = np.arange(len(self.area)) if group is None else group
        return self.random.normal(0, sd, group.max() + 1)[group]

    def outcome(self, eta, binary):
        return 1.0 * (self.random.random(len(eta)) < expit(eta - 0.7)) if binary else 5 + eta + self.noise(1)

    def some(self, group, number):
        """Whether each member is among `number` drawn at random from its group. `group` is sorted."""
        rank = np.argsort(np.argsort(group + self.random.random(len(group))))
        return rank - np.searchsorted(group, group) < number

    def by_chance(self, chance):
        return self.random.random(len(chance)) < chance

    def survey(self, y, taken, chance=None, cluster=None, stratum=None, size=None, fraction=None):
        frame, rows = Frame(self.area, y, self.x[:, None], coordinates=self.places, size=size), np.flatnonzero(taken)
        weight = None if chance is None else 1 / chance[rows]
        cluster, stratum = (None if codes is None else codes[rows] for codes in (cluster, stratum))
        return frame.study(rows, weight, cluster, stratum, fraction=fraction), frame.truth


def simple(seed, binary=True):
    land = Country(seed, 50, 300, 0.6)
    return land.survey(land.outcome(land.eta, binary), land.some(land.area, 15))


def cities(seed, binary=False):
    """A sixth of each area's blocks are in its city, which is better off and gives half of its sample."""
    land = Country(seed, 32, 1500, 0.35)
    block = np.arange(len(land.x)) // 50
    city = block % 30 < 5
    stratum = 2 * land.area + ~city
    y = land.outcome(land.eta + 1.0 * city + land.noise(0.45, block), binary)
    taken = land.some(stratum[::50], 3)[block] & land.some(block, 10)
    return land.survey(y, taken, np.where(city, 3 / 5, 3 / 25) / 5, block, stratum)


def _homes(seed):
    land = Country(seed, 36, 500, 0.25)
    size = land.random.geometric(0.35, len(land.x)).clip(max=9)
    return land, size, np.exp(0.6 * land.eta - 0.15 * size + land.noise(0.5)), land.some(land.area, 20)


def persons(seed, binary=False):
    """A row for each person of the sampled households. They share an income, and large households are poorer."""
    land, size, income, taken = _homes(seed)
    home = np.repeat(np.arange(len(size)), size)
    land.area, land.x, y = land.area[home], land.x[home], 1.0 * (income < 0.45) if binary else income
    return land.survey(y[home], taken[home], cluster=home)


def sized_households(seed):
    """The same, with a row for each household and its size."""
    land, size, income, taken = _homes(seed)
    return land.survey(1.0 * (income < 0.45), taken, size=size)


def businesses(seed):
    """All large firms, a quarter of the middling and a twentieth of the small. Only the weights tell the size."""
    land = Country(seed, 30, 450, 0.3)
    band = np.digitize(land.random.random(len(land.x)), [0.78, 0.96])
    chance = np.array([0.05, 0.25, 1])[band]
    y = np.array([1, 4, 15])[band] * np.exp(0.4 * land.eta + land.noise(0.45))
    return land.survey(y, land.by_chance(chance), chance, stratum=band)


def case_control(seed, units=2500):
    """Those with the outcome are four times as likely to be sampled."""
    land = Country(seed, 30, units, 0.45)
    y = land.outcome(land.eta - 0.5, True)
    chance = np.where(y == 1, 0.16, 0.04)
    return land.survey(y, land.by_chance(chance), chance)


def by_income(seed):
    """The chance of being sampled rises with a skewed outcome."""
    land = Country(seed, 40, 600, 0.3)
    y = np.exp(0.6 * land.eta + land.noise(0.6))
    chance = np.minimum(0.04 * np.sqrt(y) * np.exp(land.noise(0.3)), 1)
    return land.survey(y, land.by_chance(chance), chance)


def pairs(seed):
    """Each area is a stratum with two sampled units."""
    land = Country(seed, 70, 200, 0.9)
    return land.survey(land.outcome(land.eta, False), land.some(land.area, 2), stratum=land.area)


def villages(seed, fpc=True):
    """An area is four villages. Two fifths of all villages are drawn, so some areas have none."""
    land = Country(seed, 50, 600, 0.25)
    village = np.arange(len(land.x)) // 150
    y = land.outcome(land.eta + land.noise(0.7, village), False)
    taken = land.some(np.zeros(200, int), 80)[village] & land.some(village, 10)
    return land.survey(y, taken, cluster=village, fraction=np.array([0.4]) if fpc else None)


def crossing_clusters(seed):
    """Each cluster has units in two areas."""
    land = Country(seed, 50, 800, 0.4)
    unit = np.arange(len(land.x))
    cluster = land.area // 2 * 40 + unit % 40
    y = land.outcome(land.eta + land.noise(0.6, cluster), True)
    return land.survey(
        y, land.some(np.zeros(1000, int), 150)[cluster] & (land.random.random(len(y)) < 0.25), None, cluster
    )


def noisy_weights(seed):
    """The weights vary widely, and say nothing of the outcome."""
    land = Country(seed, 90, 400, 0.8)
    chance = np.minimum(0.018 * np.exp(land.noise(0.75)), 1)
    return land.survey(land.outcome(land.eta, True), land.by_chance(chance), chance)


def half_sampled(seed):
    land = Country(seed, 40, 50, 0.5)
    return land.survey(land.outcome(land.eta, False), land.some(land.area, 25))


def outlying_areas(seed, binary=True):
    """The first three areas are far from the rest, and no covariate shows it."""
    land = Country(seed, 80, 600, 0.15)
    eta = land.eta - 0.8 + (1.7 if binary else 1.0) * (land.area < 3)
    return land.survey(land.outcome(eta, binary), land.some(land.area, 60 if binary else 20))


def incomes(seed):
    """Log-normal, so the richest areas vary most."""
    land = Country(seed, 50, 600, 0.3)
    land.x += (richer := land.noise(0.6, land.area))
    return land.survey(np.exp(land.eta + 0.5 * richer + land.noise(0.8)), land.some(land.area, 16))


DESIGNS = {
    "simple": simple,
    "simple_mean": partial(simple, binary=False),
    "two_stage": two_stage,
    "cities": cities,
    "cities_binary": partial(cities, binary=True),
    "persons": persons,
    "persons_binary": partial(persons, binary=True),
    "sized_households": sized_households,
    "businesses": businesses,
    "case_control": case_control,
    "small_case_control": partial(case_control, units=300),
    "by_income": by_income,
    "pairs": pairs,
    "villages": villages,
    "villages_without_fpc": partial(villages, fpc=False),
    "crossing_clusters": crossing_clusters,
    "noisy_weights": noisy_weights,
    "half_sampled": half_sampled,
    "outlying_areas": outlying_areas,
    "outlying_means": partial(outlying_areas, binary=False),
    "incomes": incomes,
    "rare": rare_outcome,
}


def score(replicates, method="kernel_mixed", **options):
    """Over every area of each (study, truth). `top_` figures are of the 4% of areas with the highest true values."""
    found, totals = [], []
    for study, truth in replicates:
        levels = estimate_study(study, Options(method=method, **options), Context()).levels
        columns = arrays(levels["area"], "estimate", "rmse", "lower", "upper", "direct")
        found.append([truth, *columns, truth >= np.quantile(truth, 0.96, method="higher")])
        low, high = arrays(levels[WHOLE], "lower", "upper", at=0)
        totals.append(low <= np.average(truth, weights=study.areas.size) <= high)
    truth, point, rmse, lower, upper, direct, top = np.hstack(found)
    error, covered, sampled = point - truth, (lower - 1e-9 <= truth) & (truth <= upper + 1e-9), np.isfinite(direct)

    def over_direct(rows):
        return np.linalg.norm(error[rows]) / np.linalg.norm((direct - truth)[rows])

    return {
        "over_direct": over_direct(sampled),
        "bias": error.mean() / np.sqrt(np.mean(error**2)),
        "coverage": covered.mean(),
        "claimed": np.linalg.norm(rmse) / np.linalg.norm(error),
        "total_coverage": np.mean(totals),
        "top_over_direct": over_direct(sampled & (top > 0)),
        "top_coverage": covered[top > 0].mean(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=", ".join(DESIGNS))
    parser.add_argument("--method", default="kernel_mixed")
    parser.add_argument("--replicates", type=int, default=40)
    arguments = parser.parse_args()
    threadpool_limits(1)
    for name in arguments.names or DESIGNS:
        result = score(map(DESIGNS[name], range(arguments.replicates)), arguments.method)
        print(f"{name:22}" + "  ".join(f"{key} {value:.3f}" for key, value in result.items()), flush=True)


if __name__ == "__main__":
    main()
