"""Fit the pseudo-data and the scales of `kernel_mixed` in turn, until both settle. A round is

θ | s  ~  N(H⁻¹ Xᵀ shift, H⁻¹),   H = Xᵀ diag(precision) X + the prior's precision      `Conditional`
s      ←  two steps towards its posterior mode                                          (1)
v      ←  λ π, from the residuals                                                       (2) to (5)
each row's precision and shift  ←  its likelihood, given all other rows                 `PseudoData`
"""

from dataclasses import dataclass, replace

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.models.kernel_mixed.fit.evidence import Amounts
from smallarea.models.kernel_mixed.fit.outliers import AreaEffects
from smallarea.models.kernel_mixed.fit.pseudo_data import PseudoData
from smallarea.models.kernel_mixed.fit.scales import Conditional, Prior
from smallarea.models.kernel_mixed.observations.base import Observations, Weighting
from smallarea.numerics.equations import Gram, ModelMatrix
from smallarea.numerics.guards import NEGLIGIBLE
from smallarea.numerics.hessian import Hessian

MAX_ROUNDS = 100
"""A fit that takes this many is reported as not converged."""
TOLERANCE = 0.01
"""Of a round's change: in any η over its ±1 sd range, and in the logs of the root scales and of the weights."""
FIRST_SCALE = 1 / 4
"""Of the prior's median. It is only where the search starts."""
LEAPING_ROUNDS = range(2, 11)
"""Where rounds are costly, the scales leap ahead in these. Later ones are plain, in case leaps do not settle."""
MOST_RATE, LONGEST_LEAP = 0.9, 2
"""A leap is rate / (1 − rate) steps long, which has no bound near 1. So the rate is capped, and so is the factor."""
LONGEST_LEAP_OF_AREAS = 1.2
"""σ's steps are Fisher's, which cover most of a long way by themselves."""
DAMPED_FROM, DAMPED_STEP = 15, 0.6
"""A fit that has not settled by this round may be swinging, so its pseudo-data then take shorter steps."""
MOST_OVERFIT = 1 / 2
"""Of the residuals' variance, that the covariates are taken to have used up. 1 / (1 − overfit) has no bound, and lower
weights make the share larger still. Past a half the covariates outnumber what is left to measure the variance by.
"""
ROUNDS_PROGRESS, HALFWAY_ROUNDS = 0.8, 5
"""The number of rounds is unknown, so progress nears the first ever more slowly, and is at half of it by the second."""


@dataclass(frozen=True)
class Mode:
    conditional: Conditional
    weighting: Weighting
    pseudo: PseudoData
    eta: Floats  # (n,) the posterior mean of each row's η
    variance: Floats  # (n,) and its variance
    rounds: int

    @property
    def converged(self) -> bool:
        return self.rounds < MAX_ROUNDS


def find_mode(
    matrix: ModelMatrix,
    prior: Prior,
    observations: Observations,
    start: Mode | None = None,
    tolerance: float = TOLERANCE,
) -> Mode:
    """`start` is a simpler fit to the same rows."""
    y, weighting = observations.y, start.weighting if start else observations.first_guess()
    scales, eta = prior.typical * FIRST_SCALE, np.zeros_like(y)
    cavity = start.pseudo.cavity(start.eta, start.variance) if start else None
    pseudo, expected = observations.pseudo_data(matrix, weighting.weight, cavity)
    effects = AreaEffects(weighting.shared, Amounts(weighting.variance_ratio), relative=observations.own_share)
    last: Hessian | None = None
    gram: Gram | None = None
    for rounds in range(1, MAX_ROUNDS + 1):
        gram = Gram(matrix, pseudo.precision, scales.max() ** -2.0, gram)
        used = pseudo = pseudo.held_to(gram.weight, eta)
        weight, shift = weighting.weight, pseudo.shift
        data = observations.of_areas(weighting, expected, matrix.context.threads)
        effects = replace(effects, shared=weighting.shared, data=data)
        if weighting.repeats:
            shift = gram.link_areas(weighting.repeats.further_information, shift)
        conditional = Conditional(gram, matrix.transpose(shift), prior, effects, scales, last)
        conditional = conditional.at(conditional.improved_scales(), conditional.evidence)
        steps = (scales, conditional.scales, conditional.improved_scales())
        leap = matrix.heavy and rounds in LEAPING_ROUNDS
        conditional = conditional.at(
            np.minimum(_limit(*steps), prior.largest) if leap else steps[-1], conditional.evidence
        )
        previous, (eta, variance) = eta, conditional.of_rows()
        weighting = observations.weigh(
            observations.means(matrix, eta, variance),
            pseudo.precision * variance,  # leverage
            min(conditional.parameters_of_units / weighting.effective_size, MOST_OVERFIT),
            conditional.scales[-1] ** 2,  # σ²
        )
        # Change is measured against the posterior's own spread, so the rule suits any amount of data.
        moved = max(
            np.max(np.abs(eta - previous) / np.sqrt(variance)) / 2,
            np.abs(np.log(conditional.scales / scales)).max() / 2,
            np.abs(np.log(weighting.weight / weight)).mean(),
        )
        matrix.context.progress.tick(
            ROUNDS_PROGRESS * rounds / (rounds + HALFWAY_ROUNDS) if matrix.area_features.size else 0
        )
        if moved < tolerance:
            break
        # A heavy fit has few rounds, so an outlying area's effect takes a further step in each.
        effects = conditional.evidence if matrix.heavy else conditional.effects
        scales, last = conditional.scales, conditional.hessian
        fresh, now_expected = observations.pseudo_data(matrix, weighting.weight, pseudo.cavity(eta, variance))
        step = 1.0 if rounds < DAMPED_FROM else DAMPED_STEP
        pseudo, expected = pseudo.blend(fresh, step), expected + step * (now_expected - expected)
    return Mode(conditional, weighting, used, eta, variance, rounds)


def _limit(first: Floats, second: Floats, third: Floats) -> Floats:
    """Where each scale is heading if its steps keep shrinking at this rate (Aitken)."""
    earlier, later = np.log(second / first), np.log(third / second)
    rate = np.clip(later * earlier / (earlier**2 + NEGLIGIBLE), 0, MOST_RATE)
    longest = np.append(np.full(len(third) - 1, LONGEST_LEAP), LONGEST_LEAP_OF_AREAS)
    return np.asarray(third * np.clip(np.exp(later * rate / (1 - rate)), 1 / longest, longest))
