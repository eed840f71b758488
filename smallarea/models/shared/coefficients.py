"""A linear model's coefficients on the covariates' own scales, and their standard errors.

Each is a contrast cᵀθ of the fitted θ. With a = H⁻¹ c, a row's error moves it by w (xᵀa) (y − μ), so its variance is

    by the model     Σ w² V (xᵀa)² + Σⱼ precisionⱼ² var θⱼ · aⱼ²        which is cᵀ H⁻¹ c if the weights are equal
    by the design    the design's variance of the total of w (xᵀa) (y − μ), in place of the first sum

The second sum is over the random effects and any prior. A mixed model's residuals are shrunk, so it takes the first.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smallarea.core.arrays import Floats, Ints, group_sums
from smallarea.core.diagnostics import Coefficient
from smallarea.core.study import Study
from smallarea.numerics.encoding import Standardiser
from smallarea.numerics.equations import Gram, ModelMatrix
from smallarea.numerics.hessian import Hessian
from smallarea.numerics.newton import Solution
from smallarea.survey.cells import Cells

INTERCEPT = "intercept"
COLLINEAR = 1e-10
"""Standardised covariates that vary less than this in some direction are collinear but for rounding."""
ESTIMABLE = 1e-6
"""Of a contrast's length. If more of it lies along such a direction, the data do not determine it."""
EQUAL_WEIGHTS = 1e-9
"""Weights with mean 1 that differ by less are equal but for rounding."""
CONTRASTS_PER_BLOCK = 32
"""Each takes a column as long as the sample."""


def category_name(study: Study, covariate: int, code: int, reference: int | None) -> str:
    def label(code: int) -> str:
        return study.category_labels[covariate][code] if study.category_labels else str(code)

    against = "" if reference is None else f" (against {label(reference)})"
    return f"{study.category_names[covariate]}: {label(code)}{against}"


def slope_names(study: Study) -> list[str]:
    """The numeric covariates, and then each category against the first, which is the commonest in the sample."""
    widths = study.sample.categories.max(axis=0) + 1
    categories = [category_name(study, at, code, 0) for at, width in enumerate(widths) for code in range(1, width)]
    return [*study.numeric_names, *categories]


def listed(names: list[str], estimates: Floats, variances: Floats) -> list[Coefficient]:
    """An estimate of NaN is one that the data do not determine."""
    return [
        Coefficient(name=name, estimate=estimate, standard_error=max(variance, 0) ** 0.5)
        if np.isfinite(estimate + variance)
        else Coefficient(name=name, estimate=None, standard_error=None)
        for name, estimate, variance in zip(names, estimates.tolist(), variances.tolist(), strict=True)
    ]


@dataclass(frozen=True)
class Contrasts:
    names: list[str]
    matrix: Floats  # (columns, k) each one's c

    @classmethod
    def of(cls, study: Study, encode: Standardiser) -> "Contrasts":
        """On an intercept and the columns of `encode`. The first is η where numbers are 0 and categories the first."""
        numbers, columns = len(encode.centre), np.eye(1 + encode.width)
        firsts = 1 + np.cumsum([numbers, *encode.widths])[:-1]
        slopes = columns[:, 1 : 1 + numbers] / encode.scale
        intercept = columns[:, 0] - slopes @ encode.centre + columns[:, firsts].sum(axis=1)
        categories = [
            columns[:, first + 1 : first + width] - columns[:, [first]]
            for first, width in zip(firsts, encode.widths, strict=True)
        ]
        return cls([INTERCEPT, *slope_names(study)], np.column_stack([intercept, slopes, *categories]))

    def without_intercept(self) -> "Contrasts":
        return Contrasts(self.names[1:], self.matrix[1:, 1:])

    def determined(self, unseen: Floats) -> "Contrasts":
        """With c = 0 for those that the data leave open. `unseen` (columns, ·) are directions that move no row's η."""
        length = np.linalg.norm(self.matrix, axis=0)
        return replace(self, matrix=self.matrix * (np.linalg.norm(unseen.T @ self.matrix, axis=0) < ESTIMABLE * length))

    def estimates(self, dense: Floats) -> Floats:
        return np.where(self.matrix.any(axis=0), dense @ self.matrix, np.nan)

    def variances(self, hessian: Hessian, of_rows: Callable[[Floats], Floats], of_prior: Floats) -> Floats:
        """`of_rows` takes xᵀa (n, k) to the first sum, and `of_prior` is precision² var θ."""
        found, (width, count) = np.zeros(len(self.names)), self.matrix.shape
        for start in range(0, count, CONTRASTS_PER_BLOCK):
            block = slice(start, start + CONTRASTS_PER_BLOCK)
            pull = hessian.solve(np.pad(self.matrix[:, block], ((0, hessian.matrix.size - width), (0, 0))))  # a
            found[block] = of_rows(hessian.matrix.apply(pull)) + of_prior @ pull**2
        return found


def of_logit(
    study: Study,
    contrasts: Contrasts,
    solution: Solution,
    dense: Floats | None = None,
    rows: Ints | None = None,
) -> dict[str, Any]:
    """Fields of a `FitSummary`. A mixed model gives its β as `dense`, and a fit to part of the sample its `rows`."""
    objective, design = solution.objective, study.design
    mixed, dense = dense is not None, objective.matrix.split(solution.theta)[0] if dense is None else dense
    contrasts = contrasts.determined(_unseen(objective.matrix, fixed_areas=not mixed))
    simple = np.ptp(objective.weight) < EQUAL_WEIGHTS and not (design.clustered or design.stratified)
    by_design = not mixed and not (simple and design.replication is None)

    def by_model(moves: Floats) -> Floats:
        return np.asarray(objective.weight * solution.hessian.weight @ moves**2)  # w · w V

    of_rows = _by_design(study, objective.score(solution.eta), rows) if by_design else by_model
    variances = contrasts.variances(solution.hessian, of_rows, objective.precision)
    return {
        "coefficients": listed(contrasts.names, contrasts.estimates(dense), variances),
        "coefficient_errors": "design" if by_design else "model",
    }


def _by_design(study: Study, score: Floats, rows: Ints | None) -> Callable[[Floats], Floats]:
    """With no finite population correction, as a coefficient belongs to the model and not to one population."""
    cells = Cells(study.sample, replace(study.design, fraction=None), np.zeros(len(study.sample), int), 1)
    member = cells.member if rows is None else cells.member[rows]
    return lambda moves: np.array([cells.variance(group_sums(member, score * move, len(cells)))[0] for move in moves.T])


def _unseen(matrix: ModelMatrix, fixed_areas: bool) -> Floats:
    """The directions of the dense coefficients that move no row's η, or that fixed effects of areas can undo."""
    gram = Gram(matrix, np.full(len(matrix.features), 1 / len(matrix.features)))
    squares = gram.within + (0 if fixed_areas else (gram.means.table.T * gram.mass) @ gram.means.table)
    variances, directions = np.linalg.eigh(squares)
    return np.asarray(directions[:, variances <= COLLINEAR])
