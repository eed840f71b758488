"""Whether a skewed mean is fitted on its own scale or on normal scores (docs/methods.md, 24).

    errorᵢ = yᵢ − the area's level without row i's cluster − how far both fits put row i from that level

Only the level differs between the fits, so their squared errors differ as those of their areas' means do.
"""

from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import Floats, group_sums
from smallarea.core.study import Study

BEYOND_DOUBT = 2.0
"""Standard errors. One sample says little of areas' errors, and following its noise would cost more than it gains."""


@dataclass(frozen=True)
class Candidate:
    fitted: Floats  # (n,) in the outcome's units
    held_out: Floats  # (n,) without the row's cluster


def predicts_areas_better(study: Study, rival: Candidate, usual: Candidate) -> bool:
    weight, area = study.remainder_weight, study.sample.area
    difference = rival.fitted - usual.fitted
    within = (difference - study.mean(difference, weight)[area]) / 2
    y, share = study.sample.y, weight / study.total(weight)[area]
    of_rows = share * ((y - usual.held_out - within) ** 2 - (y - rival.held_out + within) ** 2)
    # An area counts by its sample, and the periods of a place together.
    place = study.domains.place
    gains = group_sums(place, study.total(of_rows) * study.sample_size)[group_sums(place, study.sample_size) > 0]
    return bool(len(gains) > 1 and gains.mean() > BEYOND_DOUBT * gains.std(ddof=1) / np.sqrt(len(gains)))
