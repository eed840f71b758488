"""Samples like the real one, drawn from a population whose outcome is known."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from smallarea.core.arrays import Arrays, Floats, Ints, Mask, group_sums, pairs
from smallarea.core.cached import cached_property
from smallarea.core.context import Context
from smallarea.core.domains import Grouping
from smallarea.core.families import BERNOULLI, numeric_family
from smallarea.core.problems import ProblemError
from smallarea.core.study import Sample, Study, SurveyDesign
from smallarea.estimation import Estimation, series_of
from smallarea.indicators.ranked import Ranked
from smallarea.release.quality import quality
from smallarea.spec.options import Options

SUMS = ("rows", "error", "squared", "claimed", "covered", "released")
HALVES = ("all", "small", "large")


class Rehearsal:
    def __init__(self, study: Study, methods: Sequence[Options]) -> None:
        self.study, self.methods = study, methods
        self.levels = {level: names[0] for level, names in study.domains.published.items()}

    def errors(self, scale: float, number: int, context: Context) -> Arrays:
        """Of one sample: (methods, series, levels, HALVES, SUMS), with nothing for a method that cannot be fitted."""
        random = np.random.default_rng([self.methods[0].seed, number, round(1000 * scale)])
        study, truths = self._drawn(scale, random), self._truths
        sums = np.zeros((len(self.methods), len(truths), len(self.levels), len(HALVES), len(SUMS)))
        for at, options in enumerate(self.methods):
            try:
                with context.progress.step((at + 1) / len(self.methods)):
                    tabulated = (
                        Estimation.of(study, options, context.aside()).tabulated()
                        if len(np.unique(study.sample.y)) > 1
                        else []
                    )
            except ProblemError:
                continue
            for item, truth, of_series in zip(tabulated, truths, sums[at], strict=False):
                for level, of_level in zip(self.levels.values(), of_series, strict=True):
                    table, true = item.tables[level], truth[level]
                    errors, error, slack = table.errors, table.estimate - true, 1e-9 * np.abs(true)
                    covered = (errors.lower - slack <= true) & (true <= errors.upper + slack)
                    released = quality(table, options.release_rule) == "release"
                    values = np.array([1 + 0 * error, error, error**2, errors.rmse**2, covered, released])
                    known = np.isfinite(values).all(axis=0)
                    of_level[:] = [values[:, half & known].sum(axis=1) for half in self._halves(table.grouping)]
        return {"sums": sums}

    @cached_property
    def _units(self) -> Sample:
        """The whole population. A row's `weight` is the households that it stands for."""
        chunks = [load() for load in self.study.population.chunks]
        names = ("area", "numeric", "categories", "count", "known")
        area, numeric, categories, count, known = (
            np.concatenate([getattr(own, name) for own in chunks]) for name in names
        )
        (y, size, stratum, cluster), line = known.T, self.study.line
        units = Sample(area, numeric, categories, size, y, np.round(count / size), cluster.astype(int))
        units = replace(units, stratum=stratum.astype(int))
        return units if self.study.sample.value is None else replace(units, y=1.0 * (y < line), value=y)

    @cached_property
    def _truths(self) -> list[dict[str, Floats]]:
        units, found = self._units, []
        y, levels = units.y if units.value is None else units.value, self.study.domains.levels
        ordered = {
            level: Ranked(y, units.weight * units.count, levels[level].member[units.area], len(levels[level]))
            for level in self.levels.values()
        }
        for series in series_of(self.study, self.methods[0]):
            found.append({level: series.indicator.of_sample(own)[0] for level, own in ordered.items()})
        return found

    def _halves(self, rows: Grouping) -> list[Mask]:
        size = rows.total(self.study.sample_size)
        return halves(size, np.ones(len(size), bool))

    def _drawn(self, scale: float, random: np.random.Generator) -> Study:
        study, units = self.study, self._units
        rows, weight, cluster, stratum = (self._by_clusters if study.design.clustered else self._by_units)(
            scale, random
        )
        weighted = np.ptp(study.sample.weight) > 0
        first, cluster = np.unique(cluster, return_index=True, return_inverse=True)[1:]
        strata = np.unique(stratum[first] * study.design.stratified, return_inverse=True)[1]
        sample = replace(units.take(rows), weight=weight if weighted else np.ones(len(rows)), cluster=cluster)
        family = BERNOULLI if study.family.known_dispersion else numeric_family(units.y)
        # A category that the survey lacks has no code, so it is taken for the commonest.
        sample = replace(sample, categories=np.maximum(sample.categories, 0))
        return replace(study, sample=sample, design=SurveyDesign(strata, study.design.clustered), family=family)

    def _by_units(self, scale: float, random: np.random.Generator) -> tuple[Ints, Floats, Ints, Ints]:
        """As many as the survey has in each stratum of each area. Gives the rows, weights, clusters and strata."""
        study, units, real = self.study, self._units, self.study.sample
        assert units.stratum is not None
        assert real.stratum is not None
        place = study.to_coarse if study.undivided is None or study.coarse is not study else study.undivided.member
        cell = pairs(place[np.append(units.area, real.area)], np.append(units.stratum, real.stratum))[2]
        cell, wanted = cell[: len(units)], np.bincount(cell[len(units) :], minlength=cell.max() + 1)
        rows, weight = _simple(cell, units.weight, _scaled(wanted, scale, random), random)
        return rows, weight, np.arange(len(rows)), units.stratum[rows]

    def _by_clusters(self, scale: float, random: np.random.Generator) -> tuple[Ints, Floats, Ints, Ints]:
        """As many clusters as the survey has in each stratum, and in each as many units as one of those has."""
        units, real, periods = self._units, self.study.sample, self.study.areas.periods
        assert units.stratum is not None
        assert real.stratum is not None
        period = periods.period[np.append(units.area, real.area)] if periods else np.zeros(len(units) + len(real), int)
        stratum = pairs(period, np.append(units.stratum, real.stratum))[2]
        of_cluster, _, cluster = pairs(stratum[: len(units)], units.cluster)
        of_real, _, real_cluster = pairs(stratum[len(units) :], real.cluster)
        takes, wanted = np.bincount(real_cluster), np.bincount(of_real, minlength=stratum.max() + 1)
        chosen, first_weight = _simple(of_cluster, np.ones(len(of_cluster)), _scaled(wanted, scale, random), random)
        take, by_cluster = np.zeros(len(of_cluster), int), np.zeros(len(of_cluster))
        own = of_cluster[chosen]
        take[chosen], by_cluster[chosen] = (
            takes[np.searchsorted(of_real, own) + random.integers(wanted[own])],
            first_weight,
        )
        rows, weight = _simple(cluster, units.weight, take, random)
        return rows, weight * by_cluster[cluster[rows]], cluster[rows], stratum[rows]


