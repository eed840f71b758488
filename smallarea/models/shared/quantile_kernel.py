"""What `mqkr` and `svqr` share: pooled fits at every order, then each area predicted at its units' mean order.

A fit minimises ½ ‖w‖² + cost · Σ loss(y − b − wᵀφ(x)), on the standardised outcome.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.core.diagnostics import FitSummary
from smallarea.core.study import Study, Units
from smallarea.models.base import Goal, Hyperparameter, UnitFit
from smallarea.models.shared.gaussian_kernel import GaussianKernel, KernelModel
from smallarea.numerics.encoding import standardise_outcome, with_intercept
from smallarea.numerics.equations import ModelMatrix
from smallarea.numerics.leave_one_out import Depth, held_out
from smallarea.numerics.losses import HUBER_CONSTANT, Loss
from smallarea.numerics.lowrank import KernelFactor, rank_for
from smallarea.numerics.newton import Objective, Solution, describe_convergence, minimise, ridge
from smallarea.numerics.search import Candidate, axis, each, select

ORDERS = np.arange(1, 100) / 100
MEDIAN = 49
REFITTED_ORDERS = 200
SCALE_STEPS = 60
SCALE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class _Point:
    theta: Floats
    scale: float
    converged: bool = True


class _Path:
    """Fits of one candidate along the orders."""

    def __init__(
        self, matrix: ModelMatrix, y: Floats, weight: Floats, cost: float, loss: Callable[[float, float], Loss]
    ) -> None:
        self.matrix, self.y, self.weight, self.loss = matrix, y, weight, loss
        self.precision = ridge(matrix.width - 1, 1 / cost)
        # Where most outcomes are equal the scale would fall to zero, and the loss would lose its curvature.
        self.smallest_scale = 1e-3 * (self.scale(np.full(len(y), np.median(y)), 0) or 1)

    def scale(self, eta: Floats, floor: float) -> float:
        """median |r| / 0.6745"""
        return max(weighted_median(np.abs(self.y - eta), self.weight) / 0.6745, floor)

    def solve(self, order: float, start: _Point | None = None) -> tuple[_Point, Solution]:
        """Iterate the scale with the fit, by the secant method on its logarithm, kept within a bracket."""
        theta, at = (None, 0.0) if start is None else (start.theta, np.log(start.scale))
        low, high, last = -np.inf, np.inf, None
        for _ in range(SCALE_STEPS):
            objective = Objective(self.matrix, self.loss(order, np.exp(at)), self.y, self.weight, self.precision)
            solution = minimise(objective, theta, tolerance=1e-7)
            theta, gap = solution.theta, np.log(self.scale(solution.eta, self.smallest_scale)) - at
            low, high = (at, high) if gap > 0 else (low, at)
            if settled := min(abs(gap), high - low) < SCALE_TOLERANCE:
                break
            slope = np.clip((last[1] - gap) / (at - last[0]), 0.25, 10) if last else 1
            last, at = (at, gap), at + np.clip(gap / slope, -1.5, 1.5)
            at = at if low < at < high else (low + high) / 2
        return _Point(solution.theta, float(np.exp(at)), bool(settled) and solution.converged), solution

    def sweep(self, median: _Point, context: Context) -> list[_Point]:
        """Outwards from the median, each order starting from a line through the two before it."""

        def walk(orders: Floats) -> list[_Point]:
            points = [median, median]
            for step, order in enumerate(orders):
                context.progress.tick(0.7 + 0.25 * step / len(orders))
                points.append(self.solve(order, _between(points[-2], points[-1], 2))[0])
            return points[2:]

        down, up = context.threads.map(walk, [ORDERS[MEDIAN - 1 :: -1], ORDERS[MEDIAN + 1 :]], heavy=len(self.y) > 300)
        return [*down[::-1], median, *up]


class QuantileKernel(KernelModel):
    cost: Hyperparameter = None
    kernel_width: Hyperparameter = None

    targets = ("mean",)


def fit_quantile_kernel(
    model: QuantileKernel, study: Study, goal: Goal, context: Context, loss: Callable[[float, float], Loss]
) -> UnitFit:
    """`loss` takes an order and the residuals' scale."""
    sample, weight, kernel = study.sample, study.fit_weight, GaussianKernel(study.sample)
    y, centre, spread = standardise_outcome(sample.y)

    def path_of(candidate: Candidate) -> tuple[KernelFactor, _Path]:
        # With 99 fits to make, the final one keeps the search's rank.
        factor, features = kernel.factor(candidate["kernel_width"], rank_for(len(y), final=False))
        return factor, _Path(ModelMatrix(with_intercept(features), context=context), y, weight, candidate["cost"], loss)

    def evaluate(candidate: Candidate, depth: Depth) -> Floats:
        return centre + spread * held_out(path_of(candidate)[1].solve(0.5)[1], depth)

    axes = [axis("cost", model.cost, 3.0, 10**0.5, below=6, above=6), kernel.width_axis(model.kernel_width)]
    selection = select(study, model.loocv, axes, each(context, evaluate, heavy=len(y) > 300), context, loss="absolute")
    factor, path = path_of(selection.best)
    median, solution = path.solve(0.5)
    points = path.sweep(median, context)
    fitted = path.matrix.apply(np.column_stack([point.theta for point in points]))
    unit_order = ORDERS[np.abs(fitted - y[:, None]).argmin(axis=1)]
    mass, total = study.total(weight), study.total(weight * unit_order)
    area_order = np.where(mass > 0, total / np.where(mass > 0, mass, 1), 0.5)
    local = _at_orders(path, points, area_order, context)
    theta = np.array([point.theta for point in local])
    intercept, dual = theta[:, 0], factor.dual(theta[:, 1:].T).T.copy()

    def predict(units: Units) -> Floats:
        eta = np.einsum("ij,ij->i", kernel.basis(factor, units), dual[units.area]) + intercept[units.area]
        return np.asarray(centre + spread * eta)

    # For comparison with other methods, a held-out unit is also moved to the order of the rest of its area.
    rest = mass[sample.area] - weight
    rest_order = np.where(
        study.sample_size[sample.area] > 1, (total[sample.area] - weight * unit_order) / np.maximum(rest, 1e-300), 0.5
    )
    nearest = np.clip(np.round(rest_order * 100).astype(int) - 1, 0, len(ORDERS) - 1)
    moved = selection.held_out + spread * (fitted[np.arange(len(y)), nearest] - solution.eta)
    if goal.predictor != "bias_adjusted":
        _warn_of_skew(y - solution.eta, median.scale, weight, spread, context)
    details = describe_convergence(all(point.converged for point in (*points, *local)), context) | factor.describe(
        context
    )
    details |= {
        "scale": median.scale * spread,
        "area_order": dict(zip(study.areas.names, area_order.tolist(), strict=True)),
    }
    return UnitFit(predict, selection=replace(selection, held_out=moved), summary=FitSummary(**details))


