"""Joint posterior draws of the areas' true values.

A draw of the coefficients moves each area's linear predictor by one amount, that of a unit with the
area's slope-weighted mean features. The unsampled units' own randomness is then added.
"""

import numpy as np
from scipy.special import logit, ndtr

from worker.estimation.data import Floats
from worker.estimation.losses import expit
from worker.estimation.posterior.model import Posterior, stratified_normal
from worker.estimation.posterior.totals import SHIFTS, Totals, cluster_attenuation

AREAS_PER_BLOCK = 128
NORMAL_FROM_VARIANCE = 9.0


def draw_count(areas: int) -> int:
    return int(np.clip(3_000_000 // areas, 512, 2048))


def area_draws(posterior: Posterior, totals: Totals, random: np.random.Generator) -> Floats:
    """(m, draws). Counts are spread evenly over ±½, which makes their quantiles mid-p."""
    study = posterior.study
    if study.binary:
        posterior.context.approximate("Each draw behind the errors moves all of an area's logits by one amount.")
    blocks = [slice(start, start + AREAS_PER_BLOCK) for start in range(0, len(study.areas), AREAS_PER_BLOCK)]
    draws = posterior.shift_draws.shape[1]
    inflation = np.ones(draws) if study.binary else _unknown_variance(posterior, draws, random)
    streams = random.spawn(len(blocks))
    # Sampled clusters are at least as large as their take, so an area has at most this many.
    clusters = np.maximum(study.unsampled * posterior.design.levels[0].size / len(study.sample), 1)

    def block_draws(index: int) -> Floats:
        areas, stream = blocks[index], streams[index]
        move = posterior.shift_draws[areas] + totals.direction[areas] @ posterior.slope_draws
        if posterior.cluster_variance:
            move += np.sqrt(posterior.cluster_variance / clusters[areas, None]) * stream.standard_normal(move.shape)
        noise = stratified_normal(stream, *move.shape)
        rest, expected, response = (
            study.unsampled[areas, None],
            totals.expected[areas, None],
            totals.response[:, areas].T,
        )
        if study.binary:
            mean, variance = _expected_counts(rest, expected, response, move)
            total = _counts(rest, mean, variance * cluster_attenuation(posterior), noise)
        else:
            relative = np.maximum(response / np.maximum(rest, 1e-9), 0.01)
            # An area's shift errs partly through its own units' noise, and partly through what all areas share.
            error = rest * move * np.sqrt((1 + relative) / 2) + np.sqrt(rest * relative * posterior.mode.noise) * noise
            total = expected + posterior.scale * inflation * error
        return np.asarray(
            (study.observed_total[areas, None] + np.where(rest > 0, total, 0)) / study.areas.size[areas, None]
        )

    return np.vstack(list(posterior.context.map(block_draws, range(len(blocks)))))


def _unknown_variance(posterior: Posterior, draws: int, random: np.random.Generator) -> Floats:
    """The residual variance is estimated too, which turns normal errors into Student's."""
    freedom = max(posterior.weight.sum() - posterior.mode.conditional.freedom.sum() - 1, 3)
    return np.asarray(np.sqrt(freedom / random.chisquare(round(freedom), draws)))


def _expected_counts(rest: Floats, expected: Floats, response: Floats, move: Floats) -> tuple[Floats, Floats]:
    """Σ p and Σ p (1 − p) of the unsampled units in each draw, centred on the posterior mean."""
    units = np.maximum(rest, 1e-9)
    curve = logit(np.clip(response / units, 1e-9, 1 - 1e-9))
    slopes = np.clip(np.diff(curve) / np.diff(SHIFTS), 1e-3, 1)
    target = np.clip(expected / units, 1e-9, 1 - 1e-9)
    rows = np.arange(len(move))[:, None]
    segment = np.clip(np.searchsorted(SHIFTS, move) - 1, 0, len(SHIFTS) - 2)
    slope = slopes[rows, segment]
    level = curve[rows, segment] + slope * (move - SHIFTS[segment])
    for _ in range(4):
        reached = np.clip(expit(level).mean(axis=1, keepdims=True), 1e-12, 1 - 1e-12)
        level += logit(target) - logit(reached)
    share = expit(level)
    return units * share, units * share * (1 - share) * slope


def _counts(rest: Floats, mean: Floats, variance: Floats, noise: Floats) -> Floats:
    """Sums of unlike Bernoulli variables: normal if their variance is large, else a binomial with its moments."""
    counts: Floats = mean + np.sqrt(variance) * noise
    small = variance < NORMAL_FROM_VARIANCE
    units, mean, variance = np.broadcast_to(rest, mean.shape)[small], mean[small], variance[small]
    flipped = mean > units / 2
    rare = np.maximum(np.where(flipped, units - mean, mean), 1e-12)
    chance = np.clip(1 - variance / rare, 1e-9, 0.5)
    trials = variance / (chance * (1 - chance))
    # Where the chance was capped, the rest of the mean is units whose outcome is all but certain.
    drawn = rare - trials * chance + _binomial_quantile(trials, chance, ndtr(noise[small]))
    counts[small] = np.where(flipped, units - drawn, drawn)
    return counts


def _binomial_quantile(trials: Floats, chance: Floats, level: Floats) -> Floats:
    """The inverse of the distribution function made linear between k − ½ and k + ½."""
    result = np.zeros(len(level))
    pending, mass, odds = np.arange(len(level)), np.exp(trials * np.log1p(-chance)), chance / (1 - chance)
    count = 0
    while len(pending):
        reached = (level <= mass) | (trials <= count) | (count >= 60)
        result[pending[reached]] = count - 0.5 + np.minimum(level[reached] / np.maximum(mass[reached], 1e-300), 1)
        pending, level, mass, trials, odds = (
            values[~reached] for values in (pending, level - mass, mass, trials, odds)
        )
        mass *= (trials - count) / (count + 1) * odds
        count += 1
    return result
