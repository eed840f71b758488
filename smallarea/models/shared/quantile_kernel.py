"""What `mqkr` and `svqr` share: pooled fits at every order q, then each area predicted at its units' mean order.

    m_q(x) = b + wᵀ φ(x) = b + K(x, landmarks) α                    (3.5), (3.10)
    (b, w) minimise  ½ ‖w‖² + C Σᵢ rᵢ h_q(yᵢ − m_q(xᵢ))             (3.7)
    s = median |y − m_q(x)| / 0.6745,  the scale within h_q         (3.3)

    step 1   qᵢ is the order whose m_q(xᵢ) is nearest yᵢ
    step 2   q̄ₐ is the mean of area a's qᵢ
    step 3   a unit of area a is predicted by m_q(x) at q = q̄ₐ

C is `cost`, and y is standardised. The numbers are those of Shim and Hwang (2012), and the steps those of its section
3.2. It writes θ for q, has every survey weight r equal to 1, and solves the dual (3.9). Here φ is a Cholesky factor of
K, so (3.7) is solved as it stands, for theta = (b, w).

Shapes: n sampled units, m areas, and φ has `rank` columns.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smallarea.core.arrays import TINY, Floats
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
from smallarea.numerics.search import SEARCH_PROGRESS, THREADED_UNITS, Candidate, Ladder, each, select

DIVISIONS = 100
ORDERS = np.arange(1, DIVISIONS) / DIVISIONS
"""0.01 to 0.99. Each costs a fit, and a unit's order is then rounded by at most 0.005, within that range."""
MEDIAN = len(ORDERS) // 2
"""The position of order 0.5."""
REFITTED_ORDERS = 200
"""With more distinct area orders than this, their fits would cost over twice the grid's, so they are interpolated."""
ORDER_DECIMALS = 10
"""Areas whose orders differ only by rounding share a fit."""
COSTS = Ladder(centre=3.0, factor=10**0.5, below=6, above=6)
"""C, from 0.003 to 3,000. The outcome is standardised, so one ladder serves whatever its units."""
SWEEP_PROGRESS = 0.25
"""Of the fit's progress, after the search's."""

NORMAL_MEDIAN_DEVIATION = 0.6745
"""The median of |z| for a standard normal, so that s estimates a standard deviation."""
LEAST_SCALE = 1e-3
"""Of the outcome's own s. Where most outcomes are equal s would fall to zero, and the loss would lose its curvature."""
SCALE_STEPS, SCALE_TOLERANCE = 60, 1e-4
"""Each step is a fit. It stops once s is right to 0.01%, far inside its sampling error, or else has not converged."""
FIT_TOLERANCE = 1e-7
"""Of Newton's decrement. It is looser than usual, as s is itself only approximate."""
LEAST_SLOPE, MOST_SLOPE, LONGEST_STEP = 0.25, 10, 1.5
"""Limits on the secant, in log s: a median has kinks, which can mislead it. A slope of 1 is plain iteration."""

SKEW_CAP, SKEW_DEVIATE = 3, 2.33
"""The test for skew caps each excess at this many s, or one huge value would hide it by inflating the standard error.
The deviate is the normal's 99th percentile, so a symmetric outcome is taken for skewed 2% of the time."""
HARMLESS_BIAS, GROSS_BIAS = 0.02, 0.5
"""In units of s. A bias under the first gets no warning, however sure; one over the second gets it, however unsure."""


@dataclass(frozen=True)
class _Point:
    """The fit at one order."""

    theta: Floats  # (1 + rank,) b and w
    scale: float  # s
    converged: bool = True


