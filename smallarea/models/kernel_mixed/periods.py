"""What the periods of one place share (docs/methods.md, 16).

    uₐ(t) = lastingₐ + driftₐ(t) + the period's own effect

The drift is a Brownian motion, less its mean over the periods.
Its covariance is −|t − t′| / 2, centred, so uneven gaps need no rule. It enters by its leading eigenvectors.
"""

import numpy as np

from smallarea.core.study import Study
from smallarea.models.kernel_mixed.scales import Block
from smallarea.numerics.effects import Effects, Terms

DRIFT_TERMS = 8
"""These hold over nine tenths of the drift's variance however many periods there are. The own effects take the rest."""


def area_effects(study: Study) -> tuple[Effects, list[Block]]:
    """And their blocks, of which the last is each area's own."""
    periods, areas = study.areas.periods, len(study.areas)
    own = Block("area", areas, "area")
    if periods is None or len(periods.time) < 2:
        return Effects(study.sample.area, areas), [own]
    count, places = len(periods.time), int(periods.place.max()) + 1
    loadings, blocks = np.ones((count, 1)), [Block("area:lasting", places, "area")]
    # Of two periods, a drift cannot be told from their own effects.
    if count > 2:
        centring = np.eye(count) - 1 / count
        values, vectors = np.linalg.eigh(centring @ -np.abs(np.subtract.outer(periods.time, periods.time)) @ centring)
        kept = slice(-min(count - 1, DRIFT_TERMS), None)
        drift = vectors[:, kept] * np.sqrt(count * np.maximum(values[kept], 0) / values[kept].sum())
        loadings = np.hstack([loadings, drift])
        blocks.append(Block("area:drift", places * drift.shape[1], "area"))
    return Effects(study.sample.area, areas, Terms(loadings, periods.period, periods.place)), [*blocks, own]
