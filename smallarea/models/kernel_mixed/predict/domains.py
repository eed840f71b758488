"""Each area's subgroups, given the fit to the areas (docs/methods.md, 17).

    η of subgroup d = the fit's + w_d,      w_d = b + v_d,      v_d ~ N(0, τ²),      Σ_d s_d w_d = ε
    r_d ~ N(w_d, D_d)

r is a subgroup's mean residual on the scale of η, and s its share of the area's unsampled units. ε is the error of the
area's own η, so its subgroups add up to it. b has a flat prior, so only differences within an area measure τ.
With g = 1 / (1 + τ² / D) and Ω = Σ g / D,

    b ~ N(Σ (g / D) r / Ω, 1 / Ω),      w | b ~ N(r + g (b − r), τ² g),      and w is then conditioned on ε.

Tables are (D, k), with a column for each value of τ.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from scipy.special import softmax

from smallarea.core.arrays import TINY, Floats, Ints, group_sums, summing_matrix
from smallarea.core.cached import cached_property
from smallarea.core.diagnostics import CensusSummary, FitSummary
from smallarea.core.study import Study, Units
from smallarea.models.base import Reliance
from smallarea.models.kernel_mixed.census.comparison import drift_of, summarise
from smallarea.models.kernel_mixed.census.drift import Drift
from smallarea.models.kernel_mixed.fit.posterior import Posterior
from smallarea.models.kernel_mixed.observations.rows import SurveyRows
from smallarea.models.kernel_mixed.predict.shifts import AREAS_PER_BLOCK, Shifts, area_blocks, unseen_categories
from smallarea.numerics.guards import LEAST_REST, MARGIN
from smallarea.numerics.passes import MOST_ROWS, Subsample
from smallarea.survey.cells import area_cells
from smallarea.survey.smoothing import Smoother

ROOTS, WIDEST = (np.arange(48) + 0.5) / 48, 2.0
"""√τ has a flat prior on these points, up to τ = WIDEST logits. It shrinks τ to nearly 0 where the data allow."""
FLAT = 1e-4
"""The precision of b's prior."""
LEAST_LEFT = 0.1
"""Of a residual, that the fit is taken to leave. Its leverages are only approximate, and could add up to 1."""
SUBGROUPS_PER_BLOCK = 2048
"""A table for every τ then fits in the processor's cache."""
ROWS_PER_DOMAIN, FEWEST_ROWS = 64, 200_000
"""A mean of so many rows adds 1/64 of a unit's small variance to its domain's. A few domains get more rows each."""
ROUNDS = 4
"""Of linearising the residuals about w. One is exact for a mean."""