def halves(size: Floats, known: Mask) -> list[Mask]:
    """All rows, the smaller samples, and the larger. If all the `known` ones are alike, none is either."""
    middle = np.median(size[known]) if known.any() else 0
    large = size > middle if (size > middle).any() else size >= middle
    apart = (large & known).any() and (~large & known).any()
    return [np.ones(len(size), bool), ~large & apart, large & apart]


def _scaled(sizes: Ints, scale: float, random: np.random.Generator) -> Ints:
    return np.floor(sizes * scale + random.random(len(sizes))).astype(int)


def _simple(cell: Ints, count: Floats, wanted: Ints, random: np.random.Generator) -> tuple[Ints, Floats]:
    """Units drawn without replacement in each cell, from rows that each stand for `count`. Their rows and weights."""
    order, size = np.argsort(cell, kind="stable"), group_sums(cell, count, len(wanted)).astype(int)
    taken, starts = np.minimum(wanted, size), np.cumsum(size) - size
    drawn = [starts[at] + random.choice(size[at], taken[at], replace=False) for at in np.flatnonzero(taken)]
    rows = order[np.searchsorted(np.cumsum(count[order]), np.concatenate([np.empty(0, int), *drawn]), side="right")]
    return rows, size[cell[rows]] / taken[cell[rows]]
