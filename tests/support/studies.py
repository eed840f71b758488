"""Small studies as arrays, and the dense textbook solver that the estimators are checked against."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from scipy.special import expit

from benchmarks.frames import Frame
from smallarea.core.context import Context
from smallarea.core.domains import Domains
from smallarea.models.base import Goal
from smallarea.models.registry import MODELS
from smallarea.pipeline import estimate_study
from smallarea.spec.options import Options


def small_frame(seed=0, areas=6, size=60, binary=True):
    random = np.random.default_rng(seed)
    area = np.repeat(np.arange(areas), size)
    numeric, category = random.normal(size=(len(area), 2)), random.integers(3, size=(len(area), 1))
    eta = (
        np.sin(1.5 * numeric[:, 0])
        + 0.5 * numeric[:, 1]
        + 0.4 * (category[:, 0] == 1)
        + random.normal(0, 0.5, areas)[area]
    )
    y = (random.random(len(area)) < expit(eta)).astype(float) if binary else eta + random.normal(0, 0.5, len(area))
    return Frame(area, y, numeric, category, random.uniform(0, 100, (areas, 2)))


def first_rows(frame, each=12):
    """The first rows of every area but the last."""
    return np.concatenate([np.flatnonzero(frame.area == area)[:each] for area in range(frame.area.max())])


def with_groups(study, **groups):
    return replace(study, domains=Domains.of_areas(study.areas.names, study.areas.size, groups))


def run(study, method="kernel_mixed", context=None, **options):
    """A whole job. Each of its `levels` is a table by column, with NaN for null."""
    figures = estimate_study(study, Options(method=method, **options), context or Context())
    return SimpleNamespace(levels=figures.levels, diagnostics=figures.findings.model_dump())


def fit_method(name, study, options=None, context=None):
    return MODELS[name](name=name, **options or {}).fit(study, Goal(), context or Context())


def standardised(sample, units):
    numeric = (units.numeric - sample.numeric.mean(axis=0)) / sample.numeric.std(axis=0)
    return np.hstack(
        [
            numeric,
            *(np.eye(codes.max() + 1)[own] for codes, own in zip(sample.categories.T, units.categories.T, strict=True)),
        ]
    )


def gaussian(left, right, width):
    return np.exp(-((left[:, None] - right[None]) ** 2).sum(axis=2) / width)


def dense_kernel_logistic(kernel, unpenalised, y, weight, penalty):
    """α and b of η = K α + U b, by Newton's method on the conditions  penalty α = w (y − p),  Uᵀ α = 0."""
    n, extra = unpenalised.shape
    alpha, b = np.zeros(n), np.zeros(extra)
    for _ in range(200):
        p = expit(kernel @ alpha + unpenalised @ b)
        curvature = (weight * p * (1 - p))[:, None]
        jacobian = np.block(
            [
                [penalty * np.eye(n) + curvature * kernel, curvature * unpenalised],
                [unpenalised.T, np.zeros((extra, extra))],
            ]
        )
        step = np.linalg.solve(jacobian, np.concatenate([weight * (y - p) - penalty * alpha, -unpenalised.T @ alpha]))
        move = np.abs(kernel @ step[:n] + unpenalised @ step[n:]).max()
        alpha, b = alpha + step[:n] / max(move / 2, 1), b + step[n:] / max(move / 2, 1)
        if move < 1e-10:
            return alpha, b
    raise AssertionError("the dense solver did not converge")