class AreaDomains:
    """The domains of a fit, where they are its areas."""

    drift: Drift | None = None  # once the pass over the population has measured it
    census: CensusSummary | None = None
    own_variance = 0.0  # of a domain's η about its area's, before any sample

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.study = posterior, posterior.study
        self.area: Ints = np.arange(len(self.study.areas))  # (D,) each domain's
        self.offset: Floats = np.zeros(len(self.area))  # (D,) w
        self.fitted, self.left_out, self.held_out = posterior.fitted, posterior.left_out, posterior.held_out  # (n,)

    @property
    def rows(self) -> SurveyRows:
        """For what only microdata can give."""
        assert isinstance(self.posterior.observations, SurveyRows)
        return self.posterior.observations

    def linear_predictor(self) -> tuple[Floats, Floats]:
        """A unit's mean η is (raw,) times its raw columns, plus its domain's of (D,)."""
        slopes, shift = self.posterior.reduce(self.posterior.mean)
        return slopes, shift[self.area] + self.offset - self.posterior.units.raw_centre @ slopes

    def of_areas_own(self) -> Floats:
        """(2, D) what a domain's own effects add to its η, and what its surroundings do."""
        posterior = self.posterior
        own = posterior.added_by(("area",)) - posterior.added_by(("area_means",))
        seen = group_sums(place := posterior.study.domains.place, posterior.study.sample_size)[place] > 0
        around = posterior.added_by(("spatial:", "group:"))
        return np.array([(own * seen)[self.area] + self.offset, around[self.area]])

    def eta(self, units: Units) -> Floats:
        """Each one's posterior mean."""
        (slopes, shift), columns = self._linear_predictor, self.posterior.units

        def of_block(block: Units) -> Floats:
            ranks = columns.covariates.ranks(block, self.study.population.dtype)
            return np.asarray(columns.weighted(slopes, block, ranks) + shift[block.area])

        return np.concatenate([np.empty(0), *map(of_block, units.blocks(MOST_ROWS))])

    def subsample(self) -> Subsample | None:
        """Of a census, for the domains' mean raw columns, which steer only the errors."""
        study, size = self.study, self.study.areas.size
        # Taking the sample away magnifies the noise.
        wanted = max(ROWS_PER_DOMAIN, FEWEST_ROWS / len(size)) * self.on_rest**2
        if study.population.dtype is not np.float32 or np.minimum(wanted, size).sum() > study.population.rows / 2:
            return None
        self.posterior.context.remarks.approximate(
            "The covariates' part of the errors is worked out from a subsample of each area's population."
        )
        return Subsample(wanted / size)

    @cached_property
    def _linear_predictor(self) -> tuple[Floats, Floats]:
        return self.linear_predictor()

    def compare_census(self, sums: Floats) -> tuple[Floats, Floats]:
        """(D,) the mean and variance of how far each domain's η has moved from the table's, whose `sums` these are."""
        self.drift = drift_of(self.posterior, self.study, sums)
        if self.drift is None:
            return np.zeros(len(self.area)), np.zeros(len(self.area))
        self.census = summarise(self.posterior, self.drift, group_sums(self.area, sums[-1]))
        return self.drift.moments()

    def census_errors(self, random: np.random.Generator) -> Callable[[slice, np.random.Generator], Floats | float]:
        """Draws of that, for a block of domains. It all falls on their unsampled units."""
        if self.drift is None:
            return lambda domains, stream: 0.0
        errors, on_rest = self.drift.errors(self.posterior.draws, random), self.on_rest
        return lambda domains, stream: on_rest[domains, None] * errors.of(domains, stream)

    @property
    def on_rest(self) -> Floats:
        """(D,) how far the unsampled units' mean moves, for a move of 1 in the whole domain's."""
        return np.asarray(1 / np.maximum(self.study.unsampled / self.study.areas.size, LEAST_REST))

    def variances(self, features: Floats) -> tuple[Floats, Floats]:
        """(D,) of η at each domain's mean raw columns, (D, raw); and the part that its whole area shares."""
        return (variance := self.posterior.variance_at(features)), variance

    def unseen_variance(self) -> Floats:
        """(D,) the part of the first that the sample cannot tell from its units' own."""
        return np.zeros(len(self.area))

    def persistence(self) -> Any:
        """The sparse (D, D) matrix that makes independent noise last as the units' own does; None if it does not."""
        repeats = self.posterior.mode.weighting.repeats
        return repeats and repeats.persistence(self.study).matrix

    def reliance(self) -> Reliance:
        return self.posterior.reliance()

    def shifts(self, features: Floats, random: np.random.Generator) -> Shifts:
        return Shifts(self.posterior, features, random)

    def summary(self) -> FitSummary:
        return self.posterior.summary()


