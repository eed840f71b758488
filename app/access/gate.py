"""Checks on every /v1 request, in this order: the key, the agency's rate, and only then the body."""

import math
import re
import time
from itertools import accumulate

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.access.keys import authenticate
from app.database import Database
from app.problems import ServiceError
from app.settings import Settings
from smallarea.core.problems import over_limit

BURST_SECONDS = 2


class Gate:
    def __init__(self, app: ASGIApp, settings: Settings, database: Database) -> None:
        self.app, self.settings, self.database = app, settings, database
        self._buckets: dict[str, tuple[float, float]] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope.get("path", "").removeprefix(scope.get("root_path", ""))
        if scope["type"] == "http" and path.startswith("/v1"):
            request = Request(scope, receive)
            caller = await run_in_threadpool(authenticate, self.database, request.headers.get("authorization", ""))
            request.state.caller = caller
            self._take_token(caller.agency)
            if request.method == "POST" and path == "/v1/jobs":
                receive = await self._checked_json(request)
        await self.app(scope, receive, send)

    def _take_token(self, agency: str) -> None:
        rate, moment = self.settings.requests_per_second, time.monotonic()
        capacity = max(rate * BURST_SECONDS, 1)
        tokens, since = self._buckets.get(agency, (capacity, moment))
        tokens = min(capacity, tokens + (moment - since) * rate)
        if tokens < 1:
            detail = f"Your agency may make {rate:g} requests a second."
            raise ServiceError("rate_limited", detail, 429, retry_after=math.ceil((1 - tokens) / rate))
        self._buckets[agency] = (tokens - 1, moment)

    async def _checked_json(self, request: Request) -> Receive:
        settings, body = self.settings, bytearray()
        async for piece in request.stream():
            body += piece
            if len(body) > settings.max_request_bytes:
                raise over_limit("The request has too many bytes", settings.max_request_bytes, "max_request_bytes")
        outside_strings = b"".join(re.sub(rb"\\.", b"", bytes(body)).split(b'"')[::2])
        steps = (1 if bracket in b"[{" else -1 for bracket in re.sub(rb"[^\[\]{}]+", b"", outside_strings))
        if max(accumulate(steps), default=0) > settings.max_json_depth:
            raise over_limit("The JSON is nested too deeply", settings.max_json_depth, "max_json_depth", of_size=False)
        # A job can only be JSON, and curl calls it a form unless told otherwise.
        MutableHeaders(scope=request.scope)["content-type"] = "application/json"
        pending: list[Message] = [{"type": "http.request", "body": bytes(body), "more_body": False}]

        async def replay() -> Message:
            return pending.pop() if pending else await request.receive()

        return replay
