"""`calibration`: outcomes against held-out predictions, in bands of the prediction."""

from dataclasses import replace

import numpy as np
from scipy import special

from smallarea.core.arrays import Floats, Ints
from smallarea.core.diagnostics import Check
from smallarea.core.study import Study
from smallarea.release.checks.variances import ROUNDING, normal_deviates
from smallarea.release.checks.verdict import SIGNIFICANCE
from smallarea.survey.cells import Cells

HARMLESS_GAP = 0.02
"""A gap under this share of the outcome's standard deviation passes, however large the sample."""
MANY_AREAS = 10
"""A deviate measured against k areas cannot exceed √k, so fewer would leave the test no power."""


def calibration(study: Study, held_out: Floats) -> Check:
    """χ² over the bands. The fitted intercept takes one degree of freedom."""
    y, weight = study.sample.y, study.fit_weight
    sd = float(np.sqrt(np.cov(y, aweights=weight, ddof=0)))
    band = _bands(study, held_out, sd)
    bands, missed = int(band.max()) + 1, np.bincount(band, weight * (y - held_out))
    variance, df = _band_variances(study, held_out, band, sd)
    statistic = float(np.sum(normal_deviates(missed / np.sqrt(variance), df) ** 2))
    p_value, gap = float(special.chdtrc(max(bands - 1, 1), statistic)), float(np.abs(missed).sum() / weight.sum())
    passed = p_value >= SIGNIFICANCE or gap < HARMLESS_GAP * sd
    finding = "so they can be taken at face value" if passed else "which is more than chance explains"
    message = f"Predictions for left-out units miss the observed average of like units by {gap:.3g}, {finding}."
    return Check(passed=passed, message=message, statistic=statistic, p_value=p_value, mean_gap=gap, bands=bands)


def _band_variances(study: Study, held_out: Floats, band: Ints, sd: float) -> tuple[Floats, Floats]:
    """Of each band's total residual, and its degrees of freedom: the largest that rows, clusters or areas give."""
    sample, weight, bands = study.sample, study.fit_weight, int(band.max()) + 1
    terms, cells = weight * (sample.y - held_out), Cells(sample, replace(study.design, fraction=None), band, bands)
    of_rows = np.bincount(band, weight**2 * study.family.squared_error(sample.y, held_out))
    # The floor keeps one surprise among near-certain units from deciding the test.
    variance = np.maximum(of_rows, np.mean(weight**2) * (1 if study.family.known_dispersion else ROUNDING * sd**2))
    variance = np.maximum(variance, cells.variance(totals := cells.total(terms)))
    area = study.domains.place[sample.area] if study.repeated else sample.area.astype(int)
    if len(np.unique(area)) >= MANY_AREAS:
        # An area's rows are predicted from each other, so their residuals are not independent.
        of_areas = np.bincount(area * bands + band, terms, len(study.areas) * bands).reshape(-1, bands)
        variance = np.maximum(variance, np.sum(of_areas**2, axis=0))
    if study.family.known_dispersion:
        return variance, np.full(bands, np.inf)
    # Satterthwaite's: few, where a skewed outcome leaves the variance to a handful of clusters.
    squares = (totals / sd) ** 2 + ROUNDING
    return variance, 2 * cells.by_domain(squares) ** 2 / cells.by_domain(squares**2)


def _bands(study: Study, held_out: Floats, sd: float) -> Ints:
    """One logit wide, or half a standard deviation.

    Quantiles would sort the units by their own outcome when the model has little signal, since leaving out a 1
    lowers its prediction.
    """
    scale = study.family.bands(held_out, study.sample.y, sd)
    return np.unique(np.round(scale - np.median(scale)), return_inverse=True)[1]
