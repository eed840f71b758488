"""A kernel logistic fit for each area k, with units weighted exp(−d_ki / bandwidth) (Shim and Hwang 2016, 3.3)."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np

from smallarea.core.arrays import Arrays, Floats, Ints
from smallarea.core.context import Context, Subtasks
from smallarea.core.diagnostics import FitSummary
from smallarea.core.families import expit
from smallarea.core.problems import ProblemError
from smallarea.core.study import Study, Units
from smallarea.models.base import (
    Goal,
    Hyperparameter,
    Model,
    UnitFit,
)
from smallarea.models.gwklr.local_fits import fit_areas
from smallarea.models.shared.gaussian_kernel import GaussianKernel, PenalisedKernel
from smallarea.numerics import kernels
from smallarea.numerics.leave_one_out import Depth
from smallarea.numerics.lowrank import describe_search_rank
from smallarea.numerics.newton import describe_convergence
from smallarea.numerics.search import Candidate, Mode, Selection, axis, select

LOW_RANK = 150
AREAS_PER_PART = 512
VALIDATION_AREAS = 128
SHARED_WORK = 2e5
"""From this many areas × units, a part is long enough to send to another worker."""


class Gwklr(PenalisedKernel):
    """A kernel fit for each area, weighted by distance. Use it when relations drift over space. Needs coordinates."""

    name: Literal["gwklr"]
    bandwidth: Hyperparameter = None

    needs_coordinates = True
    in_words = "a kernel logistic regression for each area, in which nearer units count for more"

    def fit(self, study: Study, goal: Goal, context: Context) -> UnitFit:
        sample, places = study.sample, study.areas.coordinates
        if places is None:
            raise ProblemError("coordinates_required", "'gwklr' needs the areas' coordinates.")
        n, m, kernel = len(sample), len(study.areas), GaussianKernel(sample)
        inputs = {"points": kernel.points, "y": sample.y, "weight": study.fit_weight, "area": sample.area}
        inputs |= {"places": places, "spherical": np.array(study.areas.spherical)}
        search_rank = n if n <= 200 else LOW_RANK
        final_rank = n if m * n**3 <= 2e10 and n <= 1000 else search_rank
        validation = validation_areas(study, places, self.loocv, context)

        def part(candidate: Candidate, areas: Ints, rank: int, depth: Depth) -> dict[str, Any]:
            return {**candidate, "areas": areas.tolist(), "rank": rank, "depth": depth, "budget": 200 // len(areas) + 2}

        def run(parts: Sequence[dict[str, Any]]) -> Iterable[Arrays]:
            subtasks = Subtasks(self.name, self.run_subtask, inputs, parts)
            results = (
                context.distribute(subtasks, context) if m * n >= SHARED_WORK else subtasks.run_here(context, n > 300)
            )
            for found in results:
                if found["pooled_curvature"]:
                    context.remarks.approximate(
                        "A local fit's leave-one-out step takes other areas' curvature from a pooled fit."
                    )
                yield found

        def evaluate(candidates: Sequence[Candidate], depth: Depth) -> Iterable[Floats]:
            rank = final_rank if depth == "exact" else search_rank
            return (found["held_out"] for found in run([part(item, validation, rank, depth) for item in candidates]))

        typical = kernels.typical_distance(places, study.areas.spherical)
        bandwidth = axis("bandwidth", self.bandwidth, typical / 4, 2, below=5, above=5)
        selection = select(
            study, self.loocv, [self.penalty_axis(), kernel.width_axis(self.kernel_width), bandwidth], evaluate, context
        )
        if selection.mode != "exact":
            describe_search_rank(search_rank, final_rank, context)

        groups = np.array_split(np.arange(m), -(-m // AREAS_PER_PART))
        held_out, coefficients, converged = selection.held_out, [], True
        with context.progress.step(1.0):
            for found in run([part(selection.best, areas, final_rank, "approximate") for areas in groups]):
                held_out = np.where(np.isnan(held_out), found["held_out"], held_out)
                coefficients.append(found["coefficients"])
                converged &= bool(found["converged"])
        factor, _ = kernel.factor(selection.best["kernel_width"], final_rank)
        local = np.vstack(coefficients)
        intercept, dual = local[:, 0], factor.dual(local[:, 1:].T).T.copy()

        def predict(units: Units) -> Floats:
            return expit(np.einsum("ij,ij->i", kernel.basis(factor, units), dual[units.area]) + intercept[units.area])

        complete = Selection(held_out, selection.score, selection.mode, selection.best, selection.candidates)
        summary = FitSummary(**describe_convergence(converged, context), **factor.describe(context))
        return UnitFit(predict, selection=complete, summary=summary)

    def memory(self, study: Study, threads: int) -> int:
        """Each thread has the features thrice, every area's packed Hessian in single precision, and a batch."""
        n, m = len(study.sample), len(study.areas)
        return Model.memory(self, study, threads) + (3 * n * LOW_RANK + m * LOW_RANK**2 // 4 + 200 * n) * threads

    @staticmethod
    def run_subtask(inputs: Arrays, arguments: dict[str, Any], context: Context) -> Arrays:
        return fit_areas(inputs, arguments, context)


def validation_areas(study: Study, places: Floats, mode: Mode, context: Context) -> Ints:
    """The areas whose units are held out: all, or an even spread when each local fit is costly."""
    sampled = np.flatnonzero(study.sample_size)
    wanted = max(VALIDATION_AREAS, 5_000_000 // len(study.sample))
    if len(sampled) <= wanted or mode == "exact":
        return sampled
    context.remarks.approximate(
        f"Candidates were compared on the units of {wanted} of the {len(sampled)} sampled areas."
    )
    # Ties go by place and then by the data, since the areas' own order is that of their names.
    keys = [study.observed_total, study.areas.size, *places.T, study.sample_size]
    by_size = sampled[np.lexsort([key[sampled] for key in keys])]
    return np.sort(by_size[np.linspace(0, len(sampled) - 1, wanted).astype(int)])
