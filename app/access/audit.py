"""Who did what. An event is written in the transaction of the thing it records."""

from dataclasses import dataclass

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from app import logs
from app.access.tables import AuditEvent


@dataclass(frozen=True)
class Caller:
    agency: str
    key_id: str | None = None  # None when the service or its operator acts


def record(
    session: Session, caller: Caller, action: str, subject: str, detail: str | None = None, seconds: float | None = None
) -> None:
    event = AuditEvent(agency=caller.agency, key_id=caller.key_id, action=action, subject=subject)
    event.detail, event.seconds, event.request_id = detail, seconds, logs.request_id.get()
    session.add(event)


def listing(agency: str) -> Select[AuditEvent]:
    return select(AuditEvent).where(AuditEvent.agency == agency).order_by(AuditEvent.id.desc())
