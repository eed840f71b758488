"""M-quantile kernel regression: the tilted Huber loss (Shim and Hwang 2012, 3.7)."""

from worker.estimation.context import Context
from worker.estimation.data import Study
from worker.estimation.losses import TiltedHuber
from worker.estimation.models.base import Fit
from worker.estimation.models.quantile_kernel import fit_quantile_kernel
from worker.estimation.search import Options


def fit(study: Study, options: Options, context: Context) -> Fit:
    return fit_quantile_kernel(study, options, context, TiltedHuber)
