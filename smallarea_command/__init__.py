"""Starts the `smallarea` command, even if PYTHONPATH has another project's `app`, `worker` or `migrations`."""

import os
import sys
from importlib.machinery import PathFinder
from pathlib import Path

PACKAGES = ("app", "worker", "migrations")


def main() -> None:
    home, given = Path(__file__).resolve().parents[1], os.environ.get("PYTHONPATH")
    entries = given.split(os.pathsep) if given else []
    if rivals := [entry for entry in entries if Path(entry).resolve() != home and _shadows(entry)]:
        sys.path.sort(key=lambda entry: os.path.abspath(entry) in map(os.path.abspath, rivals))
        # For the workers and readers, which are processes of their own.
        os.environ["PYTHONPATH"] = os.pathsep.join(entry for entry in entries if entry not in rivals)

    from app import cli

    cli.main()


def _shadows(entry: str) -> bool:
    return any(PathFinder.find_spec(name, [os.path.abspath(entry)]) for name in PACKAGES)
