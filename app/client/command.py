"""`smallarea estimate` and `smallarea demo`."""

import csv
import inspect
import json
import math
import re
import shlex
import signal
from contextlib import nullcontext, suppress
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from app.client.api import Client, ClientError
from app.client.display import printable
from app.client.fields import as_request, names, options, without_none
from app.client.local import local_service
from app.client.run import Order, run
from smallarea.spec.replicates import ReplicateMethod

ROLES = ("sample", "population", "areas", "neighbours", "benchmark")
IMPLIED = {"indicators": "distribution", "line": "distribution", "denominator": "ratio", "exposure": "rate"}
"""The target, where these are given and it is not."""


def _job(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, rich_help_panel="Job", metavar=metavar)


def estimate(
    sample: Annotated[
        Path | None, typer.Argument(exists=True, dir_okay=False, help="The survey: a row for each sampled unit.")
    ] = None,
    population: Annotated[
        Path | None, typer.Argument(exists=True, dir_okay=False, help="The census: unit rows or cell counts.")
    ] = None,
    areas: Annotated[
        Path | None,
        typer.Option(
            exists=True,
            dir_okay=False,
            help="A row or GeoJSON feature for each area. Alone, it has the direct estimates.",
        ),
    ] = None,
    neighbours: Annotated[
        Path | None, typer.Option(exists=True, dir_okay=False, help="From, to and any weight; or GeoJSON polygons.")
    ] = None,
    within: Annotated[
        list[str] | None,
        typer.Option(
            help="If codes repeat: the columns that complete --area, widest first, separated by commas.",
            rich_help_panel="Columns",
            metavar="COLUMN",
        ),
    ] = None,
    replicates: Annotated[
        str | None, _job(f"The replicate weights' kind: {', '.join(get_args(ReplicateMethod))}.")
    ] = None,
    rho: Annotated[float | None, _job("For --replicates fay.")] = None,
    line: Annotated[
        str | None, _job("A distribution's poverty line: a number, or a share of the median such as 60%.", "LINE")
    ] = None,
    method: Annotated[str | None, _job("The default is kernel_mixed.")] = None,
    transformation: Annotated[
        str | None, _job("none or normal_scores. For ebp: box_cox, log or none. For fay_herriot: none, log or arcsine.")
    ] = None,
    spatial: Annotated[
        bool, typer.Option("--spatial", help="For fay_herriot: neighbours' effects are alike.", rich_help_panel="Job")
    ] = False,
    benchmark: Annotated[
        str | None, _job("Make areas add up to the direct estimates of this column's groups, or of 'total'.")
    ] = None,
    benchmark_table: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, help="Published figures, by group and key.", rich_help_panel="Job"),
    ] = None,
    standardise: Annotated[
        str | None,
        _job("Add figures at the whole population's mix of this column, or as age:young=0.6,old=0.4.", "COLUMN"),
    ] = None,
    folds: Annotated[int | None, _job("Validate the errors on the survey itself, in so many folds.")] = None,
    truth: Annotated[str | None, _job("Rehearse on the population, whose outcome is in this column.", "COLUMN")] = None,
    previous: Annotated[str | None, _job("An earlier job of the same service, to give revisions from.", "JOB")] = None,
    job: Annotated[str, _job("Other fields of the request: JSON, or a file. Options override it.", "JSON")] = "{}",
    read: Annotated[
        list[str] | None, _job("An upload option, such as sample.missing=9. Repeatable.", "TABLE.OPTION=VALUE")
    ] = None,
    where: Annotated[
        list[str] | None,
        _job("Rows to use, as population.year=2021,2022 or population.sex!=Total. Repeatable.", "TABLE.COLUMN=VALUES"),
    ] = None,
    out: Annotated[Path, typer.Option(file_okay=False, help="The folder for the results.")] = Path("results"),
    blank_suppressed: Annotated[
        bool, typer.Option("--blank-suppressed", help="For publishing: withhold from the files and the screen.")
    ] = False,
    parquet: Annotated[bool, typer.Option("--parquet", help="Save the estimates as Parquet too.")] = False,
    url: Annotated[str, typer.Option(envvar="SMALLAREA_URL")] = "http://127.0.0.1:8000",
    key: Annotated[str | None, typer.Option(envvar="SMALLAREA_KEY", show_default=False)] = None,
    local: Annotated[
        bool, typer.Option("--local", help="Start a service just for this run; needs no URL or key.")
    ] = False,
    keep: Annotated[bool, typer.Option("--keep", help="Leave the uploaded tables on the service.")] = False,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 6 if a check fails.")] = False,
    timeout: Annotated[float | None, typer.Option(min=0, help="Cancel the job after this many seconds.")] = None,
    **simple: Any,
) -> None:
    """Upload files, run a job, and save its estimates and report.

    Exit codes: 0 done, 2 misuse, 3 input refused, 4 service unavailable, 5 key refused, 6 a check failed (--strict).
    """
    if not (population or (areas and not sample)):
        raise typer.BadParameter("Give a sample and a population, or else --areas alone with direct estimates.")
    columns, fields = as_request(simple)
    if wider := names(within):
        if "area" not in columns:
            raise typer.BadParameter("It needs --area.", param_hint="--within")
        columns["area"] = [*wider, columns["area"]]
    request = _parse_job(job)
    fields |= without_none({"line": _parse_line(line), "standardise": _parse_standard(standardise)})
    implied = [target for name, target in IMPLIED.items() if name in fields or (name in columns and name != "line")]
    request = ({"target": implied[0]} if implied else {}) | request | fields
    request["columns"] = request.get("columns", {}) | columns
    if chosen := without_none({"name": method or None, "transformation": transformation, "spatial": spatial or None}):
        earlier = request.get("method")
        request["method"] = (earlier if isinstance(earlier, dict) else {"name": earlier}) | chosen
        if not request["method"].get("name") and not spatial and transformation in ("auto", "none", "normal_scores"):
            request["method"]["name"] = "kernel_mixed"
        if not request["method"].get("name"):
            raise typer.BadParameter(
                f"It needs a --method, such as {'fay_herriot' if spatial else 'ebp'}.",
                param_hint="--spatial" if spatial else "--transformation",
            )
    if replication := without_none({"method": replicates, "rho": rho}):
        request["replicates"] = (request.get("replicates") or {}) | replication
    for role, column, choice in map(_parse_choice, where or []):
        request.setdefault("where", {}).setdefault(role, {})[column] = choice
    if validation := without_none({"folds": folds, "truth": truth}):
        request["validate"] = (request.get("validate") or {}) | validation
    if benchmark:
        request["benchmark"] = request.get("benchmark", {}) | {"by": None if benchmark == "total" else benchmark}
    if missing := [f"--{name}" for name in ("area", "outcome") if name not in request["columns"]]:
        raise typer.BadParameter(f"Give {' and '.join(missing)}.")
    if not (key or local):
        raise typer.BadParameter(
            "Give --key (or SMALLAREA_KEY) for a running service, or --local to start one for this run."
        )
    files = without_none(dict(zip(ROLES, (sample, population, areas, neighbours, benchmark_table), strict=True)))
    order = Order(
        files, request, out, _parse_read_options(read or []), blank_suppressed, keep, strict, timeout, parquet, previous
    )
    # A scheduler stops a command with SIGTERM, which should cancel the job and clean up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with local_service() if local else nullcontext((url, key or "")) as service:
            run(Client(*service), order)
    except ClientError as error:
        typer.echo(f"Error: {printable(str(error))}", err=True)
        raise typer.Exit(error.code) from None


