"""Each covariate's partial dependence: the mean η of some units, with it set to each value (docs/methods.md, 31)."""

from collections.abc import Sequence

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.diagnostics import Effect
from smallarea.core.study import Units
from smallarea.models.kernel_mixed.fit.posterior import Posterior

ROWS, MOST_COVARIATES, MOST_CATEGORIES = 40, 60, 24
"""Rows average only the interactions out. Each covariate costs a table of all columns, and more could not be read."""
SHARES = (np.arange(12) + 0.5) / 12
"""A number is tried at these quantiles."""
DIGITS, FEWEST_ROWS = 3, 10
"""So that no value quotes a respondent, and no category's effect is one respondent's answer."""


def effects_of(posterior: Posterior) -> list[Effect] | None:
    """The largest first."""
    study, rows = posterior.study, posterior.of_covariates.covariates.rows
    if not 0 < len(study.numeric_names) + len(study.category_names) <= MOST_COVARIATES:
        return None
    found = []
    for at, name in enumerate(study.numeric_names):
        values = [float(f"{value:.{DIGITS}g}") for value in np.quantile(rows.numeric[:, at], SHARES)]
        distinct, count = np.unique(values if np.ptp(values) else rows.numeric[:, at].round(), return_counts=True)
        if len(distinct) <= len(SHARES):
            found.append(_effect(posterior, name, "numeric", at, distinct, distinct.tolist(), 1.0 * count))
    for at, (name, labels) in enumerate(zip(study.category_names, study.category_labels, strict=False)):
        count = np.bincount(rows.categories[:, at])
        codes = sorted(np.argsort(-count, kind="stable")[:MOST_CATEGORIES].tolist(), key=labels.__getitem__)
        codes = [code for code in codes if count[code] >= (FEWEST_ROWS if study.of_units else 1)]
        named = [labels[code] for code in codes]
        found.append(_effect(posterior, name, "categories", at, np.array(codes), named, 1.0 * count[codes]))
    return sorted(filter(None, found), key=lambda own: -own.spread)


def _effect(
    posterior: Posterior, name: str, kind: str, at: int, values: Floats, shown: Sequence[float | str], count: Floats
) -> Effect | None:
    if len(values) < 2:
        return None
    columns, unit, share = posterior.of_covariates, posterior.observations.effect_scale, count / count.sum()
    rows = columns.covariates.rows
    chosen = np.tile(np.linspace(0, len(rows) - 1, ROWS).astype(int), len(values))
    units = Units(rows.area, rows.numeric, rows.categories, rows.count).take(chosen)
    getattr(units, kind)[:, at] = np.repeat(values, ROWS)
    columns.fill(raw := np.empty((columns.width, len(units))), units)
    features = raw.reshape(columns.width, len(values), ROWS).mean(axis=2).T @ columns.transform
    features, own = unit * (features - share @ features), slice(1, columns.width + 1)
    effects = features @ posterior.mean[own]
    variances = np.sum((features @ posterior.mode.conditional.hessian.root[own]) ** 2, axis=1)
    return Effect.model_validate(
        {
            "covariate": name,
            "values": shown,
            "effects": effects.tolist(),
            "standard_errors": np.sqrt(variances).tolist(),
            "spread": (share @ effects**2) ** 0.5,
            "adds_nothing": bool(share @ effects**2 < share @ variances),
        }
    )
