"""A mean's likelihood: log L = −Σ v (y − η)² / 2, on the standardised outcome."""

from typing import Self

import numpy as np

from smallarea.core.arrays import TINY, Floats
from smallarea.models.kernel_mixed.evidence import Tails
from smallarea.models.kernel_mixed.likelihood import Likelihood, Weighting
from smallarea.models.kernel_mixed.pseudo_data import PseudoData
from smallarea.models.kernel_mixed.spread import RelativeVariance
from smallarea.numerics.encoding import standardise_outcome
from smallarea.numerics.equations import ModelMatrix
from smallarea.survey.smoothing import PRIOR_FREEDOM


class NormalLikelihood(Likelihood):
    # A logit is about half a standard deviation of the latent outcome behind a proportion.
    logit, exact = 0.5, True

    @staticmethod
    def standardise(y: Floats) -> tuple[Floats, float, float]:
        return standardise_outcome(y)

    def refined(self, left_out: Floats, weight: Floats, synthetic: Floats) -> Self:
        # From the census alone: an area must not count for less because of the outcomes that it drew.
        relative = RelativeVariance(left_out, self.y - left_out, weight)(synthetic)
        relative /= relative[self.study.sample.area].mean()
        return type(self)(self.study, self.y, self.smoother.cells, left_out, relative)

    def pseudo_data(
        self, matrix: ModelMatrix, weight: Floats, cavity: tuple[Floats, Floats] | None
    ) -> tuple[PseudoData, Floats]:
        return PseudoData(weight, weight * self.y), self.y

    def of_areas(self, weighting: Weighting, expected: Floats) -> Tails:
        return weighting.tails

    def spreads(self, weighting: Weighting, fitted: Floats) -> dict[str, float]:
        noise, correlation = weighting.noise, weighting.correlation
        of_clusters = {"cluster_sd": float(np.sqrt(noise * correlation))} if self.smoother.clustered else {}
        return of_clusters | {"unit_sd": float(np.sqrt(noise * (1 - correlation)))}

    def _working_variance(self, mean: Floats) -> Floats:
        return np.asarray(self.relative[self.study.sample.area])

    def _on_link_scale(self, dispersion: float, noise: float, variance: Floats) -> tuple[float, float, Floats, float]:
        return dispersion, noise, np.ones(len(self.relative)), float(np.mean(variance)) * noise

    def _wildness(self, residual: Floats, variance: Floats) -> Floats:
        """(m,) each area's own variance over the usual one, where its rows are enough to show that it is larger."""
        study, share = self.study, self.smoother.share
        centred, left = self.smoother.centre(residual)
        expected = study.total(share**2 * left * variance)
        ratio = study.total(share**2 * centred**2) / np.maximum(expected, TINY)
        freedom = (self.smoother.rows - 1) * self.smoother.sampled
        return np.asarray(np.maximum((PRIOR_FREEDOM + freedom * ratio) / (PRIOR_FREEDOM + freedom), 1))
