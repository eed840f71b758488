"""Choose hyperparameters by leave-one-out cross-validation."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.core.diagnostics import Loocv
from smallarea.core.remarks import Remarks
from smallarea.core.study import Study
from smallarea.numerics.leave_one_out import Depth

Mode: TypeAlias = Literal["auto", "exact", "approximate"]
Candidate: TypeAlias = dict[str, float]
Evaluator: TypeAlias = Callable[[Sequence[Candidate], Depth], Iterable[Floats]]
"""Gives each candidate's held-out predictions: NaN for a unit that was not held out."""

FINALISTS = 3
"""The one-step scores can misorder close candidates, so `auto` checks this many, at the cost of their refits."""
TIE_DIGITS = 7
"""Scores that agree to this many digits tie. Rounding must not decide, or equal data could choose differently."""
THREADED_UNITS = 300
"""Fits to more units than this run on threads. Smaller ones are mostly Python, which threads cannot share."""
WALK_PROGRESS, SEARCH_PROGRESS, HALFWAY_TRIALS = 0.65, 0.7, 10
"""A fit's progress by the end of the walk, and of the finalists. The walk's length is unknown, so its progress slows
as it goes, and is at half after this many trials."""
SHORTCUTS = {
    "approximate": "Leave-one-out predictions are worked out from the full fit, without refitting.",
    "auto": "Leave-one-out predictions are worked out from the full fit, except for the units that move it most.",
}


@dataclass(frozen=True)
class Axis:
    name: str
    values: Sequence[float]
    listed: bool
    start: int = 0


@dataclass(frozen=True)
class Ladder:
    """Default candidates: centre · factor^k for k from −below to above.

    A smaller factor tunes more finely, and takes more fits to walk as far.
    """

    centre: float  # as a multiple of the data's typical value, where there is one
    factor: float
    below: int
    above: int

    def axis(self, name: str, given: float | list[float] | None, typical: float = 1.0) -> Axis:
        return axis(name, given, self.centre * typical, self.factor, self.below, self.above)


@dataclass(frozen=True)
class Selection:
    held_out: Floats
    score: float
    mode: Mode
    best: Candidate = field(default_factory=dict)
    candidates: list[dict[str, Any]] = field(default_factory=list)
    loss: str = "squared"

    def describe(self, remarks: Remarks) -> Loocv:
        if self.mode in SHORTCUTS:
            remarks.approximate(SHORTCUTS[self.mode])
        return Loocv(score=self.score, loss=self.loss, mode=self.mode, candidates=self.candidates)

    @property
    def screened(self) -> bool:
        """Whether any candidate's score rests on the quick first look alone."""
        return any(candidate.get("mode") == "approximate" for candidate in self.candidates)


def axis(name: str, given: float | list[float] | None, centre: float, factor: float, below: int, above: int) -> Axis:
    """The user's candidates, or else a geometric ladder around `centre`."""
    if given is not None:
        return Axis(name, sorted(set(np.atleast_1d(given).astype(float).tolist())), listed=True)
    return Axis(name, [centre * factor**step for step in range(-below, above + 1)], listed=False, start=below)


def loocv_score(study: Study, held_out: Floats, loss: str = "squared") -> float:
    known = ~np.isnan(held_out)
    error = np.abs(study.sample.y - held_out)[known]
    return float(np.average(error**2 if loss == "squared" else error, weights=study.score_weight[known]))


def untuned(study: Study, held_out: Floats, mode: Mode) -> Selection:
    """The LOOCV of a model with nothing to choose."""
    score = loocv_score(study, held_out)
    return Selection(held_out, score, mode, candidates=[{"score": score}])


def depth_of(mode: Mode) -> Depth:
    depths: dict[str, Depth] = {"auto": "checked", "approximate": "approximate", "exact": "exact"}
    return depths[mode]


def each(context: Context, evaluate: Callable[[Candidate, Depth], Floats], heavy: bool) -> Evaluator:
    return lambda candidates, depth: context.threads.map(
        lambda candidate: evaluate(candidate, depth), candidates, heavy
    )


def select(
    study: Study, mode: Mode, axes: Sequence[Axis], evaluate: Evaluator, context: Context, loss: str = "squared"
) -> Selection:
    """Try every listed value, then walk the ladders downhill until no neighbour scores better."""
    wanted = depth_of(mode)
    trials: dict[tuple[int, ...], dict[str, Any]] = {}
    leader: tuple[float, tuple[int, ...], Floats] | None = None

    def candidate(point: tuple[int, ...]) -> Candidate:
        return {item.name: item.values[step] for item, step in zip(axes, point, strict=True)}

    def run(points: Sequence[tuple[int, ...]], depth: Depth, until: float) -> tuple[float, tuple[int, ...], Floats]:
        nonlocal leader
        with context.progress.step(until):
            predictions = evaluate([candidate(point) for point in points], depth)
            for done, (point, predicted) in enumerate(zip(points, predictions, strict=True), start=1):
                score = loocv_score(study, predicted, loss)
                trials[point] = {**candidate(point), "score": score, "mode": depth}
                if leader is None or score < leader[0] * (1 - 10**-TIE_DIGITS):
                    leader = (score, point, predicted)
                context.progress.tick(done / len(points))
        assert leader is not None
        return leader

    pending = _starting_points(axes)
    searching: Depth = "approximate" if wanted == "checked" and len(pending) > 1 else wanted
    while pending:
        tried = len(trials) + len(pending)
        score, best, predicted = run(pending, searching, WALK_PROGRESS * tried / (tried + HALFWAY_TRIALS))
        pending = [point for point in _neighbours(axes, best) if point not in trials]
    if searching != wanted:
        leader = None
        finalists = sorted(trials, key=lambda point: round(trials[point]["score"] / (score or 1), TIE_DIGITS))[
            :FINALISTS
        ]
        score, best, predicted = run(finalists, wanted, SEARCH_PROGRESS)
    _warn_of_edges(axes, best, context)
    listing = [trials[point] for point in sorted(trials)]
    return Selection(predicted, score, mode, candidate(best), listing, loss)


def _starting_points(axes: Sequence[Axis]) -> list[tuple[int, ...]]:
    """A coarse grid, so that the walk does not begin on a plateau."""
    choices = [
        range(len(item.values)) if item.listed else (max(item.start - 1, 0), min(item.start + 1, len(item.values) - 1))
        for item in axes
    ]
    return list(itertools.product(*choices))


def _neighbours(axes: Sequence[Axis], point: tuple[int, ...]) -> list[tuple[int, ...]]:
    """One step along each axis, and diagonally along the first two, which trade off against each other."""
    moves = [
        move
        for move in itertools.product((-1, 0, 1), repeat=len(axes))
        if sum(map(abs, move)) == 1 or not any(move[2:])
    ]
    moved = [tuple(step + change for step, change in zip(point, move, strict=True)) for move in moves]
    return [near for near in moved if all(0 <= step < len(item.values) for item, step in zip(axes, near, strict=True))]


def _warn_of_edges(axes: Sequence[Axis], best: tuple[int, ...], context: Context) -> None:
    for item, step in zip(axes, best, strict=True):
        if len(item.values) > 1 and step in (0, len(item.values) - 1):
            side = "smallest" if step == 0 else "largest"
            context.remarks.warn(
                "search_edge",
                f"The best {item.name}, {item.values[step]:.4g}, is the {side} tried: it lies on the edge of the "
                f"search. List candidates beyond it in method.{item.name} to look further.",
            )
