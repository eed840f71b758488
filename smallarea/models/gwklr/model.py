"""`gwklr`: a kernel logistic fit for each area k, in which nearer units count for more.

    pᵢᵏ = expit(ηᵢᵏ),   ηᵢᵏ = b_k + ω_kᵀ φ(xᵢ)                                         (3.1)
    (b_k, ω_k) minimise  Σᵢ rᵢ v_ki (log(1 + exp ηᵢᵏ) − yᵢ ηᵢᵏ) + λ/2 ‖ω_k‖²           (3.2)
    v_ki = exp(−d_ki / h),   with d_ki the distance from area k to unit i's area
    p̂(x) = expit(b_k + K(x, landmarks) α_k)   for a unit of area k                     (3.5)

λ is `penalty` and h is `bandwidth`. With `kernel_width`, they minimise the leave-one-out error (3.6). The numbers are
those of Shim and Hwang (2016), where every survey weight r is 1. The paper solves (3.3) for α, by (3.4), whose matrix
is singular whenever K is. Here φ is a Cholesky factor of K, so (3.2) is solved as it stands, in `local_fits`.

Shapes: n sampled units, m areas, and φ has `rank` columns.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from smallarea.core.arrays import Arrays, Floats, Ints
from smallarea.core.context import Context, Subtasks
from smallarea.core.diagnostics import FitSummary
from smallarea.core.families import expit
from smallarea.core.problems import ProblemError
from smallarea.core.study import Study, Units
from smallarea.models.base import Goal, Hyperparameter, Model, UnitFit
from smallarea.models.gwklr.local_fits import fit_areas
from smallarea.models.shared.gaussian_kernel import GaussianKernel, PenalisedKernel
from smallarea.numerics import kernels
from smallarea.numerics.leave_one_out import CHECKED_UNITS, Depth
from smallarea.numerics.lowrank import DENSE_UNITS, describe_search_rank
from smallarea.numerics.newton import describe_convergence
from smallarea.numerics.search import THREADED_UNITS, Candidate, Ladder, Mode, Selection, select

BANDWIDTHS = Ladder(centre=1 / 4, factor=2, below=5, above=5)
"""h, times the median distance between areas: from 1/128, nearly a fit to each area alone, to 8, nearly pooled."""
LOW_RANK, DENSE_SEARCH_UNITS = 150, 200
"""The rank of φ, and the sample up to which a search has full rank. Both are low, as every area has its own fit."""
DENSE_WORK = 2e10
"""The final fits have full rank up to this many areas × units³, the order of their arithmetic. It buys exactness."""
VALIDATION_AREAS, VALIDATION_WORK = 128, 5_000_000
"""A candidate is scored on this many areas, or as many as areas × units allows. More are steadier, and slower."""
LEAST_CHECKED = 2
"""Units of each area that `auto` may refit, beyond the area's share of CHECKED_UNITS, which can round to none."""
AREAS_PER_SUBTASK = 512
"""Each subtask repeats the factor and the pooled fit, so smaller ones spread better but waste more."""
SHARED_WORK = 2e5
"""From this many areas × units, a subtask is long enough to send to another worker."""
BATCH_ROWS = 200
"""For the memory estimate: a batch of `local_fits` holds about six tables of 32 areas by n."""
REFERENCE_COLUMNS = 400
"""Likewise, what the reference model keeps for each row and area. It is fitted while helpers start the search."""


