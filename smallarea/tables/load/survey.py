"""The sample's columns as they were stored: every row with a weight, its codes not yet matched."""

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
from smallarea.tables.load.answers import read_answers
from smallarea.tables.load.replicates import check_replicates, read_replicates
from smallarea.tables.source import BadCells, Source


@dataclass(frozen=True)
class Survey:
    area: pl.Series
    y: Floats  # NaN where missing
    value: Floats | None  # where y says whether this is under a line
    denominator: Floats | None
    line: Floats | None  # each row's own, for a distribution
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
    texts = [
        binding.area["sample"],
        binding.outcome,
        binding.stratum,
        binding.cluster,
        binding.unit,
        binding.denominator,
    ]
    texts += [divider.sample for divider in binding.dividers.values()]
    numbers = [binding.weight, binding.size.get("sample"), binding.fpc, binding.line, *binding.replicate_weights]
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
        *read_answers(chunks, np.concatenate(weights) > 0, binding, spec, bad, remarks),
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
