"""The Python API. docs/python.md describes it."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import polars as pl
from pydantic import BaseModel, ValidationError
from threadpoolctl import threadpool_limits

from smallarea.core import machine
from smallarea.core.context import Context
from smallarea.core.domains import PERIOD
from smallarea.core.problems import Faults, ProblemError, quote, quote_some
from smallarea.core.progress import Listener
from smallarea.job import Allowance, run_job
from smallarea.release.disclosure.policy import Withholding, publish
from smallarea.release.downloads import write
from smallarea.release.estimates import Estimates
from smallarea.release.explanations import explanation, revisions, validation
from smallarea.release.figures import validation_in_words
from smallarea.release.formats.folder import FURTHER, File, folder_files, save_folder
from smallarea.release.published import Published
from smallarea.release.shapes import Download, Selection
from smallarea.spec.job import Spec, TableRole
from smallarea.spec.levels import tables_fault
from smallarea.tables.local import LocalTable, local_source
from smallarea.tables.readers.table import Limits, ReadOptions

__all__ = ["ProblemError", "Result", "estimate"]

_Fields = TypeVar("_Fields", bound=BaseModel)
ENDINGS = {
    ".sdmx.json": "structure.sdmx.json",
    ".csv": "estimates.csv",
    ".xlsx": "estimates.xlsx",
    ".parquet": "estimates.parquet",
    ".sdmx.csv": "estimates.sdmx.csv",
    ".html": "report",
}


class Result:
    """What `estimate` gives."""

    def __init__(self, estimates: Estimates, notes: Iterable[str] = ()) -> None:
        self._estimates, self._notes = estimates, list(notes)
        self._selections: tuple[Selection, ...] = ()
        self._blank = False

    def __repr__(self) -> str:
        diagnostics = self._published().diagnostics
        failed = [check.message for check in diagnostics.checks.values() if check.passed is False]
        remarks = validation_in_words(diagnostics.validation) if diagnostics.validation else []
        remarks += [f"Check failed: {message}" for message in failed]
        remarks += [f"Warning: {warning.message}" for warning in diagnostics.warnings]
        remarks += [f"Note: {note}" for note in self._notes]
        return "\n".join([f"Estimates by {diagnostics.method.name}", str(self.estimates), *remarks])

    @property
    def estimates(self) -> pl.DataFrame:
        """The areas, with the columns of the service's CSV."""
        return self.level("area")

    @property
    def changes(self) -> pl.DataFrame:
        """Each area's change since the period before, with the columns of changes.csv."""
        return self.changes_at("area")

    @property
    def ranks(self) -> pl.DataFrame:
        """Each area's rank and its interval, with the columns of ranks.csv."""
        return self.ranks_at("area")

    @property
    def thresholds(self) -> pl.DataFrame:
        """Each area's chance of being over each threshold, with the columns of thresholds.csv."""
        return self.thresholds_at("area")

    @property
    def draws(self) -> pl.DataFrame:
        """Joint draws of the areas' figures, with the columns of draws.parquet."""
        return self.draws_at("area")

    @property
    def validation(self) -> pl.DataFrame:
        """Each method's real error beside its claimed one, with the columns of validation.csv."""
        return validation(self._published())

    @property
    def explanation(self) -> pl.DataFrame:
        """Each area's estimate in five parts, with the columns of explanation.csv."""
        return self.explanation_at("area")

    @property
    def diagnostics(self) -> dict[str, Any]:
        """As the service's route gives them. Read `warnings` and `checks` before you publish."""
        return self._published().diagnostics.model_dump(mode="json")

    @property
    def notes(self) -> list[str]:
        """What was guessed or skipped in reading the tables. They may quote cells, so no file holds them."""
        return list(self._notes)

    def level(self, name: str, *, blank_suppressed: bool = False) -> pl.DataFrame:
        """The estimates for 'area', one of the job's groups, or 'total'."""
        return self._published(blank_suppressed).estimates(name)

    def changes_at(self, level: str, *, blank_suppressed: bool = False) -> pl.DataFrame:
        return self._published(blank_suppressed).changes(level)

    def ranks_at(self, level: str, *, blank_suppressed: bool = False) -> pl.DataFrame:
        return self._published(blank_suppressed).ranks(level)

    def thresholds_at(self, level: str, *, blank_suppressed: bool = False) -> pl.DataFrame:
        return self._published(blank_suppressed).thresholds(level)

    def draws_at(self, level: str, *, blank_suppressed: bool = False) -> pl.DataFrame:
        return self._published(blank_suppressed, draws=True).draws(level)

    def explanation_at(self, level: str, *, sentences: bool = False, blank_suppressed: bool = False) -> pl.DataFrame:
        return explanation(self._published(blank_suppressed), level, sentences)

    def revisions(self, previous: "Result", *, level: str = "area", blank_suppressed: bool = False) -> pl.DataFrame:
        """From an earlier result to this one, with the columns of revisions.csv."""
        blank = blank_suppressed or self._blank or previous._blank
        return revisions(replace(self._published(blank), previous=previous._published(blank)), level)

    def select(self, /, **keys: str | int | Iterable[str | int]) -> "Result":
        """Only the rows with these values, in every frame and file: `select(indicator=["gini", "median"])`.

        `select(by="none")` has the areas' own rows, in place of their subgroups'.
        """
        listed = {name: [given] if isinstance(given, str | int) else given for name, given in keys.items()}
        chosen = copy(self)
        chosen._selections += ({name: list(map(str, values)) for name, values in listed.items()},)
        chosen._published()  # A value that the job lacks is refused here, and not at its first use.
        return chosen

    def blanked(self) -> "Result":
        """With `blank_suppressed` in every frame and file, in the diagnostics and in print."""
        blank = copy(self)
        blank._blank, blank._notes = True, []
        return blank

    def save(self, folder: str | os.PathLike[str], *, blank_suppressed: bool = False) -> list[Path]:
        """Write the CSV files, diagnostics.json and report.html, as the command line does."""
        shown = self._published()

        def fetch(file: File, path: Path) -> None:
            own = self.select(by="none") if file.undivided else self
            own._write(file.route, file.level or "area", blank_suppressed, path)

        asked = FURTHER.keys() & shown.spec.model_dump().keys()
        files = folder_files(shown.levels, periods=PERIOD in shown.keys, subgroups=bool(shown.subgroups), asked=asked)
        return save_folder(Path(folder), files, fetch)

    def write(
        self,
        file: str | os.PathLike[str],
        *,
        level: str = "area",
        blank_suppressed: bool = False,
        previous: "Result | None" = None,
    ) -> None:
        """Write one file, by its ending: .csv, .xlsx, .parquet, .sdmx.csv, .sdmx.json, or .html for the report.

        The report shows the revisions from any `previous` result.
        """
        path = Path(file)
        ending = max(filter(path.name.lower().endswith, ENDINGS), key=len, default=path.suffix.lower())
        if ending not in ENDINGS:
            *others, last = ENDINGS
            raise ValueError(f"The file's name must end in {', '.join(others)} or {last}, and not {quote(ending)}.")
        with tempfile.TemporaryDirectory(prefix="smallarea-") as scratch:
            self._write(ENDINGS[ending], level, blank_suppressed, made := Path(scratch, "file"), previous)
            shutil.copyfile(made, path)

    def _published(self, blank_suppressed: bool = False, draws: bool = False) -> Published:
        withholding = Withholding.SUPPRESSED if blank_suppressed or self._blank else Withholding.NOTHING
        return publish(self._estimates, withholding, self._selections, draws)

    def _write(
        self, route: str, level: str, blank_suppressed: bool, path: Path, previous: "Result | None" = None
    ) -> None:
        blank = blank_suppressed or self._blank or bool(previous and previous._blank)
        write(
            self._estimates,
            Download(route, level, blank, self._selections),
            path,
            previous._estimates if previous else None,
        )


