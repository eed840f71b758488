"""How an outcome is distributed about its mean μ: the link, the variance function, and the values that it can take."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import DTypeLike
from scipy import special

from smallarea.core.arrays import TINY, Floats, Mask
from smallarea.core.lazy import compiled

Target: TypeAlias = Literal["proportion", "mean", "distribution", "categories", "ratio", "rate"]


def normal_quadrature(points: int) -> tuple[Floats, Floats]:
    """Gauss–Hermite's nodes and weights, for a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return nodes, weights / weights.sum()


NODES, NODE_WEIGHTS = normal_quadrature(12)
NARROW_VARIANCE, FEW_NODES = 1 / 4, normal_quadrature(6)
"""Up to this variance of a logit, half as many nodes are right to the rounding of single precision."""


def quadrature_for(variance: Floats, dtype: DTypeLike) -> tuple[Floats, Floats]:
    """For E μ where η has these variances."""
    narrow = dtype == np.float32 and np.all(variance <= NARROW_VARIANCE)
    nodes, weights = FEW_NODES if narrow else (NODES, NODE_WEIGHTS)
    return nodes.astype(dtype), weights.astype(dtype)


def expit(eta: Floats) -> Floats:
    """1 / (1 + e^−η). NumPy's vectorised exp makes this several times faster than SciPy's."""
    with np.errstate(over="ignore"):
        return np.asarray(1 / (1 + np.exp(-eta)))


def softplus(eta: Floats) -> Floats:
    return np.asarray(np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))))


class Family(ABC):
    """log p(y | η) = (y η − cumulant(η)) / φ, but for a constant. One whose φ is not known is normal."""

    lowest: float
    highest: float
    step: float  # between the values that a unit can take; 0 if they are continuous
    known_dispersion: bool  # whether φ is 1, or must be fitted
    effect_unit = 1.0  # the change in η that matters as much as one logit does to a proportion
    most_variance = 1e100  # of a unit
    OUTER_MEAN = 0.02
    """Predictions nearer than this to a bound are few, so they join the outermost bands."""

    @abstractmethod
    def link(self, mean: Floats, margin: float) -> Floats:
        """η, for a mean that is first kept this far inside the bounds."""

    @abstractmethod
    def inverse(self, eta: Floats) -> Floats:
        """μ"""

    @abstractmethod
    def cumulant(self, eta: Floats) -> Floats: ...

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """V(μ). Links are canonical, so it is also ∂μ / ∂η."""

    def mean(self, eta: Floats, variance: Floats) -> Floats:
        """E μ, where η is normal."""
        nodes, weights = quadrature_for(variance, eta.dtype)
        return np.asarray(weights @ self.inverse(eta + np.multiply.outer(nodes, np.sqrt(variance))))

    def quick_mean(self, eta: Floats, variance: Floats, census: bool) -> Floats:
        """The same for (rows,), by any compiled loop if the job is on a census."""
        return self.mean(eta, variance)

    def mean_slope(self, mean: Floats, variance: Floats) -> Floats:
        """∂ E μ / ∂η, from that mean."""
        return self.variance(mean)

    def shifted(self, eta: Floats, shifts: Floats, out: Floats) -> None:
        """Write μ at η plus each shift, (shifts, rows)."""
        out[:] = self.inverse(eta + shifts[:, None])

    def moving(self, eta: Floats) -> Callable[[Floats], Floats]:
        """μ at η plus a shift, as a function of that."""
        return lambda shift: self.inverse(eta + shift)

    def drawn(self, mean: Floats, eta: Floats, shift: Floats) -> Floats:
        """(areas, draws) of μ, from its posterior mean and η's, (areas, 1), and draws of η's error."""
        return self.inverse(eta + shift)

    def scale(self, y: Floats, weight: Floats) -> float:
        """What the outcome is divided by for a fit, where the dispersion is known."""
        return 1.0

    def squared_error(self, y: Floats, mean: Floats) -> Floats:
        """The steadiest estimate of each row's E (y − μ)²."""
        return self.variance(mean) if self.known_dispersion else np.asarray((y - mean) ** 2)

    def bands(self, mean: Floats, y: Floats, sd: float) -> Floats:
        """Means on a scale whose unit is a difference that matters, with the sparse tails drawn in."""
        return self.link(mean, self.OUTER_MEAN)

    def nearly_unanimous(self, total: Floats, rows: Floats) -> Mask:
        """Whether a total of `rows` outcomes shows that all of them, or all but one, are the same."""
        return np.minimum(total, self.reach(rows)[1] - total) <= self.step if self.step else np.zeros(len(total), bool)

    def interval(
        self, estimate: Floats, variance: Floats, df: Floats, rows: Floats, effective: Floats, confidence: float
    ) -> tuple[Floats, Floats]:
        """For a direct estimate from `rows` rows, or `effective` clusters: Student's. An unmeasured variance is NaN."""
        half = special.stdtrit(df, 1 - (1 - confidence) / 2) * np.sqrt(variance)
        return self.clip(estimate - half), self.clip(estimate + half)

    def reach(self, units: Floats) -> tuple[Floats, Floats]:
        """The least and the most that the outcomes of so many units can add up to."""
        low, high = (np.where(units > 0, bound, 0) * np.where(bound, units, 0) for bound in (self.lowest, self.highest))
        return low, high

    def clip(self, mean: Floats) -> Floats:
        return np.clip(mean, self.lowest, self.highest)


