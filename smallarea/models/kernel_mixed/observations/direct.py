"""Areas' direct estimates, whose sampling errors are given (docs/methods.md, 15), and their counts of events (26).

    a mean:          directₐ ~ N(ηₐ, ψₐ)
    a proportion:    log L = nₐ (directₐ ηₐ − log(1 + e^ηₐ)),   with nₐ the effective sample size
    a rate:          log L = Eₐ (yₐ ηₐ − e^ηₐ),   with Eₐ the events expected at the overall rate, and Eₐ yₐ those seen

So a proportion of 0 or 1 is evidence like any other, and counts for as much as its sample.
"""

from typing import Any

import numpy as np

from smallarea.core.area_study import AreaStudy, EventStudy
from smallarea.core.arrays import TINY, Floats
from smallarea.models.kernel_mixed.fit.pseudo_data import PseudoData, about_mode
from smallarea.models.kernel_mixed.observations.base import Observations, Weighting
from smallarea.survey.repeats import repeats_of
from smallarea.survey.supplied import Working

MOST_INFORMATION = 1e6
"""Of one area about its η. An enumerated one has this much, and more would cost the equations their digits."""
LEAST_VARIANCE = 1e-3
"""Of a unit, by which that becomes a sample size. It is nil where all answered alike."""


class AreaObservations(Observations):
    """One row for each sampled area, whose weight is known."""

    known_units: Floats | None = None  # (m,) n, where the truth is that of the area's N units: these, and the rest

    def first_guess(self) -> Weighting:
        return self._weighting

    def _set_weights(self, weight: Floats) -> None:
        if repeats := repeats_of(self.study, self.y, 0):
            weight = weight / repeats.design_effect[self.study.sample.area]
        self._weighting = Weighting(weight, 1.0, 0.0, np.inf, np.zeros(len(self.study.areas)), np.ones(1), repeats)

    def _match_moments(
        self, y: Floats, weight: Floats, mean: Floats, variance: Floats, dtype: Any
    ) -> tuple[PseudoData, Floats]:
        return about_mode(self.family, y, weight, mean, variance)


class DirectEstimates(AreaObservations):
    def __init__(self, study: AreaStudy, errors: Working) -> None:
        super().__init__(study)
        area, size, self._errors = study.sample.area, study.areas.size, errors
        if self.family.known_dispersion:
            # A supplied variance is about the area's own units. About their chance of a yes, it is p (1 − p) / N more.
            about_chance = errors.relative + study.counted * errors.has_fpc / size
            rows = 1 / np.maximum(np.nan_to_num(about_chance, nan=np.inf), 1 / size if study.counted else TINY)
            weight = np.minimum(rows[area], MOST_INFORMATION / np.maximum(self.family.variance(self.y), LEAST_VARIANCE))
            self.known_units = rows if study.counted else None
        else:
            weight = 1 / np.maximum(errors.variance[area] / self.scale**2, 1 / MOST_INFORMATION)
        self._set_weights(weight)

    def summary(self, weighting: Weighting, fitted: Floats) -> dict[str, float | str]:
        return {"variances": self._errors.description}


class Events(AreaObservations):
    def __init__(self, study: EventStudy) -> None:
        super().__init__(study)
        expected = self.scale * study.sample.weight
        self._set_weights(np.minimum(expected, MOST_INFORMATION / np.maximum(self.y, LEAST_VARIANCE)))

    def summary(self, weighting: Weighting, fitted: Floats) -> dict[str, float | str]:
        return {}
