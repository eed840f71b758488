"""API keys. A key has 256 random bits, so a fast hash is enough to store it safely."""

import base64
import hashlib
import secrets
from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from app.access.audit import Caller, record
from app.access.tables import AgencyRecord, ApiKey
from app.database import Database, now
from app.problems import ServiceError
from smallarea.core.problems import ProblemError


def create(database: Database, *, agency: str, expires_at: datetime | None = None) -> str:
    if not 0 < len(agency) <= 100 or agency != agency.strip() or not agency.isprintable():
        raise ProblemError(
            "invalid_agency", "An agency's name is 1 to 100 printable characters, with no space at either end."
        )
    key_id = secrets.token_hex(6)
    key = f"sa_{key_id}_{secrets.token_urlsafe(32)}"
    secret = "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()
    insert = sqlite.insert(AgencyRecord) if database.sqlite else postgresql.insert(AgencyRecord)
    with database.write() as session:
        session.execute(insert.values(name=agency, callback_secret=secret).on_conflict_do_nothing())
        session.add(ApiKey(id=key_id, agency=agency, sha256=_digest(key), expires_at=expires_at))
        record(session, Caller(agency), "key.created", key_id)
    return key


def listing(database: Database) -> Sequence[ApiKey]:
    with database.read() as session:
        return session.scalars(select(ApiKey).order_by(ApiKey.agency, ApiKey.created_at)).all()


def revoke(database: Database, *, key_id: str) -> None:
    with database.write() as session:
        key = session.get(ApiKey, key_id)
        if key is None:
            raise ServiceError("key_not_found", "No key has this id. `smallarea keys list` shows the ids.", 404)
        if key.revoked_at is None:
            key.revoked_at = now()
            record(session, Caller(key.agency), "key.revoked", key_id)


def status(key: ApiKey) -> str:
    if key.revoked_at:
        return "revoked"
    return "expired" if key.expires_at and key.expires_at <= now() else "active"


def authenticate(database: Database, authorization: str) -> Caller:
    scheme, _, presented = authorization.partition(" ")
    if scheme.lower() != "bearer" or not presented.strip():
        detail = "Send a key as `Authorization: Bearer KEY`. `smallarea keys create AGENCY` makes one."
        raise ServiceError("unauthorized", detail, 401)
    with database.read() as session:
        key = session.scalar(select(ApiKey).where(ApiKey.sha256 == _digest(presented.strip())))
    if key is None or status(key) != "active":
        raise ServiceError("unauthorized", f"This key is {status(key) if key else 'not known'}.", 401)
    return Caller(key.agency, key.id)


def callback_secret(database: Database, *, agency: str) -> str:
    with database.read() as session:
        return session.get_one(AgencyRecord, agency).callback_secret


def lock_agency(session: Session, agency: str) -> None:
    """Make an agency's writes take turns, so that quotas and dependencies cannot be raced past."""
    session.execute(select(AgencyRecord.name).where(AgencyRecord.name == agency).with_for_update(key_share=True))


def _digest(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()