def _with_simple_fields(command: Any) -> None:
    """Typer reads a command's options from its signature."""
    *own, _ = inspect.signature(command).parameters.values()
    tables = list(takewhile(lambda one: one.name in ROLES, own))
    others = [one.replace(kind=one.KEYWORD_ONLY) for one in own[len(tables) :]]
    command.__signature__ = inspect.Signature(parameters := [*tables, *options(), *others])
    command.__annotations__ = {one.name: one.annotation for one in parameters}


_with_simple_fields(estimate)


def demo(context: typer.Context, folder: Annotated[Path, typer.Argument(file_okay=False)] = Path("demo")) -> None:
    """Write a made-up survey and census, and estimate district poverty rates from them."""
    from app.client.example import write_example

    files = write_example(folder)
    arguments = ["estimate", str(files["sample"]), str(files["population"]), "--areas", str(files["areas"])]
    arguments += ["--area", "district", "--outcome", "income", "--below", "12000", "--weight", "weight"]
    arguments += [
        "--covariates",
        "age,schooling,household_size,tenure",
        "--groups",
        "region",
        "--local",
        "--out",
        str(folder),
    ]
    typer.echo(f"$ smallarea {shlex.join(arguments)}")
    context.find_root().command.main(arguments, "smallarea")


def _parse_standard(text: str | None) -> dict[str, Any] | None:
    if text is None or "=" not in text:
        return {"by": text} if text else None
    column, _, shares = text.partition(":")
    with suppress(ValueError):
        pairs = (part.rsplit("=", 1) for part in next(csv.reader([shares], skipinitialspace=True)))
        return {"by": column, "to": {name: float(share) for name, share in pairs}}
    raise typer.BadParameter("Write a column, or its shares as age:young=0.6,old=0.4.", param_hint="--standardise")


def _parse_line(text: str | None) -> float | dict[str, float] | None:
    if text is None:
        return None
    with suppress(ValueError):
        if math.isfinite(number := float(text.strip().removesuffix("%"))):
            return {"share_of_median": number / 100} if "%" in text else number
    raise typer.BadParameter(
        "Write a number such as 10885.3, or a share of the median such as 60%.", param_hint="--line"
    )


def _parse_job(text: str) -> dict[str, Any]:
    try:
        request = json.loads(text if text.lstrip().startswith("{") else Path(text).read_bytes())
    except (OSError, ValueError) as error:
        raise typer.BadParameter(str(error), param_hint="--job") from None
    if not isinstance(request, dict) or not all(
        isinstance(part, dict)
        for part in (
            request.get("columns", {}),
            request.get("benchmark", {}),
            request.get("replicates") or {},
            request.get("validate") or {},
        )
    ):
        message = "It must be a JSON object, as must its 'columns', 'benchmark', 'replicates' and 'validate'."
        raise typer.BadParameter(message, param_hint="--job")
    return request


def _parse_choice(text: str) -> tuple[str, str, Any]:
    found = re.fullmatch(rf"({'|'.join(ROLES)})\.(.+?)(!?)=(.+)", text)
    if found is None:
        message = f"Write TABLE.COLUMN=VALUES or TABLE.COLUMN!=VALUES, where TABLE is one of {', '.join(ROLES)}."
        raise typer.BadParameter(message, param_hint="--where")
    values = [value or None for value in next(csv.reader([found[4]], skipinitialspace=True))]
    return found[1], found[2], {"not": values} if found[3] else values


def _parse_read_options(given: list[str]) -> dict[str, list[tuple[str, str]]]:
    options: dict[str, list[tuple[str, str]]] = {role: [] for role in ROLES}
    for text in given:
        name, equals, value = text.partition("=")
        role, _, option = name.partition(".")
        if role not in ROLES or not option or not equals:
            raise typer.BadParameter(
                f"Write TABLE.OPTION=VALUE, where TABLE is one of {', '.join(ROLES)}.", param_hint="--read"
            )
        options[role].append((option, value))
    return options
