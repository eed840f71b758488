"""Each row's chance of passing a threshold, and the draws that a user keeps (docs/methods.md, 28)."""

from dataclasses import replace

import numpy as np

from smallarea.core.arrays import TINY
from smallarea.core.draws import Draws
from smallarea.release.comparisons import TIE
from smallarea.release.levels import LevelTable
from smallarea.spec.options import Options


def with_draws(table: LevelTable, draws: Draws, options: Options, centred: bool) -> LevelTable:
    """The draws are `centred` if the estimates are their own model's, unadjusted."""
    thresholds, rows = np.array(options.thresholds), len(table.estimate)
    chances, kept = np.empty((rows, len(thresholds))), np.empty((rows, options.keep_draws), np.float32)
    # Draws come in order of the model's scales. Every level and series keeps the same ones, so that they stay joint.
    chosen = np.random.default_rng(options.seed).permutation(draws.count)[: options.keep_draws]
    for block in draws.blocks():
        values, estimate, rmse = draws[block], table.estimate[block, None], table.errors.rmse[block, None]
        if not centred:
            values = values - values.mean(axis=1, keepdims=True)
            values = estimate + values * (rmse / np.maximum(values.std(axis=1, keepdims=True), TINY))
        values = np.where(rmse > 0, table.family.clip(values), estimate)
        for at, threshold in enumerate(thresholds):
            chances[block, at] = np.mean(values > threshold + TIE * abs(threshold), axis=1)
        kept[block] = values[:, chosen]
    chances[np.isnan(table.estimate)] = np.nan
    return replace(table, chances=chances if chances.size else None, draws=kept if kept.size else None)
