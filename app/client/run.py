"""Take files to saved results: upload, submit, wait, download and show."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from rich.console import Console
from rich.progress import Progress

from app.client.api import Client, ClientError, Exit
from app.client.display import key_names, show
from app.client.fields import names
from smallarea.release.formats.folder import File, folder_files, save_folder
from smallarea.tables.readers.table import header_key


@dataclass(frozen=True)
class Order:
    files: dict[str, Path]
    request: dict[str, Any]
    out: Path
    read_options: dict[str, list[tuple[str, str]]] = field(default_factory=dict)
    blank_suppressed: bool = False
    keep: bool = False
    strict: bool = False
    timeout: float | None = None
    parquet: bool = False
    previous: str | None = None


def run(client: Client, order: Order) -> None:
    client.call("GET", "/v1/methods", patience=0)
    if order.previous:
        client.call("GET", f"/v1/jobs/{quote(order.previous, safe='')}/summary")
    order.out.mkdir(parents=True, exist_ok=True)
    errors = Console(stderr=True)
    with ExitStack() as cleanup, Progress(console=errors, transient=True, disable=not errors.is_terminal) as bar:
        request, notes = dict(order.request), []
        for role, path in order.files.items():
            task = bar.add_task(f"uploading the {role}", total=path.stat().st_size)
            dataset = client.upload(path, order.read_options.get(role, []), partial(bar.advance, task))
            request = _with_table(request, role, dataset)
            notes += [f"{path.name}: {note}" for note in dataset["detected"]["notes"]]
            if not order.keep:
                cleanup.callback(_quietly, client, "DELETE", f"/v1/datasets/{dataset['id']}")
        job_id, task = client.submit(request), bar.add_task("queued", total=1)
        with _cancelled_on_error(client, job_id):
            client.wait(job_id, lambda stage, done: bar.update(task, description=stage, completed=done), order.timeout)
        bar.update(task, description="downloading", completed=1)
        blank = {"blank_suppressed": order.blank_suppressed}
        diagnostics = client.call("GET", f"/v1/jobs/{job_id}/diagnostics", params=blank).json()
        rows, whole = (
            client.call("GET", f"/v1/jobs/{job_id}/estimates", params={"level": level, **blank}).json()
            for level in ("area", "total")
        )
        keys = key_names(rows[0])
        files = folder_files(
            diagnostics["levels"],
            periods="period" in keys,
            subgroups=bool(request.get("by")),
            asked=[field for field, given in (request | {"previous": order.previous}).items() if given],
            parquet=order.parquet,
        )
        saved = save_folder(order.out, files, partial(_fetch, client, job_id, order))
    show(rows, whole, diagnostics, [] if order.blank_suppressed else notes, saved, job_id)
    if order.strict and (failed := [name for name, check in diagnostics["checks"].items() if check["passed"] is False]):
        raise ClientError(f"These checks failed: {', '.join(failed)}.", Exit.STRICT)


def _with_table(request: dict[str, Any], role: str, dataset: dict[str, Any]) -> dict[str, Any]:
    """An outcome with commas is several, unless its table has a column of that name."""
    if role == "benchmark":
        return request | {role: request.get(role, {}) | {"table": dataset["id"]}}
    outcome = request["columns"]["outcome"]
    if isinstance(outcome, str) and "," in outcome and role in ("sample", "areas") and "sample" not in request:
        known = [*(column["name"] for column in dataset["columns"]), *request.get("rename", {}).get(role, {}).values()]
        if header_key(outcome) not in map(header_key, known):
            request = request | {"columns": request["columns"] | {"outcome": names([outcome])}}
    return request | {role: dataset["id"]}


@contextmanager
def _cancelled_on_error(client: Client, job_id: str) -> Iterator[None]:
    try:
        yield
    except BaseException:
        _quietly(client, "POST", f"/v1/jobs/{job_id}/cancel")
        raise


def _quietly(client: Client, method: str, path: str) -> None:
    with suppress(ClientError):
        client.call(method, path, patience=0)


def _fetch(client: Client, job_id: str, order: Order, file: File, path: Path) -> None:
    query = {"blank_suppressed": order.blank_suppressed, "level": file.level, "by": "none" if file.undivided else None}
    query["previous"] = order.previous if file.route in ("revisions.csv", "report") else None
    given = {name: value for name, value in query.items() if value is not None}
    path.write_bytes(client.call("GET", f"/v1/jobs/{job_id}/{file.route}", params=given).content)
