"""Share a job's long subtasks with other workers, through the database.

The job's own worker takes subtasks too, and takes back any whose helper goes silent, so a job never
waits for a free slot. A subtask gives the same numbers wherever it runs.
"""

import io
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, delete, func, or_, select, update

from app import logs
from app.broker import ASSIST_TASK, RUN_TASK
from app.database import changed, new_id, now
from app.jobs import lifecycle
from app.jobs.tables import Job, Subtask, SubtaskInputs
from smallarea.core.arrays import Arrays
from smallarea.core.context import VALIDATION, Context, SubtaskFunction, Subtasks
from smallarea.core.problems import ProblemError
from smallarea.job import load_trials
from smallarea.models.registry import MODELS
from worker.inputs import inputs_of
from worker.lease import Heartbeat, LeaseLostError, patiently
from worker.resources import Resources

MOST_HELPERS = 16
# A job that is queued for longer than this has found no free slot.
GIVE_WAY_SECONDS = 0.5
TURN_SECONDS = 1.5
# A helper stays so long with one job, whose tables it then loads once. Other jobs' subtasks come next.
STAY_SECONDS = 10


def share(resources: Resources, job: Job, work: Subtasks, context: Context) -> Iterator[Arrays]:
    # Both sides compute from the same bytes, down to the arrays' memory layout.
    packed = _pack(work.inputs)
    inputs = _unpack(packed)
    records = [
        Subtask(id=new_id(), job_id=job.id, position=at, function=work.method, arguments=arguments)
        for at, arguments in enumerate(work.arguments)
    ]
    patiently(partial(_offer, resources, job, packed, records), resources.settings.lease_seconds)
    with suppress(Exception):  # Without the broker there are merely no helpers.
        resources.broker.send(ASSIST_TASK, *[job.id] * min(len(records) - 1, MOST_HELPERS))

    def obtain(record: Subtask, own: Context) -> Arrays:
        while True:
            own.progress.tick()
            found = patiently(partial(_take_or_collect, resources, record.id), resources.settings.lease_seconds)
            if found is not None:
                result = _unpack(found) if found else work.function(inputs, record.arguments, own)
                own.progress.tick(1.0)
                return result
            time.sleep(0.05)

    return context.divide(obtain, records)


def assist(resources: Resources, job_id: str) -> None:
    """Do subtasks for a while, from the far end of the list, unless a job wants the slot. Then join the queue again."""
    until, trials = time.monotonic() + STAY_SECONDS, None
    while time.monotonic() < until:
        with resources.database.write() as session:
            free = select(Subtask).where(Subtask.job_id == job_id, _is_free())
            subtask = session.scalar(free.order_by(Subtask.position.desc()).limit(1).with_for_update(skip_locked=True))
            if subtask is None:
                return
            waiting = session.scalar(select(Job.id).where(Job.status == "queued").order_by(Job.created_at).limit(1))
            if waiting is None:
                subtask.helper = resources.name
                subtask.held_until = now() + timedelta(seconds=resources.settings.lease_seconds)
                inputs, job = _unpack(session.get_one(SubtaskInputs, job_id).arrays), session.get_one(Job, job_id)
        if waiting is not None:
            # Were the job's own message lost, this task would go round the queue until the sweep resent it.
            resources.broker.send(RUN_TASK, waiting)
            break
        with suppress(LeaseLostError):
            trials = _Helper(resources, subtask).run(job, inputs, trials)
    resources.broker.send(ASSIST_TASK, job_id)


class _SlotWantedError(Exception):
    """A job waits for the slot that a helper has."""


class _Helper:
    def __init__(self, resources: Resources, subtask: Subtask) -> None:
        self.resources, self.subtask = resources, subtask
        self.heartbeat = Heartbeat(self._renew, resources.settings.lease_seconds)
        self._slot_wanted = False

    def run(self, job: Job, inputs: Arrays, trials: SubtaskFunction | None) -> SubtaskFunction | None:
        """Gives back the job's `trials` once they are loaded, for the next subtask."""
        try:
            with self.heartbeat:
                arguments, context = self.subtask.arguments, Context(self._check)
                if self.subtask.function == VALIDATION:
                    trials = trials or load_trials(*inputs_of(self.resources, job), context)
                    result = trials(inputs, arguments, context)
                else:
                    result = MODELS[self.subtask.function].run_subtask(inputs, arguments, context)
        except _SlotWantedError:
            self._save(helper=None, held_until=None)
            logs.event("subtask handed back for a waiting job", position=self.subtask.position)
        except ProblemError:
            # The job's own worker will meet the same problem, and report it.
            self._save(helper=None, result=b"")
        else:
            self._save(result=_pack(result))
            logs.event("subtask done", position=self.subtask.position)
        return trials

    def _check(self, stage: str, progress: float) -> None:
        self.heartbeat.check()
        if self._slot_wanted:
            raise _SlotWantedError

    def _renew(self) -> bool:
        """Also looks for a waiting job. Helpers give way in turn, so that one job does not stop them all."""
        with self.resources.database.read() as session:
            ahead = session.scalar(select(func.count()).where(Subtask.id < self.subtask.id, is_being_helped())) or 0
            since = now() - timedelta(seconds=GIVE_WAY_SECONDS + ahead * TURN_SECONDS)
            waiting = select(Job.id).where(Job.status == "queued", Job.created_at < since).limit(1)
            self._slot_wanted = session.scalar(waiting) is not None
        return self._save(held_until=now() + timedelta(seconds=self.resources.settings.lease_seconds))

    def _save(self, **values: Any) -> bool:
        held = update(Subtask).where(Subtask.id == self.subtask.id, Subtask.helper == self.resources.name)
        with self.resources.database.write() as session:
            return changed(session, held.values(**values))


def is_being_helped() -> ColumnElement[bool]:
    return Subtask.result.is_(None) & (Subtask.held_until > now())


def _is_free() -> ColumnElement[bool]:
    return Subtask.result.is_(None) & or_(Subtask.held_until.is_(None), Subtask.held_until < now())


def _offer(resources: Resources, job: Job, inputs: bytes, records: list[Subtask]) -> None:
    with resources.database.write() as session:
        if lifecycle.locked_if_held(session, job) is None:
            raise LeaseLostError
        session.merge(SubtaskInputs(job_id=job.id, arrays=inputs))
        session.flush()
        for record in records:
            session.merge(record)


def _take_or_collect(resources: Resources, subtask_id: str) -> bytes | None:
    """A helper's result; or empty if the subtask is now the caller's to do; or None while a helper works on it."""
    with resources.database.write() as session:
        subtask = session.get(Subtask, subtask_id, with_for_update=True)
        if subtask and subtask.result is None and subtask.held_until and subtask.held_until >= now():
            return None
        session.execute(delete(Subtask).where(Subtask.id == subtask_id))
        return (subtask.result if subtask else None) or b""


def _pack(arrays: Arrays) -> bytes:
    packed = io.BytesIO()
    np.savez(packed, allow_pickle=False, **arrays)
    return packed.getvalue()


def _unpack(packed: bytes) -> Arrays:
    return dict(np.load(io.BytesIO(packed), allow_pickle=False))
