"""Share a job's long parts with other workers, through the database.

The job's own worker takes parts too, and takes back any whose helper goes silent, so a job never
waits for a free slot. A part gives the same numbers wherever it runs.
"""

import io
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, delete, func, or_, select, update

from app import logs
from app.broker import ASSIST_TASK, RUN_TASK
from app.database import new_id, now
from app.jobs import lifecycle
from app.jobs.tables import Job, Part, PartInputs
from worker.estimation.context import Arrays, Context, PartFunction
from worker.estimation.models.registry import PART_FUNCTIONS
from worker.lease import Heartbeat, LeaseLostError, patiently
from worker.station import Station

MOST_HELPERS = 16
# A job that is queued for longer than this has found no free slot.
GIVE_WAY_SECONDS = 0.5
TURN_SECONDS = 1.5


def share(
    station: Station,
    job: Job,
    context: Context,
    function: PartFunction,
    inputs: Arrays,
    parts: Sequence[dict[str, Any]],
) -> Iterator[Arrays]:
    name = next(name for name, known in PART_FUNCTIONS.items() if known is function)
    # Both sides compute from the same bytes, down to the arrays' memory layout.
    packed = _pack(inputs)
    inputs = _unpack(packed)
    records = [
        Part(id=new_id(), job_id=job.id, position=at, function=name, arguments=part) for at, part in enumerate(parts)
    ]
    patiently(partial(_offer, station, job, packed, records), station.settings.lease_seconds)
    with suppress(Exception):  # Without the broker there are merely no helpers.
        station.broker.send(ASSIST_TASK, *[job.id] * min(len(parts) - 1, MOST_HELPERS))

    def obtain(record: Part, own: Context) -> Arrays:
        while True:
            own.tick()
            found = patiently(partial(_take_or_collect, station, record.id), station.settings.lease_seconds)
            if found is not None:
                result = _unpack(found) if found else function(inputs, record.arguments, own)
                own.tick(1.0)
                return result
            time.sleep(0.05)

    return context.map_parts(obtain, records)


def assist(station: Station, job_id: str) -> None:
    """Do one part, from the far end of the list, unless a job wants the slot; then go to the back of the queue."""
    database, lease = station.database, timedelta(seconds=station.settings.lease_seconds)
    with database.write() as session:
        last = select(Part).where(Part.job_id == job_id, _is_free()).order_by(Part.position.desc()).limit(1)
        part = session.scalar(last.with_for_update(skip_locked=True))
        if part is None:
            return
        waiting = session.scalar(select(Job.id).where(Job.status == "queued").order_by(Job.created_at).limit(1))
        if waiting is None:
            part.helper, part.held_until = station.name, now() + lease
            inputs = _unpack(session.get_one(PartInputs, job_id).arrays)
    if waiting is None:
        with suppress(LeaseLostError):
            _Helper(station, part).run(inputs)
    else:
        # Were the job's own message lost, this task would go round the queue until the sweep resent it.
        station.broker.send(RUN_TASK, waiting)
    station.broker.send(ASSIST_TASK, job_id)


class _SlotWantedError(Exception):
    """A job waits for the slot that a helper has."""


class _Helper(Context):
    def __init__(self, station: Station, part: Part) -> None:
        super().__init__()
        self.station, self.part = station, part
        self.heartbeat = Heartbeat(self._renew, station.settings.lease_seconds)
        self._slot_wanted = False

    def run(self, inputs: Arrays) -> None:
        try:
            with self.heartbeat:
                result = PART_FUNCTIONS[self.part.function](inputs, self.part.arguments, self)
        except _SlotWantedError:
            self._save(helper=None, held_until=None)
            logs.event("part handed back for a waiting job", position=self.part.position)
        else:
            self._save(result=_pack(result))
            logs.event("part done", position=self.part.position)

    def report(self, stage: str, progress: float) -> None:
        self.heartbeat.check()
        if self._slot_wanted:
            raise _SlotWantedError

    def _renew(self) -> bool:
        """Also looks for a waiting job. Helpers give way in turn, so that one job does not stop them all."""
        with self.station.database.read() as session:
            ahead = session.scalar(select(func.count()).where(Part.id < self.part.id, is_being_helped())) or 0
            since = now() - timedelta(seconds=GIVE_WAY_SECONDS + ahead * TURN_SECONDS)
            waiting = select(Job.id).where(Job.status == "queued", Job.created_at < since).limit(1)
            self._slot_wanted = session.scalar(waiting) is not None
        return self._save(held_until=now() + timedelta(seconds=self.station.settings.lease_seconds))

    def _save(self, **values: Any) -> bool:
        held = update(Part).where(Part.id == self.part.id, Part.helper == self.station.name).returning(Part.id)
        with self.station.database.write() as session:
            return session.scalar(held.values(**values)) is not None


def is_being_helped() -> ColumnElement[bool]:
    return Part.result.is_(None) & (Part.held_until > now())


def _is_free() -> ColumnElement[bool]:
    return Part.result.is_(None) & or_(Part.held_until.is_(None), Part.held_until < now())


def _offer(station: Station, job: Job, inputs: bytes, records: list[Part]) -> None:
    with station.database.write() as session:
        if lifecycle.locked_if_held(session, job) is None:
            raise LeaseLostError
        session.merge(PartInputs(job_id=job.id, arrays=inputs))
        session.flush()
        for record in records:
            session.merge(record)


def _take_or_collect(station: Station, part_id: str) -> bytes | None:
    """A helper's result; or empty if the part is now the caller's to do; or None while a helper works on it."""
    with station.database.write() as session:
        part = session.get(Part, part_id, with_for_update=True)
        if part and part.result is None and part.held_until and part.held_until >= now():
            return None
        session.execute(delete(Part).where(Part.id == part_id))
        return (part.result if part else None) or b""


def _pack(arrays: Arrays) -> bytes:
    packed = io.BytesIO()
    np.savez(packed, allow_pickle=False, **arrays)
    return packed.getvalue()


def _unpack(packed: bytes) -> Arrays:
    return dict(np.load(io.BytesIO(packed), allow_pickle=False))
