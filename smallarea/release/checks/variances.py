"""The design variance of each area's weighted mean, made steady enough to divide by."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from smallarea.core.area_study import AreaStudy
from smallarea.core.arrays import Floats
from smallarea.survey.direct import KNOWN_DF
from smallarea.survey.smoothing import Smoother
from smallarea.survey.supplied import working_errors

PRIOR_DF = 8
"""What the usual variance counts for against an area's own. It lets true variances differ by half either way."""
UNMEASURED_CORRELATION = 0.5
"""Within clusters, where areas have too few to measure it. Few surveys reach it, so variances err on the wide side."""
ROUNDING = 1e-9
"""Relative to the values compared. A smaller difference is none, and must not decide a verdict."""


@dataclass(frozen=True)
class Variance:
    value: Floats  # (m,) 0 where there is no sample, or if nothing varies within areas
    df: Floats  # (m,)
    pooled_df: float  # of the factor that all areas share


def area_variance(smoother: Smoother, values: Floats, relative: Floats) -> Variance:
    """`relative` (m,) is how a row's variance is expected to differ between areas.

    A variance from two or three clusters can be near zero by chance, so it is pooled with what is usual for its
    sample. A proportion's own variance only repeats its estimate, so there the usual one stands alone.
    """
    study, cells, share, area = smoother.study, smoother.cells, smoother.share, smoother.study.sample.area
    centred, after_centring = smoother.centre(values)
    if np.abs(centred).max() <= ROUNDING * np.abs(values).max():
        return Variance(np.zeros(len(relative)), np.ones(len(relative)), 1)
    working = relative[area] * smoother.dispersion(centred**2, after_centring * relative[area])
    smoothed = smoother(centred, working, UNMEASURED_CORRELATION)
    usual = smoothed.within + smoothed.between
    if study.family.known_dispersion:
        return Variance(usual, np.full(len(usual), smoothed.df), smoothed.df)
    retained = cells.by_domain(smoother.kept * smoother.cell_share**2) * smoother.clusters
    own = cells.variance(cells.total(share * centred)) / np.where(retained > 0, retained, np.inf)
    own_df = np.where(retained > 0, smoother.clusters - 1, 0)
    df, pooled = own_df + PRIOR_DF, max(float(own_df.sum()), 1)
    return Variance((own_df * own + PRIOR_DF * usual) / df, np.minimum(df, pooled), pooled)


def supplied_variance(study: AreaStudy, risk: Floats) -> Variance:
    """Smoothed, and for a proportion at the variance that the model expects."""
    relative = np.nan_to_num(working_errors(study, smooth=True).relative)
    return Variance(relative * risk, np.full(len(risk), KNOWN_DF), KNOWN_DF)


def normal_deviates(ratio: Floats, df: Floats) -> Floats:
    """The sizes of the standard normal deviates that are as rare as these Student's ratios."""
    return np.asarray(-special.ndtri(np.maximum(special.stdtr(df, -np.abs(ratio)), np.finfo(float).tiny)))
