"""Child processes must not outlive a parent that was killed without warning."""

import os
import threading
import time
from collections.abc import Callable

PARENT_VARIABLE = "SMALLAREA_INTERNAL_PARENT"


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
