"""The likelihood of areas' direct estimates, whose sampling errors are given (docs/methods.md, 15).

    a mean:          directₐ ~ N(ηₐ, ψₐ)
    a proportion:    log L = nₐ (directₐ ηₐ − log(1 + e^ηₐ)),   with nₐ the effective sample size

So a proportion of 0 or 1 is evidence like any other, and counts for as much as its sample.
"""

from abc import abstractmethod

import numpy as np

from smallarea.core.area_study import AreaStudy
from smallarea.core.arrays import TINY, Floats
from smallarea.core.families import BERNOULLI, expit
from smallarea.models.kernel_mixed.evidence import Counts, Tails
from smallarea.models.kernel_mixed.likelihood import Observations, Weighting
from smallarea.models.kernel_mixed.pseudo_data import NODES, WEIGHTS, PseudoData
from smallarea.numerics.encoding import standardise_outcome
from smallarea.numerics.equations import ModelMatrix
from smallarea.numerics.guards import MARGIN
from smallarea.numerics.losses import softplus
from smallarea.numerics.sampling import counts
from smallarea.survey.supplied import Working

MOST_INFORMATION = 1e6
"""Of one area about its η. An enumerated one has this much, and more would cost the equations their digits."""
NEWTON_STEPS, LONGEST_STEP = 12, 2.0
"""To the mode of one area's posterior, in logits. The quadrature needs only to be centred near it."""


class SuppliedLikelihood(Observations):
    centre, scale = 0.0, 1.0  # that bring η back to the outcome's units

    def __init__(self, study: AreaStudy, y: Floats, weight: Floats) -> None:
        areas = len(study.areas)
        self.study, self.y, self.relative = study, y, np.ones(areas)
        self._weighting = Weighting(weight, 1.0, 0.0, np.inf, np.zeros(areas), Tails(np.zeros(areas), np.ones(1)))

    def first_guess(self) -> Weighting:
        return self._weighting

    def weigh(self, mean: Floats, leverage: Floats, overfit: float, area_variance: float) -> Weighting:
        return self._weighting

    @abstractmethod
    def value(self, areas: slice, mean: Floats, noise: Floats | None = None) -> Floats:
        """(areas, k) their true values, given μ: expected, or drawn from as many standard normal numbers."""


class SuppliedMeans(SuppliedLikelihood):
    logit, exact = 0.5, True

    def __init__(self, study: AreaStudy, errors: Working) -> None:
        y, self.centre, self.scale = standardise_outcome(study.sample.y)
        super().__init__(
            study, y, 1 / np.maximum(errors.variance[study.sample.area] / self.scale**2, 1 / MOST_INFORMATION)
        )

    def pseudo_data(
        self, matrix: ModelMatrix, weight: Floats, cavity: tuple[Floats, Floats] | None
    ) -> tuple[PseudoData, Floats]:
        return PseudoData(weight, weight * self.y), self.y

    def of_areas(self, weighting: Weighting, expected: Floats) -> Tails:
        return weighting.tails

    def value(self, areas: slice, mean: Floats, noise: Floats | None = None) -> Floats:
        return self.centre + self.scale * mean


class SuppliedProportions(SuppliedLikelihood):
    """Where areas' sizes are known, the truth is that of their N units: the n sampled, and the rest."""

    logit, exact = 1.0, False

    def __init__(self, study: AreaStudy, errors: Working) -> None:
        y, area, size = study.sample.y, study.sample.area, study.areas.size
        # A supplied variance is about the area's own units. About their chance of a yes, it is p (1 − p) / N more.
        about_chance = errors.relative + study.counted * errors.has_fpc / size
        rows = 1 / np.maximum(np.nan_to_num(about_chance, nan=np.inf), 1 / size if study.counted else TINY)
        super().__init__(study, y, np.minimum(rows[area], MOST_INFORMATION / np.maximum(y * (1 - y), 1e-3)))
        self._ones, self._rest, self._counted = study.total(y) * rows, size - rows, study.counted

    def pseudo_data(
        self, matrix: ModelMatrix, weight: Floats, cavity: tuple[Floats, Floats] | None
    ) -> tuple[PseudoData, Floats]:
        """Expectation propagation, by quadrature about the mode, since one area's likelihood can be very narrow."""
        y = self.y
        mean, variance = cavity or (np.full(len(y), BERNOULLI.link(y.mean(), MARGIN)), np.ones(len(y)))
        own = (weight * y + 0.5) / (weight + 1)
        pull = weight * own * (1 - own) * variance
        mode = (mean + pull * BERNOULLI.link(own, MARGIN)) / (1 + pull)
        for _ in range(NEWTON_STEPS):
            p = expit(mode)
            bend = weight * p * (1 - p) + 1 / variance
            mode += np.clip((weight * (y - p) - (mode - mean) / variance) / bend, -LONGEST_STEP, LONGEST_STEP)
        eta = mode + NODES[:, None] / np.sqrt(bend)
        log_mass = weight * (y * eta - softplus(eta)) - (eta - mean) ** 2 / (2 * variance)
        log_mass += (np.log(WEIGHTS) + NODES**2 / 2)[:, None]
        mass = np.exp(log_mass - log_mass.max(axis=0))
        mass /= mass.sum(axis=0)
        first = np.sum(mass * eta, axis=0)
        precision = np.maximum(1 / np.sum(mass * (eta - first) ** 2, axis=0) - 1 / variance, MARGIN * weight)
        return PseudoData(precision, precision * first + (first - mean) / variance), np.sum(mass * expit(eta), axis=0)

    def of_areas(self, weighting: Weighting, expected: Floats) -> Counts:
        return Counts(self.study.total(weighting.weight), self.study.total(weighting.weight * expected))

    def value(self, areas: slice, mean: Floats, noise: Floats | None = None) -> Floats:
        if not self._counted:
            return mean
        rest = np.maximum(self._rest[areas, None], 0)
        ones = (
            rest * mean
            if noise is None
            else np.clip(counts(rest, rest * mean, rest * mean * (1 - mean), noise), 0, rest)
        )
        return np.asarray((self._ones[areas, None] + ones) / self.study.areas.size[areas, None])
