"""The sample's columns as they were stored: every row with a weight, its codes not yet matched."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from smallarea.core.arrays import Floats
from smallarea.core.domains import PERIOD
from smallarea.core.problems import Faults
from smallarea.core.remarks import Remarks
from smallarea.spec.job import Spec
from smallarea.tables.binding.finder import Bound
from smallarea.tables.binding.units import Binding
from smallarea.tables.checks.missing_codes import check_missing_codes
from smallarea.tables.load.outcome import binary_coding, category_coding
from smallarea.tables.load.replicates import check_replicates, read_replicates
from smallarea.tables.readers.chunks import Chunk
from smallarea.tables.source import BadCells, Coder, Source


@dataclass(frozen=True)
class Survey:
    area: pl.Series
    y: Floats  # NaN where missing
    value: Floats | None  # where y says whether this is under a line
    weight: Floats
    numeric: dict[str, Floats]
    categories: dict[str, pl.Series]
    stratum: pl.Series | None
    cluster: pl.Series | None
    unit: pl.Series | None
    size: Floats  # 1 unless rows are households
    fpc: Floats | None
    replicate_weights: Floats | None
    dividers: dict[str, pl.Series]
    sound: bool  # whether every cell could be read


def read_survey(source: Source, binding: Binding, spec: Spec, faults: Faults, remarks: Remarks) -> Survey:
    own = [(item.name, item.sample, item.categorical) for item in binding.covariates if item.sample]
    texts = [binding.area["sample"], binding.outcome, binding.stratum, binding.cluster, binding.unit]
    texts += [divider.sample for divider in binding.dividers.values()]
    numbers = [binding.weight, binding.size.get("sample"), binding.fpc, *binding.replicate_weights]
    chunks = source.whole(
        texts + [bound for _, bound, categorical in own if categorical],
        numbers + [bound for _, bound, categorical in own if not categorical],
    )
    bad = BadCells()
    weights = [bad.amounts(chunk, binding.weight, "weight") for chunk in chunks]

    def required(bound: Bound, code: str) -> pl.Series:
        parts = [chunk.text(bound.column) for chunk in chunks]
        for chunk, text, weight in zip(chunks, parts, weights, strict=True):
            bad.required(chunk, bound, code, text.is_null().to_numpy() & (weight > 0))
        return pl.concat(parts)

    def amounts(bound: Bound | None, kind: str) -> Floats:
        pairs = zip(chunks, weights, strict=True)
        return np.concatenate([bad.amounts(chunk, bound, kind, weight > 0) for chunk, weight in pairs])

    survey = Survey(
        required(binding.area["sample"], "missing_area"),
        *_outcome(chunks, binding.outcome, spec, bad, remarks),
        np.concatenate(weights),
        {
            name: np.concatenate([bad.numbers(chunk, bound) for chunk in chunks])
            for name, bound, categorical in own
            if not categorical
        },
        {
            name: pl.concat([chunk.text(bound.column) for chunk in chunks])
            for name, bound, categorical in own
            if categorical
        },
        required(binding.stratum, "missing_design") if binding.stratum else None,
        required(binding.cluster, "missing_design") if binding.cluster else None,
        required(binding.unit, "missing_design") if binding.unit else None,
        amounts(binding.size.get("sample"), "size"),
        amounts(binding.fpc, "fpc") if binding.fpc else None,
        read_replicates(chunks, binding.replicate_weights, weights, bad) if binding.replicate_weights else None,
        {
            name: required(divider.sample, "missing_period")
            if name == PERIOD
            else pl.concat([chunk.text(divider.sample.column) for chunk in chunks])
            for name, divider in binding.dividers.items()
        },
        sound=not bad,
    )
    if binding.size:
        check_missing_codes(binding.size["sample"], survey.size, remarks)
    if survey.replicate_weights is not None and survey.sound and survey.weight.any():
        check_replicates(survey.replicate_weights, survey.weight, binding.replicate_weights, faults)
    bad.report(faults)
    return survey


def _outcome(
    chunks: list[Chunk], bound: Bound, spec: Spec, bad: BadCells, remarks: Remarks
) -> tuple[Floats, Floats | None]:
    if not spec.numeric:
        coding: Mapping[str, float]
        if spec.target == "categories":
            coding = category_coding(bound.column, str(bound), Faults())[0]
            if bound.column.type == "number":
                check_missing_codes(bound, np.concatenate([chunk.number(bound.column) for chunk in chunks]), remarks)
        else:
            coding = binary_coding(bound.column, str(bound), spec.positive, Faults())
        codes = Coder({text: int(value) for text, value in coding.items()})(
            pl.concat([chunk.text(bound.column) for chunk in chunks])
        )
        return np.where(codes < 0, np.nan, codes), None
    values = np.concatenate([bad.numbers(chunk, bound) for chunk in chunks])
    check_missing_codes(bound, values, remarks)
    for figure in (spec.below, spec.above, spec.line):
        if isinstance(figure, float | int):
            values = np.where(np.isin(values, _in_single_precision(figure)), figure, values)
    if (line := cutting_line(spec)) is None:
        return values, None
    values = values if spec.above is None else -values
    return np.where(np.isnan(values), np.nan, values < line), values


def _in_single_precision(line: float) -> list[float]:
    """What a value on the line becomes once a program has stored it as a float: 7.1 as 7.0999999046."""
    with np.errstate(over="ignore"):
        stored = float(np.float32(line))
    printed = [float(f"{stored:.{digits}g}") for digits in (8, 9, 15, 16)]
    # With more digits than a float keeps, the line would swallow its neighbours.
    return [stored, *printed] if float(f"{stored:.7g}") == line else []


def cutting_line(spec: Spec) -> float | None:
    """To be over a line is for the negative to be under its negative."""
    return spec.below if spec.above is None else -spec.above
