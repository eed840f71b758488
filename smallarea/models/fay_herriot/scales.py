"""The scale on which the model is linear and normal, and the way back h.

    none        z = y            var z = ψ              h(θ) = θ
    log         z = log y        var z = ψ / y²         h(θ) = exp θ
    arcsine     z = asin √y      var z = 1 / (4 n)      h(θ) = sin² θ on [0, π/2], and 0 below it and 1 above it

n is the effective sample size. An estimate is E h(θ) under a normal θ, since h of its mean would be biased.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from smallarea.core.area_study import AreaStudy, Supplied
from smallarea.core.arrays import TINY, Floats
from smallarea.core.families import Family
from smallarea.core.problems import ProblemError, name_some
from smallarea.core.remarks import Remarks
from smallarea.survey.supplied import Working, working_errors

NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(40)
REACH = 7.0
"""In standard deviations. Gauss–Legendre's 40 nodes integrate a normal density this far each way to ten digits."""
LARGEST_LOGARITHM = 300.0
"""Twice this is still the logarithm of a number, so a wild held-out prediction has a squared error."""


class Scale:
    """This one leaves the estimates as they are. Arrays are of any one shape."""

    def __init__(self, family: Family) -> None:
        self.family = family

    def working(self, study: AreaStudy, smooth: bool, remarks: Remarks) -> Working:
        """With its `variance` on this scale."""
        return working_errors(study, smooth, remarks)

    def forward(self, y: Floats) -> Floats:
        """NaN where there is no such value."""
        return y

    def back(self, theta: Floats) -> Floats:
        return theta

    def inside(self, theta: Floats) -> Floats:
        """The nearest θ of a value that the figure can take."""
        return self.family.clip(theta)

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of h(θ), for a normal θ."""
        return mean, variance

    def mean(self, mean: Floats, variance: Floats) -> Floats:
        return self.moments(mean, variance)[0]


class Logarithm(Scale):
    def working(self, study: AreaStudy, smooth: bool, remarks: Remarks) -> Working:
        given = study.supplied
        if (unfit := (given.estimate <= 0) & ~study.enumerated).any():
            other = "'arcsine'" if self.family.known_dispersion else "'none'"
            raise ProblemError(
                "method_unsuitable",
                f"The direct estimate is 0 or less in {name_some(study.areas.names, unfit)}, so it has no logarithm. "
                f"Use the transformation {other}.",
            )
        squares = np.where(given.estimate > 0, given.estimate, 1) ** 2
        if self.family.known_dispersion:
            found = working_errors(study, smooth, remarks)
            return replace(found, variance=found.variance / squares)
        # It is the relative variances that are alike on this scale, so those are smoothed.
        relative = Supplied(given.estimate, given.variance / squares, given.size)
        return working_errors(replace(study, supplied=relative), smooth, remarks)

    def forward(self, y: Floats) -> Floats:
        return np.asarray(np.log(np.where(y > 0, y, np.nan)))

    def back(self, theta: Floats) -> Floats:
        return np.asarray(np.exp(theta))

    def inside(self, theta: Floats) -> Floats:
        return np.asarray(np.minimum(theta, np.log(self.family.highest)))

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        expected = self.mean(mean, variance)
        return expected, expected**2 * np.expm1(variance)

    def mean(self, mean: Floats, variance: Floats) -> Floats:
        return self.back(np.minimum(mean + variance / 2, LARGEST_LOGARITHM))


class Arcsine(Scale):
    def working(self, study: AreaStudy, smooth: bool, remarks: Remarks) -> Working:
        if not self.family.known_dispersion:
            raise ProblemError(
                "method_unsuitable", "The transformation 'arcsine' is for proportions. For a mean, use 'log' or 'none'."
            )
        found = working_errors(study, smooth, remarks)
        return replace(found, variance=found.relative / 4)

    def forward(self, y: Floats) -> Floats:
        return np.asarray(np.arcsin(np.sqrt(y)))

    def back(self, theta: Floats) -> Floats:
        return np.asarray(np.sin(self.inside(theta)) ** 2)

    def inside(self, theta: Floats) -> Floats:
        return np.clip(theta, 0, np.pi / 2)

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """By quadrature between the ends, plus the mass beyond each. Differences from h(mean) keep small ones exact."""
        sd, middle = np.sqrt(np.maximum(variance, TINY)), self.back(mean)
        low, high = (np.clip((end - mean) / sd, -REACH, REACH) for end in (0, np.pi / 2))
        under, over = ndtr(-mean / sd), ndtr((mean - np.pi / 2) / sd)
        first, second = over * (1 - middle) - under * middle, over * (1 - middle) ** 2 + under * middle**2
        for node, weight in zip(NODES, NODE_WEIGHTS, strict=True):
            deviate = low + (high - low) * (node + 1) / 2
            mass = weight * (high - low) / 2 * np.exp(-(deviate**2) / 2) / np.sqrt(2 * np.pi)
            gap = np.sin(mean + sd * deviate) ** 2 - middle
            first, second = first + mass * gap, second + mass * gap**2
        return middle + first, np.maximum(second - first**2, 0)


SCALES: dict[str, type[Scale]] = {"none": Scale, "log": Logarithm, "arcsine": Arcsine}
