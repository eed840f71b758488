"""Support vector quantile regression: `shared.quantile_kernel` with the check loss, its corner rounded.

    h_q(e) = q e + ε log(1 + exp(−e / ε)),   ε = ROUNDING · s

As ε goes to 0 that is |q − 1(e < 0)| · |e|, the loss in (3.1) of Shim and Hwang (2012).
"""

from typing import Literal

from smallarea.core.context import Context
from smallarea.core.study import Study
from smallarea.models.base import (
    Goal,
    UnitFit,
)
from smallarea.models.shared.quantile_kernel import QuantileKernel, fit_quantile_kernel
from smallarea.numerics.losses import SmoothCheck

ROUNDING = 0.02
"""Newton's method needs curvature. A smaller value is nearer the check loss, and takes more steps."""


class Svqr(QuantileKernel):
    """Support vector quantile regression. Use it to reproduce the comparator of `mqkr`."""

    name: Literal["svqr"]

    in_words = "support vector quantile regression, at the order typical of each area's sample"

    def fit(self, study: Study, goal: Goal, context: Context) -> UnitFit:
        context.remarks.approximate(
            f"The corner of the check loss is rounded over {ROUNDING:.0%} of the residuals' scale."
        )
        return fit_quantile_kernel(
            self, study, goal, context, lambda order, scale: SmoothCheck(order, ROUNDING * scale)
        )