def estimate(
    sample: LocalTable | None = None,
    population: LocalTable | None = None,
    areas: LocalTable | None = None,
    *,
    neighbours: LocalTable | None = None,
    read: Mapping[TableRole, Mapping[str, Any]] | None = None,
    progress: bool | Callable[[str, float], None] = False,
    **fields: Any,
) -> Result:
    """Estimate every area of the population, as a job of the service would.

        estimate("survey.csv", "census.csv", columns={"area": "district", "outcome": "poor", "covariates": ["age"]})
        estimate(areas="counties.csv", columns={"area": "county", "outcome": "rate", "standard_error": "se"})

    Each table is a path, or a pandas or polars frame, as is `benchmark["table"]`.
    `fields` are those of a job's request, and `read` has upload
    options by table. `progress` shows a bar, or is a function of the stage and the share done.

    Raises `ProblemError`, with the service's code, for input that cannot be used.
    """
    benchmarks = None
    if isinstance(asked := fields.get("benchmark"), Mapping) and (benchmarks := asked.get("table")) is not None:
        fields = fields | {"benchmark": {**asked, "table": "benchmark"}}
    spec, limits, cores = _validated(Spec, fields), Limits(), machine.cores()
    given: dict[TableRole, LocalTable | None] = {
        "sample": sample,
        "population": population,
        "areas": areas,
        "neighbours": neighbours,
        "benchmark": benchmarks,
    }
    tables = {role: table for role, table in given.items() if table is not None}
    if fault := tables_fault(tables):
        raise ProblemError("invalid_request", f"{fault}.")
    if strays := (read or {}).keys() - tables.keys():
        raise ProblemError(
            "invalid_request", f"'read' names {quote_some(strays)}, but the tables are {quote_some(tables)}."
        )
    options = {role: _validated(ReadOptions, (read or {}).get(role, {}), "read", role) for role in tables}
    # The job runs its own threads over fixed blocks, so that its numbers do not depend on the number of cores.
    with (
        tempfile.TemporaryDirectory(prefix="smallarea-") as scratch,
        _listener(progress) as listener,
        threadpool_limits(1, "blas"),
    ):
        context, sources = Context(listener, lambda: cores), {}
        with context.progress.stage("reading", 0.05):
            for role, table in tables.items():
                (folder := Path(scratch, role)).mkdir()
                with _naming(role):
                    sources[role] = local_source(table, folder, options[role], limits)
        notes = [f"{role}: {note}" for role, source in sources.items() for note in source.description.detected.notes]
        return Result(run_job(spec, sources, Allowance(cores, machine.memory(), limits.max_categories), context), notes)


def _validated(kind: type[_Fields], given: Mapping[str, Any], *path: str) -> _Fields:
    try:
        return kind.model_validate(dict(given))
    except ValidationError as error:
        faults = Faults()
        for item in error.errors():
            faults.add_invalid([*path, *item["loc"]], item["msg"])
        raise faults.problem() from None


@contextmanager
def _naming(role: str) -> Iterator[None]:
    """The service's answer is to one upload, but here several tables are read in one call."""
    try:
        yield
    except ProblemError as problem:
        raise ProblemError(problem.code, f"In the {role} table: {problem.detail}", problem.errors) from None


@contextmanager
def _listener(progress: bool | Listener) -> Iterator[Listener | None]:
    if progress is not True:
        yield progress or None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda stage, done: bar.update(task, description=stage, completed=done)
        bar.update(task, description="done", completed=1)
