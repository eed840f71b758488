"""Draws with given moments, each made from one standard normal number so that they can be stratified."""

import itertools
import math
from functools import lru_cache

import numpy as np
from scipy.linalg import circulant, hadamard
from scipy.special import ndtr, ndtri

from smallarea.core.arrays import Floats
from smallarea.numerics.guards import MARGIN, NEGLIGIBLE

NORMAL_FROM_VARIANCE = 9.0
"""A count with a standard deviation of 3 is near enough to normal."""
MOST_EVENTS = 60
"""With that variance and a chance of at most ½, a count has a mean under 18 and never comes near this."""
MOST_SKEWNESS = 6.0
"""That of a lognormal whose log has a standard deviation of 1. A lognormal with more skew keeps most of its variance
beyond a 95% interval, so matching the third moment would shorten the interval that it should lengthen.
"""
KEYS_PER_BLOCK = 2**18
"""They stay in the processor's cache."""
QUANTILES = 2**16
"""A table of so many reaches ±4.3, and lacks 2 · 10⁻⁵ of the variance."""


def stratified_normal(random: np.random.Generator, rows: int, columns: int) -> Floats:
    """Each row holds one standard normal draw from each of `columns` equally likely strata, shuffled."""
    strata = random.permuted(np.tile(np.arange(columns, dtype=float), (rows, 1)), axis=1)
    return np.asarray(ndtri((strata + random.uniform(MARGIN, 1 - MARGIN, strata.shape)) / columns))


def tabulated_normal(random: np.random.Generator, rows: int, columns: int) -> Floats:
    """The same from a table of quantiles, in single precision and a fifth of the time.

    Sorting on a key's leading random bits shuffles. Its other bits are the stratum, and a random place within it.
    """
    quantiles, found = _quantiles(columns), np.empty((rows, columns), np.float32)
    each, positions = len(quantiles) // columns, 1 << len(quantiles).bit_length()
    for block in np.array_split(found, 1 + found.size // KEYS_PER_BLOCK):
        keys = random.bit_generator.random_raw(block.shape)
        keys &= ~np.uint64(positions - each)
        keys |= np.arange(0, len(quantiles), each, dtype=np.uint64)
        keys.sort(axis=1)
        keys &= positions - 1
        block[:] = quantiles.take(keys.view(np.int64))
    return found


@lru_cache(maxsize=8)
def _quantiles(strata: int) -> Floats:
    """The middles of more than QUANTILES equally likely stretches, a power of two in each stratum."""
    count = strata << (QUANTILES // strata).bit_length()
    return np.asarray(ndtri((np.arange(count) + 0.5) / count), np.float32)


def balanced_signs(columns: int) -> Floats:
    """Orthogonal columns of ±1 that each add up to 0, in few rows: Plackett and Burman's (1946) design."""
    prime = next(
        number
        for number in itertools.count(columns)
        if number % 4 == 3 and all(number % factor for factor in range(3, math.isqrt(number) + 1))
    )
    if (doubling := 1 << columns.bit_length()) <= prime + 1:
        return np.asarray(hadamard(doubling)[:, 1 : columns + 1], float)
    first = np.where(np.isin(np.arange(prime), np.arange(prime) ** 2 % prime), 1.0, -1.0)
    return np.vstack([circulant(first)[:, :columns], -np.ones(columns)])


def skewed(noise: Floats, skewness: Floats) -> Floats:
    """A shifted lognormal with mean 0, variance 1 and this skewness."""
    # cv solves cv³ + 3 cv = |skewness|.
    cv = np.maximum(2 * np.sinh(np.arcsinh(np.minimum(np.abs(skewness), MOST_SKEWNESS) / 2) / 3), 1e-4)
    sign = np.where(skewness < 0, -1, 1)
    return np.asarray(sign * (lognormal(sign * noise, cv**2) - 1) / cv)


def lognormal(noise: Floats, squared_cv: Floats) -> Floats:
    """With mean 1."""
    variance = np.log1p(squared_cv)
    return np.asarray(np.exp(np.sqrt(variance) * noise - variance / 2))


def counts(trials: Floats, mean: Floats, variance: Floats, noise: Floats) -> Floats:
    """Sums of unlike Bernoulli variables: normal if their variance is large, else a binomial with its moments."""
    found: Floats = mean + np.sqrt(variance) * noise
    small = variance < NORMAL_FROM_VARIANCE
    units, mean, variance = np.broadcast_to(trials, mean.shape)[small], mean[small], variance[small]
    flipped = mean > units / 2
    rare = np.maximum(np.where(flipped, units - mean, mean), NEGLIGIBLE)
    chance = np.clip(1 - variance / rare, MARGIN, 0.5)
    uncertain = variance / (chance * (1 - chance))
    # Where the chance was capped, the rest of the mean is units whose outcome is all but certain.
    drawn = rare - uncertain * chance + _binomial_quantile(uncertain, chance, ndtr(noise[small]))
    found[small] = np.where(flipped, units - drawn, drawn)
    return found


def _binomial_quantile(trials: Floats, chance: Floats, share: Floats) -> Floats:
    """The inverse of the distribution function, for a number of trials that need not be whole."""
    result = np.zeros(len(share))
    mass: Floats = np.exp(trials * np.log1p(-chance))
    odds: Floats = chance / (1 - chance)
    pending = np.arange(len(share))
    count = 0
    while len(pending):
        reached = (share <= mass) | (trials <= count) | (count >= MOST_EVENTS)
        result[pending[reached]] = count
        pending = pending[~reached]
        share, mass, trials, odds = (values[~reached] for values in (share - mass, mass, trials, odds))
        mass *= (trials - count) / (count + 1) * odds
        count += 1
    return result
