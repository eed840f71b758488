"""Run a job's independent steps side by side."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import TypeVar

from smallarea.core.progress import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_pool_thread = threading.local()


@dataclass
class Threads:
    progress: Progress
    available: Callable[[], int]  # asked at every step, since jobs share a machine's cores as they come and go
    most: int | None = None  # that fit in the job's memory
    _pools: dict[int, ThreadPoolExecutor] = field(default_factory=dict, init=False)

    def count(self) -> int:
        return min(self.available(), self.most or self.available())

    def map(self, function: Callable[[Item], Result], items: Sequence[Item], heavy: bool = True) -> Iterator[Result]:
        """Yield results in order, so that sums do not depend on the number of threads.

        Light work stays in one thread, where it does not queue for the interpreter lock. So does a map
        within a map, whose cores are already taken.
        """
        threads = min(self._free(heavy), len(items))
        if threads <= 1:
            for item in items:
                self.progress.tick()
                yield function(item)
            return
        pool, pending = self._pool(self.count()), deque[Future[Result]]()
        try:
            for item in items:
                self.progress.tick()
                pending.append(pool.submit(function, item))
                if len(pending) > min(threads, self.count()):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            wait([step for step in pending if not step.cancel()])

    def ahead(self, step: Callable[[], Result], heavy: bool = True) -> Callable[[], Result]:
        """Start a step whose result is wanted later, and once. With no core to spare, it runs when it is asked for."""
        return self._pool(self.count()).submit(step).result if self._free(heavy) > 1 else step

    def _free(self, heavy: bool) -> int:
        return self.count() if heavy and not getattr(_pool_thread, "inside", False) else 1

    def _pool(self, threads: int) -> ThreadPoolExecutor:
        """Kept, since starting threads takes as long as a short step. They end once nothing refers to it."""
        if (pool := self._pools.get(threads)) is None:
            pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_pool_thread, "inside", True))
            self._pools = {threads: pool}
        return pool

    def each(self, function: Callable[[Item], object], items: Sequence[Item], heavy: bool = True) -> None:
        """For steps that write their own parts of a table."""
        deque(self.map(function, items, heavy), maxlen=0)
