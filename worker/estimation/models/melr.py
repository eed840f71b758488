"""logit p = xᵀβ + b_area, with nothing penalised (Shim and Hwang 2016, 2.6)."""

from worker.estimation.context import Context
from worker.estimation.data import Study
from worker.estimation.encoding import Standardiser
from worker.estimation.losses import expit
from worker.estimation.models.base import LINEAR_BLOCK_ROWS, Fit
from worker.estimation.models.fixed_areas import FixedAreas
from worker.estimation.models.linear_logit import fit_linear_logit
from worker.estimation.search import Options, depth_of, untuned


def fit(study: Study, options: Options, context: Context) -> Fit:
    encode, areas = Standardiser(study.sample), FixedAreas(study, context)
    features = encode(study.sample)
    solution = fit_linear_logit(areas.design(features), areas.y, areas.weight, slice(0, encode.width), context)
    slopes, effects = areas.split(solution)
    return Fit(
        lambda units: expit(encode.product(units, slopes) + effects.take(units.area)),
        untuned(study, areas.held_out(solution, features, depth_of(options)), options),
        solution.describe(context),
        block_rows=LINEAR_BLOCK_ROWS,
    )
