"""A child process: runs one module's functions as they are asked for on an inherited socket, until its parent goes."""

import os
import sys
from importlib import import_module
from multiprocessing.connection import Connection

from app import logs
from app.orphans import when_parent_exits
from app.problems import full_disk
from smallarea.core.lazy import loading
from smallarea.core.problems import ProblemError


def main() -> None:
    connection = Connection(int(sys.argv[1]))
    when_parent_exits(lambda: os._exit(1))
    with loading():
        module = import_module(sys.argv[2])
    while True:
        task, arguments = connection.recv()
        try:
            connection.send(getattr(module, task)(*arguments))
        except ProblemError as problem:
            connection.send(problem)
        except BaseException as error:  # A Rust panic is not an Exception.
            blame = getattr(module, "unreadable", None)
            fault = blame(error) if blame else logs.DescribedError(logs.described(error))
            connection.send(full_disk(error) or fault)


if __name__ == "__main__":
    main()
