"""Simulated surveys. Each function takes a seed and gives a study with its areas' true values."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from benchmarks.frames import Frame


def binary_frame(random, area, rate, extra=0.0, area_sd=0.5):
    """Two covariates, one curved, with area effects that are part spatial and part independent."""
    areas = area.max() + 1
    places = random.uniform(0, 100, (areas, 2))
    x = random.normal(size=(len(area), 2)) + random.normal(0, 0.4, (areas, 2))[area]
    effect = area_sd * (np.sin(places[:, 0] / 20) + 0.7 * random.normal(size=areas))
    eta = 0.7 * x[:, 0] + 0.6 * np.abs(x[:, 1]) + effect[area] + extra
    intercept = brentq(lambda value: expit(value + eta).mean() - rate, -20, 20)
    return Frame(area, (random.random(len(area)) < expit(intercept + eta)).astype(float), x, coordinates=places)


def two_stage(seed):
    """40 areas of 15 to 45 clusters. In each of 4 strata, 30 clusters are drawn, then 12 units from each."""
    random = np.random.default_rng(seed)
    cluster_area = np.repeat(np.arange(40), random.integers(15, 46, 40))
    size = random.integers(20, 61, len(cluster_area))
    cluster = np.repeat(np.arange(len(size)), size)
    frame = binary_frame(random, cluster_area[cluster], 0.3, extra=random.normal(0, 0.8, len(size))[cluster])
    stratum = cluster_area % 4
    chosen = np.concatenate([random.choice(np.flatnonzero(stratum == code), 30, replace=False) for code in range(4)])
    rows = np.concatenate([random.choice(np.flatnonzero(cluster == code), 12, replace=False) for code in chosen])
    drawn = cluster[rows]
    weight = np.bincount(stratum)[stratum[drawn]] / 30 * size[drawn] / 12
    return frame.study(rows, weight, drawn, stratum[drawn]), frame.truth


def rare_outcome(seed):
    """A 3% outcome: 1,500 units drawn at random from 60 areas of about 600."""
    random = np.random.default_rng(seed)
    frame = binary_frame(random, np.repeat(np.arange(60), random.lognormal(6.2, 0.6, 60).astype(int)), 0.03)
    return frame.study(random.choice(len(frame.y), 1500, replace=False)), frame.truth


def paper_means(seed, curve, outliers=0.0):
    """Shim and Hwang (2012): 10 areas of 100 units, 10 sampled in each. An outlier is a sampled value 10 too high."""
    random = np.random.default_rng(seed)
    area, x = np.repeat(np.arange(10), 100), random.random(1000)
    mean = 3 + 2 * (x - 0.5) if curve == "linear" else 2 * np.sin(2 * np.pi * x)
    frame = Frame(area, mean + random.normal(0, 0.2, 10)[area] + random.normal(0, 0.4, 1000), x[:, None])
    rows = np.flatnonzero(np.arange(1000) % 100 < 10)
    recorded = frame.y[rows]
    recorded[random.choice(100, round(100 * outliers), replace=False)] += 10
    return frame.study(rows, y=recorded), frame.truth
