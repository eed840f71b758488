"""The penalised normal equations (Xᵀ W X + diag(precision)) θ = b that every model solves.

θ holds the dense coefficients, then the areas' effects. Their block has a sparse inverse, so it is eliminated by a
Schur complement and costs no cubic time.
"""

from typing import Any

import numpy as np
from scipy.linalg import cho_solve, lapack

from smallarea.core.arrays import TINY, Floats, group_sums, summing_matrix
from smallarea.core.blocks import Blocks
from smallarea.core.cached import cached_property
from smallarea.core.context import Context
from smallarea.numerics.effects import Effects

ROWS_PER_BLOCK, EFFECTS_PER_BLOCK = 4096, 768
"""What a thread takes at once. They are fixed, so that sums do not depend on the number of threads."""
HEAVY_WORK = 2e8
"""Past this many rows × columns², a design is worth threads, and its fit takes shortcuts."""
JITTERS = (0.0, 1e-13, 1e-10, 1e-7)
"""Of a matrix's largest entry: from none, through the rounding of double precision, to that of single."""


class ModelMatrix:
    """X: features of units, and optionally features and effects of areas."""

    def __init__(
        self,
        features: Floats,
        effects: Effects | None = None,
        area_features: Floats | None = None,
        context: Context | None = None,
        well_conditioned: bool = False,
    ) -> None:
        self.features, self.effects = np.ascontiguousarray(features), effects
        self.area_features = np.empty((effects.size if effects else 0, 0)) if area_features is None else area_features
        self.context = context or Context()
        self.unit_width = features.shape[1]
        self.width = self.unit_width + self.area_features.shape[1]
        self.size = self.width + (effects.count if effects else 0)
        self.blocks = [slice(start, start + ROWS_PER_BLOCK) for start in range(0, len(features), ROWS_PER_BLOCK)]
        self.heavy = features.size * self.unit_width > HEAVY_WORK
        # Variances need only a few digits, which single precision keeps unless coefficients cancel.
        self.variance_type: type[np.floating[Any]] = np.float32 if self.heavy and well_conditioned else np.float64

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
        return np.asarray(self.area_features @ dense[self.unit_width :] + self.effects.to_areas(effects))

    def transpose(self, values: Floats) -> Floats:
        """Xᵀ values"""
        if not self.effects:
            return np.asarray(self.features.T @ values)
        sums = self.effects.add_up @ values
        return np.concatenate([self.features.T @ values, self.area_features.T @ sums, self.effects.from_areas(sums)])


def weighted_square(table: Floats, weight: Floats, matrix: ModelMatrix, block_rows: int) -> Floats:
    """tableᵀ diag(weight) table, on the job's threads if the design is heavy."""

    def block_product(start: int) -> Floats:
        scaled = table[start : start + block_rows] * np.sqrt(weight[start : start + block_rows, None])
        return np.asarray(scaled.T @ scaled)

    total = np.zeros((table.shape[1], table.shape[1]))
    for product in matrix.context.threads.map(block_product, range(0, len(table), block_rows), matrix.heavy):
        total += product
    return total


class Gram:
    """Xᵀ W X, kept as its dense block and the areas' sums."""

    def __init__(self, matrix: ModelMatrix, weight: Floats) -> None:
        self.matrix, self.weight = matrix, weight
        self.dense = weighted_square(matrix.features, weight, matrix, ROWS_PER_BLOCK)
        self.mass: Floats = np.empty(0)
        self.cross: Floats = np.empty((0, matrix.width))
        if effects := matrix.effects:
            self.mass, shared = group_sums(effects.member, weight, effects.size), matrix.area_features
            sums = summing_matrix(effects.member, effects.size, weight) @ matrix.features
            self.cross = np.hstack([sums, self.mass[:, None] * shared])
            border = self.cross.T @ shared
            self.dense = np.hstack([np.vstack([self.dense, border[: matrix.unit_width].T]), border])
        self.of_areas: Floats | Blocks = self.mass

    def link_areas(self, further: Blocks, shift: Floats) -> Floats:
        """Add the information √mass · `further` · √mass about the areas' weighted means of X θ.

        `shift` is the weights times the rows' working outcomes. It comes back with what their means add.
        """
        assert self.matrix.effects
        member, mass = self.matrix.effects.member, np.maximum(self.mass, TINY)
        linked, means = further.scaled(np.sqrt(self.mass)), self.cross / mass[:, None]
        added = linked.matrix @ means
        self.dense, self.cross, self.of_areas = self.dense + means.T @ added, self.cross + added, linked.plus(self.mass)
        self.mass = self.of_areas.diagonal()
        pulled = linked.matrix @ (group_sums(member, shift, len(mass)) / mass)
        return np.asarray(shift + self.weight / mass[member] * pulled[member])


