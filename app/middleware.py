"""The outermost layers of a request: its path behind a proxy, its id and log line, and the last resort for errors."""

import logging
import time

from starlette.datastructures import MutableHeaders
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import logs
from app.database import new_id
from app.errors import problem_response


class BehindProxy:
    """A proxy may or may not strip its prefix. A last slash is dropped, since a redirect cannot know the scheme."""

    def __init__(self, app: ASGIApp, root: str) -> None:
        self.app, self.root = app, root

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            path = scope["path"]
            if self.root and path == self.root:
                await RedirectResponse(f"{self.root}/")(scope, receive, send)
                return
            own = path.removeprefix(self.root) if path.startswith(f"{self.root}/") else path
            scope["root_path"], scope["path"] = self.root, self.root + (own.rstrip("/") or "/")
        await self.app(scope, receive, send)


class RequestLog:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        request_id, began, status = new_id(), time.perf_counter(), 0
        logs.request_id.set(request_id)

        async def stamped(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = MutableHeaders(scope=message)
                headers["X-Request-Id"], headers["X-Content-Type-Options"] = request_id, "nosniff"
                if scope["path"].removeprefix(scope["root_path"]).startswith("/v1"):
                    headers["Cache-Control"] = "no-store"
            await send(message)

        try:
            await self.app(scope, receive, stamped)
        except Exception as error:
            response = problem_response(error)
            if not status:
                await response(scope, receive, stamped)
        # The route's template is logged, never the path or query, where a caller could put anything.
        logs.event(
            "request",
            logging.DEBUG if scope["method"] == "GET" and status < 400 else logging.INFO,
            method=scope["method"],
            route=getattr(scope.get("route"), "path", None),
            status=status,
            milliseconds=round(1000 * (time.perf_counter() - began), 1),
            agency=getattr(scope.get("state", {}).get("caller"), "agency", None),
        )