class Bernoulli(Family):
    lowest, highest, step, known_dispersion, most_variance = 0.0, 1.0, 1.0, True, 1 / 4
    LARGEST_LOGIT, LARGEST_FINE_LOGIT = 30, 300
    """Beyond them a probability is as good as 0 or 1. Within them, products of odds fit single and double precision."""

    def link(self, mean: Floats, margin: float) -> Floats:
        return np.asarray(special.logit(np.clip(mean, margin, 1 - margin)))

    def inverse(self, eta: Floats) -> Floats:
        return expit(eta)

    def cumulant(self, eta: Floats) -> Floats:
        """It is added to terms of order 1, so it can do without log1p, which few processors vectorise."""
        return np.asarray(np.maximum(eta, 0) + np.log(1 + np.exp(-np.abs(eta))))

    def variance(self, mean: Floats) -> Floats:
        return np.asarray(mean * (1 - mean))

    def quick_mean(self, eta: Floats, variance: Floats, census: bool) -> Floats:
        if not census:
            return self.mean(eta, variance)
        loop = compiled.logistic_means if eta.dtype == np.float32 else compiled.fine_logistic_means
        rows, found = np.ascontiguousarray(eta), np.empty(len(eta), eta.dtype)
        loop(*quadrature_for(variance, eta.dtype), rows, np.sqrt(variance, dtype=eta.dtype), found)
        return found

    def mean_slope(self, mean: Floats, variance: Floats) -> Floats:
        """That of expit(η / √(1 + π var / 8)), the usual approximation to the mean."""
        return np.asarray(self.variance(mean) / np.sqrt(1 + np.pi / 8 * variance))

    def shifted(self, eta: Floats, shifts: Floats, out: Floats) -> None:
        """With one exponential for a row, and in place, since this is a pass's largest table but one."""
        np.multiply(np.exp(-shifts)[:, None], np.exp(np.clip(-eta, -self.LARGEST_LOGIT, self.LARGEST_LOGIT)), out=out)
        np.reciprocal(np.add(out, 1, out=out), out=out)

    def moving(self, eta: Floats) -> Callable[[Floats], Floats]:
        """With one exponential for each η, however often it moves."""
        against = np.exp(np.clip(-eta, -self.LARGEST_FINE_LOGIT, self.LARGEST_FINE_LOGIT))
        return lambda shift: np.asarray(1 / (1 + against * np.exp(-shift)))

    def interval(
        self, estimate: Floats, variance: Floats, df: Floats, rows: Floats, effective: Floats, confidence: float
    ) -> tuple[Floats, Floats]:
        """Korn and Graubard's: Clopper and Pearson's at an effective sample size."""
        p, tail = estimate, (1 - confidence) / 2
        design_t, simple_t = special.stdtrit(df, 1 - tail), special.stdtrit(np.clip(rows - 1, 1, 1e6), 1 - tail)
        measured = np.minimum(p * (1 - p) / variance * (simple_t / design_t) ** 2, rows)
        n = np.where(np.isnan(variance), effective, measured)
        lower = np.where(p == 0, 0, special.betaincinv(n * p, n * (1 - p) + 1, tail))
        upper = np.where(p == 1, 1, special.betaincinv(n * p + 1, n * (1 - p), 1 - tail))
        return lower, upper


