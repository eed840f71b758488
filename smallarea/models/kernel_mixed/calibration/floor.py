"""Errors that do not rest on the prior of the areas' variance (docs/methods.md, 8).

That prior shrinks σ where the data say little, which helps the estimates but narrows their intervals. And σ is
measured mostly in large areas, while small ones often differ more. So each effect's error is also worked out under

    var uₐ ∝ σ² (Nₐ / N₀)⁻ᵇ,   with a flat prior on b in [0, 1]

and an exponential one on σ², whose mean is v² of (1), or a flat one if there is no v.
An area's draws are widened if they vary less than that.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.special import softmax

from smallarea.core.arrays import Floats
from smallarea.core.study import Study
from smallarea.models.kernel_mixed.fit.inference import Mode
from smallarea.models.kernel_mixed.fit.outliers import Mixture
from smallarea.numerics.guards import NEGLIGIBLE

EXPONENTS = np.linspace(0, 1, 5)
"""b: from no effect of size, to that of averaging independent units."""
REACH, SCALES = 5, 12
"""σ² is integrated over this many standard errors each way, at this many points."""


def least_variance_of(study: Study, mode: Mode) -> Floats:
    """(m,) the least variance that each area's η can be given."""
    effects, scale = mode.conditional.evidence, mode.conditional.scales[-1]
    fitted = effects.at(scale)

    def error(mixture: Mixture) -> Floats:
        """In the usual component, which is the one that σ describes."""
        return np.asarray(mixture.variance[0] + (mixture.mean[0] - fitted.mean[0]) ** 2)

    # Fisher's, about log σ². N₀ is the size that it centres on, so that σ and b are estimated apart.
    information = (fitted.scaled[0] * (1 - fitted.variance[0] / fitted.prior[0])) ** 2 / 2 + NEGLIGIBLE
    log_size = np.log(study.areas.size)
    smallness = np.average(log_size, weights=information) - log_size
    reach = REACH / np.sqrt(information.sum())
    # Data that say next to nothing of σ leave a flat prior improper, so it ends at a multiple of the fit,
    # or at the median of the model's prior if that is more.
    highest = min(scale * np.sqrt(1 + reach), max(REACH * scale, mode.conditional.prior.typical[-1]))
    edges = np.linspace(scale * np.sqrt(max(1 - reach, 0)), highest, SCALES + 1)

    def given(exponent: float) -> Iterator[tuple[Floats, float]]:
        sized = replace(effects, relative=effects.relative * np.exp(exponent * smallness))
        for other in (edges[1:] + edges[:-1]) / 2:
            mixture = sized.at(other)
            # The prior is that of the variance of an area of average log size.
            log_variance = 2 * np.log(other) + exponent * smallness.mean()
            log_prior = log_variance - np.log(other) - np.exp(log_variance) / mode.conditional.prior.visible**2
            yield error(mixture), mixture.log_likelihood + log_prior

    matrix = mode.conditional.gram.matrix
    found = matrix.context.threads.map(lambda own: list(given(own)), EXPONENTS.tolist(), matrix.heavy)
    errors, log_chances = zip(*chain.from_iterable(found), strict=True)
    return np.asarray(mode.conditional.passed_on**2 * sum(map(np.multiply, softmax(log_chances), errors)))
