"""Read uploads in child processes, within limits of memory and time."""

import time
from pathlib import Path

import anyio

from app.children import ChildLostError, Children
from app.settings import Settings
from smallarea.core.problems import ProblemError, over_limit
from smallarea.tables.readers.table import Limits, ReadOptions, Stored


class Readers:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.children = settings, Children("smallarea.tables.readers.ingest")
        self.limits = Limits.model_validate(settings, from_attributes=True)
        self._turns = anyio.CapacityLimiter(settings.reader_processes)

    async def read(self, path: Path, options: ReadOptions) -> Stored:
        """Write the file's chunks beside it."""
        return await anyio.to_thread.run_sync(self._read, path, options, limiter=self._turns)

    def _read(self, path: Path, options: ReadOptions) -> Stored:
        settings = self.settings
        deadline = time.monotonic() + settings.reader_timeout_seconds

        def watch(memory: int) -> None:
            if memory > settings.reader_memory_bytes:
                what = "Reading the file takes too many bytes of memory (CSV and Parquet take least)"
                raise over_limit(what, settings.reader_memory_bytes, "reader_memory_bytes")
            if time.monotonic() > deadline:
                what = "Reading the file takes too many seconds"
                raise over_limit(what, settings.reader_timeout_seconds, "reader_timeout_seconds")

        options = ReadOptions.model_validate(options.model_dump(exclude={"name"}))
        try:
            stored: Stored = self.children.run("ingest", path, path.parent, options, self.limits, watch=watch)
        except ChildLostError:
            raise ProblemError(
                "corrupt_file", "The reader crashed on this file, which is probably corrupt. Export it again."
            ) from None
        return stored
