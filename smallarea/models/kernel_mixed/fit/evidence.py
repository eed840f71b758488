"""What the data say of each area's effect u, given all else: exp(offset + score · u − information · u² / 2).

The fit's own normal approximation is right only near the fit, and a wide prior reaches far from it. So each of the
prior's components gets evidence of its own (docs/methods.md, 6).
"""

from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import TINY, Floats
from smallarea.core.families import Family
from smallarea.numerics.guards import MARGIN, NEGLIGIBLE

LEAST_RATE = 1e-6
"""α divides, so it stays above 0 where the fit has no information."""
MATCHING_STEPS = 3
"""Of the fixed point that makes E μ(base + α d) equal the fit's. Each costs a quadrature, and shrinks the gap."""
BISECTIONS = 20
"""They leave a millionth of the bracket. The mode only centres GRID, so it need not be exact."""
GRID = np.linspace(-3, 3, 21)[:, None, None]
"""sinh of these, in standard deviations from the mode, reaches ±10 and is densest where the mass is."""


@dataclass(frozen=True)
class Evidence:
    """Each is (m,), or (components, m) where the likelihood is not normal."""

    information: Floats
    score: Floats
    offset: Floats | float = 0.0


@dataclass(frozen=True)
class Fitted:
    """Each area's normal posterior, and the slope and curvature there of its normal log-likelihood."""

    mean: Floats
    variance: Floats
    slope: Floats
    information: Floats


@dataclass(frozen=True)
class Amounts:
    """Where the dispersion is fitted."""

    variance_ratio: Floats  # (m,) how many times the usual an area's own rows vary, if more

    def evidence(self, fit: Fitted, prior: Floats) -> Evidence:
        """One extreme value is no sign of an outlying area, so a component's chance allows for the area's spread."""
        score, total = fit.slope + fit.information * fit.mean, 1 + fit.information * prior
        squared = score**2 / np.maximum(fit.information * total, TINY)
        wider = (total + self.variance_ratio - 1) / total
        return Evidence(fit.information, score, (squared - squared / wider - np.log(wider)) / 2)


@dataclass(frozen=True)
class Counts:
    """Where the dispersion is known: each area's sums under the likelihood's weights v."""

    family: Family
    rows: Floats  # Σ v
    expected: Floats  # Σ v E p, where the pseudo-data were made

    def evidence(self, fit: Fitted, prior: Floats) -> Evidence:
        """The normal likelihood that gives each component the same mass, mean and variance as does

            ℓ(anchor + d) = ones · d − rows / α · cumulant(base + α d)

        where the anchor is the fit. `base` and α give it the fit's slope and information, and once the fit has
        settled, `ones` is Σ v y, so that it has the true likelihood's slopes at ±∞.
        """
        family, rows, anchor, most = self.family, self.rows, fit.mean, self.family.reach(self.rows)[1]
        expected = np.clip(self.expected, -fit.slope, most - fit.slope)
        p = np.clip(expected / np.maximum(rows, TINY), MARGIN, family.highest - MARGIN)
        ones = np.clip(fit.slope + rows * p, 0, most)
        rate = np.clip(fit.information / np.maximum(rows * family.variance(p), TINY), LEAST_RATE, 1)  # α
        base = target = family.link(p, 0)
        for _ in range(MATCHING_STEPS):
            base = base + target - family.link(family.mean(base, rate**2 * fit.variance), NEGLIGIBLE)
        # The mode of ℓ(u) − u² / 2τ, (components, m). SciPy's `find_root` took five times as long as this bisection.
        low, high = np.arcsinh(-rows * family.inverse(base - rate * anchor) * prior), np.arcsinh(ones * prior)
        for _ in range(BISECTIONS):
            mode = np.sinh(middle := (low + high) / 2)
            rising = ones - rows * (mean := family.inverse(base + rate * (mode - anchor))) > mode / prior
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        sd = (rate * rows * family.variance(mean) + 1 / prior) ** -0.5
        u = mode + sd * np.sinh(GRID)  # (grid, components, m); cosh below is its Jacobian
        log_mass = ones * (u - anchor) - rows / rate * (
            family.cumulant(base + rate * (u - anchor)) - family.cumulant(base)
        )
        log_mass += np.log(np.cosh(GRID)) - u**2 / (2 * prior)
        mass = np.exp(log_mass - (top := log_mass.max(axis=0)))
        total = mass.sum(axis=0)
        mean = np.sum(mass * u, axis=0) / total
        # The curvature of ℓ lies between 0 and the rows' largest variance.
        variance = np.clip(
            np.sum(mass * (u - mean) ** 2, axis=0) / total, 1 / (rows * family.most_variance + 1 / prior), prior
        )
        offset = top + np.log(total * sd / np.sqrt(variance)) - mean**2 / (2 * variance)
        return Evidence(
            *(np.where(rows > 0, values, 0) for values in (1 / variance - 1 / prior, mean / variance, offset))
        )
