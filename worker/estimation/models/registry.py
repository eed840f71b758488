"""The models by name. `kernel_mixed` is the posterior that the pipeline fits for every job's errors."""

from collections.abc import Callable

from worker.estimation.context import Context, PartFunction
from worker.estimation.data import Study
from worker.estimation.models import (
    direct,
    gwklr,
    klrmiv,
    linear_mixed,
    local_fits,
    logistic,
    logistic_mixed,
    meklr,
    melr,
    mqkr,
    svqr,
)
from worker.estimation.models.base import Fit
from worker.estimation.search import Options

MODELS: dict[str, Callable[[Study, Options, Context], Fit]] = {
    "direct": direct.fit,
    "gwklr": gwklr.fit,
    "klrmiv": klrmiv.fit,
    "linear_mixed": linear_mixed.fit,
    "logistic": logistic.fit,
    "logistic_mixed": logistic_mixed.fit,
    "meklr": meklr.fit,
    "melr": melr.fit,
    "mqkr": mqkr.fit,
    "svqr": svqr.fit,
}

PART_FUNCTIONS: dict[str, PartFunction] = {"gwklr": local_fits.fit_part}
"""What `Context.share` may be asked to run, by a name that another worker can look up."""
