"""A child process: does the tasks that arrive on an inherited socket, until its parent goes."""

import os
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from app import logs
from app.children import Task
from app.orphans import when_parent_exits
from app.problems import full_disk
from app.results import rendering
from smallarea.core.problems import ProblemError
from smallarea.tables.readers.ingest import ingest, unreadable

TASKS: dict[Task, Callable[..., Any]] = {"read": ingest, "render": rendering.render, "upgrade": rendering.upgrade}


def main() -> None:
    connection = Connection(int(sys.argv[1]))
    when_parent_exits(lambda: os._exit(1))
    while True:
        task, arguments = connection.recv()
        try:
            connection.send(TASKS[task](*arguments))
        except ProblemError as problem:
            connection.send(problem)
        except BaseException as error:  # A Rust panic is not an Exception.
            fault = unreadable(error) if task == "read" else logs.DescribedError(logs.described(error))
            connection.send(full_disk(error) or fault)


if __name__ == "__main__":
    main()
