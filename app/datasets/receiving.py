"""Stream a request's file to disk, whether it is the raw body or the multipart field `file`."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from app.problems import ServiceError
from smallarea.core.problems import ProblemError, over_limit, quote

WRITE_BYTES = 2**22


@dataclass(frozen=True)
class Received:
    path: Path
    sha256: str
    filename: str | None


async def receive_file(request: Request, folder: Path, limit: int) -> Received:
    too_large = over_limit("The upload has too many bytes", limit, "max_upload_bytes")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    kind, parameters = parse_options_header(request.headers.get("content-type"))
    path, pending, size, written = folder / "body", list[bytes](), 0, 0
    with path.open("wb") as file:
        multipart = kind.lower() == b"multipart/form-data" and parameters.get(b"boundary")
        try:
            sink = _MultipartSink(file, parameters[b"boundary"]) if multipart else _Sink(file)
            async for piece in request.stream():
                size += len(piece)
                if size > limit:
                    raise too_large
                pending.append(piece)
                if size - written >= WRITE_BYTES or not piece:
                    await run_in_threadpool(sink.write, b"".join(pending))
                    pending, written = [], size
        except FormParserError:
            raise _bad_form("it does not follow its boundary") from None
        sink.finish()
    return Received(path, sink.digest.hexdigest(), sink.filename)


def _bad_form(reason: str) -> ProblemError:
    return ServiceError("invalid_multipart", f"The multipart body cannot be used: {reason}.", 400)


class _Sink:
    def __init__(self, file: BinaryIO) -> None:
        self.file, self.digest = file, hashlib.sha256()
        self.filename: str | None = None

    def write(self, data: bytes) -> None:
        self.file.write(data)
        self.digest.update(data)

    def finish(self) -> None:
        pass


class _MultipartSink(_Sink):
    def __init__(self, file: BinaryIO, boundary: bytes) -> None:
        super().__init__(file)
        self._header, self._value, self._disposition = b"", b"", b""
        self._found = self._ended = False
        callbacks: Any = {name: getattr(self, name) for name in dir(self) if name.startswith("on_")}
        self._parser = MultipartParser(boundary, callbacks)

    def write(self, data: bytes) -> None:
        self._parser.write(data)

    def finish(self) -> None:
        if not (self._found and self._ended):
            raise _bad_form("it is cut short" if self._found else "it has no field named 'file'")

    def on_header_field(self, data: bytes, start: int, end: int) -> None:
        self._header += data[start:end]

    def on_header_value(self, data: bytes, start: int, end: int) -> None:
        self._value += data[start:end]

    def on_header_end(self) -> None:
        if self._header.lower() == b"content-disposition":
            self._disposition = self._value
        self._header = self._value = b""

    def on_headers_finished(self) -> None:
        parameters = parse_options_header(self._disposition)[1]
        name = parameters.get(b"name", b"").decode(errors="replace")
        # Ignoring a field would silently ignore an option that the user believes is applied.
        if name != "file" or self._found:
            raise _bad_form(f"it may hold only one field, 'file', but has {quote(name)}; options go in the query")
        filename = parameters.get(b"filename", b"").decode(errors="replace")
        self._found, self.filename = True, "".join(filter(str.isprintable, filename))[:200] or None

    def on_part_data(self, data: bytes, start: int, end: int) -> None:
        super().write(data[start:end])

    def on_end(self) -> None:
        self._ended = True
