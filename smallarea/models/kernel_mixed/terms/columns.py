"""The columns of all the units' terms:   features = (rawᵀ − centre) · transform.

Only the raw columns are computed for the population; the transform is folded into the coefficients.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from smallarea.core.arrays import Floats
from smallarea.core.study import Units
from smallarea.models.kernel_mixed.terms.base import CONSTANT, UnitTerm
from smallarea.models.kernel_mixed.terms.covariates import Covariates
from smallarea.numerics.equations import row_blocks


class UnitColumns:
    def __init__(self, terms: Sequence[UnitTerm], covariates: Covariates) -> None:
        self.terms, self.covariates, rows = terms, covariates, covariates.rows
        ends = np.cumsum([0, *(term.width for term in terms)]).tolist()
        self.width: int = ends[-1]
        self.spans = [(term, slice(*span)) for term, span in zip(terms, pairwise(ends), strict=True)]
        self.categories = [(term, span) for term, span in self.spans if term.name.startswith("category:")]
        self._features = features = np.empty((len(rows), 1 + self.width))
        blocks = row_blocks(len(rows))

        def turn(block: slice) -> Floats:
            features[block, 0] = 1
            self.fill(raw := np.empty((self.width, len(features[block]))), rows.take(block))
            for term, span in self.spans:
                np.matmul(raw[span].T, term.transform, out=features[block, 1:][:, span])
            return np.asarray(raw.sum(axis=1))

        def centre(block: slice) -> Floats:
            own = np.subtract(features[block, 1:], middle, out=features[block, 1:])
            return np.asarray(np.einsum("ij,ij->j", own, own))

        self.raw_centre: Floats = np.sum(list(covariates.threads.map(turn, blocks)), axis=0) / len(rows)
        self.transform: Floats = block_diag(np.empty((0, 0)), *(term.transform for term in terms))  # (raw, raw)
        middle, to_unit = self.raw_centre @ self.transform, np.ones(1 + self.width)
        variances = np.sum(list(covariates.threads.map(centre, blocks)), axis=0) / len(rows)
        for _, span in self.spans:
            to_unit[1:][span] = 1 / size if (size := np.sqrt(variances[span].sum())) > CONSTANT else 0
        covariates.threads.each(lambda block: np.multiply(features[block], to_unit, out=features[block]), blocks)
        self.transform *= to_unit[1:]

    def take_features(self) -> Floats:
        """(rows, 1 + width) of the rows that set the scales, after a 1. They are given up, for the design to keep."""
        features, self._features = self._features, np.empty(0)
        return features

    def fill(self, columns: Floats, units: Units) -> None:
        """Write the raw columns, (width, rows)."""
        ranks = self.covariates.ranks(units, columns.dtype)
        for term, span in self.spans:
            term.fill(columns[span], units, ranks)

    def weighted(self, slopes: Floats, units: Units, ranks: Floats) -> Floats:
        """(rows,) slopes · the raw columns, in the precision of the units' ranks."""
        total = np.zeros(len(units), ranks.dtype)
        for term, span in self.spans:
            term.add_to(total, slopes[span], units, ranks)
        return total
