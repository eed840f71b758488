"""The penalised normal equations (Xᵀ W X + diag(precision)) θ = b that every model solves.

θ holds the dense coefficients β, then the areas' effects. Their block has a sparse inverse (see `effects`), so it is
eliminated and costs no cubic time. With X̄ the areas' weighted means of the dense columns, that leaves

    β's precision = the squares within areas + X̄ᵀ left X̄ − Cᵀ C + its prior's,      C = Lᵀ Zᵀ left X̄
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cho_solve

from smallarea.core.arrays import Floats
from smallarea.core.cached import cached_property
from smallarea.numerics.effects import Effects, Inverse, product
from smallarea.numerics.equations import EFFECTS_PER_BLOCK, Gram, Lag, ModelMatrix, row_blocks, weighted_square
from smallarea.numerics.triangles import inverse_of_lower, times_triangle

JITTERS = (0.0, 1e-13, 1e-10, 1e-7)
"""Of a matrix's largest entry: from none, through the rounding of double precision, to that of single."""
MOST_MOVE = 0.05
"""With many areas, β's part in their variances follows the scales once a round, if its own have moved by this share."""


class _Eliminated:
    """What the data say of β, once the effects are integrated out."""

    square: Floats
    lags = False  # whether `square` has weights that are up to MOST_LAG from `left`

    def __init__(self, gram: Gram, precision: Floats, least_dense_precision: float, near: "_Eliminated | None") -> None:
        matrix = gram.matrix
        self.inverse = inverse = Inverse(matrix.effects or Effects(np.empty(0, int), 0), gram.of_areas, precision)
        self.dtype = matrix.type_for((inverse.left if matrix.fixed_means else gram.weight).sum(), least_dense_precision)
        self.means = means = gram.means.held_as(self.dtype)
        self.by_area_alone = bool(matrix.fixed_means) and inverse.root is None and inverse.mass.ndim == 1
        self._weights: Floats = inverse.left
        if near and matrix.many_areas and self.by_area_alone and near.dtype is self.dtype and self._follow(near):
            return
        if inverse.left.ndim == 1:
            self.square = gram.within + weighted_square(means, inverse.left, matrix, EFFECTS_PER_BLOCK, self.dtype)
        else:
            self.square = gram.within + means.T @ product(inverse.left, means)
        if inverse.root is not None:
            sums = product(inverse.effects.shared.T, product(inverse.left, means))
            self.of_levels = product(inverse.root.T, sums)  # C
            self.square -= weighted_square(self.of_levels, np.ones(len(sums)), matrix, EFFECTS_PER_BLOCK, self.dtype)

    def _follow(self, near: "_Eliminated") -> bool:
        """Bring its square up to date, unless that is more work than to start afresh."""
        if lag := Lag.of(self.inverse.left, near._weights):
            self.square, self._weights, self.lags = lag.square(near.square, self.means), lag.weights, True
        return self.lags


