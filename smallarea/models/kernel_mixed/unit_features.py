"""The blocks φ_b(x) of (1), which depend on a unit's own covariates. With t a covariate's rank, in (0, 1):

    linear, category   the standardised numbers, and a 0/1 column for each category
    smooth             cos(π k t) / k^WAVE_DECAY,   k = 1 … WAVES
    joint              a factor of exp(−‖z − z′‖² / mean ‖z − z′‖²), where z holds the scaled ranks and the categories

Each block is centred, and scaled so that its columns' variances in the sample add up to 1.
"""

from functools import partial
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from smallarea.core.arrays import Floats, Mask, summing_matrix
from smallarea.core.context import Context
from smallarea.core.study import Study, Units
from smallarea.models.kernel_mixed.ranks import Ranks
from smallarea.models.kernel_mixed.scales import Block
from smallarea.numerics import kernels
from smallarea.numerics.encoding import Standardiser, spread
from smallarea.numerics.lowrank import factorise

WAVES = 8
"""More would follow finer wiggles, at a column each for every unit. The ninth would add under 0.2% of the variance."""
WAVE_DECAY = 1.5
"""The kth cosine's standard deviation falls as k to this power: between a random walk's 1 and a cubic spline's 2."""
LEAST_WITHIN = 0.1
"""A covariate with less than this share of its variance within areas describes the area, and not its units."""
LEAST_JOINT_RANK, MOST_JOINT_RANK = 60, 120
"""Between these the rank is 2 √n. Each landmark costs an exponential for every unit of the population."""
KERNEL_TOLERANCE = 1e-3
"""A kernel's factor stops short of its rank once it leaves no point more of its variance than this."""
CONSTANT_BLOCK = 1e-6
"""A block with a smaller standard deviation is constant but for rounding, which must not be scaled up."""


def joint_rank(sample_size: int) -> int:
    """More data can resolve finer interactions."""
    return int(np.clip(2 * sample_size**0.5, LEAST_JOINT_RANK, MOST_JOINT_RANK))


class UnitFeatures:
    """features = (rawᵀ − centre) · transform.

    Only the raw columns are computed for the population; the transform is folded into the coefficients.
    """

    def __init__(self, study: Study, context: Context) -> None:
        sample = study.sample
        self.encode, self.ranks = Standardiser(sample), Ranks(study, context)
        curved = not study.population.area_means
        self.waves = [min(WAVES, len(knots) - 1) if curved and len(knots) > 2 else 0 for knots in self.ranks.knots]
        numeric, ranks = len(self.waves), self.ranks(sample)
        transformed = [(Block("linear", numeric, "linear"), np.eye(numeric))] if numeric else []
        for name, widths in zip(study.category_names, self.encode.widths, strict=True):
            transformed.append((Block(f"category:{name}", widths, "unit"), np.eye(widths)))
        for name, waves in zip(study.numeric_names, self.waves, strict=True):
            if waves:
                transformed.append(
                    (Block(f"smooth:{name}", waves, "unit"), np.diag(np.arange(1.0, waves + 1) ** -WAVE_DECAY))
                )
        self.categories = [slice(*ends) for ends in pairwise(np.cumsum([numeric, *self.encode.widths]))]
        self.additive_blocks = [block for block, _ in transformed]
        self.additive_width = sum(block.width for block in self.additive_blocks)

        self._rank_scale, self._exponents = spread(ranks.T), np.empty((0, 0))
        if curved and numeric + len(self.encode.widths) > 1:
            points = self._points(self.encode(sample).T, ranks).T
            width = kernels.typical_squared_distance(points)
            factor, _ = factorise(
                partial(kernels.gaussian, width=width), points, joint_rank(len(sample)), tolerance=KERNEL_TOLERANCE
            )
            marks = factor.landmarks
            # The squared norms ride along as two more coordinates, so one product gives the whole exponent.
            self._exponents = np.column_stack([2 * marks, -np.sum(marks**2, axis=1), -np.ones(len(marks))]) / width
            transformed.append((Block("joint", len(marks), "unit"), factor.dual(np.eye(len(marks)))))
        self.blocks = [block for block, _ in transformed]
        self.width = sum(block.width for block in self.blocks)

        raw = np.empty((self.width, len(sample)))
        self.fill(raw, sample)
        self.raw_centre = raw.mean(axis=1)
        raw -= self.raw_centre[:, None]
        transforms, start = [np.empty((0, 0))], 0
        for block, transform in transformed:
            rows = raw[start : start + block.width]
            rows[:] = transform.T @ rows
            size = np.sqrt(np.einsum("ij,ij->", rows, rows) / len(sample))
            rows *= (factor_to_unit := 1 / size if size > CONSTANT_BLOCK else 0)
            transforms.append(transform * factor_to_unit)
            start += block.width
        self.transform: Floats = block_diag(*transforms)  # (raw, raw)
        self.of_sample = raw.T  # φ, (n, raw)

    def fill(self, columns: Floats, units: Units) -> Floats:
        """Write the raw columns, (width, rows), and give the ranks.

        In order: linear terms, categories, cosines of each rank, and, if there is room, the joint kernel.
        """
        self.encode.fill(columns, units)
        ranks = self.ranks(units).astype(columns.dtype, copy=False)
        start = self.encode.width
        for rank, waves in zip(ranks, self.waves, strict=True):
            angles = columns[start : start + waves]
            np.multiply.outer(np.pi * np.arange(1, waves + 1, dtype=columns.dtype), rank, out=angles)
            np.cos(angles, out=angles)
            start += waves
        if len(columns) > start:
            points = self._points(columns[: self.encode.width], ranks)
            extended = np.vstack([points, np.ones(len(units), columns.dtype), np.einsum("ij,ij->j", points, points)])
            np.matmul(self._exponents.astype(columns.dtype), extended, out=columns[start:])
            np.exp(columns[start:], out=columns[start:])
        return ranks

    def columns_of_areas(self, study: Study) -> Mask:
        """Which additive columns belong to a covariate that hardly varies within areas."""
        spare = len(study.sample) - np.count_nonzero(study.sample_size)
        encoded, area = self.encode(study.sample), study.sample.area
        means = summing_matrix(area, len(study.areas), 1 / study.sample_size[area]) @ encoded
        within, whole = np.sum((encoded - means[area]) ** 2, axis=0), encoded.var(axis=0) * spare
        numeric = within[: len(self.waves)] < LEAST_WITHIN * whole[: len(self.waves)]
        categories = [within[columns].sum() < LEAST_WITHIN * whole[columns].sum() for columns in self.categories]
        return np.concatenate(
            [numeric, np.repeat(categories, self.encode.widths), np.repeat(numeric, self.waves)]
        ).astype(bool)

    def unseen_share(self, means: Floats) -> Floats:
        """(rows, c) from means of the raw columns, (rows, width): the share that sets none of a category's columns."""
        shares = np.empty((len(means), len(self.categories)))
        for share, columns in zip(shares.T, self.categories, strict=True):
            share[:] = np.maximum(1 - means[:, columns].sum(axis=1), 0)
        return shares

    def _points(self, encoded: Floats, ranks: Floats) -> Floats:
        scaled = (ranks - 0.5) / self._rank_scale[:, None].astype(ranks.dtype)
        return np.vstack([scaled, encoded[len(ranks) :]])
