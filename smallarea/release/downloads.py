"""Every file that a result gives. The service and Python both write through here, and so through the policy."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import polars as pl
from pydantic_core import to_json

from smallarea.release.disclosure.policy import Withholding, publish
from smallarea.release.estimates import Estimates
from smallarea.release.explanations import explanation, revisions, validation
from smallarea.release.formats import screen
from smallarea.release.formats.atlas import packed_atlas
from smallarea.release.formats.records import write_json
from smallarea.release.formats.sdmx import write_sdmx
from smallarea.release.formats.sdmx_structure import write_structure
from smallarea.release.formats.text import write_csv
from smallarea.release.published import Published
from smallarea.release.report.verdict import verdict
from smallarea.release.shapes import Download, ResultSummary, View
from smallarea.release.wording import title


class _Format(NamedTuple):
    write: Callable[[Published, Download, Path], object]
    always: Withholding = Withholding.NOTHING  # even without `blank_suppressed`


def write(estimates: Estimates, download: Download, path: Path, previous: Estimates | None = None) -> None:
    own = (FORMATS | SCREEN_PARTS)[download.name]
    withholding = Withholding.SUPPRESSED if download.blank_suppressed else own.always
    result = publish(estimates, withholding, download.selections, download.name == "draws.parquet")
    own.write(replace(result, previous=publish(previous, withholding) if previous else None), download, path)


def _report(result: Published, _: Download, path: Path) -> None:
    from smallarea.release.report.page import render  # matplotlib takes half a second to load.

    path.write_bytes(render(result.of_one_outcome()).encode())


def _workbook(result: Published, download: Download, path: Path) -> None:
    from smallarea.release.formats.workbook import write_workbook

    write_workbook(result.of_one_outcome(), download.level, path)


def _summary(result: Published, _: Download, path: Path) -> None:
    tone, words = verdict(result)
    summary = ResultSummary(
        title=title(result.spec),
        verdict=words,
        tone=tone,
        levels=result.diagnostics.levels,
        keys=result.keys,
        subgroups=result.subgroups,
    )
    path.write_bytes(summary.model_dump_json().encode())


def _map(result: Published, _: Download, path: Path) -> None:
    places = result.places
    named = places and places.in_one_piece().model_copy(update={"areas": places.areas or result.areas})
    path.write_bytes(named.model_dump_json().encode() if named else b"null")


def _atlas(result: Published, _: View) -> bytes:
    return packed_atlas(result.places) if result.places else b""


def _on_screen(part: Callable[[Published, View], object]) -> _Format:
    def write_part(result: Published, download: Download, path: Path) -> None:
        assert download.view
        made = part(result, download.view)
        # JSON has no NaN, which stands for null in an array of chances.
        path.write_bytes(made if isinstance(made, bytes) else to_json(made, inf_nan_mode="null"))

    return _Format(write_part)


def _csv(table: Callable[[Published, str], pl.DataFrame]) -> _Format:
    return _Format(lambda result, own, path: write_csv(table(result, own.level), path, own.decimal_comma))


FORMATS = {
    "estimates.csv": _csv(Published.estimates),
    "changes.csv": _csv(Published.changes),
    "ranks.csv": _csv(Published.ranks),
    "thresholds.csv": _csv(Published.thresholds),
    "validation.csv": _csv(lambda result, _: validation(result)),
    "explanation.csv": _Format(
        lambda result, own, path: write_csv(explanation(result, own.level, own.sentences), path, own.decimal_comma)
    ),
    "revisions.csv": _csv(revisions),
    "draws.parquet": _Format(lambda result, own, path: result.draws(own.level).write_parquet(path)),
    "estimates": _Format(lambda result, own, path: write_json(result, own.level, path)),
    "estimates.parquet": _Format(lambda result, own, path: result.estimates(own.level).write_parquet(path)),
    "estimates.xlsx": _Format(_workbook),
    "estimates.sdmx.csv": _Format(write_sdmx, Withholding.SUPPRESSED),
    "structure.sdmx.json": _Format(write_structure, Withholding.SUPPRESSED),
    "report": _Format(_report, Withholding.CONFIDENTIAL),
    "diagnostics": _Format(lambda result, _, path: path.write_bytes(result.diagnostics.model_dump_json().encode())),
    "summary": _Format(_summary, Withholding.CONFIDENTIAL),
    "map": _Format(_map, Withholding.CONFIDENTIAL),
}
SCREEN_PARTS = {
    "table": _on_screen(screen.table),
    "atlas": _on_screen(_atlas),
    "shades": _on_screen(screen.shades),
    "profile": _on_screen(screen.profile),
    "revised": _on_screen(screen.revisions),
}
