"""X: an intercept, the numeric covariates, and a column for each category but the reference, as R codes them.

Numbers are standardised, and a column that earlier ones explain among the sampled areas is dropped. Neither changes
a prediction for those areas.
"""

import numpy as np

from smallarea.core.area_study import AreaStudy
from smallarea.core.arrays import Floats, Mask
from smallarea.core.diagnostics import Coefficient
from smallarea.core.problems import ProblemError, name_some, quote
from smallarea.core.remarks import Remarks
from smallarea.models.shared.coefficients import COLLINEAR, INTERCEPT, category_name, listed
from smallarea.numerics.encoding import spread


class Regressors:
    def __init__(self, study: AreaStudy, used: Mask, intercept: bool, remarks: Remarks) -> None:
        """`used` (m,) are the areas that the model is fitted to."""
        numeric = np.asarray(study.covariates.numeric, float)
        centre = numeric[used].mean(axis=0) * intercept
        scale = spread(numeric[used]) if intercept else np.abs(numeric[used]).max(axis=0)
        scale = np.where(scale > 0, scale, np.inf)
        category_names, indicators = _indicators(study, used, intercept)
        self.names = [INTERCEPT] * intercept + [*study.numeric_names, *category_names]
        x = np.column_stack([np.ones((len(used), int(intercept))), (numeric - centre) / scale, *indicators])
        self.kept = _independent(x[used])
        self.x = x if self.kept.all() else x[:, self.kept]  # (m, p)
        _require_enough(self.x.shape[1], x.shape[1], int(used.sum()))
        if not self.kept.all():
            remarks.warn(
                "collinear_covariates",
                f"'fay_herriot' leaves out {name_some(self.names, ~self.kept)}: among the sampled areas, each is "
                "constant or follows from the other covariates.",
            )
        # From the fitted coefficients to those of the covariates as given.
        numbers, self._unscale = slice(intercept, intercept + len(scale)), np.eye(len(self.names))
        self._unscale[numbers, numbers] /= scale
        self._unscale[0, numbers] -= centre / scale

    def coefficients(self, beta: Floats, root: Floats) -> list[Coefficient]:
        """Of β with covariance root · rootᵀ."""
        unscale = self._unscale[:, self.kept]
        return listed(self.names, np.where(self.kept, unscale @ beta, np.nan), np.sum((unscale @ root) ** 2, axis=1))


def _indicators(study: AreaStudy, used: Mask, intercept: bool) -> tuple[list[str], list[Mask]]:
    """Without an intercept, the first categorical covariate keeps all its categories."""
    names, columns = [], []
    for at, codes in enumerate(study.covariates.categories.T):
        seen = np.unique(codes[used]).tolist()
        if (unseen := ~np.isin(codes, seen) & ~study.enumerated).any():
            raise ProblemError(
                "category_not_sampled",
                f"No sampled area shares the category of {quote(study.category_names[at])} with "
                f"{name_some(study.areas.names, unseen)}, so 'fay_herriot' cannot predict there. Merge categories, "
                "leave the covariate out, or use 'kernel_mixed'.",
            )
        reference = seen.pop(0) if intercept or at else None
        names += [category_name(study, at, code, reference) for code in seen]
        columns += [codes == code for code in seen]
    return names, columns


def _independent(x: Floats) -> Mask:
    """(columns,) those that the ones before them do not explain, by Cholesky's elimination."""
    left = x.T @ x
    least, kept = COLLINEAR * left.diagonal(), np.zeros(len(left), bool)
    for at in range(len(left)):
        if left[at, at] > least[at] and kept.sum() < len(x):
            kept[at] = True
            left[at:, at:] -= np.outer(left[at:, at], left[at, at:] / left[at, at])
    return kept


def _require_enough(rank: int, columns: int, areas: int) -> None:
    if not rank:
        raise ProblemError("invalid_request", "Without an intercept, 'fay_herriot' needs a covariate that is not 0.")
    if rank >= areas:
        raise ProblemError(
            "too_few_areas",
            f"'fay_herriot' needs more sampled areas than coefficients: there are {areas:,} and {columns:,}. Use fewer "
            "covariates or categories, or 'kernel_mixed'.",
        )
