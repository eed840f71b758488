"""Subgroups, periods, categories and ranks, against known truths.

python -m benchmarks.domains [NAME...] [--replicates N]
"""

import argparse
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.stats import rankdata
from threadpoolctl import threadpool_limits

from benchmarks.designs import Country
from benchmarks.frames import arrays
from smallarea.core.context import Context
from smallarea.core.crossing import Crossing, crossed
from smallarea.core.domains import Coded
from smallarea.pipeline import estimate_study
from smallarea.release.shapes import KEY_PREFIX
from smallarea.spec.options import Options


def divided(study, taken, subgroup=None, period=None, time=None):
    """`subgroup` and `period` have a code for each unit of the population, and `taken` marks the sampled ones."""
    units = study.population.chunks[0]()
    keys = [units.area, *(0 * units.area if codes is None else codes for codes in (period, subgroup))]
    (place, when, kind), domain = np.unique(keys, axis=1, return_inverse=True)

    def coded(codes):
        return Coded([str(code) for code in range(codes.max() + 1)], codes)

    by = {} if subgroup is None else {"kind": coded(kind)}
    crossing = Crossing(
        place, np.bincount(domain, units.count), None, None if period is None else coded(when), time, by
    )
    return crossed(study, crossing, domain[taken], [lambda: replace(units, area=domain)], list(by))


def subgroups(seed, sd=0.4, binary=True, clustered=False, of_clusters=False):
    """Three subgroups of unequal size, whose differences vary by `sd` between areas."""
    land = Country(seed, 40, 1200, 0.5)
    village = np.arange(len(land.x)) // 40
    kind = land.random.choice(3, len(land.x), p=[0.6, 0.3, 0.1])[village if of_clusters else slice(None)]
    eta = land.eta + 0.4 * kind + land.noise(sd, 3 * land.area + kind)
    if not clustered:
        taken = land.some(land.area, 40)
        return divided(land.survey(land.outcome(eta, binary), taken)[0], taken, kind)
    # The smallest subgroup is oversampled within four villages of each area.
    chance = np.where(kind == 2, 0.5, 0.2)
    taken = land.some(land.area[::40], 4)[village] & land.by_chance(chance)
    y = land.outcome(eta + land.noise(0.45, village), binary)
    return divided(land.survey(y, taken, chance * 4 / 30, village, land.area)[0], taken, kind)


def periods(seed, binary=True):
    """Five uneven periods, with a drift. A tenth of the areas go unsampled in each."""
    land, time = Country(seed, 40, 1500, 0.5), np.array([0.0, 1, 2, 5, 6])
    period = np.arange(len(land.x)) % 1500 // 300
    drift = np.cumsum(land.random.normal(0, 0.15 * np.sqrt(np.diff(time, prepend=0)), (40, 5)), axis=1)
    cell = 5 * land.area + period
    taken = land.some(cell, 12) & (land.random.random(200) < 0.9)[cell]
    y = land.outcome(land.eta + 0.05 * time[period] + drift.ravel()[cell], binary)
    return divided(land.survey(y, taken)[0], taken, period=period, time=time)


def categories(seed):
    land = Country(seed, 40, 400, 0.4)
    odds = [land.eta + 1, -land.eta + land.noise(0.4, land.area), land.noise(0.4, land.area), -1.5 + 0 * land.x]
    y = np.argmax(odds + land.random.gumbel(size=(4, len(land.x))), axis=0)
    return replace(land.survey(1.0 * y, land.some(land.area, 25))[0], outcome_names=list("abcd"))


DESIGNS = {
    "subgroups": subgroups,
    "alike_subgroups": partial(subgroups, sd=0),
    "subgroup_means": partial(subgroups, binary=False),
    "clustered": partial(subgroups, clustered=True),
    "clustered_means": partial(subgroups, clustered=True, binary=False),
    "kinds_of_cluster": partial(subgroups, clustered=True, binary=False, of_clusters=True),
    "periods": periods,
    "period_means": partial(periods, binary=False),
    "categories": categories,
}


def true_values(study, level):
    """In the order of the level's rows."""
    units, found = study.population.chunks[0](), []
    terms = [1.0 * (units.truth == at) for at in range(len(study.outcome_names))] or [units.truth]
    for name in study.domains.published[level]:
        row = study.domains.levels[name].member[units.area]
        found.append(
            np.column_stack([np.bincount(row, units.count * term) / np.bincount(row, units.count) for term in terms])
        )
    return np.concatenate(found).ravel()


def score(studies):
    """Coverage is of the finest rows, of the areas that subgroups add up to, of changes, and of ranks."""
    errors, directs, claims, covered = [], [], [], {"coverage": [], "of_areas": [], "of_changes": [], "of_ranks": []}
    for study in studies:
        rows, truth = estimate_study(study, Options(), Context()).levels["area"], true_values(study, "area")
        point, rmse, lower, upper, direct = arrays(rows, "estimate", "rmse", "lower", "upper", "direct")
        keys = list(zip(*(values for name, values in rows.items() if name.startswith(KEY_PREFIX)), strict=True))
        finest, within = np.array([None not in key for key in keys]), (lower - 1e-9 <= truth) & (truth <= upper + 1e-9)
        covered["coverage"] += within[finest].tolist()
        covered["of_areas"] += within[~finest].tolist()
        sampled = finest & np.isfinite(direct)
        for kept, values in ((errors, point - truth), (directs, direct - truth), (claims, rmse)):
            kept += values[sampled].tolist()
        for key in set(keys):
            rivals = np.flatnonzero([own == key for own in keys])
            (best, worst), rank = arrays(rows, "rank_lower", "rank_upper", at=rivals), rankdata(-truth[rivals])
            covered["of_ranks"] += ((best <= rank) & (rank <= worst)).tolist()
        if "change" in rows:
            later = np.flatnonzero(np.isfinite(rows["change"]))
            (low, high), change = (
                arrays(rows, "change_lower", "change_upper", at=later),
                truth[later] - truth[later - 1],
            )
            covered["of_changes"] += ((low <= change) & (change <= high)).tolist()
    size = np.linalg.norm(errors)
    found = {"over_direct": size / np.linalg.norm(directs), "claimed": np.linalg.norm(claims) / size}
    return found | {name: np.mean(hits) for name, hits in covered.items() if hits}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=", ".join(DESIGNS))
    parser.add_argument("--replicates", type=int, default=20)
    arguments = parser.parse_args()
    threadpool_limits(1)
    for name in arguments.names or DESIGNS:
        result = score(map(DESIGNS[name], range(arguments.replicates)))
        print(f"{name:18}" + "  ".join(f"{key} {value:.3f}" for key, value in result.items()), flush=True)


if __name__ == "__main__":
    main()
