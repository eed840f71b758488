"""The scale on which `ebp` takes outcomes to be normal, and the way back from it.

    T(y) = ((y + s)^λ − 1) / λ,  or log(y + s) at λ = 0        s = 0 if every y is positive, else |min y| + 1

The work is done on t = T applied to (y + s) / g, with g the sample's geometric mean of y + s. That is a straight line
in T(y), so the model is the same. Its Jacobian does not depend on λ, so likelihoods of t can be compared as they are.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from smallarea.core.arrays import Floats
from smallarea.core.lazy import optimize
from smallarea.core.problems import ProblemError

POWERS, POWER_TOLERANCE = (-1.0, 2.0), 1e-5
"""Where λ is sought, as in emdi, and to a tenth of its tolerance."""
FAR_CEILING = 1e6
"""No unit's y + s passes this many times the sample's largest. It only keeps a wild covariate from overflowing."""
NEAR_CEILING = 100.0
"""The same under λ < 0, where the model's mean is infinite without one. A population seldom outdoes a sample more."""
WIDEST_RATIO = 1e50
"""Of the largest y + s to the least. Its fourth power, which a variance at λ = 2 holds, is still a number."""
TAIL_CELLS = 100
"""Under λ < 0, even steps of t grow without limit in y. This many more edges keep a cell's ends about a tenth apart."""


class Transformation:
    """This one leaves the outcome as it is."""

    def forward(self, y: Floats) -> Floats:
        return y

    def back(self, t: Floats) -> Floats:
        return t

    @property
    def ends(self) -> Floats:
        """The least and the greatest t that `back` tells apart."""
        return np.array([-np.inf, np.inf])

    @property
    def tail_edges(self) -> Floats:
        """Values of t at which cells must be cut, besides even steps."""
        return np.empty(0)

    @property
    def stretch(self) -> float:
        """T(y) moves by this much for each unit of t."""
        return 1.0

    @property
    def origin(self) -> float:
        """T(y) where t is 0."""
        return 0.0

    @property
    def parameters(self) -> dict[str, float]:
        return {}


@dataclass(frozen=True)
class BoxCox(Transformation):
    power: float  # λ
    shift: float  # s
    centre: float  # g
    largest: float  # the sample's (y + s) / g

    @classmethod
    def logarithm(cls, y: Floats) -> Self:
        shift = 0.0 if y.min() > 0 else float(1 - y.min())
        shifted = y + shift
        if shifted.min() <= shifted.max() / WIDEST_RATIO:
            raise ProblemError(
                "method_unsuitable",
                f"'ebp' cannot transform outcomes that run from {y.min():g} to {y.max():g}. Check the extremes, or "
                "use the transformation 'none'.",
            )
        centre = float(np.exp(np.log(shifted).mean()))
        return cls(0.0, shift, centre, shifted.max() / centre)

    def likeliest(self, y: Floats, deviance: Callable[[Floats], float]) -> Self:
        """With the λ whose t has the least deviance."""
        found = optimize.minimize_scalar(
            lambda power: deviance(replace(self, power=power).forward(y)),
            bounds=POWERS,
            method="bounded",
            options={"xatol": POWER_TOLERANCE},
        )
        return replace(self, power=float(found.x))

    def forward(self, y: Floats) -> Floats:
        return np.asarray(special.boxcox(np.maximum(y + self.shift, 0) / self.centre, self.power))

    def back(self, t: Floats) -> Floats:
        """No outcome has a t beyond −1 / λ, so such a t takes the nearer end: −s, or the ceiling."""
        relative = np.nan_to_num(special.inv_boxcox(t, self.power), nan=0.0 if self.power > 0 else self.ceiling)
        return np.asarray(self.centre * np.minimum(relative, self.ceiling) - self.shift)

    @property
    def ceiling(self) -> float:
        """Of (y + s) / g."""
        return self.largest * (NEAR_CEILING if self.power < 0 else FAR_CEILING)

    @property
    def ends(self) -> Floats:
        return np.asarray(special.boxcox([0.0, self.ceiling], self.power))

    @property
    def tail_edges(self) -> Floats:
        return np.asarray(special.boxcox(np.geomspace(1, self.ceiling, TAIL_CELLS * (self.power < 0)), self.power))

    @property
    def stretch(self) -> float:
        return float(self.centre**self.power)

    @property
    def origin(self) -> float:
        return float(special.boxcox(self.centre, self.power))

    @property
    def parameters(self) -> dict[str, float]:
        return {"lambda": self.power, "shift": self.shift}
