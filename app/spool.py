"""Private scratch folders for uploads on their way to the database, and downloads on their way from it."""

import fcntl
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from app.settings import Settings

PREFIX = "upload-"


@contextmanager
def scratch_folder(settings: Settings) -> Iterator[Path]:
    """Locked while in use, so that one left by a killed process can be told apart and removed."""
    folder = tempfile.TemporaryDirectory(prefix=PREFIX, dir=settings.private_dir(), ignore_cleanup_errors=True)
    with folder as name, _locked(Path(name)):
        yield Path(name)


def remove_abandoned(settings: Settings) -> None:
    for folder in settings.private_dir().glob(f"{PREFIX}????????"):
        with suppress(OSError):
            # A brand-new folder may not have been locked yet.
            if time.time() - folder.stat().st_mtime > 2 and (folder / "body").exists():
                with _locked(folder):
                    shutil.rmtree(folder)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)