class Hessian:
    """H = Xᵀ W X + diag(precision), factorised. Given β, the effects are N(· − M⁻¹ Eᵀ A X̄ β, M⁻¹)."""

    def __init__(self, gram: Gram, precision: Floats, like: "Hessian | None" = None) -> None:
        """`like` has the same matrix. What has not changed since, or hardly, is not worked out again."""
        self.matrix, self.weight, self._means = gram.matrix, gram.weight, gram.means.table
        self._dense_precision, effect_precision = self.matrix.split(precision)
        same_data, least = (
            like is not None and like.weight is gram.weight,
            self._dense_precision[1:].min(initial=np.inf),
        )
        self._eliminated: _Eliminated = (
            like._eliminated
            if like and same_data and np.array_equal(like._inverse.precision, effect_precision)
            else _Eliminated(gram, effect_precision, least, like._eliminated if like else None)
        )
        self._inverse: Inverse = self._eliminated.inverse
        self._effects, self.dtype = self._inverse.effects, self._eliminated.dtype
        self.lower = stable_cholesky(self._eliminated.square + np.diag(self._dense_precision))
        if like and self.matrix.many_areas and self._eliminated.by_area_alone:
            known = like._area_squares
            if same_data or np.allclose(self.dense_variances, known[1], MOST_MOVE, 0):
                self._area_squares = known

    @cached_property
    def root(self) -> Floats:
        """R such that R Rᵀ is the dense block of H⁻¹."""
        return inverse_of_lower(self.lower).T

    def log_determinant(self) -> float:
        return float(2 * np.log(np.diag(self.lower)).sum() - self._inverse.log_determinant)

    def solve(self, right: Floats) -> Floats:
        """H⁻¹ right, for a vector or a matrix."""
        dense, sums = self.matrix.split(right)
        own = self._inverse.times(sums)
        means, pull = self._means, product(self._inverse.mass, self._effects.to_areas(own))
        reduced = dense - sum(self._by_block(lambda rows: np.dot(pull[rows].T, means[rows]).T))
        dense = cho_solve((self.lower.T, False), reduced, check_finite=False)
        if self._eliminated.lags:
            left = self._inverse.left
            reached = sum(
                self._by_block(lambda rows: np.dot(product(left[rows], means[rows] @ dense).T, means[rows]).T)
            )
            reduced -= reached + product(self._dense_precision, dense)
            dense += cho_solve((self.lower.T, False), reduced, check_finite=False)
        return self._substitute(dense, np.concatenate(self._by_block(lambda rows: means[rows] @ dense)), own)

    def _by_block(self, step: Callable[[slice], Floats]) -> list[Floats]:
        """Of the areas, on threads if they are many. Unlike `dot`, a `@` with a short result stops the others."""
        if not self.matrix.many_areas:
            return [step(slice(None))]
        return list(self.matrix.context.threads.map(step, row_blocks(len(self._means))))

    def colour(self, noise: Floats) -> Floats:
        """Turn standard normal columns into draws from N(0, H⁻¹), in their precision."""
        dense, of_areas = self.matrix.split(noise)
        dense = (self.root @ dense).astype(noise.dtype, copy=False)
        return self._substitute(
            dense, self._eliminated.means @ dense.astype(self.dtype), self._inverse.colour(of_areas)
        )

    @cached_property
    def dense_variances(self) -> Floats:
        return _squares(self.root)

    def variances(self) -> Floats:
        """The diagonal of H⁻¹."""
        of_levels = np.empty(0) if self._inverse.root is None else _squares(self._loadings[0])
        from_dense = np.append(of_levels, self._variance_of(self._inverse.taken))
        return np.append(self.dense_variances, from_dense + self._inverse.diagonal)

    def area_shift(self) -> tuple[Floats, Floats]:
        """An area's features and effect together vary as loading z + N(0, own), where β varies as R z."""
        loading, units = product(self._inverse.kept, self._loadings[1]), slice(0, self.matrix.unit_width)
        loading -= self._eliminated.means[:, units] @ self.root[units].astype(self.dtype)
        return loading, self._inverse.of_areas

    def area_variances(self) -> Floats:
        """(m,) of X θ at the areas' means."""
        return np.asarray(self._variance_of(self._inverse.kept) + self._inverse.of_areas)

    def unit_variances(self, rows_of: ModelMatrix | None = None) -> Floats:
        """The diagonal of X H⁻¹ Xᵀ, for the design's own rows or for others with the same columns."""
        matrix, dtype = rows_of or self.matrix, self.dtype
        if matrix.effects and self.matrix.fixed_means:
            return self.area_variances()[matrix.effects.member]
        root, turn = self.root[: matrix.unit_width], None
        if turning := matrix.width > matrix.unit_width:
            # Turned so that units' features load on as few columns as there are features.
            turn, triangle = np.linalg.qr(root.T)
            root, turn = triangle.T, turn.astype(dtype)
        root, whole = np.ascontiguousarray(root, dtype), product(self._inverse.kept, self._loadings[1])
        loading, own = np.empty((len(whole), len(root)), dtype), self._inverse.of_areas.copy()

        def of_areas(areas: slice) -> None:
            """As `area_shift` has them, but turned. What the turn leaves out is independent of the units' part."""
            turned = whole[areas] if turn is None else whole[areas] @ turn
            own[areas] += _squares(whole[areas]) - _squares(turned)
            loading[areas] = turned - times_triangle(self._eliminated.means[areas, : len(root)], root, lower=turning)

        matrix.context.threads.each(of_areas, row_blocks(len(whole), EFFECTS_PER_BLOCK), matrix.heavy)

        def block_variances(rows: slice) -> Floats:
            whitened = times_triangle(matrix.features[rows], root, lower=turning)
            if not matrix.effects:
                return _squares(whitened)
            member = matrix.effects.member[rows]
            whitened += loading[member]
            return np.asarray(_squares(whitened) + own[member])

        return np.concatenate(list(matrix.context.threads.map(block_variances, matrix.blocks, matrix.heavy)))

    @cached_property
    def _loadings(self) -> tuple[Floats, Floats]:
        """On z: L C R, which the levels' effects make up for; and G = X̄ R less that."""
        root, inverse = self.root.astype(self.dtype), self._inverse
        of_levels, of_areas = root[:0], self._times(self._eliminated.means, root)
        if inverse.root is not None:
            of_levels = product(inverse.root, self._times(self._eliminated.of_levels, root))
            of_areas -= product(self._effects.shared, of_levels)
        return of_levels, of_areas

    @cached_property
    def _area_squares(self) -> tuple[Floats, Floats]:
        """(m,) of G's rows, and the variances of β that they are for."""
        if not self._eliminated.by_area_alone:
            return _squares(self._loadings[1]), self.dense_variances
        root, means = np.ascontiguousarray(self.root, self.dtype), self._eliminated.means

        def of_block(start: int) -> Floats:
            return _squares(times_triangle(means[start : start + EFFECTS_PER_BLOCK], root, lower=False))

        blocks = self.matrix.context.threads.map(of_block, range(0, len(means), EFFECTS_PER_BLOCK), self.matrix.heavy)
        return np.concatenate(list(blocks)), self.dense_variances

    def _variance_of(self, share: Any) -> Floats:
        """(m,) of share · G z"""
        if share.ndim == 1:
            return np.asarray(share**2 * self._area_squares[0])
        return _squares(product(share, self._loadings[1]))

    def _times(self, table: Floats, root: Floats) -> Floats:
        found, root = np.empty(table.shape, self.dtype), np.ascontiguousarray(root)

        def fill(start: int) -> None:
            rows = slice(start, start + EFFECTS_PER_BLOCK)
            found[rows] = times_triangle(table[rows], root, lower=False)

        self.matrix.context.threads.each(fill, range(0, len(table), EFFECTS_PER_BLOCK), self.matrix.heavy)
        return found

    def _substitute(self, dense: Floats, of_areas: Floats, own: Floats) -> Floats:
        """`of_areas` is X̄ dense."""
        pulled = self._effects.from_areas(product(self._inverse.mass, of_areas))
        return np.concatenate([dense, own - self._inverse.times(pulled)], dtype=own.dtype)


def stable_cholesky(matrix: Floats) -> Floats:
    """The lower factor, with the least jitter that makes up for rounding."""
    for jitter in JITTERS:
        try:
            bumped = matrix + jitter * max(matrix.max(), 1.0) * np.eye(len(matrix)) if jitter else matrix
            return np.linalg.cholesky(bumped)
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("the penalised Hessian is not positive definite")


def _squares(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))
