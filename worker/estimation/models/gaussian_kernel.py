"""The Gaussian kernel on standardised covariates, which most kernel models share."""

from functools import partial

from worker.estimation import kernels
from worker.estimation.data import Floats, Sample, Units
from worker.estimation.encoding import Standardiser
from worker.estimation.lowrank import KernelFactor, factorise
from worker.estimation.search import Axis, Options, axis


def gaussian_factor(points: Floats, width: float, rank: int) -> tuple[KernelFactor, Floats]:
    return factorise(partial(kernels.gaussian, width=width), points, rank)


class GaussianKernel:
    def __init__(self, sample: Sample) -> None:
        self.encode = Standardiser(sample)
        self.points = self.encode(sample)

    def width_axis(self, options: Options) -> Axis:
        return axis(options, "kernel_width", kernels.typical_squared_distance(self.points), 2.5, below=4, above=4)

    def factor(self, width: float, rank: int) -> tuple[KernelFactor, Floats]:
        return gaussian_factor(self.points, width, rank)

    def basis(self, factor: KernelFactor, units: Units) -> Floats:
        return factor.basis(self.encode(units))


def penalty_axis(options: Options) -> Axis:
    """Kernels have unit variance, so 1 / penalty is a variance on the logit scale, whatever the data's units."""
    return axis(options, "penalty", 0.3, 10**0.5, below=5, above=5)