class Gwklr(PenalisedKernel):
    """A kernel fit for each area, weighted by distance. Use it when relations drift over space. Needs coordinates."""

    name: Literal["gwklr"]
    bandwidth: Hyperparameter = None

    needs_coordinates = True
    in_words = "a kernel logistic regression for each area, in which nearer units count for more"

    def fit(self, study: Study, goal: Goal, context: Context) -> UnitFit:
        if (places := study.areas.coordinates) is None:
            raise ProblemError("coordinates_required", "'gwklr' needs the areas' coordinates.")
        kernel = GaussianKernel(study)
        fits = _LocalFits(self, study, kernel, places, context)
        selection = self._select(study, kernel, places, fits, context)
        theta, held_out, converged = fits.of_all_areas(selection)  # θ_k = (b_k, ω_k) of (3.2), (m, 1 + rank)
        factor, _ = kernel.factor(selection.best["kernel_width"], fits.final_rank)
        intercept, dual = theta[:, 0], factor.dual(theta[:, 1:].T).T.copy()  # b (m,), and α (m, rank)

        def predict(units: Units) -> Floats:
            """(3.5)"""
            return expit(np.einsum("ij,ij->i", kernel.basis(factor, units), dual[units.area]) + intercept[units.area])

        summary = FitSummary(**describe_convergence(converged, context), **factor.describe(context))
        return UnitFit(predict, selection=replace(selection, held_out=held_out), summary=summary)

    def _select(
        self, study: Study, kernel: GaussianKernel, places: Floats, fits: "_LocalFits", context: Context
    ) -> Selection:
        """Minimise (3.6). A unit's held-out probability comes from its own area's fit."""
        validation = validation_areas(study, places, self.loocv, context)

        def evaluate(candidates: Sequence[Candidate], depth: Depth) -> Iterable[Floats]:
            rank = fits.final_rank if depth == "exact" else fits.search_rank
            # The few that are refitted take long, so each is halved, for two workers to finish together.
            parts = np.array_split(
                validation, 2 if depth != "approximate" and fits.shared and len(validation) > 1 else 1
            )
            budget = CHECKED_UNITS // len(validation) + LEAST_CHECKED
            found = fits.run([(item, areas) for item in candidates for areas in parts], rank, depth, budget)
            for _ in candidates:
                yield np.fmax.reduce([next(found)["held_out"] for _ in parts])

        bandwidth = BANDWIDTHS.axis(
            "bandwidth", self.bandwidth, kernels.typical_distance(places, study.areas.spherical)
        )
        axes = [self.penalty_axis(), kernel.width_axis(self.kernel_width), bandwidth]
        selection = select(study, self.loocv, axes, evaluate, context)
        if selection.mode != "exact":
            describe_search_rank(fits.search_rank, fits.final_rank, context)
        return selection

    def memory(self, study: Study, threads: int) -> int:
        """Each thread has the features thrice, every area's packed Hessian in single precision, and a batch."""
        n, m = len(study.sample), len(study.areas)
        own = (3 * n * LOW_RANK + m * LOW_RANK**2 // 4 + BATCH_ROWS * n) * threads
        return Model.memory(self, study, threads) + own + REFERENCE_COLUMNS * (n + 2 * m)

    @staticmethod
    def run_subtask(inputs: Arrays, arguments: dict[str, Any], context: Context) -> Arrays:
        return fit_areas(inputs, arguments, context)


class _LocalFits:
    """Hands out (3.2) as subtasks, each for one candidate and some areas."""

    def __init__(self, model: Gwklr, study: Study, kernel: GaussianKernel, places: Floats, context: Context) -> None:
        sample, self.model, self.context = study.sample, model, context
        self.n, self.m = n, m = len(sample), len(study.areas)
        self.inputs = {"points": kernel.points, "y": sample.y, "weight": study.fit_weight, "area": sample.area}
        self.inputs |= {"cluster": study.left_out_with, "places": places, "spherical": np.array(study.areas.spherical)}
        self.inputs["census"] = np.array(kernel.census)
        self.search_rank = n if n <= DENSE_SEARCH_UNITS else LOW_RANK
        self.final_rank = n if m * n**3 <= DENSE_WORK and n <= DENSE_UNITS else self.search_rank
        self.shared = m * n >= SHARED_WORK

    def run(
        self, wanted: Sequence[tuple[Candidate, Ints]], rank: int, depth: Depth, budget: int = 0
    ) -> Iterator[Arrays]:
        """What `fit_areas` gives for each candidate and its areas, in order."""
        context, common = self.context, {"rank": rank, "depth": depth, "budget": budget}
        arguments = [{**candidate, **common, "areas": areas.tolist()} for candidate, areas in wanted]
        subtasks = Subtasks(self.model.name, self.model.run_subtask, self.inputs, arguments)
        for found in context.share(subtasks) if self.shared else subtasks.run_here(context, self.n > THREADED_UNITS):
            if found["pooled_curvature"]:
                context.remarks.approximate(
                    "A local fit's leave-one-out step takes other areas' curvature from a pooled fit."
                )
            if found["rough"]:
                context.remarks.approximate("Local fits are in single precision, to 3% of a standard error.")
            yield found

    def of_all_areas(self, selection: Selection) -> tuple[Floats, Floats, bool]:
        """θ (m, 1 + rank), the (n,) held-out probabilities with the search's gaps filled, and whether all converged."""
        groups = np.array_split(np.arange(self.m), -(-self.m // AREAS_PER_SUBTASK))
        held_out, theta, converged = selection.held_out, [], True
        with self.context.progress.step(1.0):
            for found in self.run([(selection.best, areas) for areas in groups], self.final_rank, "approximate"):
                held_out = np.where(np.isnan(held_out), found["held_out"], held_out)
                theta.append(found["coefficients"])
                converged &= bool(found["converged"])
        return np.vstack(theta), held_out, converged


def validation_areas(study: Study, places: Floats, mode: Mode, context: Context) -> Ints:
    """The areas whose units are held out: all, or an even spread when each local fit is costly."""
    sampled = np.flatnonzero(study.sample_size)
    wanted = max(VALIDATION_AREAS, VALIDATION_WORK // len(study.sample))
    if len(sampled) <= wanted or mode == "exact":
        return sampled
    context.remarks.approximate(
        f"Candidates were compared on the units of {wanted} of the {len(sampled)} sampled areas."
    )
    # Ties go by place and then by the data, since the areas' own order is that of their names.
    keys = [study.observed_total, study.areas.size, *places.T, study.sample_size]
    by_size = sampled[np.lexsort([key[sampled] for key in keys])]
    return np.sort(by_size[np.linspace(0, len(sampled) - 1, wanted).astype(int)])
