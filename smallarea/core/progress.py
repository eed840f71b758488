"""How far a job has come, and how long each stage took."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeAlias

Listener: TypeAlias = Callable[[str, float], None]
"""Told the stage and the share of the job that is done, at every step. It may raise to stop the work."""


class Progress:
    def __init__(self, listener: Listener | None = None) -> None:
        self.timings: dict[str, float] = {}
        self._listener, self._ticking = listener, threading.Lock()
        self._stage, self._start, self._end, self._reached = "starting", 0.0, 1.0, 0.0

    @contextmanager
    def stage(self, name: str, until: float) -> Iterator[None]:
        """A named step that takes the job's progress up to `until`."""
        self._stage, self._start, self._end = name, self._reached, max(until, self._reached)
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

    def tick(self, fraction: float = 0.0) -> None:
        """Report how much of the stage is done; progress never goes back."""
        with self._ticking:
            self._reached = max(self._reached, self._start + (self._end - self._start) * min(fraction, 1.0))
            if self._listener:
                self._listener(self._stage, self._reached)

    def split(self, shares: int) -> list[Listener]:
        """A listener for each equal share of the current step. They may run side by side."""
        done = [0.0] * shares

        def gather(position: int, stage: str, fraction: float) -> None:
            moved, done[position] = fraction > done[position], fraction
            self.tick(sum(done) / shares if moved else 0.0)

        return [partial(gather, position) for position in range(shares)]
