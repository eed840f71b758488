"""How much each sampled row counts in `kernel_mixed` (docs/methods.md, 2 to 5).

A row's log-likelihood is multiplied by v = π · λ. π, its share of its area's remainder weight, makes the area's
equation Σ π (y − μ) = 0, which is design-consistent. λ makes the area's information the inverse of the design
variance of that sum.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from smallarea.core.arrays import TINY, Floats
from smallarea.core.study import Study
from smallarea.models.kernel_mixed.evidence import Counts, Tails
from smallarea.models.kernel_mixed.pseudo_data import PseudoData
from smallarea.numerics.equations import ModelMatrix
from smallarea.survey.cells import Cells
from smallarea.survey.cluster_sizes import ClusterSizes
from smallarea.survey.informative import outcome_tilt
from smallarea.survey.smoothing import Smoother

SMALLEST_NOISE = 1e-6
"""Of the outcome's variance. It keeps a perfect fit finite."""
LEAST_ERROR = 0.04
"""Of an area's variance without strata or clusters. A design that seems to do better has too few rows to tell."""
LEAST_RESIDUAL = 1e-3
"""Of a row's variance, that its residual is taken to keep even if the fit passes through it."""
MOST_LIKELY_CORRELATION = 1 / 2
"""Where no area has two clusters, they are taken to vary as much as the areas do, but no more than the units."""


@dataclass(frozen=True)
class Weighting:
    weight: Floats  # (n,) v. For a numeric outcome it is a precision
    noise: float  # a typical unit's residual variance; 1 for a proportion
    correlation: float  # of residuals within a cluster
    freedom: float  # of the design variances' common factor
    shared: Floats  # (m,) on the scale of η: the variance that clusters add to the area's effect
    tails: Tails

    @property
    def effective_size(self) -> float:
        """The size of a simple random sample that is as informative."""
        return float(self.weight.sum() * self.noise)


class Observations(ABC):
    """What a fit needs of its data."""

    logit: ClassVar[float]  # the change in η that matters as much as one logit does to a proportion
    exact: ClassVar[bool]  # whether the pseudo-data are the data themselves

    study: Study
    y: Floats  # (n,) as it is fitted
    relative: Floats  # (m,) how an area's variance follows its level

    @abstractmethod
    def first_guess(self) -> Weighting: ...

    @abstractmethod
    def weigh(self, mean: Floats, leverage: Floats, overfit: float, area_variance: float) -> Weighting: ...

    @abstractmethod
    def pseudo_data(
        self, matrix: ModelMatrix, weight: Floats, cavity: tuple[Floats, Floats] | None
    ) -> tuple[PseudoData, Floats]:
        """And each row's E μ under them. `cavity` is the mean and variance of its η given the others, if known."""

    @abstractmethod
    def of_areas(self, weighting: Weighting, expected: Floats) -> Counts | Tails:
        """What an area's likelihood is like, away from the fit (6)."""


class Likelihood(Observations):
    """Of a survey's rows, with a subclass for each family."""

    def __init__(self, study: Study, y: Floats, cells: Cells, mean: Floats, relative: Floats) -> None:
        """`y` and `mean`, a first fit's μ without each row's own cluster, are (n,). `relative` is V, (m,)."""
        self.study, self.y, self.relative = study, y, relative
        self.tilt = outcome_tilt(cells, study.remainder_weight, y - mean, mean)  # t of (3)
        self.smoother = Smoother(study, cells, study.remainder_weight / self.tilt)
        self.sizes = ClusterSizes(self.smoother)
        self.share = self.smoother.share * self.tilt  # π = π̃ t
        z = cells.total(self.smoother.share * (y - mean))
        z /= cells.total(self.smoother.share * np.sqrt(self._working_variance(mean)))
        kurtosis = max(np.mean(z**4) / max(np.mean(z**2) ** 2, TINY) - 3, 0)
        self._kurtosis = kurtosis / np.maximum(self.smoother.clusters, 1)
        self._power_bounds: tuple[Floats | float, Floats | float] = (0, np.inf)

    @staticmethod
    @abstractmethod
    def standardise(y: Floats) -> tuple[Floats, float, float]:
        """The outcome as it is fitted, then the centre and the scale that bring it back."""

    @abstractmethod
    def refined(self, left_out: Floats, weight: Floats, synthetic: Floats) -> Self:
        """From a first fit: its μ without each row's cluster and its weights, (n,), and its synthetic η, (m,)."""

    @abstractmethod
    def spreads(self, weighting: Weighting, fitted: Floats) -> dict[str, float]:
        """The standard deviations of clusters and of units on the scale of η, as far as there are any."""

    def first_guess(self) -> Weighting:
        """From a fit of the mean alone."""
        n = len(self.y)
        return self.weigh(np.full(n, np.average(self.y, weights=self.study.fit_weight)), np.zeros(n), 0, 0)

    def weigh(self, mean: Floats, leverage: Floats, overfit: float, area_variance: float) -> Weighting:
        """From a fit: each row's μ and leverage, the share of the residuals' variance that covariates used, and σ²."""
        study, smoother, tilt = self.study, self.smoother, self.tilt
        residual, variance = self.y - mean, self._working_variance(mean)
        left = variance * np.maximum(1 - leverage, LEAST_RESIDUAL)
        dispersion = max(smoother.dispersion((tilt * residual) ** 2, left), SMALLEST_NOISE)  # φ of (4)
        noise = max(smoother.unweighted_dispersion(tilt * residual**2, tilt * left), SMALLEST_NOISE)
        dispersion, noise, slope, unit_variance = self._on_link_scale(dispersion, noise, variance)
        likely = min(area_variance / unit_variance, MOST_LIKELY_CORRELATION)
        found = smoother(tilt * residual / np.sqrt(1 - overfit), dispersion * variance, likely)
        covariance = np.minimum(self.sizes.known.covariance * smoother.clusters, 1)  # Σ π q / Σ π² of (5)
        unclustered = noise * study.total(smoother.share**2 * variance)
        error = np.maximum(found.within + found.between * (1 - covariance), LEAST_ERROR * unclustered)  # Dₐ of (4)
        power = np.clip(slope / np.where(smoother.sampled, error, np.inf), *self._power_bounds)  # λₐ of (2)
        return Weighting(
            self.share * power[study.sample.area],
            noise,
            found.correlation,
            found.freedom,
            found.between * covariance / np.where(smoother.sampled, slope, 1) ** 2,
            Tails(self._kurtosis, self._wildness(residual, variance * noise)),
        )

    @abstractmethod
    def _working_variance(self, mean: Floats) -> Floats:
        """(n,) V of (4)."""

    @abstractmethod
    def _on_link_scale(self, dispersion: float, noise: float, variance: Floats) -> tuple[float, float, Floats, float]:
        """The dispersion and the noise to use; each area's mean ∂μ / ∂η, (m,); and a unit's variance in terms of η."""

    def _wildness(self, residual: Floats, variance: Floats) -> Floats:
        return np.ones(1)
