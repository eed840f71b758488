"""An embedded service that lasts for one command."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from app.client.api import ClientError, Exit
from app.orphans import child_environment

COMMAND = [sys.executable, "-P", "-m", "app"]


@contextmanager
def local_service() -> Iterator[tuple[str, str]]:
    """Its URL and a key. Its data folder is deleted afterwards."""
    with tempfile.TemporaryDirectory(prefix="smallarea-") as folder, Path(folder, "log").open("w+") as log:
        elsewhere = ("SMALLAREA_DATABASE_URL", "SMALLAREA_BROKER_URL")
        environment = {name: value for name, value in os.environ.items() if name not in elsewhere}
        environment |= {"SMALLAREA_DATA_DIR": folder, "SMALLAREA_SHUTDOWN_GRACE_SECONDS": "0"}
        serve = [*COMMAND, "serve", "--port", "0"]
        with subprocess.Popen(
            serve,
            env=child_environment(environment),
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            start_new_session=True,
        ) as server:
            try:
                assert server.stdout
                address = re.search(r"http://[\d.:]+", server.stdout.readline())
                if address is None:
                    log.seek(0)
                    raise ClientError(f"The local service did not start. {log.read()}", Exit.UNAVAILABLE)
                yield (
                    address[0],
                    subprocess.check_output([*COMMAND, "keys", "create", "local"], env=environment, text=True),
                )
            finally:
                server.terminate()
