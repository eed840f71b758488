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


class UnitColumns:
    def __init__(self, terms: Sequence[UnitTerm], covariates: Covariates) -> None:
        self.terms, self.covariates, rows = terms, covariates, covariates.rows
        ends = np.cumsum([0, *(term.width for term in terms)]).tolist()
        self.width: int = ends[-1]
        self.spans = [(term, slice(*span)) for term, span in zip(terms, pairwise(ends), strict=True)]
        self.categories = [(term, span) for term, span in self.spans if term.name.startswith("category:")]
        self._features = raw = np.empty((self.width, len(rows)))
        self.fill(raw, rows)
        self.raw_centre = raw.mean(axis=1)
        raw -= self.raw_centre[:, None]
        transforms = [np.empty((0, 0))]
        for term, span in self.spans:
            raw[span] = term.transform.T @ raw[span]
            size = np.sqrt(np.einsum("ij,ij->", raw[span], raw[span]) / len(rows))
            raw[span] *= (to_unit := 1 / size if size > CONSTANT else 0)
            transforms.append(term.transform * to_unit)
        self.transform: Floats = block_diag(*transforms)  # (raw, raw)

    def take_features(self) -> Floats:
        """(rows, width) of the rows that set the scales. They are given up, since the design keeps a copy."""
        features, self._features = self._features.T, np.empty(0)
        return features

    def fill(self, columns: Floats, units: Units) -> Floats:
        """Write the raw columns, (width, rows), and give the ranks."""
        ranks = self.covariates.ranks(units).astype(columns.dtype, copy=False)
        for term, span in self.spans:
            term.fill(columns[span], units, ranks)
        return ranks
