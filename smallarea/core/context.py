"""What an estimator is handed besides its data: somewhere to remark, to report progress, and to run."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

from smallarea.core.arrays import Arrays
from smallarea.core.progress import Listener, Progress
from smallarea.core.remarks import Remarks
from smallarea.core.threads import Item, Result, Threads

VALIDATION = "validation"
"""Its subtasks have no inputs: another machine loads the job's tables for itself."""
SubtaskFunction: TypeAlias = Callable[[Arrays, dict[str, Any], "Context"], Arrays]


@dataclass(frozen=True)
class Subtasks:
    """Long, independent steps of one fit, which other machines could run."""

    method: str  # by which they look up `function`: a method's `run_subtask`, or VALIDATION
    function: SubtaskFunction
    inputs: Arrays  # that all share
    arguments: Sequence[dict[str, Any]]  # of each, as JSON can hold them

    def run_here(self, context: "Context", heavy: bool = True) -> Iterator[Arrays]:
        return context.divide(lambda arguments, own: self.function(self.inputs, arguments, own), self.arguments, heavy)


Distributor: TypeAlias = Callable[[Subtasks, "Context"], Iterator[Arrays]]
"""Runs subtasks wherever it can, and yields their results in order."""


class Context:
    def __init__(
        self,
        listener: Listener | None = None,
        threads: Callable[[], int] = lambda: 1,
        distribute: Distributor = Subtasks.run_here,
    ) -> None:
        self.remarks, self.progress, self.distribute = Remarks(), Progress(listener), distribute
        self.threads = Threads(self.progress, threads)
        self._chores: list[Callable[[], object]] = []

    @contextmanager
    def with_chore(self, chore: Callable[[], object]) -> Iterator[None]:
        """Work that no other machine can do. It is done here while they start on any subtasks, or else not at all."""
        self._chores = [chore]
        try:
            yield
        finally:
            self._chores = []

    def share(self, work: Subtasks) -> Iterator[Arrays]:
        results = self.distribute(work, self)
        if self._chores:
            with self.progress.step(0):
                self._chores.pop()()
        return results

    def aside(self) -> "Context":
        """For work with stages of its own, that takes up the current step. Its remarks are not kept."""
        return Context(self.progress.split(1)[0], self.threads.count)

    def divide(
        self, function: Callable[[Item, "Context"], Result], items: Sequence[Item], heavy: bool = True
    ) -> Iterator[Result]:
        """As `threads.map`, but each item gets a context for its share of the progress. Its remarks are not kept."""
        contexts = [Context(listener, self.threads.count) for listener in self.progress.split(len(items))]
        return self.threads.map(lambda pair: function(*pair), list(zip(items, contexts, strict=True)), heavy)
