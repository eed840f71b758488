"""The default's posterior by Hamiltonian Monte Carlo, for tests to hold the fit to.

python -m benchmarks.sampler      stores the reference values

The sampler takes from the product only the columns of the terms and the rows' weights. The priors and the likelihood
are written out again here, from docs/methods.md (1, 2, 6 and 15), and nothing is approximated: the scales, the share of
outlying areas and every coefficient are sampled together.
"""

import json
import multiprocessing
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import expit, log_expit, logsumexp
from threadpoolctl import threadpool_limits

from benchmarks.designs import Country
from benchmarks.frames import Frame
from smallarea.core.area_study import AreaStudy, Supplied
from smallarea.core.context import Context
from smallarea.core.domains import Domains
from smallarea.core.families import BERNOULLI, NORMAL
from smallarea.core.study import Areas, Units
from smallarea.models.base import Goal
from smallarea.models.kernel_mixed.model import KernelMixed

STORED = Path(__file__).parents[1] / "tests/library/estimation/sampled.json"
CHAINS, WARM_UP, KEPT, LEAPS = 64, 600, 1500, 24
MEDIANS = {"LINEAR": 2.0, "UNIT": 1.0, "SYNTHETIC": 1.0, "AREA": 0.75}


def _country(outlying, binary, areas=30):
    land = Country(11, areas, 300, 0.5 if binary else 0.35)
    return land, land.eta + outlying * (2.5 if binary else 2.0) * (land.area < 2)


def of_rows(binary, outlying):
    land, eta = _country(outlying, binary)
    frame = Frame(land.area, land.outcome(eta, binary), land.x[:, None])
    return frame.study(np.flatnonzero(land.some(land.area, 25) & (land.area < 28)))


def of_direct_estimates(binary, outlying):
    land, eta = _country(outlying, binary, areas=40)
    y, n = land.outcome(eta, binary).reshape(40, -1), np.full(40, 25.0)
    variance = np.full(40, np.nan if binary else y.var(axis=1).mean() / 25)
    names, size = list(map(str, range(40))), np.ones(40)
    covariates = Units(np.arange(40), land.x.reshape(40, -1).mean(axis=1)[:, None], np.empty((40, 0), int), size)
    supplied, family = Supplied(y[:, :25].mean(axis=1), variance, n), BERNOULLI if binary else NORMAL
    return AreaStudy.of(
        Areas(names, size), Domains.of_areas(names, size, {}), family, supplied, covariates, ["x"], [], False
    )


PROBLEMS = {
    f"{kind}, {'a proportion' if binary else 'a mean'}{', outlying areas' * outlying}": partial(make, binary, outlying)
    for kind, make in (("rows", of_rows), ("direct estimates", of_direct_estimates))
    for binary in (True, False)
    for outlying in (False, True)
}


def fitted(problem):
    """The product's posterior, and the columns of each area's η at its mean covariates."""
    posterior = KernelMixed().fit(PROBLEMS[problem](), Goal(draws=True), Context()).forecast.posterior
    units, study = posterior.units, posterior.study
    population = study.population.chunks[0]()
    units.fill(raw := np.empty((units.width, len(population))), population)
    means = raw @ np.eye(len(study.areas))[population.area] / np.bincount(population.area)
    return posterior, means.T - units.raw_centre


