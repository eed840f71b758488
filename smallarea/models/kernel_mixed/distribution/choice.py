"""Whether a skewed mean is fitted on its own scale or on normal scores (docs/methods.md, 24).

    errorᵢ = yᵢ − the area's level without row i's cluster − how far a blend of the fits puts row i from that level

Only the level differs between the fits, so their squared errors differ as those of their areas' means do.
"""

from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import TINY, Floats, group_sums
from smallarea.core.study import Study

BEYOND_DOUBT = 2.0
"""Standard errors. One sample says little of areas' errors, and following its noise would cost more than it gains."""


@dataclass(frozen=True)
class Candidate:
    fitted: Floats  # (n,) in the outcome's units
    held_out: Floats  # (n,) without the row's cluster


def predicts_areas_better(study: Study, rival: Candidate, usual: Candidate) -> bool:
    weight, area = study.remainder_weight, study.sample.area
    y, place = study.sample.y, study.domains.place[area]
    apart = rival.fitted - usual.fitted
    apart -= study.mean(apart, weight)[area]
    # The blend of the two that best tells an area's rows apart.
    blend = np.clip((weight * apart) @ (y - usual.held_out) / max(float(weight @ apart**2), TINY), 0, 1)
    errors = y - usual.held_out - blend * apart, y - rival.held_out + (1 - blend) * apart
    of_usual, of_rival = (group_sums(place, weight * own**2) for own in errors)
    # Each place's gain is relative, or a few extreme values would hide any gain by their variance.
    gains = (of_usual - of_rival) / np.maximum(of_usual + of_rival, TINY)
    beyond_doubt = gains.sum() > BEYOND_DOUBT * np.linalg.norm(gains)
    return bool(beyond_doubt and of_rival.sum() < of_usual.sum())
