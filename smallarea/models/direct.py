"""Each area's weighted sample mean. An unsampled area takes the whole sample's."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from smallarea.core.arrays import TINY, Floats
from smallarea.core.context import Context
from smallarea.core.diagnostics import FitSummary
from smallarea.core.problems import name_some
from smallarea.core.study import Study
from smallarea.models.base import (
    UNSHRUNK,
    Fit,
    Goal,
    MeanFit,
    Model,
    Predictions,
)
from smallarea.numerics.search import untuned


class Direct(Model):
    """Each area's own weighted mean. Use it where every area has a large sample, or as a yardstick."""

    name: Literal["direct"]

    targets = linear_for = ("proportion", "mean", "distribution", "ratio", "rate")
    design_based = takes_areas = True
    splits_areas = False
    invertible = "always"
    in_words = "each area's own weighted sample mean, or the whole sample's where an area has none"

    def fit(self, study: Study, goal: Goal, context: Context) -> Fit:
        sample, weight, sampled = study.sample, study.survey_weight, study.sample_size > 0
        mass, total = study.total(weight), study.total(weight * sample.y)
        means = np.where(sampled, total / np.where(sampled, mass, 1), total.sum() / mass.sum())
        if not sampled.all():
            named = name_some(study.areas.names, ~sampled)
            context.remarks.warn(
                "unsampled_areas", f"There is no sample in {named}, so the estimate there is the whole sample's mean."
            )
        alone, together = study.of_others(np.ones(len(sample))) == 0, study.left_out_with
        others_total, others_mass = (
            np.where(alone, values.sum() - np.bincount(together, values)[together], study.of_others(values))
            for values in (weight * sample.y, weight)
        )
        held_out = np.clip(others_total / np.maximum(others_mass, TINY), sample.y.min(), sample.y.max())
        return _Means(means, selection=untuned(study, held_out, "exact"), summary=FitSummary(), reliance=UNSHRUNK)


@dataclass(frozen=True)
class _Means(MeanFit):
    means: Floats  # (m,)

    def predictions(self, study: Study, goal: Goal, context: Context) -> Predictions:
        return Predictions(self.means * study.areas.size, self.means[study.sample.area], final=self.means)

    def without_areas(self, study: Study, rest: Floats) -> tuple[Floats, Floats]:
        whole = np.full(len(rest), np.average(study.sample.y, weights=study.survey_weight))
        return whole, whole
