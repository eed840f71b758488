"""The whole population's distribution in the sample and in the model, for the report's picture."""

import numpy as np

from smallarea.core.diagnostics import Density
from smallarea.core.study import Study
from smallarea.indicators.figures import Figures

MOST_BARS, ROWS_PER_BAR = 40, 25
LEFT_OUT = 0.01
"""At each end, and at least two rows. The extremes are single respondents' records, and would squeeze the rest."""


def density(study: Study, figures: Figures) -> Density:
    y, weight = study.sample.y, study.survey_weight
    tail = min(max(LEFT_OUT, 2.5 / len(y)), 0.25)
    low, high = np.quantile(y, [tail, 1 - tail])
    # Round edges quote no respondent's value.
    rough = (high - low or np.ptp(y)) / np.clip(len(y) // ROWS_PER_BAR, 4, MOST_BARS)
    power = 10 ** np.floor(np.log10(rough))
    step = power * next(factor for factor in (1, 2, 2.5, 5, 10) if factor * power >= rough)
    edges = step * np.arange(np.floor(low / step), np.floor(high / step) + 2)
    under = np.array([weight @ (y < edge) for edge in edges]) / weight.sum()
    fitted = figures.shares_under(edges)
    return Density(
        edges=edges.tolist(),
        sample=np.diff(under).tolist(),
        fitted=None if fitted is None else np.diff(fitted).tolist(),
    )
