"""An order of the covariates and their categories that only the data set.

A low-rank kernel picks its landmarks by position, so an estimate would otherwise move with the covariates' names or
list, the rows' order, or whether codes or labels were sent. Ties in the simple keys go to a fingerprint, made by
colour refinement: a value's is a hash of its rows', and a row's is a hash of its values'.
"""

from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import Floats, Ints
from smallarea.core.cached import cached_property
from smallarea.core.study import Sample

ROUNDS = 2
"""The first tells values apart by their own rows, and the second by the other values that those rows have."""


@dataclass(frozen=True)
class Order:
    numeric: list[int]
    categorical: list[int]
    codes: list[Ints]  # for each categorical covariate as it was given, its codes from the commonest


def data_order(sample: Sample) -> Order:
    """Covariates with more values come later, where sorting the rows looks first."""
    prints = _Fingerprints(sample)
    counts = [np.bincount(codes) for codes in sample.categories.T]
    numeric = len(sample.numeric.T)
    commonest: list[Ints] = []
    for column, count in enumerate(counts, start=numeric):
        present = np.flatnonzero(count)
        tied = len(np.unique(count[present])) < len(present)
        keys = [prints.of_values[column][present]] if tied else []
        commonest.append(present[np.lexsort([*keys, -count[present]])])

    def ordered(keys: list[tuple[int, ...]], first: int) -> list[int]:
        if len(set(keys)) < len(keys):
            keys = [(*key, int(prints.of_values[column].sum())) for column, key in enumerate(keys, start=first)]
        return sorted(range(len(keys)), key=keys.__getitem__)

    return Order(
        ordered([(len(np.unique(values)),) for values in sample.numeric.T], 0),
        ordered(
            [(len(codes), *count[codes].tolist()) for codes, count in zip(commonest, counts, strict=True)], numeric
        ),
        commonest,
    )


class _Fingerprints:
    def __init__(self, sample: Sample) -> None:
        self.sample = sample

    @cached_property
    def of_values(self) -> list[Ints]:
        """For each numeric covariate, each categorical one and then the area: a hash for each of its values.

        Numbers enter by their ranks, so that their units do not matter either. Codes do not enter at all.
        """
        sample = self.sample
        rows: Ints = np.zeros(len(sample), np.uint64)
        for values in (sample.y, sample.weight, sample.count):
            rows = _hash(rows + _ranks(values).astype(np.uint64))
        ranks = [_ranks(values) for values in sample.numeric.T]
        coded = [*sample.categories.T, sample.area]
        prints = [np.arange(1, rank.max() + 2, dtype=np.uint64) for rank in ranks]
        prints += [np.zeros(codes.max() + 1, np.uint64) for codes in coded]
        for _ in range(ROUNDS):
            refined = rows.copy()
            for column, codes in enumerate([*ranks, *coded]):
                own = _hash(prints[column])
                np.add.at(own, codes, rows)
                prints[column] = _hash(own)
                refined += prints[column][codes]
            rows = _hash(refined)
        return prints


def _ranks(values: Floats) -> Ints:
    return np.unique(values, return_inverse=True)[1]


def _hash(values: Ints) -> Ints:
    """SplitMix64's output function. Sums of hashes wrap round exactly, so the order of their terms is immaterial."""
    mixed = values + np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(multiplier)
    return np.asarray(mixed ^ (mixed >> np.uint64(31)))
