"""Covariates on the scales that models use. Every scale is fixed by the sample."""

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.study import Units

CONSTANT_RANGE = 1e-13
"""Of a column's largest value. One that varies by less differs only by rounding."""


def spread(values: Floats) -> Floats:
    """The standard deviation of each column (divisor n); infinite if constant, which scales it to 0."""
    varies = np.ptp(values, axis=0) > CONSTANT_RANGE * np.abs(values).max(axis=0)
    return np.where(varies, values.std(axis=0), np.inf)


class Standardiser:
    """(x − mean) / sd for numbers, and an unscaled 0/1 column for each category."""

    def __init__(self, sample: Units) -> None:
        self.centre = sample.numeric.mean(axis=0)
        self.scale = spread(sample.numeric)
        self.widths = [int(codes.max()) + 1 for codes in sample.categories.T]
        self.width = len(self.centre) + sum(self.widths)

    def __call__(self, units: Units) -> Floats:
        """(rows, width). A category that the sample lacks sets no column."""
        columns = np.empty((self.width, len(units)))
        self.fill(columns, units)
        return columns.T

    def product(self, units: Units, coefficients: Floats) -> Floats:
        """self(units) @ coefficients, without forming the columns."""
        slopes, *effects = np.split(coefficients, np.cumsum([len(self.centre), *self.widths])[:-1])
        slopes = slopes / self.scale
        total: Floats = units.numeric @ slopes
        total -= self.centre @ slopes
        for codes, effect in zip(units.categories.T, effects, strict=True):
            total += np.append(effect, 0).take(codes)  # UNSEEN picks the last
        return total

    def fill(self, columns: Floats, units: Units) -> None:
        start = len(self.centre)
        np.multiply(units.numeric.T - self.centre[:, None], 1 / self.scale[:, None], out=columns[:start])
        for codes, widths in zip(units.categories.T, self.widths, strict=True):
            columns[start : start + widths] = codes == np.arange(widths, dtype=codes.dtype)[:, None]
            start += widths


def with_intercept(*features: Floats) -> Floats:
    """Side by side after a column of ones, with each row contiguous."""
    found = np.empty((len(features[0]), 1 + sum(own.shape[1] for own in features)))
    return np.concatenate([np.ones((len(found), 1)), *features], axis=1, out=found)


def standardise_outcome(y: Floats) -> tuple[Floats, float, float]:
    """The outcome with mean 0 and sd 1, then its mean and sd."""
    centre, scale = float(y.mean()), float(y.std())
    return (y - centre) / scale, centre, scale
