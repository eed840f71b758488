"""What the data say of each area's effect u, given all else: exp(offset + score · u − information · u² / 2).

The fit's own normal approximation is right only near the fit, and a wide prior reaches far from it. So each of the
prior's components gets evidence of its own (docs/methods.md, 6).
"""

from dataclasses import dataclass, replace

import numpy as np

from smallarea.core.arrays import TINY, Floats
from smallarea.core.families import BERNOULLI, Family
from smallarea.core.lazy import compiled
from smallarea.core.threads import Threads
from smallarea.models.kernel_mixed.fit.modes import modes
from smallarea.numerics.equations import row_blocks
from smallarea.numerics.guards import MARGIN, NEGLIGIBLE

LEAST_RATE = 1e-6
"""α divides, so it stays above 0 where the fit has no information."""
MATCHING_STEPS = 3
"""Of the fixed point that makes E μ(base + α d) equal the fit's. Each costs a quadrature, and shrinks the gap."""
AREAS_PER_BLOCK = 8192
"""One node of theirs, or more of fewer areas, fits the processor's cache, and is long enough a step for threads."""
GRID = np.linspace(-3, 3, 21)
NODES = np.sinh(GRID)
"""z, in standard deviations from the mode. They reach ±10 and are densest where the mass is."""
MOMENTS = np.cosh(GRID) * NODES ** np.arange(3)[:, None]
"""1, z and z² at each node, times the Jacobian."""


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
    threads: Threads | None = None
    census: bool = False  # whether the job has the compiled loops

    def evidence(self, fit: Fitted, prior: Floats) -> Evidence:
        def of_block(areas: slice) -> Floats:
            own = replace(self, rows=self.rows[areas], expected=self.expected[areas])
            return own._matched(Fitted(*(values[areas] for values in vars(fit).values())), prior[:, areas])

        blocks = row_blocks(len(self.rows), AREAS_PER_BLOCK)
        return Evidence(*np.concatenate(list((self.threads.map if self.threads else map)(of_block, blocks)), axis=-1))

    def _matched(self, fit: Fitted, prior: Floats) -> Floats:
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
            reached = family.quick_mean(base, rate**2 * fit.variance, self.census)
            base = base + target - family.link(reached, NEGLIGIBLE)
        start, guess = base - rate * anchor, (fit.slope + fit.information * anchor) / (fit.information + 1 / prior)
        mode, sd = modes(family, ones, rows, start, rate, prior, guess)  # of ℓ(u) − u² / 2τ, (components, m)
        # With u = mode + sd · z, all of the log density but the cumulant is a quadratic in z.
        shrunk, scale = mode / prior, rows / rate
        top, mass = self._masses(sd * (ones - shrunk), sd**2 / (2 * prior), scale, start + rate * mode, rate * sd)
        total, first, second = np.tensordot(MOMENTS, mass, 1)
        top, mean = top + mode * (ones - shrunk / 2), mode + sd * first / total
        spread = sd**2 * (second / total - (first / total) ** 2)
        # The curvature of ℓ lies between 0 and the rows' largest variance.
        variance = np.clip(spread, 1 / (rows * family.most_variance + 1 / prior), prior)
        offset = top - ones * anchor + scale * family.cumulant(base)
        offset += np.log(total * sd / np.sqrt(variance)) - mean**2 / (2 * variance)
        return np.where(rows > 0, [1 / variance - 1 / prior, mean / variance, offset], 0)

    def _masses(
        self, linear: Floats, square: Floats, scale: Floats, centre: Floats, stride: Floats
    ) -> tuple[Floats, Floats]:
        """The top of z (linear − z square) − scale · cumulant(centre + z stride); and at each node, exp(that − top)."""
        mass = np.empty((len(GRID), *centre.shape))
        if self.census and self.family is BERNOULLI:
            terms = np.array(np.broadcast_arrays(linear, square, scale, centre, stride))
            compiled.logistic_log_masses(NODES, terms.reshape(len(terms), -1), flat := mass.reshape(len(GRID), -1))
            compiled.exponentiate(flat, np.zeros(len(GRID)), (top := mass.max(axis=0)).ravel())
            return top, mass
        for nodes in row_blocks(len(GRID), max(AREAS_PER_BLOCK // len(scale), 1)):
            z = NODES[nodes, None, None]
            np.subtract(z * (linear - z * square), scale * self.family.cumulant(centre + z * stride), out=mass[nodes])
        mass -= (top := mass.max(axis=0))
        return top, np.exp(mass, out=mass)
