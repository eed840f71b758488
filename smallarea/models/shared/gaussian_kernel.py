"""The Gaussian kernel on standardised covariates, which most kernel models share."""

from functools import partial

from smallarea.core.arrays import Floats
from smallarea.core.study import Study, Units
from smallarea.models.base import CrossValidated, Hyperparameter
from smallarea.numerics import kernels
from smallarea.numerics.encoding import Standardiser
from smallarea.numerics.lowrank import KernelFactor, factorise, rank_for
from smallarea.numerics.search import Axis, Ladder

WIDTHS = Ladder(centre=1.0, factor=2.5, below=4, above=4)
"""Times the mean of ‖x − x′‖². At that distance the kernel then runs from nearly 0, through 1 / e, to nearly 1."""
PENALTIES = Ladder(centre=0.3, factor=10**0.5, below=5, above=5)
"""Kernels have unit variance, so 1 / penalty is a variance of logits, whatever the data's units: 0.01 to 1,000."""


def gaussian_factor(points: Floats, width: float, rank: int, census: bool) -> tuple[KernelFactor, Floats]:
    return factorise(partial(kernels.gaussian, width=width, census=census), points, rank)


class GaussianKernel:
    def __init__(self, study: Study) -> None:
        self.encode, self.census = Standardiser(study.sample), study.population.census
        self.points = self.encode(study.sample)

    def width_axis(self, given: float | list[float] | None) -> Axis:
        return WIDTHS.axis("kernel_width", given, kernels.typical_squared_distance(self.points))

    def factor(self, width: float, rank: int) -> tuple[KernelFactor, Floats]:
        return gaussian_factor(self.points, width, rank, self.census)

    def basis(self, factor: KernelFactor, units: Units) -> Floats:
        return factor.basis(self.encode(units))


class KernelModel(CrossValidated):
    def memory(self, study: Study, threads: int) -> int:
        """Each thread fits a candidate, and holds its features thrice."""
        n = len(study.sample)
        return super().memory(study, threads) + 3 * n * rank_for(n, final=True) * threads


class PenalisedKernel(KernelModel):
    penalty: Hyperparameter = None
    kernel_width: Hyperparameter = None

    def penalty_axis(self) -> Axis:
        return PENALTIES.axis("penalty", self.penalty)
