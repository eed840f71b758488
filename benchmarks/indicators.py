"""Poverty and inequality indicators under the survey designs that have a numeric outcome, and on awkward incomes.

python -m benchmarks.indicators [NAME...] [--method NAME] [--replicates N]
"""

import argparse
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import designs
from benchmarks.frames import arrays
from smallarea.core.context import Context
from smallarea.core.domains import WHOLE
from smallarea.indicators.definitions import indicator_named
from smallarea.indicators.ranked import Ranked
from smallarea.pipeline import estimate_study
from smallarea.spec.options import Options

INDICATORS = ("mean", "head_count", "poverty_gap", "median", "gini")


class Incomes(designs.Country):
    """Log-normal."""

    def __init__(self, seed, areas=40, units=600, spread=0.0):
        super().__init__(seed, areas, units, 0.35)
        self.scale = 0.5 * np.exp(self.noise(spread, self.area))

    def income(self, shared=0.0):
        return 1000 * np.exp(0.6 * self.eta + shared + self.scale * self.noise(1))


def plain(seed):
    land = Incomes(seed)
    return land.survey(land.income(), land.some(land.area, 20))


def unequal_areas(seed):
    """Some areas are far more unequal than others, and no covariate shows it."""
    land = Incomes(seed, spread=0.3)
    return land.survey(land.income(), land.some(land.area, 30))


def unequal_slopes(seed):
    """The covariate matters far more in some areas than in others."""
    land = Incomes(seed)
    return land.survey(land.income(land.noise(0.25, land.area) * land.x), land.some(land.area, 40))


def unlike_shapes(seed):
    """Some areas' incomes have two peaks, and their samples are large enough to show it."""
    land = Incomes(seed, 12, 3000)
    peaks = np.where(land.area % 3 == 0, np.sign(land.noise(1)) + land.noise(0.2), land.noise(1))
    return land.survey(1000 * np.exp(0.2 * land.eta + 0.5 * peaks), land.some(land.area, 400))


def telling_covariate(seed):
    """Small areas, in which the covariate all but says who is poor."""
    land = Incomes(seed, 60, 60)
    return land.survey(land.income(2 * land.x), land.some(land.area, 20))


def windfall(seed):
    """One respondent, and no one else, has a thousand times the usual income."""
    land = Incomes(seed)
    y, taken = land.income(), land.some(land.area, 20)
    y[taken.argmax()] = 1e6
    return land.survey(y, taken)


def awkward(seed):
    """A tenth are zero, some are losses, half are rounded to hundreds, and the top is coded."""
    land = Incomes(seed)
    y, chance = land.income(), land.random.random(len(land.x))
    y = np.where(chance > 0.5, y.round(-2), y) * (chance > 0.2 / (1 + np.exp(land.eta)))
    return land.survey(np.minimum(np.where(chance > 0.985, -y / 4, y), 3500), land.some(land.area, 20))


def heavy_tail(seed):
    land = Incomes(seed)
    return land.survey(land.income() * (1 + land.random.pareto(2.5, len(land.x))), land.some(land.area, 20))


def two_stages(seed):
    """Three villages from each area's thirty, with unequal takes."""
    land = Incomes(seed, 40, 1200)
    village = np.arange(len(land.x)) // 40
    take = np.where(land.random.random(village.max() + 1) < 0.5, 6, 14)[village]
    taken = land.some(land.area[::40], 3)[village] & land.some(village, take)
    return land.survey(land.income(land.noise(0.25, village)), taken, take / 400, village, land.area)


def households(seed):
    """A row for each household, and figures for persons."""
    land = Incomes(seed)
    size = land.random.geometric(0.35, len(land.x)).clip(max=9)
    return land.survey(land.income(-0.1 * size), land.some(land.area, 20), size=size)


def small_areas(seed):
    land = Incomes(seed, 120, 25)
    return land.survey(land.income(), land.some(land.area, 6) & (land.area % 6 > 0))


DESIGNS = {
    design.__name__: design
    for design in (
        *(plain, unequal_areas, unequal_slopes, unlike_shapes, telling_covariate, windfall, awkward),
        *(heavy_tail, two_stages, households, small_areas),
    )
} | {name: designs.DESIGNS[name] for name in ("cities", "persons", "businesses", "by_income", "villages")}


def score(design, seeds, method="kernel_mixed", indicators=INDICATORS):
    """By indicator, over every area of each sample. The line is just over the population's first quintile."""
    found, totals = {name: [] for name in indicators}, {name: [] for name in indicators}
    for seed in seeds:
        study, _ = design(seed)
        units = study.population.chunks[0]()
        study = replace(study, line=float(np.quantile(units.truth, 0.2)) + 1e-9)
        levels = estimate_study(study, Options(method=method, indicators=list(indicators)), Context()).levels
        by_area = Ranked(units.truth, units.count, units.area, len(study.areas))
        whole = Ranked(units.truth, units.count, 0 * units.area, 1)
        for at, name in enumerate(indicators):
            truth, (overall,) = (indicator_named(name, study.line).of_sample(known)[0] for known in (by_area, whole))
            own = slice(at, None, len(indicators))
            found[name].append([truth, *arrays(levels["area"], "estimate", "rmse", "lower", "upper", "direct", at=own)])
            totals[name].append(levels[WHOLE]["lower"][at] - 1e-9 <= overall <= levels[WHOLE]["upper"][at] + 1e-9)
    return {name: _summary(*np.hstack(found[name])) | {"total_coverage": np.mean(totals[name])} for name in indicators}


def _summary(truth, point, rmse, lower, upper, direct):
    error, sampled = point - truth, np.isfinite(direct)
    return {
        "over_direct": np.linalg.norm(error[sampled]) / np.linalg.norm((direct - truth)[sampled]),
        "bias": error.mean() / np.sqrt(np.mean(error**2)),
        "coverage": np.mean((lower - 1e-9 <= truth) & (truth <= upper + 1e-9)),
        "claimed": np.linalg.norm(rmse) / np.linalg.norm(error),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=", ".join(DESIGNS))
    parser.add_argument("--method", default="kernel_mixed")
    parser.add_argument("--replicates", type=int, default=20)
    arguments = parser.parse_args()
    threadpool_limits(1)
    for name in arguments.names or DESIGNS:
        for indicator, result in score(DESIGNS[name], range(arguments.replicates), arguments.method).items():
            figures = "  ".join(f"{key} {value:.3f}" for key, value in result.items())
            print(f"{name:15}{indicator:13}{figures}", flush=True)


if __name__ == "__main__":
    main()
