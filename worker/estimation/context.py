"""A running job as the estimators see it: progress, warnings, threads and other workers."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from worker.estimation.data import Floats, Mask

Item = TypeVar("Item")
Result = TypeVar("Result")
Arrays: TypeAlias = dict[str, Floats]
PartFunction: TypeAlias = Callable[[Arrays, dict[str, Any], "Context"], Arrays]


_pool_thread = threading.local()


def name_some(names: Sequence[str], chosen: Mask, most: int = 10) -> str:
    listed = [f"'{name}'" for name, wanted in zip(names, chosen, strict=True) if wanted]
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest


class Context:
    """Runs everything in this thread. The worker overrides `report`, `threads` and `share`."""

    def __init__(self) -> None:
        self.warnings: list[dict[str, str]] = []
        self.approximations: list[str] = []
        self.timings: dict[str, float] = {}
        self._stage, self._start, self._end, self._reached = "starting", 0.0, 1.0, 0.0
        self._ticking = threading.Lock()

    def report(self, stage: str, progress: float) -> None:
        """Called at every step; may raise to stop the work."""

    def threads(self) -> int:
        return 1

    def share(self, function: PartFunction, inputs: Arrays, pieces: Sequence[dict[str, Any]]) -> Iterator[Arrays]:
        """Run long independent parts, on other workers if there are any; yield results in order."""
        return self.map_parts(partial(function, inputs), pieces)

    def map_parts(
        self, function: Callable[[Item, "Context"], Result], items: Sequence[Item], heavy: bool = True
    ) -> Iterator[Result]:
        """As `map`, but each item gets a context for its own share of the progress."""
        paired = list(zip(items, self.split(len(items)), strict=True))
        return self.map(lambda pair: function(*pair), paired, heavy)

    def split(self, parts: int) -> list["Context"]:
        """Contexts for equal parts of the current step, which may run side by side. Their remarks are not kept."""
        done = np.zeros(parts)
        return [_PartContext(self, done, position) for position in range(parts)]

    def warn(self, code: str, message: str) -> None:
        warning = {"code": code, "message": message}
        if warning not in self.warnings:
            self.warnings.append(warning)

    def approximate(self, description: str) -> None:
        if description not in self.approximations:
            self.approximations.append(description)

    @contextmanager
    def stage(self, name: str, until: float) -> Iterator[None]:
        """A named step that takes the job's progress up to `until`."""
        self._stage, self._start, self._end = name, self._reached, until
        began = time.perf_counter()
        self.tick()
        yield
        self.tick(1.0)
        self.timings[name] = self.timings.get(name, 0.0) + time.perf_counter() - began

    @contextmanager
    def step(self, until: float) -> Iterator[None]:
        """Work that takes the stage up to the fraction `until`. Ticks within it give fractions of this work."""
        start, end = self._start, self._end
        self._start, self._end = self._reached, max(self._reached, start + (end - start) * until)
        try:
            yield
            self.tick(1.0)
        finally:
            self._start, self._end = start, end

    @contextmanager
    def unremarked(self) -> Iterator[None]:
        """Drop the remarks of a fit that gives none of the job's numbers."""
        warned, approximated = len(self.warnings), len(self.approximations)
        try:
            yield
        finally:
            del self.warnings[warned:], self.approximations[approximated:]

    def tick(self, fraction: float = 0.0) -> None:
        """Report how much of the stage is done; progress never goes back."""
        with self._ticking:
            self._reached = max(self._reached, self._start + (self._end - self._start) * min(fraction, 1.0))
            self.report(self._stage, self._reached)

    def map(self, function: Callable[[Item], Result], items: Sequence[Item], heavy: bool = True) -> Iterator[Result]:
        """Yield results in order, so that sums do not depend on the number of threads.

        Light work stays in one thread, where it does not queue for the interpreter lock. So does a map
        within a map, whose cores are already taken.
        """
        threads = min(self.threads(), len(items)) if heavy and not getattr(_pool_thread, "inside", False) else 1
        if threads <= 1:
            for item in items:
                self.tick()
                yield function(item)
            return
        pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_pool_thread, "inside", True))
        pending: deque[Future[Result]] = deque()
        try:
            for item in items:
                self.tick()
                pending.append(pool.submit(function, item))
                if len(pending) > min(threads, self.threads()):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


class _PartContext(Context):
    def __init__(self, whole: Context, done: Floats, position: int) -> None:
        super().__init__()
        self.whole, self.done, self.position = whole, done, position

    def report(self, stage: str, progress: float) -> None:
        moved = progress > self.done[self.position]
        self.done[self.position] = progress
        self.whole.tick(float(self.done.mean()) if moved else 0.0)

    def threads(self) -> int:
        return self.whole.threads()
