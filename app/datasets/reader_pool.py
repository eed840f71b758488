"""Read uploads in child processes, so that a native reader that crashes or swells takes nothing else down."""

import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

import anyio
import psutil

from app.orphans import child_environment
from app.settings import Settings
from smallarea.core.problems import ProblemError, over_limit
from smallarea.tables.readers.table import Limits, ReadOptions, Stored

RECYCLE_BYTES = 400 * 2**20


class _Reader:
    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            # Its output is discarded because a native library's panic message can quote the data.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "app.datasets.reader_process", str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=child_environment(
                    {name: value for name, value in os.environ.items() if not name.startswith("SMALLAREA_")}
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


class ReaderPool:
    """Keeps readers warm between uploads, since starting one takes longer than reading a survey."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.limits = Limits.model_validate(settings, from_attributes=True)
        self._turns = anyio.CapacityLimiter(settings.reader_processes)
        self._idle: list[_Reader] = []
        self._all: set[_Reader] = set()

    def __enter__(self) -> None:
        self._idle.append(self._start())

    def __exit__(self, *_: object) -> None:
        for reader in list(self._all):
            self._stop(reader)

    async def read(self, path: Path, options: ReadOptions) -> Stored:
        """Write the file's chunks beside it."""
        return await anyio.to_thread.run_sync(self._read, path, options, limiter=self._turns)

    def _read(self, path: Path, options: ReadOptions) -> Stored:
        reader = self._take()
        try:
            answer = self._ask(reader, path, options)
        except BaseException:
            self._stop(reader)
            raise
        if reader.memory() > RECYCLE_BYTES:
            self._stop(reader)
            reader = self._start()
        self._idle.append(reader)
        if isinstance(answer, ProblemError):
            raise answer
        return answer

    def _ask(self, reader: _Reader, path: Path, options: ReadOptions) -> Stored | ProblemError:
        settings = self.settings
        deadline = time.monotonic() + settings.reader_timeout_seconds
        try:
            reader.connection.send(
                (path, path.parent, ReadOptions.model_validate(options.model_dump(exclude={"name"})), self.limits)
            )
            while not reader.connection.poll(0.02):
                if reader.memory() > settings.reader_memory_bytes:
                    what = "Reading the file takes too many bytes of memory (CSV and Parquet take least)"
                    raise over_limit(what, settings.reader_memory_bytes, "reader_memory_bytes")
                if time.monotonic() > deadline:
                    raise over_limit(
                        "Reading the file takes too many seconds",
                        settings.reader_timeout_seconds,
                        "reader_timeout_seconds",
                    )
            answer: Stored | ProblemError = reader.connection.recv()
        except (EOFError, ConnectionError):
            raise ProblemError(
                "corrupt_file", "The reader crashed on this file, which is probably corrupt. Export it again."
            ) from None
        return answer

    def _take(self) -> _Reader:
        with suppress(IndexError):
            while (reader := self._idle.pop()).process.poll() is not None:
                self._stop(reader)
            return reader
        return self._start()

    def _start(self) -> _Reader:
        reader = _Reader()
        self._all.add(reader)
        return reader

    def _stop(self, reader: _Reader) -> None:
        self._all.discard(reader)
        reader.stop()
