"""What a fit needs of its data: log L = Σ v log p(y | η), with weights v that the observations set from each fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.study import Study
from smallarea.core.threads import Threads
from smallarea.models.kernel_mixed.fit.evidence import Amounts, Counts
from smallarea.models.kernel_mixed.fit.pseudo_data import PseudoData
from smallarea.numerics.encoding import standardise_outcome
from smallarea.numerics.equations import ModelMatrix
from smallarea.numerics.guards import MARGIN
from smallarea.survey.cells import Cells
from smallarea.survey.repeats import LEAST_FRESH, Repeats

if TYPE_CHECKING:
    from smallarea.models.kernel_mixed.fit.inference import Mode
    from smallarea.models.kernel_mixed.terms.specification import Specification


@dataclass(frozen=True)
class Weighting:
    weight: Floats  # (n,) v. Where the dispersion is fitted, it is a precision
    noise: float  # a typical unit's residual variance; 1 where the dispersion is known
    correlation: float  # of residuals within a cluster
    df: float  # of the design variances' common factor; infinite if that is known
    shared: Floats  # (m,) on the scale of η: the variance that clusters add to the area's effect
    variance_ratio: Floats  # (m,) how many times the usual an area's own rows vary, if more
    repeats: Repeats | None = None  # where periods share their sample. v is then divided by its design effect

    @property
    def effective_size(self) -> float:
        """The size of a simple random sample that is as informative."""
        return float(self.weight.sum() * self.noise)


class Observations(ABC):
    """The outcome is centre + scale · y. A family whose dispersion is fitted is normal, and is standardised."""

    cells: Cells | None = None  # the rows' clusters, if they may have any

    def __init__(self, study: Study) -> None:
        self.study, self.family, y = study, study.family, study.sample.y
        if self.family.known_dispersion:
            self.centre, self.scale, self.effect_scale = 0.0, self.family.scale(y, study.sample.weight), 1.0
            self.y = y / self.scale
        else:
            self.y, self.centre, self.scale = standardise_outcome(y)
            self.effect_scale = self.scale  # of η, as the diagnostics give it
        # Of the usual variance, that an area's own effect has. Periods that overlap have next to nothing to themselves.
        self.own_share = LEAST_FRESH if study.areas.periods and study.areas.periods.years is not None else 1.0

    def refine(self, model: "Specification") -> "Mode | None":
        """Learn from a first fit, if there is anything to learn, and give that fit."""
        return None

    @abstractmethod
    def first_guess(self) -> Weighting: ...

    def weigh(self, mean: Floats, leverage: Floats, overfit: float, area_variance: float) -> Weighting:
        """From a fit: each row's μ and leverage, the share of the residuals' variance that covariates used, and σ²."""
        return self.first_guess()

    def pseudo_data(
        self, matrix: ModelMatrix, weight: Floats, cavity: tuple[Floats, Floats] | None
    ) -> tuple[PseudoData, Floats]:
        """And each row's E μ under them. `cavity` is the mean and variance of its η given the others, if known."""
        if not self.family.known_dispersion:
            return PseudoData(weight, weight * self.y), self.y
        level = self.family.link(np.full(len(self.y), np.average(self.y, weights=weight)), MARGIN)
        mean, variance = cavity or (level, np.ones(len(self.y)))

        def of_block(rows: slice) -> tuple[PseudoData, Floats]:
            return self._match_moments(self.y[rows], weight[rows], mean[rows], variance[rows], matrix.variance_type)

        found = matrix.context.threads.map(of_block, matrix.blocks, heavy=len(matrix.blocks) > 2)
        blocks, expected = zip(*found, strict=True)
        return PseudoData(*np.hstack([[block.precision, block.shift] for block in blocks])), np.concatenate(expected)

    def means(self, matrix: ModelMatrix, eta: Floats, variance: Floats) -> Floats:
        """(n,) E μ"""
        if not self.family.known_dispersion:
            return eta
        eta, variance = eta.astype(matrix.variance_type), variance.astype(matrix.variance_type)
        return np.concatenate([self.study.expected(eta[rows], variance[rows]) for rows in matrix.blocks], dtype=float)

    def of_areas(self, weighting: Weighting, expected: Floats, threads: Threads) -> Counts | Amounts:
        """What an area's likelihood is like, away from the fit (6)."""
        if not self.family.known_dispersion:
            return Amounts(weighting.variance_ratio)
        weight = weighting.weight
        if weighting.repeats:
            weight = weight * (1 + weighting.repeats.further_information.diagonal())[self.study.sample.area]
        rows, ones = self.study.total(weight), self.study.total(weight * expected)
        return Counts(self.family, rows, ones, threads, self.study.population.census)

    def design_effect(self, mode: "Mode") -> Floats:
        """(m,) of the unsampled units: they vary as if they came in independent clusters of this many (5)."""
        return self.study.typical_size

    @abstractmethod
    def summary(self, weighting: Weighting, fitted: Floats) -> dict[str, float | str]:
        """For the diagnostics, in the outcome's units."""

    @abstractmethod
    def _match_moments(
        self, y: Floats, weight: Floats, mean: Floats, variance: Floats, dtype: Any
    ) -> tuple[PseudoData, Floats]:
        """`dtype` is the least precision that is allowed."""