class Poisson(Family):
    """Of a rate: events over exposure, with the exposure as its weight. The true rate does not move in steps."""

    lowest, highest, step, known_dispersion = 0.0, np.inf, 0.0, True
    LARGEST_LOG = 30
    """Beyond any rate, as a multiple of the usual one, yet its square is far from overflow."""

    def link(self, mean: Floats, margin: float) -> Floats:
        return np.asarray(np.log(np.maximum(mean, max(margin, TINY))))

    def inverse(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, self.LARGEST_LOG))

    def cumulant(self, eta: Floats) -> Floats:
        return np.asarray(self.inverse(eta) * (1 + np.maximum(eta - self.LARGEST_LOG, 0)))

    def variance(self, mean: Floats) -> Floats:
        return mean

    def mean(self, eta: Floats, variance: Floats) -> Floats:
        return self.inverse(eta + variance / 2)

    def drawn(self, mean: Floats, eta: Floats, shift: Floats) -> Floats:
        """From the gamma whose logarithm varies as η does, by Wilson and Hilferty's cube (docs/methods.md, 26)."""
        sd = np.maximum(shift.std(axis=1, keepdims=True), TINY**0.25)
        spread = 1 / (9 * (1 / sd**2 + 1 / 2))  # 1 / 9k, where trigamma(k) = var η
        cubes = np.maximum(1 - spread + np.sqrt(spread) * (shift - shift.mean(axis=1, keepdims=True)) / sd, 0) ** 3
        return np.asarray(mean * cubes / cubes.mean(axis=1, keepdims=True))

    def scale(self, y: Floats, weight: Floats) -> float:
        """The overall rate, so that no prior depends on the exposure's unit."""
        return float(np.average(y, weights=weight))

    def interval(
        self, estimate: Floats, variance: Floats, df: Floats, rows: Floats, effective: Floats, confidence: float
    ) -> tuple[Floats, Floats]:
        """Garwood's, for an exposure of `effective`."""
        events, tail = estimate * effective, (1 - confidence) / 2
        lower = np.where(events == 0, 0, special.gammaincinv(events, tail))
        return lower / effective, special.gammaincinv(events + 1, 1 - tail) / effective


@dataclass(frozen=True)
class Normal(Family):
    """Its bounds hold for figures and their intervals, and not in the likelihood."""

    lowest: float = -np.inf
    highest: float = np.inf

    step, known_dispersion = 0.0, False
    effect_unit = 0.5  # a logit is about half a standard deviation of the latent outcome behind a proportion
    OUTER_DEVIATIONS = 2
    """Predictions further than this from the mean are few, so they join the outermost bands."""

    def link(self, mean: Floats, margin: float) -> Floats:
        return mean

    def inverse(self, eta: Floats) -> Floats:
        return eta

    def cumulant(self, eta: Floats) -> Floats:
        return np.square(eta) / 2

    def mean(self, eta: Floats, variance: Floats) -> Floats:
        return eta

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def bands(self, mean: Floats, y: Floats, sd: float) -> Floats:
        """In half standard deviations, each worth about a logit."""
        return np.asarray(2 * np.clip((mean - y.mean()) / sd, -self.OUTER_DEVIATIONS, self.OUTER_DEVIATIONS))


BERNOULLI, POISSON, NORMAL = Bernoulli(), Poisson(), Normal()


def numeric_family(y: Floats) -> Normal:
    """An outcome that is never negative in the sample is taken to be never negative."""
    return Normal(lowest=0.0) if y.min() >= 0 else NORMAL
