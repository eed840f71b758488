"""Child processes that read uploads and write downloads, so that a crash or a large table takes nothing else down."""

import os
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import psutil

from app.orphans import NUMERIC_DEFAULTS, child_environment

RECYCLE_BYTES = 400 * 2**20


class ChildLostError(Exception):
    """The process died at its task."""


class _Child:
    def __init__(self, module: str) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            # Its output is discarded because a native library's panic message can quote the data.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "app.child_process", str(theirs.fileno()), module],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=child_environment(
                    NUMERIC_DEFAULTS
                    | {name: value for name, value in os.environ.items() if not name.startswith("SMALLAREA_")}
                ),
                start_new_session=True,
            )
        self.connection = Connection(ours.detach())

    def memory(self) -> int:
        with suppress(psutil.Error):
            return int(psutil.Process(self.process.pid).memory_info().rss)
        return 0

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        self.connection.close()


class Children:
    """Kept warm between tasks, since starting one takes longer than most. Callers limit how many run at once."""

    def __init__(self, module: str) -> None:
        """Its functions are the tasks. It is named, since this process must not load it."""
        self._module = module
        self._idle: list[_Child] = []
        self._all: set[_Child] = set()

    def __enter__(self) -> None:
        self._idle.append(self._start())

    def __exit__(self, *_: object) -> None:
        for child in list(self._all):
            self._stop(child)

    def run(self, task: str, *arguments: Any, watch: Callable[[int], None] | None = None) -> Any:
        """Blocks. `watch` is told the child's bytes of memory meanwhile, and may raise to stop it."""
        child = self._take()
        try:
            child.connection.send((task, arguments))
            while watch and not child.connection.poll(0.02):
                watch(child.memory())
            answer = child.connection.recv()
        except BaseException as error:
            self._stop(child)
            if isinstance(error, EOFError | ConnectionError):
                raise ChildLostError from None
            raise
        if child.memory() > RECYCLE_BYTES:
            self._stop(child)
            # Those that are warm already go first.
            self._idle.insert(0, self._start())
        else:
            self._idle.append(child)
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _take(self) -> _Child:
        with suppress(IndexError):
            while (child := self._idle.pop()).process.poll() is not None:
                self._stop(child)
            return child
        return self._start()

    def _start(self) -> _Child:
        child = _Child(self._module)
        self._all.add(child)
        return child

    def _stop(self, child: _Child) -> None:
        self._all.discard(child)
        child.stop()
