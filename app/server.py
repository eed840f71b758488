"""Run the API on uvicorn."""

import gc
import os
import signal
import socket

import uvicorn

from app.database import Database
from app.main import create_app
from app.orphans import when_parent_exits
from app.settings import Settings


def listen(host: str, port: int) -> socket.socket:
    listener = socket.create_server(
        (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
    )
    # Connections inherit this. Without it, each answer on a kept-alive connection waits 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def run_api(settings: Settings, database: Database, listener: socket.socket) -> None:
    config = uvicorn.Config(
        create_app(settings, database),
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=5,
    )
    # uvicorn raises the signal again once it has stopped, which must not cut short the caller's clean-up.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    when_parent_exits(lambda: os.kill(os.getpid(), signal.SIGTERM))
    gc.freeze()  # or a full collection would walk every library, and hold up all requests for 0.1 s
    uvicorn.Server(config).run([listener])
