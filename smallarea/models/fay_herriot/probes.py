"""The diagonal of an (m, m) matrix A that is known only by its products with vectors.

    diag A = Σ p ∘ (A p)        over probes p, each ±1 on the areas of one colour and 0 elsewhere

It is exact if A links no two areas of one colour. Without neighbours places are independent given β, so a colour for
each period is enough. With them each place takes its own, or if there are too many, shares one with distant places.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from smallarea.core.arrays import Floats, Ints
from smallarea.core.study import Areas

PROBES_PER_BLOCK = 32
"""Sparse solves are quickest for about this many columns, which stay in the processor's cache."""
FURTHEST = 12
"""In steps between neighbours. Places further apart are taken as unrelated, however many colours are to spare."""


@dataclass(frozen=True)
class Probes:
    colour: Ints  # (m,) from 0, with none unused
    sign: Floats  # (m,)
    exact: bool

    @classmethod
    def of(cls, areas: Areas, spatial: bool, colours: int) -> Self:
        """With at most `colours` for the places, in each period."""
        rows = np.arange(len(areas))
        place, period = (areas.periods.place, areas.periods.period) if areas.periods else (rows, 0 * rows)
        exact = not spatial or areas.neighbours.shape[0] <= colours
        of_place = place * spatial if exact else _apart(areas.neighbours, colours)[place]
        colour = np.unique(of_place * (period.max() + 1) + period, return_inverse=True)[1]
        # Random signs leave no bias from the links that remain. They are the same in every job.
        return cls(colour, np.random.default_rng(0).choice([-1.0, 1.0], len(areas)), exact)

    def __iter__(self) -> Iterator[Floats]:
        """(m, k) blocks"""
        count = int(self.colour.max()) + 1
        for start in range(0, count, PROBES_PER_BLOCK):
            yield (self.colour[:, None] == np.arange(start, min(start + PROBES_PER_BLOCK, count))) * self.sign[:, None]


def _apart(neighbours: Any, colours: int) -> Ints:
    """(places,) colours, each chosen to differ from those of about as many of the nearest places."""
    places = neighbours.shape[0]
    near = step = sparse.csr_array(neighbours + neighbours.T + sparse.eye_array(places)).astype(bool)
    degree = np.diff(step.indptr).astype(float)
    for _ in range(FURTHEST - 1):
        # The first is what the next ring would cost, which a place that borders on all others makes quadratic.
        if (near @ degree).sum() > FURTHEST * colours * places or near.nnz > colours * places / 2:
            break
        near = near @ step
    colour, cycle = np.full(places, colours), np.arange(2 * colours) % colours
    for place in range(places):
        taken = np.bincount(colour[near.indices[near.indptr[place] : near.indptr[place + 1]]], minlength=colours)
        in_turn = cycle[place % colours :][:colours]
        colour[place] = in_turn[taken[in_turn].argmin()]
    return colour