def weighted_median(values: Floats, weight: Floats) -> float:
    if np.ptp(weight) == 0:
        return float(np.median(values))
    order = np.argsort(values)
    reached = np.cumsum(weight[order]) - weight[order] / 2
    return float(np.interp(weight.sum() / 2, reached, values[order]))


def _between(first: _Point, second: _Point, share: float) -> _Point:
    return _Point(
        first.theta + share * (second.theta - first.theta), first.scale * (second.scale / first.scale) ** share
    )


def _at_orders(path: _Path, points: list[_Point], orders: Floats, context: Context) -> list[_Point]:
    distinct, which = np.unique(orders.round(10), return_inverse=True)
    refit = len(distinct) <= REFITTED_ORDERS
    if not refit:
        context.remarks.approximate("Each area's fit is interpolated between those at the two nearest orders.")

    def at_order(order: float) -> _Point:
        below = int(np.clip(order * 100 - 1, 0, len(ORDERS) - 2))
        start = _between(points[below], points[below + 1], (order - ORDERS[below]) * 100)
        return path.solve(order, start)[0] if refit else start

    found = list(context.threads.map(at_order, list(distinct), heavy=len(path.y) > 300))
    return [found[index] for index in which]


def _warn_of_skew(residual: Floats, scale: float, weight: Floats, spread: float, context: Context) -> None:
    """What a robust loss discounts is the part of each residual beyond the Huber bound. It should average zero."""
    excess = residual - np.clip(residual, -HUBER_CONSTANT * scale, HUBER_CONSTANT * scale)
    # Capped for the test, or one huge value would hide the skew by inflating its own standard error.
    capped, average = weight * np.clip(excess, -3 * scale, 3 * scale), np.mean(weight * excess)
    significant = abs(capped.sum()) > 2.33 * np.linalg.norm(capped - capped.mean())
    if abs(average) > (0.02 if significant else 0.5) * scale:
        context.remarks.warn(
            "skewed_outcome",
            "The outcome is skewed: the extreme values that this robust method discounts average "
            f"{average * spread:+.4g} "
            "a unit. Unless they are errors, the estimates are biased for the mean. Use the predictor 'bias_adjusted', "
            "or 'kernel_mixed'.",
        )
