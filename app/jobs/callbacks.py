"""Tell an agency's system that a job has ended, signed as Standard Webhooks describes."""

import asyncio
import json
import ssl
from contextlib import suppress
from datetime import timedelta
from email.utils import parsedate_to_datetime

import httpx
from sqlalchemy import select, update
from standardwebhooks import Webhook

from app import logs
from app.access.keys import callback_secret
from app.database import Database, changed, now
from app.jobs.tables import Job
from app.settings import Settings

MAX_DELIVERIES = 6
BACKOFF = 4
TIMEOUT_SECONDS = 10
AT_ONCE = 20
LONGEST_WAIT_SECONDS = 24 * 3600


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
        claim = update(Job).where(due).values(callback_attempts=Job.callback_attempts + 1)
        claim = claim.values(callback_due_at=now() + timedelta(seconds=3 * TIMEOUT_SECONDS))
        claimed = [job_id for job_id in sorted(ids) if changed(session, claim.where(Job.id == job_id))]
        jobs = session.scalars(select(Job).where(Job.id.in_(claimed))).all()
    secrets = {job.agency: callback_secret(database, agency=job.agency) for job in jobs}

    async def post_all() -> list[httpx.Response | None]:
        async with httpx.AsyncClient(
            follow_redirects=False, trust_env=False, timeout=TIMEOUT_SECONDS, verify=ssl.create_default_context()
        ) as client:
            return await asyncio.gather(*(_post(client, job, secrets[job.agency], settings) for job in jobs))

    for job, answer in zip(jobs, asyncio.run(post_all()), strict=True):
        over = job.callback_attempts >= MAX_DELIVERIES or (answer and answer.status_code == httpx.codes.GONE)
        status = "delivered" if answer and answer.is_success else "failed" if over else "pending"
        backoff = settings.callback_retry_seconds * BACKOFF ** (job.callback_attempts - 1)
        wait = timedelta(seconds=max(backoff, _asked_wait(answer)))
        with database.write() as session:
            again = now() + wait if status == "pending" else None
            session.execute(update(Job).where(Job.id == job.id).values(callback_status=status, callback_due_at=again))
        logs.event("callback attempted", job_id=job.id, attempt=job.callback_attempts, status=status)


def _asked_wait(answer: httpx.Response | None) -> float:
    """Retry-After is in seconds, or a date."""
    asked = answer.headers.get("retry-after", "") if answer else ""
    with suppress(ValueError, OverflowError):
        seconds = int(asked) if asked.isdecimal() else parsedate_to_datetime(asked).timestamp() - now().timestamp()
        return min(seconds, LONGEST_WAIT_SECONDS)
    return 0


async def _post(client: httpx.AsyncClient, job: Job, secret: str, settings: Settings) -> httpx.Response | None:
    url = job.request["callback_url"]
    if refusal(url, settings):
        return None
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
            return answer
    except (httpx.HTTPError, TimeoutError):
        return None
