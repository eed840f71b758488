"""Compare what the sample says of the population with the population itself.

A gap gets a warning if it is beyond chance, by the sample's clusters, and beyond what non-response usually leaves.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from smallarea.core.arrays import Floats, Ints
from smallarea.core.problems import quote, some
from smallarea.core.remarks import Remarks

CHANCE = 1e-4
USUAL_GAP = {True: 0.08, False: 0.15}
"""In a share, with weights and without. Twice this in standard deviations is the same for a number."""


class Balance:
    def __init__(self, weight: Floats, clusterings: Sequence[Ints], weighted: bool, remarks: Remarks) -> None:
        """Of the used rows. The widest margin of the `clusterings` counts."""
        self.share, self.usual, self.remarks = weight / weight.sum(), USUAL_GAP[weighted], remarks
        self.clusterings = [np.unique(cluster, return_inverse=True)[1] for cluster in clusterings]

    def check_shares(self, name: str, code: Ints, units: Floats, labels: Sequence[str]) -> None:
        """`code` is each row's position among the labels, and `units` the population's in each."""
        own, known = np.bincount(code, self.share, len(labels)), units / max(units.sum(), 1e-300)
        large = (at for at in np.argsort(-np.abs(own - known)) if abs(own[at] - known[at]) > self.usual)
        differing = [
            f"{quote(labels[at])} is {own[at]:.0%} of the sample but {known[at]:.0%} of the population"
            for at in large
            if abs(own[at] - known[at]) > self.usual + self._margin(1.0 * (code == at))
        ]
        if differing:
            self.remarks.warn(
                "covariate_mismatch",
                f"In {quote(name)}, {some(differing, 3)}. Do its codes mean the same in both, and do both cover the "
                "same people?",
            )

    def check_mean(self, name: str, values: Floats, known: float) -> None:
        own, spread = self.share @ values, values.std()
        if abs(own - known) > min(spread, 2 * self.usual * spread + self._margin(values)):
            self.remarks.warn(
                "covariate_mismatch",
                f"{quote(name)} averages {own:.4g} in the sample but {known:.4g} in the population. Is it measured "
                "the same way in both?",
            )

    def _margin(self, values: Floats) -> float:
        margins = [0.0]
        for cluster in self.clusterings:
            totals = np.bincount(cluster, self.share * (values - self.share @ values))
            if (df := len(totals) - 1) > 0:
                margins.append(stdtrit(df, 1 - CHANCE / 2) * np.sqrt(totals @ totals * len(totals) / df))
        return max(margins)
