"""Settings, read from SMALLAREA_* environment variables. docs/settings.md describes each."""

import os
import stat
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from smallarea.release.formats import DATAFLOW, DATAFLOW_PATTERN
from smallarea.tables.readers.table import Limits

GIB = 2**30
WORKER_NAME_VARIABLE = "SMALLAREA_INTERNAL_WORKER_NAME"


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "smallarea"


class Settings(BaseSettings, Limits):
    model_config = SettingsConfigDict(env_prefix="SMALLAREA_", env_ignore_empty=True, hide_input_in_errors=True)

    data_dir: Path = Field(default_factory=_default_data_dir)
    database_url: str | None = Field(default=None, repr=False)
    broker_url: str | None = Field(default=None, repr=False)
    broker_prefix: str = "smallarea:"
    root_path: str = Field(default="", pattern=r"^(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*/?$")
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"

    worker_slots: PositiveInt = 2
    worker_cores: PositiveInt | None = None
    job_memory_bytes: PositiveInt | None = None
    job_timeout_seconds: PositiveFloat = 6 * 3600
    lease_seconds: float = Field(default=30, ge=1)
    shutdown_grace_seconds: float = Field(default=5, ge=0)

    max_upload_bytes: PositiveInt = 32 * GIB
    max_request_bytes: PositiveInt = 2**20
    max_candidates: PositiveInt = 1_000
    reader_memory_bytes: PositiveInt = 2 * GIB
    reader_timeout_seconds: PositiveFloat = 3600
    reader_processes: PositiveInt = 3
    download_processes: PositiveInt = 4

    requests_per_second: PositiveFloat = 2_000
    max_queued_jobs: PositiveInt = 2_000
    max_storage_bytes: PositiveInt = 256 * GIB
    retention_days: PositiveFloat | None = None

    callback_hosts: Annotated[list[str], NoDecode] = []
    callback_retry_seconds: PositiveFloat = 5
    sdmx_dataflow: str = Field(default=DATAFLOW, pattern=DATAFLOW_PATTERN)

    @field_validator("callback_hosts", mode="before")
    @classmethod
    def _split_hosts(cls, hosts: str | list[str]) -> list[str]:
        return [
            host.strip().lower() for host in (hosts.split(",") if isinstance(hosts, str) else hosts) if host.strip()
        ]

    @field_validator("root_path")
    @classmethod
    def _without_last_slash(cls, path: str) -> str:
        return path.rstrip("/")

    @property
    def embedded_broker(self) -> bool:
        return self.broker_url is None or self.broker_url.startswith("sqla")

    def private_dir(self) -> Path:
        """The data folder, made if need be, and closed to everyone but its owner."""
        folder = self.data_dir.expanduser().absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
        if found.st_mode & stat.S_ISVTX or (found.st_mode & 0o077 and os.geteuid() not in (0, found.st_uid)):
            # Closing a folder such as /tmp would lock out everyone else, and a Kubernetes volume is not ours to close.
            folder /= f"smallarea-{os.getuid()}"
            folder.mkdir(mode=0o700, exist_ok=True)
            if folder.lstat().st_uid != os.getuid():
                raise PermissionError(
                    f"{folder} belongs to another user. Set SMALLAREA_DATA_DIR to a folder of your own."
                )
        if folder.stat().st_mode & 0o077:
            folder.chmod(0o700)
        return folder
