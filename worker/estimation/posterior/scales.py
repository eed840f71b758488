"""The blocks' standard deviations: their posterior mode, and a set of points that spans their uncertainty.

Each has an exponential prior. They are handled as square roots, on which scale the posterior is
near normal even for a block that the data do not need.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import hadamard

from worker.estimation.data import Floats
from worker.estimation.equations import Gram, Hessian

INTERCEPT_PRECISION = 0.01
TYPICAL_SCALE = {"linear": 2.0, "unit": 1.0, "synthetic": 1.0, "area": 0.75, "cluster": 0.75}
"""The prior median of a block's standard deviation in each family, on the logit scale."""


@dataclass(frozen=True)
class Block:
    """Coefficients that are independent normals with one scale. Its features have unit variance in sum."""

    name: str
    width: int
    family: str  # blocks of a family share the unknown mean of their exponential prior


class Prior:
    """p(scales) ∝ Π over families (typical + Σ scale)^−(blocks + 1), which is that mean integrated out.

    Where the data need none of a family's blocks, all shrink together; so having many costs little.
    """

    def __init__(self, blocks: Sequence[Block], binary: bool) -> None:
        self.block = np.repeat(np.arange(len(blocks)), [block.width for block in blocks])
        self.family = np.unique([block.family for block in blocks], return_inverse=True)[1]
        # A unit of the logit is about half a standard deviation of the latent outcome.
        self.typical = np.array([TYPICAL_SCALE[block.family] for block in blocks]) * (1 if binary else 0.5)

    def rate(self, scales: Floats) -> Floats:
        """−∂ log p / ∂ scale"""
        return np.asarray(
            (np.bincount(self.family) + 1)[self.family] / (self.typical + np.bincount(self.family, scales)[self.family])
        )

    def precision(self, scales: Floats) -> Floats:
        return np.concatenate([[INTERCEPT_PRECISION], scales[self.block] ** -2.0])

    def by_block(self, values: Floats) -> Floats:
        return np.bincount(self.block, values[1:], len(self.typical))


class Conditional:
    """The normal posterior of the coefficients, given the sites and the scales."""

    def __init__(self, gram: Gram, right: Floats, prior: Prior, scales: Floats) -> None:
        self.gram, self.right, self.prior, self.scales = gram, right, prior, scales
        self.precision = prior.precision(scales)
        self.hessian = Hessian(gram, self.precision)
        self.mean = self.hessian.solve(right)

    def at(self, scales: Floats) -> "Conditional":
        return Conditional(self.gram, self.right, self.prior, scales)

    @cached_property
    def freedom(self) -> Floats:
        """Each block's effective number of parameters."""
        return np.maximum(self.prior.by_block(1 - self.precision * self.hessian.variances()), 0)

    @cached_property
    def _size(self) -> Floats:
        return self.prior.by_block(self.precision * self.mean**2)

    def improved_scales(self) -> Floats:
        """MacKay's fixed-point step towards the mode."""
        return np.asarray(
            self.scales * np.sqrt((self._size + 0.5) / (self.freedom + self.scales * self.prior.rate(self.scales)))
        )

    def gradient(self) -> Floats:
        """Of the log posterior of the root scales, with respect to their logarithms."""
        return np.asarray(2 * (self._size + 0.5 - self.freedom - self.scales * self.prior.rate(self.scales)))


def spanning_scales(mode: Conditional) -> list[Floats]:
    """Equally weighted points with the mean and covariance of the posterior's normal approximation."""
    blocks, step = len(mode.scales), 0.02
    design = mode.gram.design
    nudged = list(mode.scales * np.exp(2 * step * np.eye(blocks)))
    gradients = np.array(list(design.context.map(lambda scales: mode.at(scales).gradient(), nudged, design.heavy)))
    curvature = (mode.gradient() - gradients) / step
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # The prior alone has curvature 2, which bounds how flat a direction can be taken to be.
    root = vectors / np.sqrt(np.maximum(values, 2)) @ vectors.T
    # Mirrored points cancel the third moments. With much data those are small, and each point is costly.
    if design.heavy:
        signs = hadamard(1 << blocks.bit_length())[:, 1 : blocks + 1]
        design.context.approximate(f"The scales' uncertainty is spanned by {len(signs)} points, without mirror images.")
    else:
        signs = hadamard(max(8, 1 << (blocks - 1).bit_length()))[:, :blocks]
        signs = np.vstack([signs, -signs])
    return list(mode.scales * np.maximum(1 + signs @ root, 0.05) ** 2)
