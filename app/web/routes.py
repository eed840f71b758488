"""The page's files, and the made-up example's. They hold nothing of any agency's, so they need no key."""

import tempfile
from functools import cache
from importlib.resources import files
from pathlib import Path

from fastapi import APIRouter, HTTPException, Response

router = APIRouter(include_in_schema=False)

MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


@router.api_route("/", methods=["GET", "HEAD"])
def page() -> Response:
    return page_file("index.html")


@router.get("/page/{name:path}")
def page_file(name: str) -> Response:
    return _answer(_static_files(), name)


@router.get("/example/{name}")
def example_file(name: str) -> Response:
    return _answer(_example_files(), name)


def _answer(contents: dict[str, bytes], name: str) -> Response:
    if name not in contents:
        raise HTTPException(404)
    return Response(contents[name], headers=HEADERS, media_type=MEDIA_TYPES.get(Path(name).suffix, "text/plain"))


@cache
def _static_files() -> dict[str, bytes]:
    folder = Path(str(files("app.web") / "static"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@cache
def _example_files() -> dict[str, bytes]:
    from app.client.example import write_example  # SciPy's geometry is slow to load.

    with tempfile.TemporaryDirectory() as folder:
        return {path.name: path.read_bytes() for path in write_example(Path(folder)).values()}
