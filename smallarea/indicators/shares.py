"""The shares of an outcome's K categories, from a fit of each against the rest (docs/methods.md, 18).

Among a domain's unsampled units they are moved on the logit scale until they add up to one. The draws' deviations d are
made to add up to nothing, with each category's variance σ² kept:

    eₖ = dₖ √aₖ / σₖ,      eₖ ← eₖ − aₖ Σ e / Σ a,      where aₖ (1 − aₖ / Σ a) = σₖ²

For multinomial errors a is proportional to p, and this gives their covariance exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from smallarea.core.arrays import TINY, Floats, Ints
from smallarea.core.draws import Draws
from smallarea.core.families import BERNOULLI, Family, expit
from smallarea.core.lazy import elementwise
from smallarea.core.study import Study
from smallarea.indicators.definitions import Additive
from smallarea.indicators.figures import Figures, Predicted
from smallarea.numerics.guards import MARGIN

ROUNDS = 60
"""Of the fixed point for a. If one σ² exceeds all others together, its a grows without end, and this is far enough."""


@dataclass(frozen=True)
class Share(Additive):
    category: int

    def term(self, y: Floats) -> Floats:
        return np.asarray(1.0 * (y == self.category))

    def family(self, y: Floats) -> Family:
        return BERNOULLI


class OfShares(Figures):
    """`studies` have each category's term as their outcome."""

    def __init__(self, studies: Sequence[Study], apart: Sequence[Figures]) -> None:
        self.studies, self._apart = studies, apart
        self._draws: Floats = np.empty(0)
        self._predicted = [figures.additive(Share(at), studies[at]) for at, figures in enumerate(apart)]
        self._observed = np.array([study.observed_total for study in studies])  # (K, D)
        self.rest = self._to_one(np.array([item.point for item in self._predicted]))  # (K, D) the unsampled units

    def additive(self, indicator: Additive, of_terms: Study) -> Predicted:
        assert isinstance(indicator, Share)
        at = indicator.category
        return replace(
            self._predicted[at], point=BERNOULLI.clip((self._observed + self.rest)[at] / of_terms.domains.size)
        )

    def additive_draws(self, indicator: Additive, of_terms: Study) -> Draws:
        assert isinstance(indicator, Share)
        if not self._draws.size:
            self._draws = self._joint_draws()
        return Draws.of(self._draws[indicator.category])

    def _to_one(self, means: Floats) -> Floats:
        study = self.studies[0]
        share = (means * study.domains.size - self._observed) / np.maximum(study.unsampled, TINY)
        eta = BERNOULLI.link(share, MARGIN)

        def excess(shift: Floats, domains: Ints) -> Floats:
            return np.asarray(expit(eta[:, domains] + shift).sum(axis=0) - 1)

        reach = np.abs(eta).max() + np.log(len(eta)) + 1
        moved = expit(eta + elementwise.find_root(excess, (-reach, reach), args=(np.arange(len(study.unsampled)),)).x)
        return np.asarray(study.unsampled * moved / moved.sum(axis=0))

    def _joint_draws(self) -> Floats:
        """(K, D, draws)"""
        draws = np.array(
            [figures.additive_draws(Share(at), self.studies[at])[:] for at, figures in enumerate(self._apart)]
        )
        mean = draws.mean(axis=2)
        draws -= mean[..., None]
        variance = np.einsum("kdr,kdr->kd", draws, draws) / draws.shape[2] + TINY
        before = variance
        for _ in range(ROUNDS):
            before = variance + before**2 / before.sum(axis=0)
        draws *= np.sqrt(before / variance)[..., None]
        total, centre = draws.sum(axis=0), (self._observed + self._to_one(mean)) / self.studies[0].domains.size
        for own, weight, middle in zip(draws, before / before.sum(axis=0), centre, strict=True):
            own += middle[:, None] - weight[:, None] * total
        return draws
