"""A study with no microdata: a direct estimate for each sampled area, and covariates for every area."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from smallarea.core.arrays import Floats, Mask
from smallarea.core.cached import cached_property
from smallarea.core.domains import Domains
from smallarea.core.families import Family
from smallarea.core.study import Areas, Population, Sample, Study, SurveyDesign, Units


@dataclass(frozen=True)
class Supplied:
    """Each is (m,), with NaN for what was not given. A sampled area has an estimate and at least one of the others."""

    estimate: Floats
    variance: Floats
    size: Floats  # the effective sample size


@dataclass(frozen=True, kw_only=True)
class AreaStudy(Study):
    """Its sample has a row for each sampled area, in the areas' order."""

    supplied: Supplied
    covariates: Units  # a row for every area, with a count of 1. Categories are coded over all of them
    counted: bool  # whether the areas' sizes were given; else each is 1

    of_units: ClassVar[bool] = False

    @classmethod
    def of(
        cls,
        areas: Areas,
        domains: Domains,
        family: Family,
        supplied: Supplied,
        covariates: Units,
        numeric_names: Sequence[str],
        category_names: Sequence[str],
        counted: bool,
        category_labels: Sequence[Sequence[str]] = (),
    ) -> Self:
        rows = np.flatnonzero(~np.isnan(supplied.estimate))
        own = covariates.take(rows)
        sample = Sample(
            rows,
            own.numeric,
            own.categories,
            own.count,
            supplied.estimate[rows],
            areas.size[rows],
            np.arange(len(rows)),
        )
        design, population = SurveyDesign(np.zeros(len(rows), int)), Population([lambda: covariates], len(covariates))
        return cls(
            sample,
            design,
            population,
            areas,
            domains,
            family,
            numeric_names,
            category_names,
            category_labels=category_labels,
            supplied=supplied,
            covariates=covariates,
            counted=counted,
        )

    @cached_property
    def enumerated(self) -> Mask:
        """(m,) whose sample is all of it. Without sizes to tell by, a variance of 0 says so, unless at a bound."""
        given, family = self.supplied, self.family
        inside = (given.estimate > family.lowest) & (given.estimate < family.highest)
        whole = self.counted & (given.size >= self.areas.size) & ~(given.variance > 0) & ~np.isnan(given.estimate)
        return np.asarray(whole | (np.isnan(given.size) & (given.variance == 0) & inside))

    @cached_property
    def observed_total(self) -> Floats:
        return np.where(self.enumerated, self.supplied.estimate * self.areas.size, 0)

    @cached_property
    def unsampled(self) -> Floats:
        return np.where(self.enumerated, 0, self.areas.size)

    @cached_property
    def typical_size(self) -> Floats:
        """Without sizes, a proportion does not move in steps."""
        return np.full(len(self.areas), float(self.counted))

    @cached_property
    def survey_weight(self) -> Floats:
        return self.sample.weight

    @cached_property
    def remainder_weight(self) -> Floats:
        return self.sample.weight

    @property
    def score_weight(self) -> Floats:
        return np.ones(len(self.sample))


@dataclass(frozen=True, kw_only=True)
class EventStudy(AreaStudy):
    """Counts of events. An area's size is its exposure, in the rate's unit, and its estimate is their quotient.

    Each subgroup of an area is an area here.
    """

    @cached_property
    def events(self) -> Floats:
        return np.round(np.nan_to_num(self.supplied.estimate) * self.areas.size)

    @cached_property
    def enumerated(self) -> Mask:
        """None: the underlying rate is never seen."""
        return np.zeros(len(self.areas), bool)
