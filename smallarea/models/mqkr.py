"""M-quantile kernel regression (Shim and Hwang 2012): `shared.quantile_kernel` with the tilted Huber loss.

h(z) = z² / 2 if |z| < c, else c |z| − c² / 2      c is HUBER_CONSTANT      (3.3)
h_q(e) = |q − 1(e < 0)| · h(e / s)                                          (3.4)
"""

from typing import Literal

from smallarea.core.context import Context
from smallarea.core.study import Study
from smallarea.models.base import (
    Goal,
    UnitFit,
)
from smallarea.models.shared.quantile_kernel import QuantileKernel, fit_quantile_kernel
from smallarea.numerics.losses import TiltedHuber


class Mqkr(QuantileKernel):
    """M-quantile kernel regression. Use it when the sample holds gross errors and the outcome is not skewed."""

    name: Literal["mqkr"]

    in_words = "M-quantile kernel regression, at the order typical of each area's sample"

    def fit(self, study: Study, goal: Goal, context: Context) -> UnitFit:
        return fit_quantile_kernel(self, study, goal, context, TiltedHuber)
