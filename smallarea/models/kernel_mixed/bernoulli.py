"""A proportion's likelihood: log L = Σ v (y η − log(1 + e^η)), by expectation propagation."""

from typing import Self

import numpy as np
from scipy.special import logit

from smallarea.core.arrays import TINY, Floats
from smallarea.core.families import BERNOULLI
from smallarea.core.study import Study
from smallarea.models.kernel_mixed.evidence import Counts
from smallarea.models.kernel_mixed.likelihood import Likelihood, Weighting
from smallarea.models.kernel_mixed.pseudo_data import PseudoData, logistic_pseudo_data
from smallarea.numerics.equations import ModelMatrix
from smallarea.survey.cells import Cells

MOST_CHANGE = 4.0
"""λ stays within this factor of its value without covariates, or rises to that of unclustered rows.

Nor does it pass this many times its rows. Where a fit is nearly perfect, or nearly every yes was taken with certainty,
a few residuals would decide it.
"""
LEAST_VARIANCE = 1e-9
"""Keeps a row whose outcome is all but certain from dividing by zero."""


class BernoulliLikelihood(Likelihood):
    logit, exact = 1.0, False

    def __init__(self, study: Study, y: Floats, cells: Cells, mean: Floats, relative: Floats) -> None:
        super().__init__(study, y, cells, mean, relative)
        plain = study.total(self.first_guess().weight) / np.maximum(study.total(self.share), TINY)
        highest = np.minimum(np.maximum(plain * MOST_CHANGE, self.smoother.rows), MOST_CHANGE * study.sample_size)
        self._power_bounds = (np.minimum(plain / MOST_CHANGE, highest), highest)

    @staticmethod
    def standardise(y: Floats) -> tuple[Floats, float, float]:
        return y, 0.0, 1.0

    def refined(self, left_out: Floats, weight: Floats, synthetic: Floats) -> Self:
        return type(self)(self.study, self.y, self.smoother.cells, left_out, self.relative)

    def pseudo_data(
        self, matrix: ModelMatrix, weight: Floats, cavity: tuple[Floats, Floats] | None
    ) -> tuple[PseudoData, Floats]:
        y = self.y
        mean, variance = cavity or (np.full(len(y), logit(np.average(y, weights=weight))), np.ones(len(y)))

        def of_block(rows: slice) -> tuple[PseudoData, Floats]:
            return logistic_pseudo_data(y[rows], weight[rows], mean[rows], variance[rows])

        found = matrix.context.threads.map(of_block, matrix.blocks, heavy=len(matrix.blocks) > 2)
        blocks, expected = zip(*found, strict=True)
        precision, shift = np.hstack([[block.precision, block.shift] for block in blocks])
        return PseudoData(precision, shift), np.concatenate(expected)

    def of_areas(self, weighting: Weighting, expected: Floats) -> Counts:
        return Counts(self.study.total(weighting.weight), self.study.total(weighting.weight * expected))

    def spreads(self, weighting: Weighting, fitted: Floats) -> dict[str, float]:
        # A variance on the logit scale is the outcome's over (p (1 − p))².
        cluster = np.sqrt(weighting.correlation / np.mean(BERNOULLI.variance(fitted)))
        return {"cluster_sd": float(cluster)} if self.smoother.clustered else {}

    def _working_variance(self, mean: Floats) -> Floats:
        return np.asarray(np.maximum(BERNOULLI.variance(mean), LEAST_VARIANCE))

    def _on_link_scale(self, dispersion: float, noise: float, variance: Floats) -> tuple[float, float, Floats, float]:
        # A yes or no has a known variance, which only weights that depend on it can change.
        return dispersion / noise, 1.0, self.study.total(self.smoother.share * variance), 1 / float(np.mean(variance))
