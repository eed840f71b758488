"""The prior of the areas' own effects: a mixture of normals, so that an outlying area is not shrunk away.

    uₐ ~ Σₖ pₖ N(0, τₐₖ),   pₖ ∝ εᵏ,   τₐₖ = σ² + 1 / (1 / (σ² (WIDTHSₖ² − 1)) + 1 / WIDEST²) + sharedₐ

Given its `Evidence`, an effect's posterior is a mixture too, with variances vₖ = 1 / (information + 1 / τₖ), means
score · vₖ, and chances ∝ pₖ √(vₖ / τₖ) exp(offset + score² vₖ / 2). ε is integrated out. The fit uses the one normal
prior that pulls as hard (docs/methods.md, 6).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betainc

from smallarea.core.arrays import Floats
from smallarea.models.kernel_mixed.fit.evidence import Amounts, Counts, Evidence, Fitted
from smallarea.models.kernel_mixed.fit.pseudo_data import PseudoData
from smallarea.numerics.effects import product

COMPONENTS = np.arange(3)[:, None]
WIDTHS = 5.0**COMPONENTS
"""Steps of five leave no distance at which an effect is far out for one component and lost in the next."""
WIDEST = 2.0
"""In logits, or in the outcome's standard deviations. A normal this wide hardly shrinks an area with a fair sample."""
RARITY, RARITY_WEIGHT, MOST_RARITY = 0.03, 30, 0.1
"""ε's prior is worth 30 areas, about one of them outlying. Beyond one in ten they are not outliers, and σ must grow."""
_EDGES = MOST_RARITY * np.linspace(0, 1, 13) ** 2
RARITIES = (_EDGES[1:] + _EDGES[:-1]) / 2
"""ε is integrated over these. They are even in √ε, on which scale a count's error is the same everywhere."""
LOG_PRIOR = np.log(np.diff(betainc(RARITY * RARITY_WEIGHT, (1 - RARITY) * RARITY_WEIGHT, _EDGES)))
SHARES = RARITIES**COMPONENTS * (1 - RARITIES)  # pₖ, (components, rarities)
LEAST_PULL = 1e-4
"""Times a component's variance, added to |mean|. It decides only where the means are 0, and there gives 1 / E τ."""


@dataclass(frozen=True)
class AreaEffects:
    shared: Floats  # (m,) the variance of what its sampled and unsampled units share through their clusters
    data: Counts | Amounts
    evidence: Evidence = Evidence(np.zeros(1), np.zeros(1))  # noqa: RUF009 (frozen)
    information: Floats | float = 0.0  # of the normal fit behind the evidence
    relative: Floats | float = 1.0  # (m,) a factor on the variance, for (8) and (22)

    def given(self, fit: Fitted, scale: float) -> "AreaEffects":
        """With the evidence behind a fit."""
        return replace(self, evidence=self.data.evidence(fit, self._prior(scale)[0]), information=fit.information)

    def at(self, scale: float) -> "Mixture":
        (prior, growth), evidence = self._prior(scale), self.evidence
        variance = 1 / (evidence.information + 1 / prior)  # vₖ, (components, m)
        mean = evidence.score * variance
        log_mass = evidence.offset + (np.log(variance / prior) + evidence.score * mean) / 2
        mass = np.exp(log_mass - (top := log_mass.max(axis=0)))
        totals = SHARES.T @ mass  # (rarities, m)
        log_joint = LOG_PRIOR + np.log(totals).sum(axis=1)
        log_total = np.logaddexp.reduce(log_joint)
        chance = mass * (SHARES * np.exp(log_joint - log_total) @ (1 / totals))
        return Mixture(prior, growth / prior, mean, variance, chance, float(top.sum() + log_total))

    def _prior(self, scale: float) -> tuple[Floats, Floats]:
        """τ, and ∂τ / ∂ log σ²."""
        extra = scale**2 * (WIDTHS**2 - 1)
        room = 1 / (1 + extra / WIDEST**2)
        return self.relative * (scale**2 + extra * room) + self.shared, self.relative * (scale**2 + extra * room**2)


@dataclass(frozen=True)
class Mixture:
    """The posterior at one scale σ. Each table is (components, m)."""

    prior: Floats  # τ
    scaled: Floats  # ∂ log τ / ∂ log σ²
    mean: Floats
    variance: Floats
    chance: Floats
    log_likelihood: float  # of σ, but for a constant

    def average(self, values: Floats) -> Floats:
        return np.asarray(np.sum(self.chance * values, axis=0))

    def stand_in(self) -> PseudoData:
        """A normal prior with the same pull at the mean: its precision is E (u / τ) / E u, or without data 1 / E τ."""
        weight = np.abs(self.mean) + LEAST_PULL * self.variance
        precision = self.average(weight / self.prior) / self.average(weight)
        return PseudoData(precision, precision * self.average(self.mean) - self.average(self.mean / self.prior))

    def reliance(self) -> Floats:
        """(m,) how far each effect follows its area's own sample, from 0 to 1."""
        return self.average(1 - self.variance / self.prior)

    def size_and_effective_parameters(self) -> tuple[float, float]:
        """Their difference is ∂ log marginal likelihood / ∂ log σ, as for a normal term."""
        size, used = self.mean**2 / self.prior, np.maximum(1 - self.variance / self.prior, 0)
        return float(self.average(self.scaled * size).sum()), float(self.average(self.scaled * used).sum())

    def information(self) -> float:
        """Fisher's, about log σ, halved."""
        return float(self.average((self.scaled * (1 - self.variance / self.prior)) ** 2).sum())

    def reshape(self, standard: Floats, uniform: Floats) -> Floats:
        """Turn (m, draws) standard normal deviations into deviations from the mixture's mean."""
        mean, sd, reached = self.mean - self.average(self.mean), np.sqrt(self.variance), np.cumsum(self.chance, axis=0)
        found = product(sd[0], standard)
        found += mean[0, :, None].astype(found.dtype)
        outlying = np.flatnonzero(uniform > reached[0, :, None].astype(uniform.dtype))  # they are few
        area, draw = np.divmod(outlying, uniform.shape[1])
        component = np.sum(uniform[area, draw] > reached[:-1, area], axis=0)
        found[area, draw] = mean[component, area] + sd[component, area] * standard[area, draw]
        return found
