"""Tell an agency's system that a job has ended, signed as Standard Webhooks describes."""

import asyncio
import json
import ssl
from datetime import timedelta

import httpx
from sqlalchemy import select, update
from standardwebhooks import Webhook

from app import logs
from app.access.keys import callback_secret
from app.database import Database, now
from app.jobs.tables import Job
from app.settings import Settings

MAX_DELIVERIES = 6
BACKOFF = 4
TIMEOUT_SECONDS = 10
AT_ONCE = 20


def refusal(url: str, settings: Settings) -> str | None:
    """Why the URL may not be called. It is parsed by the client that would call it, so the two cannot disagree."""
    try:
        parsed = httpx.URL(url)
        host = f"[{parsed.host}]" if ":" in parsed.host else parsed.host
    except (httpx.InvalidURL, UnicodeError):
        return "is not a valid URL"
    if parsed.scheme not in ("http", "https") or parsed.userinfo or not 0 <= (parsed.port or 0) < 2**16:
        return "must be an http or https URL with no user name or password"
    port = parsed.port or (443 if parsed.scheme == "https" else 80)
    if not {host, f"{host}:{port}"}.intersection(settings.callback_hosts):
        return f"names the host '{host}', which the operator has not allowed in SMALLAREA_CALLBACK_HOSTS"
    return None


def deliver_due(database: Database, settings: Settings) -> None:
    due = Job.callback_due_at <= now()
    with database.read() as session:
        ids = session.scalars(select(Job.id).where(due).order_by(Job.callback_due_at).limit(AT_ONCE)).all()
    if not ids:
        return
    with database.write() as session:
        # Moving the due time claims a delivery, and brings it round again if this process dies.
        claim = update(Job).where(Job.id.in_(ids), due).values(callback_attempts=Job.callback_attempts + 1)
        jobs = session.scalars(
            claim.values(callback_due_at=now() + timedelta(seconds=3 * TIMEOUT_SECONDS)).returning(Job)
        ).all()
    secrets = {job.agency: callback_secret(database, agency=job.agency) for job in jobs}

    async def post_all() -> list[bool]:
        async with httpx.AsyncClient(
            follow_redirects=False, trust_env=False, timeout=TIMEOUT_SECONDS, verify=ssl.create_default_context()
        ) as client:
            return await asyncio.gather(*(_post(client, job, secrets[job.agency], settings) for job in jobs))

    for job, delivered in zip(jobs, asyncio.run(post_all()), strict=True):
        status = "delivered" if delivered else "failed" if job.callback_attempts >= MAX_DELIVERIES else "pending"
        wait = timedelta(seconds=settings.callback_retry_seconds * BACKOFF ** (job.callback_attempts - 1))
        with database.write() as session:
            again = now() + wait if status == "pending" else None
            session.execute(update(Job).where(Job.id == job.id).values(callback_status=status, callback_due_at=again))
        logs.event("callback attempted", job_id=job.id, attempt=job.callback_attempts, status=status)


async def _post(client: httpx.AsyncClient, job: Job, secret: str, settings: Settings) -> bool:
    url = job.request["callback_url"]
    if refusal(url, settings):
        return False
    assert job.finished_at
    event = {
        "type": f"job.{job.status}",
        "timestamp": job.finished_at.isoformat(),
        "data": {"id": job.id, "status": job.status},
    }
    body, message_id, sent_at = json.dumps(event), f"msg_{job.id}", now()
    headers = {
        "content-type": "application/json",
        "webhook-id": message_id,
        "webhook-timestamp": str(int(sent_at.timestamp())),
        "webhook-signature": Webhook(secret).sign(message_id, sent_at, body),
    }
    try:
        async with (
            asyncio.timeout(TIMEOUT_SECONDS),
            client.stream("POST", url, content=body, headers=headers) as answer,
        ):
            return answer.is_success
    except (httpx.HTTPError, TimeoutError):
        return False
