"""Areas' direct estimates, whose sampling errors are given (docs/methods.md, 15).

    a mean:          directₐ ~ N(ηₐ, ψₐ)
    a proportion:    log L = nₐ (directₐ ηₐ − log(1 + e^ηₐ)),   with nₐ the effective sample size

So a proportion of 0 or 1 is evidence like any other, and counts for as much as its sample.
"""

import numpy as np

from smallarea.core.area_study import AreaStudy
from smallarea.core.arrays import TINY, Floats
from smallarea.models.kernel_mixed.fit.pseudo_data import PseudoData, about_mode
from smallarea.models.kernel_mixed.observations.base import Observations, Weighting
from smallarea.numerics.equations import ModelMatrix
from smallarea.survey.repeats import repeats_of
from smallarea.survey.supplied import Working

MOST_INFORMATION = 1e6
"""Of one area about its η. An enumerated one has this much, and more would cost the equations their digits."""
LEAST_VARIANCE = 1e-3
"""Of a unit, by which that becomes a sample size. It is nil where all answered alike."""


class DirectEstimates(Observations):
    def __init__(self, study: AreaStudy, errors: Working) -> None:
        super().__init__(study)
        area, size, areas, self._errors = study.sample.area, study.areas.size, len(study.areas), errors
        self.known_units = None  # (m,) n, where the truth is that of the area's N units: these, and the rest
        if self.family.known_dispersion:
            # A supplied variance is about the area's own units. About their chance of a yes, it is p (1 − p) / N more.
            about_chance = errors.relative + study.counted * errors.has_fpc / size
            rows = 1 / np.maximum(np.nan_to_num(about_chance, nan=np.inf), 1 / size if study.counted else TINY)
            weight = np.minimum(rows[area], MOST_INFORMATION / np.maximum(self.family.variance(self.y), LEAST_VARIANCE))
            self.known_units = rows if study.counted else None
        else:
            weight = 1 / np.maximum(errors.variance[area] / self.scale**2, 1 / MOST_INFORMATION)
        if repeats := repeats_of(study, self.y, 0):
            weight = weight / repeats.design_effect[area]
        self._weighting = Weighting(weight, 1.0, 0.0, np.inf, np.zeros(areas), np.ones(1), repeats)

    def first_guess(self) -> Weighting:
        return self._weighting

    def summary(self, weighting: Weighting, fitted: Floats) -> dict[str, float | str]:
        return {"variances": self._errors.description}

    def _match_moments(
        self, matrix: ModelMatrix, weight: Floats, mean: Floats, variance: Floats
    ) -> tuple[PseudoData, Floats]:
        return about_mode(self.family, self.y, weight, mean, variance)
