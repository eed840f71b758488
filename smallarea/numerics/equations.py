"""The data's part, Xᵀ W X, of the penalised normal equations that every model solves. `hessian` solves them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smallarea.core.arrays import TINY, Floats, Ints, group_sums, summing_matrix
from smallarea.core.blocks import Blocks
from smallarea.core.cached import cached_property
from smallarea.core.context import Context
from smallarea.numerics.effects import Effects, product
from smallarea.numerics.encoding import with_intercept

ROWS_PER_BLOCK, EFFECTS_PER_BLOCK = 4096, 768
"""What a thread takes at once. They are fixed, so that sums do not depend on the number of threads."""
HEAVY_WORK, WORK_OF_ROW = 2e8, 5e3
"""Past this many rows or areas × columns², a design is worth threads, and its fit takes shortcuts. A row's likelihood
costs about as much as the second does."""
AREAS_PER_COLUMN = 50
"""With more, β gives an area under 2% of its variance on average, and a Hessian takes shortcuts."""
SINGLE_ROUNDING, TOLERATED_ROUNDING = 1e-7, 0.1
"""Single precision serves while its rounding of the data's whole information is under this share of any coefficient's
prior precision. Errors in different blocks mostly cancel, so the real share is far less."""
MOST_LAG = 0.02
"""In a heavy fit, a row's weight is brought up to date once it is out by this share. With many areas, so is an area's
in β's precision. Variances are then right to as much, and means to about the square of that."""


def row_blocks(rows: int, size: int = ROWS_PER_BLOCK) -> list[slice]:
    return [slice(start, start + size) for start in range(0, rows, size)]


class Means:
    """X̄, (m, width)."""

    def __init__(self, table: Floats) -> None:
        self.table = table

    def held_as(self, dtype: Any) -> Floats:
        return self._single if dtype is np.float32 else self.table

    @cached_property
    def _single(self) -> Floats:
        return self.table.astype(np.float32)


class ModelMatrix:
    """X: features of units, and optionally features and effects of areas."""

    def __init__(
        self,
        features: Floats,
        effects: Effects | None = None,
        *area_features: Floats,
        context: Context | None = None,
        may_round: bool = False,
    ) -> None:
        self.features, self.effects = np.ascontiguousarray(features), effects
        parts = np.empty((effects.size if effects else 0, 0)), *area_features
        self.fixed_means: Means | None = None  # X̄, where an area's rows are all alike, so that no weights change it
        if effects and features.shape[1] == 1 and (features == 1).all():
            self.fixed_means = Means(with_intercept(*parts))
        self.area_features: Floats = self.fixed_means.table[:, 1:] if self.fixed_means else np.hstack(parts)
        self.context = context or Context()
        self.unit_width = features.shape[1]
        self.width = self.unit_width + self.area_features.shape[1]
        self.size = self.width + (effects.count if effects else 0)
        self.blocks = row_blocks(len(features))
        of_rows = len(features) * (self.unit_width**2 + WORK_OF_ROW)
        self.heavy = max(of_rows, len(self.area_features) * self.width**2) > HEAVY_WORK
        self.many_areas = self.heavy and len(self.area_features) > AREAS_PER_COLUMN * self.width
        self.variance_type: type[np.floating[Any]] = np.float32 if self.heavy and may_round else np.float64

    def type_for(self, information: float, least_precision: float) -> Any:
        return (
            self.variance_type if SINGLE_ROUNDING * information < TOLERATED_ROUNDING * least_precision else np.float64
        )

    def split(self, theta: Floats) -> tuple[Floats, Floats]:
        """The dense coefficients, and the effects."""
        return theta[: self.width], theta[self.width :]

    def apply(self, theta: Floats) -> Floats:
        """X θ"""
        eta: Floats = self.features @ theta[: self.unit_width]
        if self.effects:
            eta += self.area_shifts(theta)[self.effects.member]
        return eta

    def area_shifts(self, theta: Floats) -> Floats:
        """(m,) what each area's features and effects add."""
        assert self.effects
        dense, effects = self.split(theta)
        features = self._single_area_features if theta.dtype == np.float32 else self.area_features
        return np.asarray(features @ dense[self.unit_width :] + self.effects.to_areas(effects))

    @cached_property
    def _single_area_features(self) -> Floats:
        if self.fixed_means:
            return self.fixed_means.held_as(np.float32)[:, 1:]
        return self.area_features.astype(np.float32)

    def transpose(self, values: Floats) -> Floats:
        """Xᵀ values"""
        parts = self.context.threads.map(
            lambda rows: np.dot(values[rows].T, self.features[rows]).T, self.blocks, self.heavy
        )
        of_units = sum(parts, np.zeros((self.unit_width, *values.shape[1:])))
        if not self.effects:
            return of_units
        sums = self.effects.add_up @ values
        return np.concatenate([of_units, self.area_features.T @ sums, self.effects.from_areas(sums)])


