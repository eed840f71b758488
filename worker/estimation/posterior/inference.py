"""Fit the sites and the scales of `kernel_mixed` in turn, until both settle."""

from dataclasses import dataclass

import numpy as np

from worker.estimation.data import Floats
from worker.estimation.equations import Design, Gram
from worker.estimation.posterior.scales import Conditional, Prior
from worker.estimation.posterior.sites import Sites, logistic_sites

MAX_ROUNDS = 100
SMALLEST_NOISE = 1e-6
LEAPING_ROUNDS = range(2, 11)
"""Where rounds are costly, the scales leap ahead in these. Later ones are plain, in case leaps do not settle."""


@dataclass(frozen=True)
class Mode:
    conditional: Conditional
    eta: Floats
    cavity_mean: Floats
    cavity_variance: Floats
    noise: float  # the residual variance of a numeric outcome
    rounds: int

    @property
    def converged(self) -> bool:
        return self.rounds < MAX_ROUNDS


def find_mode(design: Design, prior: Prior, y: Floats, weight: Floats, binary: bool, tolerance: float = 0.01) -> Mode:
    scales, noise, eta = prior.typical / 4, 0.5, np.zeros(len(y))
    if binary:
        rate = np.average(y, weights=weight)
        sites = _sites(design, y, weight, np.full(len(y), np.log(rate / (1 - rate))), np.ones(len(y)))
    else:
        sites = Sites(weight / noise, weight * y / noise)
    for rounds in range(1, MAX_ROUNDS + 1):
        conditional = Conditional(Gram(design, sites.precision), design.transpose(sites.shift), prior, scales)
        conditional = conditional.at(conditional.improved_scales())
        steps = (scales, conditional.scales, conditional.improved_scales())
        conditional = conditional.at(_limit(*steps) if design.heavy and rounds in LEAPING_ROUNDS else steps[-1])
        previous, eta = eta, design.apply(conditional.mean)
        variance = conditional.hessian.unit_variances()
        cavity = sites.cavity(eta, variance)
        # Change is measured against the posterior's own spread, so the rule suits any amount of data.
        moved = max(
            np.sqrt(np.mean((eta - previous) ** 2 / variance)), np.abs(np.log(conditional.scales / scales)).max() / 2
        )
        scales = conditional.scales
        if binary:
            sites = sites.blend(_sites(design, y, weight, *cavity), 1.0 if rounds < 15 else 0.6)
        else:
            freedom = max(weight.sum() - conditional.freedom.sum() - 1, 0.5)
            last_noise, noise = noise, max(float(weight @ (y - eta) ** 2 + SMALLEST_NOISE) / freedom, SMALLEST_NOISE)
            moved = max(moved, abs(np.log(noise / last_noise)))
            sites = Sites(weight / noise, weight * y / noise)
        design.context.tick(0.8 * rounds / (rounds + 5) if design.area_features.size else 0)
        if moved < tolerance:
            break
    return Mode(conditional, eta, *cavity, noise, rounds)


def _limit(first: Floats, second: Floats, third: Floats) -> Floats:
    """Where each scale is heading if its steps keep shrinking at this rate (Aitken), within a factor of two."""
    earlier, later = np.log(second / first), np.log(third / second)
    rate = np.clip(later * earlier / (earlier**2 + 1e-12), 0, 0.9)
    return np.asarray(third * np.clip(np.exp(later * rate / (1 - rate)), 0.5, 2))


def _sites(design: Design, y: Floats, weight: Floats, mean: Floats, variance: Floats) -> Sites:
    def of_block(rows: slice) -> Sites:
        return logistic_sites(y[rows], weight[rows], mean[rows], variance[rows])

    parts = list(design.context.map(of_block, design.blocks, heavy=len(design.blocks) > 2))
    return Sites(np.concatenate([part.precision for part in parts]), np.concatenate([part.shift for part in parts]))
