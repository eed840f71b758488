"""Which columns of a sparse integer matrix depend on which, by Gaussian elimination modulo a prime.

There is no tolerance to choose. Random multipliers stand for arbitrary ones, and mislead about once in 2⁶¹ tests.
"""

import random
from heapq import heapify, heappop, heappush
from typing import Any, TypeAlias

import numpy as np

from smallarea.core.arrays import Ints, Mask

PRIME = 2**61 - 1
"""So large that no chance zero is met in any job."""

Vector: TypeAlias = dict[int, int]


def in_circuits(matrix: Any, targets: Ints, candidates: Ints) -> Mask:
    """The columns of a CSC `matrix` that lie in the circuits which the targets form with a basis of `candidates`.

    The basis is the greedy one, so a candidate is used only if those before it cannot do. A target may be a candidate
    too. If it joins the basis, it is in a circuit only where another target needs it.
    """
    starts, rows, values = matrix.indptr.tolist(), matrix.indices, matrix.data

    def column(at: int) -> Vector:
        own = slice(starts[at], starts[at + 1])
        return dict(zip(rows[own].tolist(), values[own].tolist(), strict=True))

    basis = _Basis(np.bincount(rows, minlength=matrix.shape[0]).tolist())
    # One arbitrary mixture of the targets needs every column that any of them does.
    mixture = {at: basis.arbitrary() for at in targets.tolist()}
    left: Vector = {}
    for at, amount in mixture.items():
        _subtract(left, -amount, column(at))
    chosen, amounts = [], []
    for at in candidates.tolist():
        if not left:
            break
        if (pivot := basis.add(column(at))) is not None:
            chosen.append(at)
            amounts.append(amount := left.pop(pivot, 0))
            if amount:
                _subtract(left, amount, basis.reduced[-1])
    if left:
        raise ArithmeticError("the candidates do not span the targets")
    found = np.zeros(matrix.shape[1], bool)
    found[targets] = True
    found[chosen] = [amount != mixture.get(at, 0) for at, amount in zip(chosen, basis.solve(amounts), strict=True)]
    return found


class _Basis:
    """An LU factorisation that grows by a column at a time."""

    def __init__(self, load: list[int]) -> None:
        self.reduced: list[Vector] = []  # of each step, scaled so that its pivot is 1, and without it
        self._pivots: list[int] = []
        self._inverses: list[int] = []  # of that scale
        self._taken: list[list[tuple[int, int]]] = []  # the earlier steps that were subtracted, and how much of each
        self._step: dict[int, int] = {}  # by pivot
        self._load, self._random = load, random.Random(0)
        self._probe: list[int] = []
        self._entries, self._wasted = len(load), 0

    def arbitrary(self) -> int:
        return self._random.getrandbits(PRIME.bit_length() - 1) + 1

    def add(self, vector: Vector) -> int | None:
        """Its pivot, or None if it depends on those before."""
        if (probe := self._probe) and not sum([probe[row] * value for row, value in vector.items()]) % PRIME:
            return None
        taken, work = self._reduce(vector)
        if not vector:
            self._wasted += work
            if self._wasted > self._entries:
                self._renew_probe()
            return None
        # Where the matrix is a graph's this is union by size, so chains of steps stay short.
        pivot = min(vector, key=self._load.__getitem__)
        lead = vector.pop(pivot)
        inverse = lead if lead in (1, PRIME - 1) else pow(lead, -1, PRIME)
        for row in vector:
            self._load[row] += self._load[pivot]
        self._step[pivot] = len(self._pivots)
        self._pivots.append(pivot)
        self._inverses.append(inverse)
        self._taken.append(taken)
        self.reduced.append(vector if lead == 1 else {row: value * inverse % PRIME for row, value in vector.items()})
        self._entries += len(vector)
        return pivot

    def solve(self, amounts: list[int]) -> list[int]:
        """From amounts of the reduced columns to amounts of the columns as they were given."""
        for step in reversed(range(len(amounts))):
            amounts[step] = own = amounts[step] * self._inverses[step] % PRIME
            for earlier, amount in self._taken[step] if own else ():
                amounts[earlier] -= own * amount
        return amounts

    def _reduce(self, vector: Vector) -> tuple[list[tuple[int, int]], int]:
        """In place. Gives the steps that it took, and the entries that it touched."""
        step_of, taken, work = self._step, [], 0
        heapify(waiting := [step_of[row] for row in vector if row in step_of])
        while waiting:
            step = heappop(waiting)
            if amount := vector.pop(self._pivots[step], 0):
                other = self.reduced[step]
                for row in other.keys() - vector.keys():
                    if row in step_of:
                        heappush(waiting, step_of[row])
                _subtract(vector, amount, other)
                taken.append((step, amount))
                work += len(other) + 1
        return taken, work

    def _renew_probe(self) -> None:
        """An arbitrary vector orthogonal to the basis. One product with it dismisses a dependent column."""
        probe = [self.arbitrary() for _ in self._load]
        for pivot, other in zip(reversed(self._pivots), reversed(self.reduced), strict=True):
            probe[pivot] = -sum([probe[row] * value for row, value in other.items()]) % PRIME
        self._probe, self._wasted = probe, 0


def _subtract(vector: Vector, amount: int, other: Vector) -> None:
    for row, value in other.items():
        if rest := (vector.get(row, 0) - amount * value) % PRIME:
            vector[row] = rest
        else:
            vector.pop(row, None)