class _Path:
    """Fits of one candidate along the orders."""

    def __init__(
        self, matrix: ModelMatrix, y: Floats, weight: Floats, cost: float, loss: Callable[[float, float], Loss]
    ) -> None:
        self.matrix, self.y, self.weight, self.loss = matrix, y, weight, loss
        self.precision = ridge(matrix.width - 1, 1 / cost)  # (3.7), divided by C
        self.smallest_scale = LEAST_SCALE * (self.scale(np.full(len(y), np.median(y)), 0) or 1)

    def scale(self, eta: Floats, floor: float) -> float:
        """s of (3.3)."""
        return max(weighted_median(np.abs(self.y - eta), self.weight) / NORMAL_MEDIAN_DEVIATION, floor)

    def solve(self, order: float, start: _Point | None = None) -> tuple[_Point, Solution]:
        """(3.7) and (3.3) together: the log s `at` which the fit's own s is the same, by a secant kept in a bracket.

        SciPy's `brentq` must first be given a bracket, and so took 15 to 35% more fits.
        """
        theta, at = (None, 0.0) if start is None else (start.theta, np.log(start.scale))
        low, high, last = -np.inf, np.inf, None
        for _ in range(SCALE_STEPS):
            objective = Objective(self.matrix, self.loss(order, np.exp(at)), self.y, self.weight, self.precision)
            solution = minimise(objective, theta, tolerance=FIT_TOLERANCE)
            theta, gap = solution.theta, np.log(self.scale(solution.eta, self.smallest_scale)) - at
            low, high = (at, high) if gap > 0 else (low, at)
            if settled := min(abs(gap), high - low) < SCALE_TOLERANCE:
                break
            slope = np.clip((last[1] - gap) / (at - last[0]), LEAST_SLOPE, MOST_SLOPE) if last else 1
            last, at = (at, gap), at + np.clip(gap / slope, -LONGEST_STEP, LONGEST_STEP)
            at = at if low < at < high else (low + high) / 2
        return _Point(solution.theta, float(np.exp(at)), bool(settled) and solution.converged), solution

    def sweep(self, median: _Point, context: Context) -> list[_Point]:
        """Outwards from the median, each order starting from a line through the two before it."""

        def walk(orders: Floats) -> list[_Point]:
            points = [median, median]
            for step, order in enumerate(orders):
                context.progress.tick(SEARCH_PROGRESS + SWEEP_PROGRESS * step / len(orders))
                points.append(self.solve(order, _between(points[-2], points[-1], 2))[0])
            return points[2:]

        down, up = context.threads.map(
            walk, [ORDERS[MEDIAN - 1 :: -1], ORDERS[MEDIAN + 1 :]], heavy=len(self.y) > THREADED_UNITS
        )
        return [*down[::-1], median, *up]


class QuantileKernel(KernelModel):
    cost: Hyperparameter = None
    kernel_width: Hyperparameter = None

    targets = ("mean",)


def fit_quantile_kernel(
    model: QuantileKernel, study: Study, goal: Goal, context: Context, loss: Callable[[float, float], Loss]
) -> UnitFit:
    """`loss` gives h_q, from q and s. Candidates are compared by their held-out absolute error at order 0.5."""
    sample, weight, kernel = study.sample, study.fit_weight, GaussianKernel(study)
    y, centre, spread = standardise_outcome(sample.y)

    def path_of(candidate: Candidate) -> tuple[KernelFactor, _Path]:
        # With 99 fits to make, the final one keeps the search's rank.
        factor, features = kernel.factor(candidate["kernel_width"], rank_for(len(y), final=False))
        return factor, _Path(ModelMatrix(with_intercept(features), context=context), y, weight, candidate["cost"], loss)

    def evaluate(candidate: Candidate, depth: Depth) -> Floats:
        return centre + spread * held_out(path_of(candidate)[1].solve(0.5)[1], depth, study.left_out_with)

    axes = [COSTS.axis("cost", model.cost), kernel.width_axis(model.kernel_width)]
    selection = select(
        study, model.loocv, axes, each(context, evaluate, heavy=len(y) > THREADED_UNITS), context, loss="absolute"
    )
    factor, path = path_of(selection.best)
    median, solution = path.solve(0.5)
    points = path.sweep(median, context)
    fitted = path.matrix.apply(np.column_stack([point.theta for point in points]))  # m_q(xᵢ), (n, orders)
    unit_order = ORDERS[np.abs(fitted - y[:, None]).argmin(axis=1)]  # step 1, (n,)
    area_order = _area_orders(study, unit_order)  # step 2, (m,)
    local = _at_orders(path, points, area_order, context)  # step 3
    theta = np.array([point.theta for point in local])
    intercept, dual = theta[:, 0], factor.dual(theta[:, 1:].T).T.copy()  # b (m,), and α (m, rank)

    def predict(units: Units) -> Floats:
        """(3.10), on the outcome's own scale."""
        eta = np.einsum("ij,ij->i", kernel.basis(factor, units), dual[units.area]) + intercept[units.area]
        return np.asarray(centre + spread * eta)

    # For comparison with other methods, a held-out unit is also moved to the order of the rest of its area.
    moved = selection.held_out + spread * (_at_order_of_others(study, fitted, unit_order) - solution.eta)
    if goal.predictor != "bias_adjusted":
        _warn_of_skew(y - solution.eta, median.scale, weight, spread, context)
    summary = FitSummary(
        **describe_convergence(all(point.converged for point in (*points, *local)), context),
        **factor.describe(context),
        scale=median.scale * spread,
        area_order=dict(zip(study.areas.names, area_order.tolist(), strict=True)),
    )
    return UnitFit(predict, selection=replace(selection, held_out=moved), summary=summary)