def weighted_square(table: Floats, weight: Floats, matrix: ModelMatrix, block_rows: int, dtype: Any = float) -> Floats:
    """tableᵀ diag(weight) table, on the job's threads if the design is heavy."""

    def block_product(start: int) -> Floats:
        scaled = np.multiply(table[start : start + block_rows], root[start : start + block_rows, None], dtype=dtype)
        return np.asarray(scaled.T @ scaled)

    total, root = np.zeros((table.shape[1], table.shape[1])), np.sqrt(weight).astype(dtype, copy=False)
    for part in matrix.context.threads.map(block_product, range(0, len(table), block_rows), matrix.heavy):
        total += part
    return total


@dataclass(frozen=True)
class Lag:
    """Earlier weights times a common factor, with a gap added to those that are then out by more than MOST_LAG."""

    weights: Floats
    factor: float
    moved: Ints
    gap: Floats  # (moved,)

    @classmethod
    def of(cls, wanted: Floats, earlier: Floats) -> "Lag | None":
        """None if it is less work to start afresh."""
        factor = wanted.sum() / max(earlier.sum(), TINY)
        gap = wanted - (weights := factor * earlier)
        if len(moved := np.flatnonzero(np.abs(gap) > MOST_LAG * wanted)) > len(wanted) / 4:
            return None
        weights[moved] = wanted[moved]
        return cls(weights, factor, moved, gap[moved])

    def square(self, earlier: Floats, table: Floats) -> Floats:
        """tableᵀ diag(weights) table, from that under the earlier weights."""
        total = self.factor * earlier
        for block in row_blocks(len(self.moved)):
            rows = table[self.moved[block]]
            total += rows.T @ product(self.gap[block], rows)
        return total


class Gram:
    """Xᵀ W X, kept as the areas' masses and means, and the squares of the units' features about those."""

    weight: Floats

    def __init__(
        self, matrix: ModelMatrix, weight: Floats, least_precision: float = 0, like: "Gram | None" = None
    ) -> None:
        """That is of any coefficient's prior, if it is known. Given one `like` it, its weights may be a `Lag`'s."""
        self._dtype = matrix.type_for(weight.sum(), least_precision)
        may_lag = like and like._dtype is self._dtype and matrix.heavy and not matrix.fixed_means
        lag = Lag.of(weight, like.weight) if like and may_lag else None
        self.matrix, self.weight, self.within = matrix, lag.weights if lag else weight, np.zeros((matrix.width,) * 2)
        effects, units = matrix.effects, slice(0, matrix.unit_width)
        self.mass: Floats = group_sums(effects.member, self.weight, effects.size) if effects else np.empty(0)
        self.of_areas: Floats | Blocks = self.mass  # A
        self.means = matrix.fixed_means or Means(np.empty((0, matrix.width)))
        if matrix.fixed_means:
            return
        self._square, self._sums = like._followed(lag) if like and lag else self._afresh()
        self.within[units, units] = self._square
        if effects:
            means = self._sums / np.maximum(self.mass, TINY)[:, None]
            self.within[units, units] -= weighted_square(means, self.mass, matrix, EFFECTS_PER_BLOCK)
            self.means = Means(np.hstack([means, matrix.area_features]))

    def _afresh(self) -> tuple[Floats, Floats]:
        """The weighted square of the units' features, and their weighted sums by area."""
        matrix = self.matrix
        sums = matrix.context.threads.ahead(lambda: self._by_area(self.weight), matrix.heavy)
        return weighted_square(matrix.features, self.weight, matrix, ROWS_PER_BLOCK, self._dtype), sums()

    def _followed(self, lag: Lag) -> tuple[Floats, Floats]:
        sums = lag.factor * self._sums + self._by_area(group_sums(lag.moved, lag.gap, len(self.weight)))
        return lag.square(self._square, self.matrix.features), sums

    def _by_area(self, weight: Floats) -> Floats:
        if not (effects := self.matrix.effects):
            return np.empty(0)
        add_up = summing_matrix(effects.member, effects.size, weight).copy()
        add_up.eliminate_zeros()
        return np.asarray(add_up @ self.matrix.features)

    def link_areas(self, further: Blocks, shift: Floats) -> Floats:
        """Add the information √mass · `further` · √mass about the areas' weighted means of X θ.

        `shift` is the weights times the rows' working outcomes. It comes back with what their means add.
        """
        assert self.matrix.effects
        member, mass = self.matrix.effects.member, np.maximum(self.mass, TINY)
        linked = further.scaled(np.sqrt(self.mass))
        self.of_areas = linked.plus(self.mass)
        self.mass = self.of_areas.diagonal()
        pulled = linked.matrix @ (group_sums(member, shift, len(mass)) / mass)
        return np.asarray(shift + self.weight / mass[member] * pulled[member])
