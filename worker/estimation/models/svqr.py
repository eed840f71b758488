"""Support vector quantile regression: the steps of `mqkr` with the check loss."""

from worker.estimation.context import Context
from worker.estimation.data import Study
from worker.estimation.losses import SmoothCheck
from worker.estimation.models.base import Fit
from worker.estimation.models.quantile_kernel import fit_quantile_kernel
from worker.estimation.search import Options

ROUNDING = 0.02


def fit(study: Study, options: Options, context: Context) -> Fit:
    context.approximate(f"The corner of the check loss is rounded over {ROUNDING:.0%} of the residuals' scale.")
    return fit_quantile_kernel(study, options, context, lambda order, scale: SmoothCheck(order, ROUNDING * scale))
