"""Make a file of a job's result in a child process, and record that it was fetched."""

from collections import defaultdict
from pathlib import Path
from typing import Any, BinaryIO

import anyio
from sqlalchemy import Text, cast, insert, select

from app.access import audit
from app.access.audit import Caller
from app.children import Children
from app.database import Database
from app.jobs import service as jobs
from app.jobs.tables import ACTIVE, Job
from app.problems import ServiceError, not_found
from app.results.tables import ATLAS, LABELS, PLACES, Result, ResultPiece, Stored, draws_piece, level_piece
from app.settings import Settings
from app.spool import scratch_folder
from smallarea.core.domains import FINEST, WHOLE
from smallarea.release.shapes import SCREEN, Download, finished


class Downloads:
    """An agency takes half of the processes at most, so that its large files keep no other waiting."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self.settings, self.database, self.children = settings, database, Children("app.results.rendering")
        self._turns = anyio.CapacityLimiter(settings.download_processes)
        self._own_turns = defaultdict[str, anyio.Semaphore](
            lambda: anyio.Semaphore(max(settings.download_processes // 2, 1))
        )

    async def open(self, caller: Caller, job_id: str, download: Download) -> BinaryIO:
        """The file has no name by then, so it goes when it is closed."""
        async with self._own_turns[caller.agency]:
            return await anyio.to_thread.run_sync(self._open, caller, job_id, download, limiter=self._turns)

    def _open(self, caller: Caller, job_id: str, download: Download) -> BinaryIO:
        ids = [job_id, *filter(None, [download.previous])]
        with scratch_folder(self.settings) as folder:
            (path := folder / "body").touch()
            stored = [self._stored(caller, own, download, folder / str(at)) for at, own in enumerate(ids)]
            if ATLAS in stored[0].files:  # It was stored as it is sent, and holds no figure.
                (path,) = stored[0].files[ATLAS]
            else:
                self.children.run("render", download, path, *stored)
            with self.database.write() as session:
                for own in ids:
                    audit.record(session, caller, "result.downloaded", own, detail=download.name)
            return path.open("rb")

    def _stored(self, caller: Caller, job_id: str, download: Download, folder: Path) -> Stored:
        job = _succeeded(self.database, caller.agency, job_id)
        assert job.finished_at
        folder.mkdir()
        diagnostics = self._diagnostics(job, folder)
        files = self._fetch(job.id, _needed(download, diagnostics["levels"]), folder)
        return Stored(job.request, diagnostics, {"Job": job.id, **finished(job.finished_at)}, files)

    def _diagnostics(self, job: Job, folder: Path) -> dict[str, Any]:
        with self.database.read() as session:
            diagnostics = session.scalar(select(Result.diagnostics).filter_by(job_id=job.id))
        if diagnostics is None:
            raise not_found("job")
        return diagnostics if "levels" in diagnostics else self._upgrade(job, folder)

    def _upgrade(self, job: Job, folder: Path) -> dict[str, Any]:
        """Give a result of an earlier schema its pieces. Its JSON stays, and is not parsed in this process."""
        texts = {folder / "levels.json": Result.levels, folder / "places.json": Result.places}
        with self.database.read() as session:
            for path, column in texts.items():
                path.write_text(session.scalar(select(cast(column, Text)).filter_by(job_id=job.id)) or "null", "utf-8")
        levels, files = self.children.run("upgrade", job.request, *texts)
        with self.database.write() as session:
            if (result := session.get(Result, job.id, with_for_update=True)) is None:
                raise not_found("job")
            if "levels" not in result.diagnostics:
                for (piece, position), path in files.items():
                    own = {"job_id": job.id, "piece": piece, "position": position, "content": path.read_bytes()}
                    session.execute(insert(ResultPiece).values(own))
                result.diagnostics = result.diagnostics | {"levels": levels}
            return result.diagnostics

    def _fetch(self, job_id: str, pieces: list[str], folder: Path) -> dict[str, list[Path]]:
        """One piece at a time, into files."""
        files: dict[str, list[Path]] = {}
        stored = select(ResultPiece.piece, ResultPiece.position).filter_by(job_id=job_id).order_by(ResultPiece.position)
        with self.database.read() as session:
            held = session.execute(stored).all()
            if {LABELS, ATLAS} & (set(pieces) - {piece for piece, _ in held}):
                pieces = [*pieces, PLACES]  # They can be made from it.
            for piece, position in (own for own in held if own.piece in pieces):
                own = select(ResultPiece.content).filter_by(job_id=job_id, piece=piece, position=position)
                if (content := session.scalar(own.execution_options(binary=True))) is None:
                    raise not_found("job")
                (path := folder / f"{piece}-{position}").write_bytes(content)
                files.setdefault(piece, []).append(path)
        if not files:
            raise not_found("job")
        return files


def _needed(download: Download, levels: list[str]) -> list[str]:
    wanted = {"report": levels, "diagnostics": [], "validation.csv": [], "summary": [FINEST], "map": [FINEST]}
    wanted |= {"atlas": []}
    own = {WHOLE, *wanted.get(download.name, [download.level])}
    drawn = [PLACES] if download.name in ("report", "map") else []
    if download.name in SCREEN:
        drawn = [ATLAS if download.name == "atlas" else LABELS]
    if download.name == "draws.parquet" and download.level in levels:
        drawn = [draws_piece(levels.index(download.level))]
    return [level_piece(index) for index, level in enumerate(levels) if level in own] + drawn


def _succeeded(database: Database, agency: str, job_id: str) -> Job:
    job = jobs.get(database, agency=agency, job_id=job_id)
    if job.status in ACTIVE:
        raise ServiceError("job_not_finished", f"The job is still {job.status}.", 409, retry_after=1)
    if job.status != "succeeded":
        raise ServiceError(
            f"job_{job.status}",
            f"The job failed: {job.error['detail']}" if job.error else "The job was cancelled.",
            409,
        )
    return job