class Model:
    """A position is: the intercept, standardised coefficients and effects, log scales, and the logit of ε / 0.1."""

    def __init__(self, posterior, centred):
        matrix, study = posterior.matrix, posterior.study
        self.binary, self.y, self.area = study.family is BERNOULLI, posterior.y, study.sample.area
        self.weight = posterior.mode.weighting.weight
        self.x = np.hstack([matrix.features, matrix.area_features[self.area]])
        ones = np.ones((len(centred), 1))
        self.of_areas = np.hstack([ones, centred @ posterior.units.transform, matrix.area_features])
        self.member = np.eye(len(centred))[self.area]
        terms = posterior.terms
        self.term = np.eye(len(terms))[np.repeat(np.arange(len(terms) - 1), [term.width for term in terms[:-1]])]
        pools = np.array([term.pool.name for term in terms])
        self.same_pool = 1.0 * (pools[:, None] == pools)
        self.median = np.array([MEDIANS[pool] for pool in pools]) * (1 if self.binary else 0.5)
        self.ends = np.cumsum([1, len(self.term), len(centred), len(terms)])

    def unpack(self, position):
        intercept, z, v, log_scale, logit_share = np.split(position, self.ends, axis=1)
        scale = np.exp(log_scale)
        # Effects are in units of √σ, half way between the forms that suit little data and much.
        return np.hstack([intercept, z * (scale @ self.term.T)]), v * np.sqrt(scale[:, -1:]), z, scale, logit_share

    def eta_of_areas(self, position):
        beta, u, *_ = self.unpack(position)
        return beta @ self.of_areas.T + u

    def log_density(self, position):
        """And its gradient, for each chain."""
        beta, u, z, scale, logit_share = self.unpack(position)
        eta, sigma = beta @ self.x.T + u[:, self.area], scale[:, -1:]
        if self.binary:
            value, score = (self.y * eta + log_expit(-eta)) @ self.weight, self.weight * (self.y - expit(eta))
        else:
            value, score = -((self.y - eta) ** 2) @ self.weight / 2, self.weight * (self.y - eta)
        by_beta, k = score @ self.x, np.arange(3)[:, None, None]
        extra, share = sigma**2 * (25.0**k - 1), 0.1 * expit(logit_share)
        room = 1 / (1 + extra / 4)
        tau = sigma**2 + extra * room
        # ε has a geometric likelihood and a beta prior worth 30 areas, on the logit scale.
        parts = k * np.log(share) + np.log1p(-share) - np.log(tau) / 2 - u**2 / (2 * tau)
        chance = np.exp(parts - (mixed := logsumexp(parts, axis=0)))
        pooled, members = self.median + scale @ self.same_pool, self.same_pool.sum(axis=0)
        value += (
            mixed.sum(axis=1) + np.log(sigma[:, 0]) * u.shape[1] / 2 - (z**2).sum(axis=1) / 2 - beta[:, 0] ** 2 / 200
        )
        value += (np.log(scale) - (members + 1) / members * np.log(pooled)).sum(axis=1)
        value += (0.9 * np.log(share) + 29.1 * np.log1p(-share) - np.log1p(-share) + log_expit(-logit_share))[:, 0]
        by_u = score @ self.member - (chance * u / tau).sum(axis=0)
        by_scale = (by_beta[:, 1:] * beta[:, 1:]) @ self.term + 1 - (members + 1) * scale / pooled
        growth = (sigma**2 + extra * room**2) / tau
        by_scale[:, -1] += ((chance * growth * (u**2 / tau - 1)).sum(axis=0) + (by_u * u + 1) / 2).sum(axis=1)
        by_log_share = (chance * k).sum(axis=(0, 2))[:, None] + 0.9 - (u.shape[1] + 28.1) * share / (1 - share)
        by_share = by_log_share * expit(-logit_share) - expit(logit_share)
        by_z = by_beta[:, 1:] * (scale @ self.term.T) - z
        return value, np.hstack([by_beta[:, :1] - beta[:, :1] / 100, by_z, by_u * np.sqrt(sigma), by_scale, by_share])


def sample(model, random):
    """(kept, chains, areas). The chains run side by side, and their spread in the warm-up scales the steps."""
    position = 0.1 * random.standard_normal((CHAINS, model.ends[-1] + 1))
    position[:, model.ends[-2] : -1] -= 1.5
    (value, gradient), spread, step, kept = model.log_density(position), np.full(position.shape[1], 0.1), 0.05, []
    for turn in range(WARM_UP + KEPT):
        momentum, trial, slope = random.standard_normal(position.shape), position, gradient
        energy, steps = value - (momentum**2).sum(axis=1) / 2, step * spread * random.uniform(0.3, 1.5, (CHAINS, 1))
        with np.errstate(all="ignore"):
            for _ in range(LEAPS):
                momentum = momentum + steps * slope / 2
                reached, slope = model.log_density(trial := trial + steps * momentum)
                momentum = momentum + steps * slope / 2
            taken = np.log(random.random(CHAINS)) < reached - (momentum**2).sum(axis=1) / 2 - energy
        position[taken], value[taken], gradient[taken] = trial[taken], reached[taken], slope[taken]
        if turn < WARM_UP:
            step, spread = step * np.exp((taken.mean() - 0.85) / 5), 0.95 * spread + 0.05 * position.std(axis=0)
        else:
            kept.append(model.eta_of_areas(position))
    return np.array(kept)


def reference(problem):
    threadpool_limits(1)
    posterior, centred = fitted(problem)
    eta = sample(Model(posterior, centred), np.random.default_rng(0))
    error = eta.mean(axis=0).std(axis=0) / np.sqrt(CHAINS - 1) / eta.std(axis=(0, 1))
    print(f"{problem}: the means' own error is at most {error.max():.3f} of a standard deviation", flush=True)
    found = {
        name: [moment(values, axis=(0, 1)).round(4).tolist() for moment in (np.mean, np.std)]
        for name, values in (("eta", eta), ("mu", posterior.study.family.inverse(eta)))
    }
    return f"{json.dumps(problem)}: {json.dumps(found)}"


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool() as pool:
        STORED.write_text("{\n" + ",\n".join(pool.map(reference, PROBLEMS, 1)) + "\n}\n")
