"""The reader process: answers requests on an inherited socket until its parent goes."""

import os
import sys
from multiprocessing.connection import Connection

from app.orphans import when_parent_exits
from app.problems import full_disk
from smallarea.core.problems import ProblemError
from smallarea.tables.readers.ingest import ingest, unreadable


def main() -> None:
    connection = Connection(int(sys.argv[1]))
    when_parent_exits(lambda: os._exit(1))
    while True:
        request = connection.recv()
        try:
            connection.send(ingest(*request))
        except ProblemError as problem:
            connection.send(problem)
        except BaseException as error:  # A Rust panic is not an Exception.
            connection.send(full_disk(error) or unreadable(error))


if __name__ == "__main__":
    main()