class Subgroups(AreaDomains):
    def __init__(self, posterior: Posterior, study: Study) -> None:
        assert study.undivided
        self.posterior, self.study, self.area = posterior, study, study.undivided.member
        rest = study.unsampled + MARGIN * study.areas.size
        self.share = rest / np.bincount(self.area, rest)[self.area]  # s
        self.scales = WIDEST * study.family.effect_unit * ROOTS**2  # τ
        self.offset, self.gain = np.zeros(len(rest)), np.ones(len(rest))  # w, and g's posterior mean
        smoother, family, mode = (
            Smoother(study, area_cells(study), study.remainder_weight),
            study.family,
            posterior.mode,
        )
        row, clustering = study.sample.area, self._clustering(smoother)
        for _ in range(ROUNDS):
            mean = study.expected(mode.eta + self.offset[row], mode.variance)
            slope = np.maximum(family.variance(mean), MARGIN)
            left = np.maximum(
                1 - mode.pseudo.precision * mode.variance - (1 - self.gain[row]) * smoother.share, LEAST_LEFT
            )
            dispersion = max(smoother.dispersion((posterior.y - mean) ** 2, slope * left), MARGIN)
            error = dispersion * study.total(smoother.share**2 * slope) * clustering  # of the mean residual
            mean_slope = np.maximum(study.total(smoother.share * slope), MARGIN)
            self.measured: Floats = self.offset + study.total(smoother.share * (posterior.y - mean)) / mean_slope  # r
            self.precision: Floats = np.where(smoother.sampled, mean_slope**2 / np.maximum(error, TINY), 0)  # 1 / D
            self.chance = softmax(sum(self._by_block(_Given.log_likelihood)))
            self.offset, self.gain = self._averaged(lambda given: (given.conditioned(given.mean, 0.0), given.gain))
        self.own_variance = float(self.chance @ self.scales**2)
        self._given_area, self._passed_on = self._averaged(_Given.variances)
        self.fitted = study.expected(mode.eta + self.offset[row], mode.variance)
        self.left_out = family.inverse(family.link(posterior.left_out, MARGIN) + self._left_out(smoother, mean_slope))
        self.held_out = family.clip(posterior.held_out + posterior.scale * (self.left_out - posterior.left_out))

    def spans(self, areas: Iterable[slice]) -> list[slice]:
        """The subgroups of each run of areas."""
        return [slice(*np.searchsorted(self.area, [own.start, own.stop])) for own in areas]

    def _by_block(self, function: Callable[["_Given"], Floats]) -> Iterator[Floats]:
        """For every value of τ, on a few areas at a time."""
        areas = len(self.posterior.study.areas)
        step = max(SUBGROUPS_PER_BLOCK * areas // len(self.area), 1)
        spans = self.spans(slice(start, start + step) for start in range(0, areas, step))
        return self.posterior.context.threads.map(lambda span: function(_Given(self, span, self.scales)), spans)

    def _averaged(self, tables: Callable[["_Given"], tuple[Floats, Floats]]) -> Floats:
        """(2, D) over τ's posterior."""
        return np.hstack(list(self._by_block(lambda given: np.array(tables(given)) @ self.chance)))

    def _left_out(self, smoother: Smoother, slope: Floats) -> Floats:
        """(n,) w without each row's own cluster. It follows r by 1 − g, less what the whole area takes of that."""
        cells, mass = smoother.cells, self.study.total(self.study.remainder_weight)
        follows = ((1 - self.gain) * (1 - mass / np.maximum(np.bincount(self.area, mass), TINY)[self.area]))[
            cells.domain
        ]
        pulled = follows * cells.total(smoother.share * (self.posterior.y - self.fitted)) / slope[cells.domain]
        pulled /= np.maximum(1 - follows * smoother.cell_share, LEAST_LEFT)
        return np.asarray(self.offset[cells.domain] - pulled)[cells.member]

    def variances(self, features: Floats) -> tuple[Floats, Floats]:
        shared = self.posterior.variance_at(self.of_areas(features))[self.area]
        variance = self._given_area + self._passed_on * shared
        return variance, np.minimum(shared, variance)

    def reliance(self) -> Reliance:
        """An area's effect follows each subgroup's sample only in part, which a check is left to allow for."""
        return Reliance(0.0, 1.0)

    def shifts(self, features: Floats, random: np.random.Generator) -> Shifts:
        return SubgroupShifts(self, features, random)

    def summary(self) -> FitSummary:
        return (
            super()
            .summary()
            .model_copy(update={"subgroup_sd": float(self.chance @ self.scales) * self.posterior.scale})
        )

    def of_areas(self, values: Floats) -> Floats:
        return np.asarray(summing_matrix(self.area, len(self.posterior.study.areas), self.share) @ values)

    def _clustering(self, smoother: Smoother) -> Floats:
        """(D,) the design effect on a subgroup's difference from its area. A cluster that holds both cancels in it."""
        correlation, cells, of_area = (
            self.posterior.mode.weighting.correlation,
            smoother.cells,
            self.rows.smoother,
        )
        in_area = np.zeros(len(cells))
        in_area[cells.member] = of_area.cell_share[of_area.cells.member]
        apart = cells.by_domain(smoother.cell_share * (smoother.cell_share - 2 * in_area))
        apart += of_area.cells.by_domain(of_area.cell_share**2)[self.area]
        apart = np.clip(apart, 0, cells.by_domain(smoother.cell_share**2))
        return np.asarray(1 - correlation + correlation * apart * smoother.rows)


class _Given:
    """The subgroups of some areas, given τ."""

    def __init__(self, subgroups: Subgroups, domains: slice, scales: Floats) -> None:
        self.area = subgroups.area[domains] - subgroups.area[domains][0]
        self._add_up, self._squared = summing_matrix(self.area, int(self.area[-1]) + 1), scales**2
        self._measured, precision = subgroups.measured[domains, None], subgroups.precision[domains, None]
        self._share, self.gain = subgroups.share[domains, None], 1 / (1 + self._squared * precision)
        self._weight = precision * self.gain
        self._mass = self._add_up @ self._weight + FLAT  # Ω
        self._base = (self._add_up @ (self._weight * self._measured) / self._mass)[self.area]
        self.mean = self._measured + self.gain * (self._base - self._measured)
        # cov(w, Σ s w), and that over var(Σ s w)
        self._covariance = self.gain * (
            (self._in_area(self.gain) / self._mass)[self.area] + self._share * self._squared
        )
        self._pull = self._covariance / self._in_area(self._covariance)[self.area]

    def log_likelihood(self) -> Floats:
        """Restricted, for b."""
        squares = np.sum(self._weight * (self._measured - self._base) ** 2 - np.log(self.gain), axis=0)
        return np.asarray(-(squares + np.log(self._mass).sum(axis=0)) / 2)

    def conditioned(self, offsets: Floats, error: Floats | float) -> Floats:
        return np.asarray(offsets + self._pull * (error - self._in_area(offsets))[self.area])

    def variances(self) -> tuple[Floats, Floats]:
        """Of w given ε, and the factor by which ε's variance adds to it."""
        free = self.gain**2 / self._mass[self.area] + self._squared * self.gain
        return np.maximum(free - self._pull * self._covariance, 0), self._pull**2

    def draw(self, stream: np.random.Generator) -> Floats:
        base = (stream.standard_normal(self._mass.shape) / np.sqrt(self._mass))[self.area]
        own = np.sqrt(self._squared * self.gain) * stream.standard_normal(self.gain.shape)
        return np.asarray(self.mean + self.gain * base + own)

    def _in_area(self, values: Floats) -> Floats:
        return np.asarray(self._add_up @ (self._share * values))


class SubgroupShifts(Shifts):
    def __init__(self, subgroups: Subgroups, features: Floats, random: np.random.Generator) -> None:
        posterior, area, of_areas = subgroups.posterior, subgroups.area, subgroups.of_areas(features)
        super().__init__(posterior, of_areas, random)
        self._subgroups, self._areas = subgroups, len(of_areas)
        self.design_effect = (
            self.design_effect[area] - posterior.study.typical_size[area] + subgroups.study.typical_size
        )
        self._features, self._of_areas = features, of_areas
        own, common = unseen_categories(posterior, features)
        self._unseen = np.sqrt(np.maximum(own**2 - self._unseen_own[area] ** 2, 0)), common - self._unseen_common[area]
        draws = posterior.draws
        points = np.searchsorted(np.cumsum(subgroups.chance), (np.arange(draws) + 0.5) / draws)
        self._scales = random.permutation(subgroups.scales[np.minimum(points, len(ROOTS) - 1)])

    def blocks(self, random: np.random.Generator) -> list[tuple[slice, np.random.Generator]]:
        size = max(AREAS_PER_BLOCK * self._areas // len(self._subgroups.area), 1)
        areas, streams = zip(*area_blocks(self.posterior.study.domains.place, random, size), strict=True)
        return list(zip(self._subgroups.spans(areas), streams, strict=True))

    def of(self, areas: slice, stream: np.random.Generator) -> Floats:
        """`areas` are subgroups here, and make up whole areas."""
        subgroups, (own, common) = self._subgroups, self._unseen
        error = super().of(slice(subgroups.area[areas][0], subgroups.area[areas][-1] + 1), stream)
        given = _Given(subgroups, areas, self._scales)
        shift = given.conditioned(given.draw(stream), error) - subgroups.offset[areas, None]
        # What a subgroup's own covariates add to the error, as far as its own sample does not make up for it.
        apart = subgroups.gain[areas, None] * (self._features[areas] - self._of_areas[subgroups.area[areas]])
        shift += apart @ self.posterior.slope_draws
        if common.any():
            shift += common[areas] @ self._common + own[areas, None] * stream.standard_normal(shift.shape)
        return np.asarray(shift)
