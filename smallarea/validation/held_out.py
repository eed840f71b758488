"""The mean squared error of one level's figures, from the folds (docs/methods.md, 30).

x = (1 − f)² [(Σ π′ (a − m̂)² − S²) (1 − γ h) + S² / N],      λ = Σ w x / Σ w C,      w = C / (C + V)²
another method's = the reference's + (1 − 2 β) · mean δ²
"""

from dataclasses import dataclass

import numpy as np

from smallarea.core.area_study import AreaStudy
from smallarea.core.arrays import TINY, Floats, Mask, group_sums, pairs, summing_matrix
from smallarea.core.domains import Grouping
from smallarea.core.study import Study
from smallarea.numerics.guards import MARGIN
from smallarea.survey.supplied import working_errors
from smallarea.validation.splits import CERTAIN, Split


@dataclass(frozen=True)
class Measured:
    mse: float
    variance: float


class HeldOut:
    """Arrays are of the level's rows, or of their cells: each cluster's part of a row."""

    def __init__(
        self, study: Study, split: Split, rows: Grouping, residual: Floats, rest: Floats, claimed: Floats
    ) -> None:
        """`residual` (P,) is each part's, `rest` is (folds, methods, D), and `claimed` is the reference's mse."""
        held, self.claimed, count = np.flatnonzero(split.fold != CERTAIN), claimed, len(rows)
        self._row, _, cell = pairs(rows.member[split.domain[held]], split.cluster[held])
        mass, fold = group_sums(cell, split.weight[held]), np.zeros(len(self._row), int)
        fold[cell], row, self._count = split.fold[held], self._row, count
        self._share = share = mass / self._total(mass)[row]  # π
        self._residual = group_sums(cell, (split.weight * residual)[held]) / mass  # a − m̂
        unsampled = rows.total(study.unsampled)
        average = summing_matrix(rows.member, count, study.unsampled / np.maximum(unsampled, TINY)[rows.member])
        self._rest = np.array([average @ own.T for own in rest])[fold, row].T  # (methods, cells) m̂
        clusters, squares = self._total(np.ones(len(row))), self._total(share**2)
        self.seen: Mask = (clusters > 1) & (squares < 1 - MARGIN) & (unsampled > 0) & (claimed > 0)
        self._left = (unsampled / rows.total(study.areas.size)) ** 2  # (1 − f)²

        a, spare = self._residual + self._rest[0], np.maximum(1 - squares, MARGIN)
        spread = self._total(share * (a - self._total(share * a)[row]) ** 2) / spare  # S²
        squared = self._total(share * (1 - share) * self._residual**2) / spare - spread
        in_cluster = group_sums(row[cell], split.count[held], count) / np.maximum(clusters, 1)
        of_rest = in_cluster / np.maximum(unsampled, in_cluster + TINY)  # 1 / N
        self._df = np.where(self.seen, np.maximum(1 / np.maximum(squares, MARGIN) - 1, MARGIN), 0)
        usual = self._usual(study, rows, spread)
        self._direct = self._left * usual * squares + TINY  # V
        self._reliance = np.clip((claimed - self._left * usual * of_rest) / self._direct, 0, 1)  # γ
        self._folds = len(rest)
        kept = 1 - self._reliance * np.maximum(1 / len(rest), squares)
        self._found = self._left * (squared * kept + spread * of_rest)  # x
        self._kept, self.size = kept, 1 / np.maximum(squares, MARGIN) * (clusters > 0) * usual.mean() / (usual + TINY)

    def of_method(self, method: int, apart: Floats, chosen: Mask) -> Measured | None:
        """Over the `chosen` rows. `apart` is δ, of the published estimates."""
        if not (seen := self.seen & chosen).any() or np.isnan(self._rest[method]).any():
            return None
        claimed, direct, reliance, df = (own[seen] for own in (self.claimed, self._direct, self._reliance, self._df))
        weight = claimed / (claimed + direct) ** 2
        weight /= weight @ claimed
        ratio = weight @ self._found[seen]  # λ
        # The variance of x if all is normal: from the row's mean, from S², and from how the clusters were dealt.
        between = (1 - reliance) ** 2 + (1 - 2 * reliance) ** 2 / df
        dealt = (2 * reliance) ** 2 / (self._folds - 1) * np.maximum(1 - self._folds / (df + 1), 0)
        normal = 2 * (self._kept[seen] * direct) ** 2 * (between + dealt)
        scale, gap = np.mean(self.claimed[chosen]), float(np.mean(apart[chosen] ** 2))
        mse, influence = scale * ratio, scale * weight * (self._found[seen] - ratio * claimed)
        variance = scale**2 * weight**2 @ normal
        # The weighted rows stand for all, whose own squared errors vary as χ² on one degree of freedom.
        uneven = 1.0 * chosen / chosen.sum()
        uneven[seen] -= scale * weight
        carried = 2 * max(ratio, 1) ** 2 * np.sum((uneven * self.claimed) ** 2)
        moved = self._rest[method] - self._rest[0]
        if (squares := self._total(self._share * moved**2)[seen]).any():
            cross, weight = self._total(self._share * moved * self._residual)[seen], 1 / (claimed + direct)
            weight /= weight @ squares
            slope = weight @ cross  # β
            mse += (1 - 2 * slope) * gap
            influence -= 2 * gap * weight * (cross - slope * squares)
            variance += 4 * gap**2 * weight**2 @ (squares * (claimed + direct))
        return Measured(float(mse), float(max(influence @ influence, variance) + carried))

    def _total(self, values: Floats) -> Floats:
        return group_sums(self._row, values, self._count)

    def _usual(self, study: Study, rows: Grouping, spread: Floats) -> Floats:
        """S² as it is in rows like each, since a weight that followed a row's own would bias the sum."""
        shape: Floats = np.ones(len(spread))
        if isinstance(study, AreaStudy):
            share = study.areas.size / rows.total(study.areas.size)[rows.member]
            shape = rows.total(share**2 * np.nan_to_num(working_errors(study, smooth=True).variance)) + TINY
            shape *= self._df + 1
        return np.asarray(shape * (self._df @ (spread / shape)) / max(self._df.sum(), MARGIN))