class Hessian:
    """H = Xᵀ W X + diag(precision), factorised. Given β, the effects are N(· − M⁻¹ Eᵀ cross β, M⁻¹)."""

    def __init__(self, gram: Gram, precision: Floats) -> None:
        self.matrix, self.weight = gram.matrix, gram.weight
        dense_precision, effect_precision = self.matrix.split(precision)
        self._effects = self.matrix.effects or Effects(np.empty(0, int), 0)
        self._cross, self._inverse = gram.cross, self._effects.inverse(gram.of_areas, effect_precision)
        eliminated = weighted_square(*self._inverse.as_square(self._cross), self.matrix, EFFECTS_PER_BLOCK)
        self.lower = stable_cholesky(gram.dense + np.diag(dense_precision) - eliminated)

    @cached_property
    def root(self) -> Floats:
        """R such that R Rᵀ is the dense block of H⁻¹."""
        return np.asarray(lapack.dtrtri(self.lower, lower=True)[0].T) if self.lower.size else self.lower

    def log_determinant(self) -> float:
        return float(2 * np.log(np.diag(self.lower)).sum() - self._inverse.log_determinant)

    def solve(self, right: Floats) -> Floats:
        """H⁻¹ right, for a vector or a matrix."""
        dense, sums = self.matrix.split(right)
        own = self._inverse.times(sums)
        dense = dense - self._cross.T @ self._effects.to_areas(own)
        return self._substitute(cho_solve((self.lower, True), dense, check_finite=False), own)

    def colour(self, noise: Floats) -> Floats:
        """Turn standard normal columns into draws from N(0, H⁻¹)."""
        dense, of_areas = self.matrix.split(noise)
        return self._substitute(self.root @ dense, self._inverse.colour(of_areas))

    def variances(self) -> Floats:
        """The diagonal of H⁻¹."""
        return np.concatenate([_squares(self.root), _squares(self._loading) + self._inverse.diagonal])

    def area_shift(self) -> tuple[Floats, Floats]:
        """An area's features and effect together vary as loading z + N(0, own), where β varies as R z."""
        features, root, dtype = self.matrix.area_features, self.root[self.matrix.unit_width :], self._loading.dtype
        loading = features.astype(dtype, copy=False) @ root.astype(dtype)
        loading += self._effects.to_areas(self._loading)
        return loading, self._inverse.of_areas

    def unit_variances(self, rows_of: ModelMatrix | None = None) -> Floats:
        """The diagonal of X H⁻¹ Xᵀ, for the design's own rows or for others with the same columns."""
        matrix, dtype = rows_of or self.matrix, self.matrix.variance_type
        root, (loading, own) = self.root[: matrix.unit_width], self.area_shift()
        if matrix.width > matrix.unit_width:
            # Turned so that units' features load on as few columns as there are features.
            turn, triangle = np.linalg.qr(root.T)
            root, turned = triangle.T, loading @ turn.astype(dtype)
            loading, own = turned, own + _squares(loading) - _squares(turned)
        root = root.astype(dtype, copy=False)

        def block_variances(rows: slice) -> Floats:
            whitened = matrix.features[rows].astype(dtype, copy=False) @ root
            if not matrix.effects:
                return _squares(whitened)
            member = matrix.effects.member[rows]
            whitened += loading[member]
            return np.asarray(_squares(whitened) + own[member])

        return np.concatenate(list(matrix.context.threads.map(block_variances, matrix.blocks, matrix.heavy)))

    @cached_property
    def _loading(self) -> Floats:
        """Each effect's, on z."""
        dtype = self.matrix.variance_type
        pull = self._inverse.times(self._effects.from_areas(self._cross))
        return np.asarray(pull.astype(dtype, copy=False) @ (-self.root).astype(dtype))

    def _substitute(self, dense: Floats, own: Floats) -> Floats:
        return np.concatenate([dense, own - self._inverse.times(self._effects.from_areas(self._cross @ dense))])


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
