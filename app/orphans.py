"""Child processes' environment. They must not outlive a parent that was killed without warning."""

import os
import threading
import time
from collections.abc import Callable

PARENT_VARIABLE = "SMALLAREA_INTERNAL_PARENT"
NUMERIC_DEFAULTS = {
    "OPENBLAS_NUM_THREADS": "1",
    # glibc would otherwise map and unmap every block-sized array, at a page fault for each 4 KiB.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**26),
    # Each arena keeps that much spare, and threads would spread over eight for each core.
    "MALLOC_ARENA_MAX": "2",
}


def child_environment(environment: dict[str, str]) -> dict[str, str]:
    """The parent names itself, since it may be gone before the child can look."""
    return environment | {PARENT_VARIABLE: str(os.getpid())}


def when_parent_exits(action: Callable[[], None]) -> None:
    """Does nothing in a process that no part of the service started."""

    def watch() -> None:
        while os.getppid() == int(os.environ[PARENT_VARIABLE]):
            time.sleep(0.25)
        action()

    if PARENT_VARIABLE in os.environ:
        threading.Thread(target=watch, name="parent-watch", daemon=True).start()
