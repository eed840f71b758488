"""Divide a job's areas by period and subgroup.

A cell is a position in the grid of areas × periods × subgroups. The domains are the cells that have units.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np
import polars as pl

from smallarea.core.arrays import Floats, Ints, group_sums
from smallarea.core.context import Context
from smallarea.core.crossing import Crossing, crossed
from smallarea.core.domains import FINEST, PERIOD, Coded, Grouping, Households
from smallarea.core.problems import Faults
from smallarea.core.remarks import Remarks
from smallarea.core.study import Sample, Study, Units
from smallarea.core.weights import expansion
from smallarea.tables.binding.units import Binding
from smallarea.tables.geography.areas import check_sample_fits
from smallarea.tables.geography.dividers import period_values, subgroup_values
from smallarea.tables.load.census import Census
from smallarea.tables.load.population import Locator, amounts_of
from smallarea.tables.load.survey import Survey
from smallarea.tables.readers.chunks import Chunk
from smallarea.tables.source import Source


class Division:
    def __init__(
        self, binding: Binding, survey: Survey, census: Census, places: int, faults: Faults, remarks: Remarks
    ) -> None:
        self.binding, wanted = binding, (survey.weight > 0) & (survey.size > 0)
        self.values = {
            name: (period_values if name == PERIOD else subgroup_values)(
                divider, survey.dividers[name], wanted, census.dividers[name], faults, remarks
            )
            for name, divider in binding.dividers.items()
        }
        self.sizes = {name: len(values.names) for name, values in self.values.items()}
        self.shape = (places, *self.sizes.values())
        self.period = self.values.get(PERIOD)
        # A population without periods is read as the first, and shifted to each of the others.
        self.shifts = [0]
        if self.period and binding.dividers[PERIOD].population is None:
            self.shifts = [at * prod(self.shape[2:]) for at in range(len(self.period.names))]

    def locator(self, of_places: Locator) -> Locator:
        """Gives each population row's cell."""
        columns = {name: divider.population for name, divider in self.binding.dividers.items()}

        def locate(chunk: Chunk) -> Ints:
            cell = of_places.area(chunk)
            for name, values in self.values.items():
                bound = columns[name]
                cell = cell * len(values.names) + (values.population(chunk.codes(bound.column)) if bound else 0)
            return cell

        return Locator([*of_places.columns, *filter(None, columns.values())], of_places.area, locate)

    def sample_cells(self, area: Ints) -> Ints:
        """−1 for a row that lacks its area or a value."""
        codes = np.array([area, *(values.sample for values in self.values.values())])
        return np.where((codes >= 0).all(axis=0), np.ravel_multi_index(tuple(codes), self.shape, mode="clip"), -1)

    def stratified(self, survey: Survey, remarks: Remarks) -> Survey:
        """Each period is a survey of its own, so it has its own strata and clusters."""
        if self.period is None:
            return survey
        period = pl.Series([*self.period.names, None]).gather(self.period.sample % (len(self.period.names) + 1))
        if survey.cluster is None and survey.unit is not None and survey.fpc is survey.replicate_weights is None:
            units = survey.area + ", " + survey.unit
            # The id is a household's, and its persons were drawn together.
            if pl.DataFrame({"unit": units, "period": period}).drop_nulls().is_duplicated().any():
                survey = replace(survey, cluster=units)
        elif survey.cluster is not None and survey.unit is None:
            keys = {"cluster": survey.cluster} | ({} if survey.stratum is None else {"stratum": survey.stratum})
            visits = pl.DataFrame(keys | {"period": period}).drop_nulls().unique()
            if visits.select(list(keys)).is_duplicated().any():
                remarks.approximate(
                    "Some clusters have the same code in several periods. They are taken to be different clusters, so "
                    "for a panel the errors of figures are somewhat narrow, and those of changes wide. Name its units' "
                    "id, or else the cluster, in columns.unit."
                )
        return replace(survey, stratum=period if survey.stratum is None else survey.stratum + ", " + period)

    def count(self, source: Source, locator: Locator, context: Context) -> Floats:
        """Each cell's units, (1, cells). With sizes, its persons, households and Σ size², (3, cells)."""
        cells, binding = prod(self.shape), self.binding
        powers = (1, 0, 2) if binding.size else (1,)

        def sums(position: int) -> Floats:
            chunk = source.chunk(position, locator.columns, [binding.count, binding.size.get("population")])
            cell, (count, size) = locator.cell(chunk), amounts_of(chunk, binding)
            if binding.count or binding.size:
                kept = count * size > 0
                cell, count, size = cell[kept], count[kept], size[kept]
            return np.array([np.bincount(cell, count * size**power, cells) for power in powers])

        once = sum(context.threads.map(sums, range(source.chunks)), np.zeros((len(powers), cells)))
        return sum((np.roll(once, shift, axis=1) for shift in self.shifts), np.zeros_like(once))

    def divided(
        self,
        study: Study,
        counts: Floats,
        sampled: Ints,
        chunks: Sequence[Callable[[], Units]],
        outside: Units | None,
        within: Grouping | None,
        faults: Faults,
    ) -> Study:
        """`sampled` has each sampled row's cell. The `area` of `chunks`, and of the rows `outside` them, is a cell.

        If the sample names only groups of the areas, `within` are those.
        """
        powers, sample = (1, 0, 2)[: len(counts)], study.sample
        if outside:
            counts = counts + [np.bincount(outside.area, outside.count**power, counts.shape[1]) for power in powers]
        named = self._named_cells(within or study.domains.levels[FINEST])
        sampled = _inhabited(sampled, named, counts[0])
        extra = [outside] if outside else []
        if self.binding.population_sampled and (missed := counts[0, sampled] == 0).any():
            # A table that is a sample can miss a small cell. The survey's own rows then stand for it.
            weight = expansion(sample.weight, sample.count, counts[0].sum())[missed].clip(min=1)
            own, cell = sample.take(np.flatnonzero(missed)), sampled[missed]
            counts = counts + [np.bincount(cell, weight * own.count**power, counts.shape[1]) for power in powers]
            extra += [Units(cell, own.numeric, own.categories, weight * own.count, sampling=(weight - 1) * own.count)]
        self._check_fits(within.names if within else study.areas.names, named, counts, sampled, sample.count, faults)
        present = np.flatnonzero(counts[0])
        domain = np.full(counts.shape[1], -1, np.int32)
        domain[present] = np.arange(len(present))
        place, *codes = np.unravel_index(present, self.shape)
        keys = {name: Coded(self.values[name].names, code) for name, code in zip(self.values, codes, strict=True)}
        size, households = counts[0, present], Households(*counts[1:, present]) if self.binding.size else None

        def load(chunk: Callable[[], Units], shift: int) -> Units:
            return replace(units := chunk(), area=domain[shift:][units.area])

        loaders = [partial(load, chunk, shift) for chunk in chunks for shift in self.shifts]
        loaders += [partial(load, partial(copy, units), 0) for units in extra]
        period = keys.pop(PERIOD, None)
        time, years = (self.period.time, self.period.years) if self.period else (None, None)
        crossing, rows = (
            Crossing(place, size, households, period, time, keys, years),
            study.population.rows * len(self.shifts),
        )
        if period and self.binding.weight:
            sample = _reweighted(sample, period.code[domain[sampled]], group_sums(period.code, size))
        one_each = rows <= len(size) < (households.number if households else size).sum()
        area_means = one_each and any(item.sample and not item.categorical for item in self.binding.covariates)
        population = replace(study.population, rows=rows, area_means=area_means, lasting=len(self.shifts) > 1)
        study = replace(study, sample=sample, population=population)
        return crossed(study, crossing, domain[sampled], loaders, self._not_covariates())

    def _named_cells(self, named: Grouping) -> Ints:
        """Each cell's position in the grid that has the sample's own areas."""
        each = prod(self.shape[1:])
        return np.asarray((named.member[:, None] * each + np.arange(each)).ravel())

    def _check_fits(
        self, places: Sequence[str], named: Ints, counts: Floats, sampled: Ints, sizes: Floats, faults: Faults
    ) -> None:
        def label(cell: int) -> str:
            place, *codes = np.unravel_index(cell, (len(places), *self.shape[1:]))
            keys = (values.names[code] for values, code in zip(self.values.values(), codes, strict=True))
            return ", ".join([places[int(place)], *keys])

        size, *others = (group_sums(named, own) for own in counts)
        check_sample_fits(label, size, Households(*others) if others else None, named[sampled], sizes, faults)
        faults.raise_any()

    def _not_covariates(self) -> list[str]:
        """The subgroups whose differences no covariate can already take up."""
        covariates = {item.sample.column.position: item for item in self.binding.covariates if item.sample}
        found = []
        for name, divider in self.binding.dividers.items():
            twin = covariates.get(divider.sample.column.position)
            if name != PERIOD and self.sizes[name] > (1 if twin is None else 2) and not (twin and twin.categorical):
                found.append(name)
        return found


def _inhabited(sampled: Ints, named: Ints, size: Floats) -> Ints:
    """For each sampled row, a cell with units among those that it may lie in, if there is one."""
    choice, cells = np.full(named.max() + 1, -1), np.flatnonzero(size)
    choice[named[cells]] = cells
    return np.where(size[sampled] > 0, sampled, np.where(choice[named[sampled]] < 0, sampled, choice[named[sampled]]))


def _reweighted(sample: Sample, period: Ints, size: Floats) -> Sample:
    """Each period's weights stand for its own population, whatever their scale. Their sum stays as it is."""
    mass = np.bincount(period, sample.weight * sample.count, len(size))
    factor = size[period] / mass[period] * mass.sum() / size[mass > 0].sum()
    replicates = None if sample.replicate_weights is None else sample.replicate_weights * factor[:, None]
    return replace(sample, weight=sample.weight * factor, replicate_weights=replicates)