def _area_orders(study: Study, unit_order: Floats) -> Floats:
    """(m,) q̄ₐ = Σ r q / Σ r. An unsampled area takes the median."""
    mass, total = study.total(study.fit_weight), study.total(study.fit_weight * unit_order)
    return np.where(mass > 0, total / np.where(mass > 0, mass, 1), 0.5)


def _at_order_of_others(study: Study, fitted: Floats, unit_order: Floats) -> Floats:
    """(n,) m_q(xᵢ), at the order nearest to q̄ₐ without unit i's cluster."""
    weight, area = study.fit_weight, study.sample.area
    rows, mass, total = map(study.of_others, (np.ones(len(area)), weight, weight * unit_order))
    order = np.where(rows > 0, total / np.maximum(mass, TINY), 0.5)
    nearest = np.clip(np.round(order * DIVISIONS).astype(int) - 1, 0, len(ORDERS) - 1)
    return np.asarray(fitted[np.arange(len(area)), nearest])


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
    """A fit at each of `orders`, started from the `points` at ORDERS on either side."""
    distinct, which = np.unique(orders.round(ORDER_DECIMALS), return_inverse=True)
    refit = len(distinct) <= REFITTED_ORDERS
    if not refit:
        context.remarks.approximate("Each area's fit is interpolated between those at the two nearest orders.")

    def at_order(order: float) -> _Point:
        below = int(np.clip(order * DIVISIONS - 1, 0, len(ORDERS) - 2))
        start = _between(points[below], points[below + 1], (order - ORDERS[below]) * DIVISIONS)
        return path.solve(order, start)[0] if refit else start

    found = list(context.threads.map(at_order, list(distinct), heavy=len(path.y) > THREADED_UNITS))
    return [found[index] for index in which]


def _warn_of_skew(residual: Floats, scale: float, weight: Floats, spread: float, context: Context) -> None:
    """What a robust loss discounts is the part of each residual beyond the Huber bound. It should average zero."""
    excess = residual - np.clip(residual, -HUBER_CONSTANT * scale, HUBER_CONSTANT * scale)
    capped, average = weight * np.clip(excess, -SKEW_CAP * scale, SKEW_CAP * scale), np.mean(weight * excess)
    significant = abs(capped.sum()) > SKEW_DEVIATE * np.linalg.norm(capped - capped.mean())
    if abs(average) > (HARMLESS_BIAS if significant else GROSS_BIAS) * scale:
        context.remarks.warn(
            "skewed_outcome",
            "The outcome is skewed: the extreme values that this robust method discounts average "
            f"{average * spread:+.4g} "
            "a unit. Unless they are errors, the estimates are biased for the mean. Use the predictor 'bias_adjusted', "
            "or 'kernel_mixed'.",
        )
