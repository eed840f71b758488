"""Joint posterior draws of how far each area's η lies from its posterior mean (docs/methods.md, "Errors").

A draw of the coefficients moves all of an area's unsampled units by one amount: that of a unit with their
slope-weighted mean features.
"""

import numpy as np
from scipy.special import ndtr

from smallarea.core.arrays import Floats, Ints, row_quantiles
from smallarea.models.base import Goal
from smallarea.models.kernel_mixed.calibration.floor import least_variance_of
from smallarea.models.kernel_mixed.fit.posterior import Posterior
from smallarea.numerics.sampling import stratified_normal, tabulated_normal

AREAS_PER_BLOCK = 128
"""Their draws then fit in the processor's cache."""
FEWEST_DRAWS, MOST_DRAWS, CELLS = 512, 2048, 3_000_000
"""An rmse from them is right to 3% and 1.6%. Between the two, all areas' draws make a table of about CELLS."""
LEAST_UNSEEN = 1e-4
"""A smaller share of units in categories that the sample lacks is the rounding of single precision."""


def draw_count(areas: int) -> int:
    return int(np.clip(CELLS // areas, FEWEST_DRAWS, MOST_DRAWS))


def draws_for(goal: Goal, areas: int) -> int:
    """With none, the scales are left at their mode."""
    return max(draw_count(areas), goal.fewest_draws) if goal.draws else int(not goal.of_fold)


def widened(shift: Floats, least_variance: Floats, stream: np.random.Generator, posterior: Posterior) -> Floats:
    """(areas, draws) with the floor of (8) under their central 68%."""
    low, high = row_quantiles(shift, ndtr([-1, 1]))
    lacking = np.maximum(least_variance - (high - low) ** 2 / 4, 0)
    noise = tabulated_normal(stream, *shift.shape) if posterior.matrix.heavy else stream.standard_normal(shift.shape)
    return np.asarray(shift + np.sqrt(lacking[:, None]) * noise)


def area_blocks(
    place: Ints, random: np.random.Generator, size: int = AREAS_PER_BLOCK
) -> list[tuple[slice, np.random.Generator]]:
    """Areas with a stream of their own, so that draws do not depend on the number of threads. No place is split."""
    starts = np.flatnonzero(np.diff(place, prepend=-1))
    starts = np.unique(starts[np.searchsorted(starts, np.arange(0, len(place), size), side="right") - 1]).tolist()
    return list(zip(map(slice, starts, [*starts[1:], len(place)]), random.spawn(len(starts)), strict=True))


class Shifts:
    def __init__(self, posterior: Posterior, features: Floats, random: np.random.Generator) -> None:
        """`features` (m, raw) are the raw columns of the unit that stands for each area's unsampled ones."""
        self.posterior, study, draws, df = posterior, posterior.study, posterior.draws, posterior.mode.weighting.df
        # Where design variances are estimated, normal errors become Student's.
        self.inflation = np.sqrt(df / random.chisquare(df, draws)) if np.isfinite(df) else np.ones(draws)
        self.design_effect = posterior.observations.design_effect(posterior.mode)
        self._direction = features - posterior.units.raw_centre
        self._least_variance = least_variance_of(study, posterior.mode)
        self._unseen_own, self._unseen_common = unseen_categories(posterior, features)
        self._common = stratified_normal(random, self._unseen_common.shape[1], draws)

    def blocks(self, random: np.random.Generator) -> list[tuple[slice, np.random.Generator]]:
        return area_blocks(self.posterior.study.domains.place, random)

    def of(self, areas: slice, stream: np.random.Generator) -> Floats:
        """(areas, draws)"""
        shift: Floats = self.posterior.shift_draws[areas] + self._direction[areas] @ self.posterior.slope_draws
        shift = widened(shift, self._least_variance[areas], stream, self.posterior)
        if self._unseen_common.any():
            own = self._unseen_own[areas, None] * stream.standard_normal(shift.shape)
            shift += self._unseen_common[areas] @ self._common + own
        return np.asarray(shift * self.inflation)


def unseen_categories(posterior: Posterior, features: Floats) -> tuple[Floats, Floats]:
    """A category that the sample lacks has an effect too, drawn from its term's prior.

    Gives the standard deviation of each area's own part, (m,), and its loadings on common parts, (m, c).
    Two areas are taken to have the same one of L such categories with chance 1 / L.
    """
    units, scales = posterior.units, posterior.mode.conditional.scales
    spread = np.empty((len(features), len(units.categories)))
    for column, (term, span) in zip(spread.T, units.categories, strict=True):
        unseen = 1 - features[:, span].sum(axis=1)
        scale = next(scale for own, scale in zip(posterior.terms, scales, strict=True) if own is term)
        column[:] = np.where(unseen > LEAST_UNSEEN, unseen, 0) * scale * units.transform[span.start, span.start]
    same = 1 / np.maximum(posterior.study.unseen_categories or 1, 1)
    return np.sqrt(np.sum(spread**2 * (1 - same), axis=1)), spread * np.sqrt(same)
