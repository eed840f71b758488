"""The Celery application, as both the API and the workers configure it. A message carries only a job's id."""

import sqlite3
import ssl
from contextlib import closing
from queue import Empty
from typing import Any
from urllib.parse import parse_qs, urlsplit

from celery import Celery
from kombu.transport.sqlalchemy import Channel as SqlChannel
from kombu.transport.sqlalchemy import Transport as SqlTransport

from app.settings import Settings
from smallarea.core.problems import ProblemError

QUEUE = "jobs"
RUN_TASK = "smallarea.run_job"
ASSIST_TASK = "smallarea.assist_job"
TIMEOUT_SECONDS = 2
SCHEMES = ("redis", "rediss", "redis+socket", "amqp", "amqps", "pyamqp")


class _PeekingChannel(SqlChannel):
    """kombu takes SQLite's write lock for each look at the queue, which costs an idle worker a twentieth of a core."""

    def _get(self, queue: str, timeout: float | None = None) -> Any:
        if (engine := self.session.bind).name == "sqlite":
            with closing(engine.raw_connection()) as connection:
                if not connection.execute("SELECT 1 FROM kombu_message WHERE visible = 1 LIMIT 1").fetchall():
                    raise Empty
        return super()._get(queue)  # type: ignore[no-untyped-call]


# As a transport option the interval would be passed on to SQLAlchemy, which rejects it.
SqlTransport.Channel, SqlTransport.polling_interval = _PeekingChannel, 0.05


class Broker:
    def __init__(self, settings: Settings) -> None:
        self._file = None if settings.broker_url else settings.private_dir() / "broker.db"
        url = _checked(settings.broker_url) if settings.broker_url else f"sqla+sqlite:///{self._file}"
        options: dict[str, Any] = {"max_retries": 0}
        if url.startswith("redis"):
            options |= {"socket_timeout": TIMEOUT_SECONDS, "socket_connect_timeout": TIMEOUT_SECONDS}
            options["global_keyprefix"] = settings.broker_prefix
        self.celery = Celery("smallarea", broker=url, set_as_current=False)
        if url.startswith("amqps") and "ssl_" not in url.partition("?")[2]:
            trusted = ssl.get_default_verify_paths().cafile
            verified = {"cert_reqs": ssl.CERT_REQUIRED, "ca_certs": trusted, "server_hostname": urlsplit(url).hostname}
            self.celery.conf.broker_use_ssl = verified
        self.celery.conf.update(
            broker_transport_options=options,
            broker_connection_max_retries=None,
            broker_connection_retry_on_startup=True,
            task_default_queue=QUEUE,
            task_ignore_result=True,
            task_publish_retry=False,
            # Leases in the jobs table recover lost work. Late acknowledgement would rerun long jobs.
            task_acks_late=False,
            worker_disable_prefetch=url.startswith("redis"),
            worker_prefetch_multiplier=1,
            worker_enable_remote_control=False,
            # polars hangs in a forked child.
            worker_pool_start_method="spawn",
            worker_proc_alive_timeout=120,
            worker_redirect_stdouts=False,
        )

    def prepare(self) -> None:
        """Create the embedded broker's tables, before two processes race to."""
        if self._file:
            with closing(sqlite3.connect(self._file, timeout=30)) as connection:
                connection.execute("PRAGMA journal_mode=WAL")
            self.depth()

    def send(self, task: str, *job_ids: str) -> None:
        # A connection of its own is never one that a restarted or frozen broker left half open.
        with self.celery.connection_for_write() as connection:
            producer = self.celery.amqp.Producer(connection, auto_declare=False)
            for job_id in job_ids:
                self.celery.send_task(task, args=[job_id], producer=producer, ignore_result=True)

    def depth(self) -> int:
        """How many messages wait. Raises if the broker does not answer."""
        with self.celery.connection_for_write() as connection:
            # Declared as the workers do it, since RabbitMQ refuses any other way.
            queue = self.celery.amqp.queues[QUEUE].bind(connection.default_channel)
            return int(queue.queue_declare().message_count)

    def prune(self) -> None:
        """The embedded broker never deletes a delivered message itself."""
        if self._file:
            with closing(sqlite3.connect(self._file, timeout=30)) as connection, connection:
                connection.execute("DELETE FROM kombu_message WHERE NOT visible")


def _checked(urls: str) -> str:
    """kombu takes several, separated by semicolons. Left to itself, it trusts any certificate that Redis shows."""
    checked = []
    for url in urls.split(";"):
        scheme, query = url.partition(":")[0].lower(), parse_qs(url.partition("?")[2])
        if scheme not in SCHEMES and not scheme.startswith("sqla"):
            raise ProblemError(
                "invalid_setting",
                "SMALLAREA_BROKER_URL must start with redis://, rediss://, amqp:// or amqps://. Redis Sentinel and "
                "other brokers are not supported.",
            )
        if scheme == "rediss" and "ssl_cert_reqs" not in query:
            url += f"{'&' if '?' in url else '?'}ssl_cert_reqs=required"
        checked.append(url)
    return ";".join(checked)
