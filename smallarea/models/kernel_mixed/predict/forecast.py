"""One pass over the population under the posterior, and from it joint draws of the areas' true values.

    area's mean = (Σ s y over the sample + the unsampled units' total) / N

Given a draw of the area's shift in η (`shifts`), `counts` or `amounts` draws that total.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np

from smallarea.core.arrays import Floats, Ints
from smallarea.core.draws import Draws
from smallarea.core.study import Units
from smallarea.models.base import Goal, Predictions
from smallarea.models.kernel_mixed.census import comparison
from smallarea.models.kernel_mixed.predict.domains import AreaDomains
from smallarea.models.kernel_mixed.predict.shifts import Shifts
from smallarea.numerics.guards import LEAST_REST, MARGIN
from smallarea.numerics.passes import MOST_ROWS, AreaSums, over_population, population_totals, rows_per_block

ALWAYS = 3 + comparison.MEASURES
"""Rows of `Measures` that an estimate needs. The others are for draws."""


class Measures:
    """Named rows of a table with a column for each unit, or for each area once they are summed."""

    def __init__(self, table: Floats, responses: int) -> None:
        self.table = table
        self.predicted, self.mean = table[:2]  # ŷ for the job's predictor, and E y
        self.slope = table[2]  # ∂ E y / ∂η
        self.census = table[3:ALWAYS]
        self.response = table[ALWAYS : ALWAYS + responses]  # what the family needs in order to draw a total
        self.features = table[ALWAYS + responses :]  # the raw columns, times the slope


class Forecast(ABC):
    features: Floats  # (D, raw) once it has run: the raw columns of the unit that stands for a domain's unsampled ones

    follows: Floats | float = 1.0  # (D,) how far the link of its units' mean moves with their η
    has_noise = True  # whether a true value varies, given its η

    def __init__(self, domains: AreaDomains, goal: Goal) -> None:
        self.domains, self.goal, self.study, self.posterior = domains, goal, domains.study, domains.posterior

    @abstractmethod
    def run(self) -> Predictions: ...

    def draws(self, random: np.random.Generator) -> Draws:
        study, shifts = self.study, self.domains.shifts(self.features, random)
        observed, of_census = study.observed_total / study.areas.size, self.domains.census_errors(random)
        lasting = self.domains.persistence()

        def of_block(block: tuple[slice, np.random.Generator]) -> Floats:
            areas, stream = block
            shift = shifts.of(areas, stream) * self._relative_sd(areas) + of_census(areas, stream)
            noise = self.posterior.normal_draws(stream, *shift.shape) if self.has_noise else shift
            drawn = self._true_values(areas, shifts, shift, noise if lasting is None else lasting[areas, areas] @ noise)
            return np.where(study.unsampled[areas, None] > 0, drawn, observed[areas, None])

        return Draws.stacked(len(observed), self.posterior.context.threads.map(of_block, shifts.blocks(random)))

    def _relative_sd(self, areas: slice) -> Floats | float:
        """(areas, 1) of their units' residuals, and so of the fit's error."""
        return 1.0

    @abstractmethod
    def _true_values(self, areas: slice, shifts: Shifts, shift: Floats, noise: Floats) -> Floats:
        """(areas, draws), from as many shifts in η and standard normal numbers."""


class UnitForecast(Forecast):
    """A population unit's cluster is unknown, so its effect is averaged out."""

    responses: int  # rows of Measures.response
    each_variance = False  # whether a unit's variance needs its own raw columns

    def __init__(self, domains: AreaDomains, goal: Goal) -> None:
        super().__init__(domains, goal)
        self.dtype = self.study.population.dtype
        self._slopes, self._shift = (values.astype(self.dtype) for values in domains.linear_predictor())
        self._centre = float(self.posterior.units.raw_centre @ self._slopes)

    def run(self) -> Predictions:
        """The pass. It also sets `rest`: the sums over each area's unsampled units, but the means of their features."""
        study, posterior, context = self.study, self.posterior, self.posterior.context
        if self.dtype is np.float32:
            context.remarks.approximate("The pass over the population is in single precision.")
        rest = Measures(self._of_population(), self.responses)
        # Only the sampled areas have anything to take away, and in a large job they are few.
        sampled, position = np.unique(study.sample.area, return_inverse=True)
        of_sample = context.threads.ahead(partial(self._sum_of_sample, sampled, position), posterior.matrix.heavy)
        change = self._by_drift(rest)
        rest.mean += change
        # Rounded predictions are the papers' own, which take the table as it is.
        rest.predicted += 0 if self.goal.rounds(study.family) else change
        predicted, whole_slope = rest.predicted.copy(), rest.slope.copy()
        taken = Measures(of_sample(), self.responses)
        if self.goal.draws:
            enough = rest.slope[sampled] - taken.slope > LEAST_REST * whole_slope[sampled]
            taken.slope *= enough
            taken.features *= enough
        rest.table[:, sampled] -= taken.table * study.keeps_sample
        if self.goal.draws:
            rest.features /= rest.slope
        self.rest, self.features = rest, rest.features.T
        samples = context.threads.map(
            lambda rows: self._measure(study.sample.take(rows), False), posterior.matrix.blocks
        )
        fitted = np.concatenate([Measures(table, self.responses).predicted for table in samples])
        return Predictions(predicted, fitted.astype(float))

    @property
    def _by_columns(self) -> bool:
        """A small population takes one route with errors and without, so that its estimates are the same to the bit."""
        return self.each_variance or self.dtype is not np.float32

    def _of_population(self) -> Floats:
        """(k, D) the sums of `Measures`."""
        study, context, width = self.study, self.posterior.context, self.posterior.units.width + self.responses
        wide = rows_per_block((4 if self.each_variance else 1) * width * self.dtype().itemsize)
        subsample = self.domains.subsample() if self.goal.draws and not self.each_variance else None
        if self._by_columns or (self.goal.draws and not subsample):
            return population_totals(study, self._measure, context, wide)
        sums = AreaSums(len(study.areas), lambda block: self._measure(block, False), context, MOST_ROWS)
        table = over_population(study, sums, context, subsample=subsample)
        if not subsample:
            return table
        rough = Measures(subsample.totals(self._measure, context, wide), self.responses)
        return np.vstack([table, rough.features * (Measures(table, self.responses).slope / rough.slope)])

    def _true_values(self, areas: slice, shifts: Shifts, shift: Floats, noise: Floats) -> Floats:
        total = self.study.observed_total[areas, None] + self._unsampled_total(areas, shifts, shift, noise)
        return np.asarray(total / self.study.areas.size[areas, None])

    def _by_drift(self, whole: Measures) -> Floats:
        """(D,) what each domain's total gains as its units' η move from the table's."""
        posterior, family, size = self.posterior, self.study.family, self.study.areas.size
        moved, variance = self.domains.compare_census(whole.census)
        eta = family.link((whole.mean / size - posterior.centre) / posterior.scale, MARGIN)
        # One unit's link moves one for one with its η, and a mean over unlike units by less.
        self.follows = rate = np.minimum(whole.slope / size / family.variance(family.inverse(eta)), 1)
        change = family.mean(eta + rate * moved, rate**2 * variance) - family.inverse(eta)
        return np.asarray(posterior.scale * size * change * (variance > 0))

    def _sum_of_sample(self, sampled: Ints, position: Ints) -> Floats:
        """(k, sampled areas). `position` is each row's among them."""

        def measure(block: Units) -> Floats:
            return self._measure(replace(block, area=sampled[block.area]))

        return AreaSums(len(sampled), measure, self.posterior.context)(replace(self.study.sample, area=position))

    def _measure(self, block: Units, with_features: bool = True) -> Floats:
        units = self.posterior.units
        width = units.width * (self._by_columns or (with_features and self.goal.draws))
        found = Measures(np.empty((ALWAYS + self.responses + width, len(block)), self.dtype), self.responses)
        if width:
            units.fill(found.features, block)
            of_units = self._slopes @ found.features
        else:
            of_units = units.weighted(self._slopes, block, units.covariates.ranks(block, self.dtype))
        comparison.measure(of_units - self._centre, block.sampling, found.census)
        self._fill(found, of_units + self._shift.take(block.area), block)
        found.predicted[:] = self.goal.predicted(self.study.family, found.mean)
        return found.table if self.goal.draws else found.table[:ALWAYS]

    @abstractmethod
    def _fill(self, found: Measures, eta: Floats, block: Units) -> None:
        """Set the mean and the slope; and for draws the response, and multiply the features by the slope."""

    @abstractmethod
    def _unsampled_total(self, areas: slice, shifts: Shifts, shift: Floats, noise: Floats) -> Floats:
        """(areas, draws), from as many shifts in η and standard normal numbers."""
