"""The service's routes, with retries where a retry is safe."""

import time
import uuid
from collections.abc import Callable, Iterator
from enum import IntEnum
from pathlib import Path
from typing import Any

import httpx

RETRY_SECONDS = 60


def pause_after(waited: float) -> float:
    """Seconds until a job is polled again. They add little to its time, and a long job is asked for seldom."""
    return min(0.05 + waited / 50, 1)


class Exit(IntEnum):
    """Exit codes. 2 is a misuse of the command line."""

    REFUSED = 3  # the input was refused, or the job failed on it: trying again will not help
    UNAVAILABLE = 4  # the service is away, busy or at fault: try again later
    UNAUTHORISED = 5
    STRICT = 6  # the files were saved, but a check failed under --strict


class ClientError(Exception):
    def __init__(self, message: str, code: Exit) -> None:
        super().__init__(message)
        self.code = code

    @classmethod
    def from_problem(cls, problem: dict[str, Any], prefix: str = "") -> "ClientError":
        status, errors = problem["status"], problem.get("errors", [])
        code = (
            Exit.UNAUTHORISED if status == 401 else Exit.UNAVAILABLE if status == 429 or status >= 500 else Exit.REFUSED
        )
        return cls(
            prefix + ("".join(f"\n- {error['detail']}" for error in errors) if len(errors) > 1 else problem["detail"]),
            code,
        )


class Client:
    def __init__(self, url: str, key: str) -> None:
        try:
            local = httpx.URL(url).host in ("127.0.0.1", "localhost", "::1")
            self.http = httpx.Client(
                base_url=url, headers={"Authorization": f"Bearer {key.strip()}"}, trust_env=not local
            )
        except (httpx.InvalidURL, UnicodeError):
            raise ClientError("The URL or the key holds characters that it cannot.", Exit.UNAVAILABLE) from None
        self.http.timeout = httpx.Timeout(3600, connect=10)

    def upload(self, path: Path, options: list[tuple[str, str]], on_bytes: Callable[[int], None]) -> dict[str, Any]:
        def pieces() -> Iterator[bytes]:
            with path.open("rb") as file:
                while piece := file.read(2**20):
                    on_bytes(len(piece))
                    yield piece

        parameters = (("name", path.name[:200]), *options)
        dataset: dict[str, Any] = self.call(
            "POST", "/v1/datasets", f"{path}: ", 0, content=pieces(), params=parameters
        ).json()
        return dataset

    def submit(self, request: dict[str, Any]) -> str:
        return str(
            self.call("POST", "/v1/jobs", json=request, headers={"Idempotency-Key": uuid.uuid4().hex}).json()["id"]
        )

    def wait(self, job_id: str, on_progress: Callable[[str, float], None], timeout: float | None) -> None:
        began = time.monotonic()
        while (job := self.call("GET", f"/v1/jobs/{job_id}").json())["status"] in ("queued", "running"):
            on_progress(job["stage"], job["progress"])
            waited = time.monotonic() - began
            if timeout is not None and waited > timeout:
                raise ClientError(
                    f"The job was still {job['status']} after {timeout:g} s, and is cancelled.", Exit.UNAVAILABLE
                )
            time.sleep(pause_after(waited))
        if job["status"] != "succeeded":
            raise ClientError.from_problem(job["error"] or {"status": 409, "detail": "The job was cancelled."})

    def call(
        self, method: str, path: str, about: str = "", patience: float = RETRY_SECONDS, **arguments: Any
    ) -> httpx.Response:
        deadline = time.monotonic() + patience
        while True:
            try:
                answer = self.http.request(method, path, **arguments)
            except httpx.TransportError as error:
                place = self.http.base_url.copy_with(userinfo=b"")
                failure = ClientError(
                    f"No answer from {place} ({type(error).__name__}). Is the service running?", Exit.UNAVAILABLE
                )
            else:
                if answer.is_success:
                    return answer
                ours = answer.headers.get("content-type") == "application/problem+json"
                failure = ClientError.from_problem(answer.json() if ours else _from_proxy(answer.status_code), about)
            if failure.code != Exit.UNAVAILABLE or time.monotonic() >= deadline:
                raise failure
            time.sleep(1)


def _from_proxy(status: int) -> dict[str, Any]:
    if status == httpx.codes.REQUEST_ENTITY_TOO_LARGE:
        advice = "Its operator can raise the limit, which in nginx is client_max_body_size."
        return {"status": status, "detail": f"A proxy in front of the service refused this as too large. {advice}"}
    return {"status": 503, "detail": f"The server answered {status}, and not as smallarea does."}
