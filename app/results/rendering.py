"""Between a result and its stored pieces. This needs polars, so it runs in workers and child processes alone."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from app.jobs.schemas import JobRequest
from app.results.tables import ATLAS, LABELS, PLACES, Stored, draws_piece, level_piece
from smallarea.core.diagnostics import Diagnostics
from smallarea.core.domains import FINEST
from smallarea.release.disclosure.earlier import upgraded
from smallarea.release.downloads import write
from smallarea.release.estimates import Estimates, as_frames, packed
from smallarea.release.formats.atlas import packed_atlas
from smallarea.release.shapes import DRAWS, Download, Places


def pieces(levels: Mapping[str, pl.LazyFrame], places: Places | None) -> Iterator[tuple[str, int, bytes]]:
    for index, rows in enumerate(levels.values()):
        parts = {level_piece(index): rows.drop(DRAWS, strict=False)}
        parts |= {draws_piece(index): rows.select(DRAWS)} if DRAWS in rows.collect_schema() else {}
        for piece, columns in parts.items():
            for position, content in enumerate(packed(columns)):
                yield piece, position, content
    if places is not None:
        yield PLACES, 0, places.model_dump_json().encode()
        if places.areas is None:
            areas = levels[FINEST].select(pl.col("area").unique(maintain_order=True)).collect()["area"]
            places = places.model_copy(update={"areas": areas.to_list()})
        yield LABELS, 0, places.without_shapes().model_dump_json().encode()
        yield ATLAS, 0, packed_atlas(places)


def render(download: Download, path: Path, stored: Stored, previous: Stored | None = None) -> None:
    write(_opened(stored), download, path, _opened(previous) if previous else None)


def _opened(stored: Stored) -> Estimates:
    levels, files = {}, stored.files
    for index, level in enumerate(stored.diagnostics["levels"]):
        if pieces := [files[piece] for piece in (level_piece(index), draws_piece(index)) if piece in files]:
            parts = [pl.scan_parquet(paths, glob=False, hive_partitioning=False) for paths in pieces]
            levels[level] = pl.concat(parts, how="horizontal")
    drawn = files.get(PLACES) or files.get(LABELS)
    places = Places.model_validate_json(drawn[0].read_bytes()) if drawn else None
    spec, found = JobRequest.model_validate(stored.request), Diagnostics.model_validate(stored.diagnostics)
    return Estimates(spec, levels, found, places, stored.record)


def upgrade(request: dict[str, Any], levels: Path, places: Path) -> tuple[list[str], dict[tuple[str, int], Path]]:
    """From the JSON of an earlier schema to its levels' names, and its pieces as files beside it."""
    frames = as_frames(upgraded(json.loads(levels.read_bytes()), JobRequest.model_validate(request)))
    drawn, files = json.loads(places.read_bytes()), {}
    for piece, position, content in pieces(frames, drawn and Places.model_validate(drawn)):
        files[piece, position] = levels.with_name(f"{piece}-{position}")
        files[piece, position].write_bytes(content)
    return list(frames), files
