"""What each sampled row answered: its outcome, and any denominator or line."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from smallarea.core.arrays import Floats, Mask
from smallarea.core.problems import Faults
from smallarea.core.remarks import Remarks
from smallarea.spec.job import Spec
from smallarea.tables.binding.finder import Bound
from smallarea.tables.binding.units import Binding
from smallarea.tables.checks.missing_codes import check_missing_codes
from smallarea.tables.load.outcome import binary_coding, category_coding, is_coded
from smallarea.tables.readers.chunks import Chunk
from smallarea.tables.source import BadCells, Coder


def read_answers(
    chunks: list[Chunk], wanted: Mask, binding: Binding, spec: Spec, bad: BadCells, remarks: Remarks
) -> tuple[Floats, Floats | None, Floats | None, Floats | None]:
    """A survey's `y`, `value`, `denominator` and `line`."""

    def note(code: str, complaint: str, bound: Bound, rows: Mask) -> None:
        for chunk, own in zip(chunks, np.split(rows & wanted, np.cumsum(list(map(len, chunks)))), strict=False):
            bad.note(code, complaint, chunk, bound, own)

    bound = binding.outcome
    if binding.denominator:
        y, z = (_amounts(chunks, *own, bad, remarks) for own in ((bound, spec.positive), (binding.denominator, None)))
        note("invalid_denominator", "is negative", binding.denominator, z < 0)
        complaint = "is not 0 where the denominator is, though a ratio is of what falls on each unit of that"
        note("invalid_denominator", complaint, bound, (z == 0) & (np.nan_to_num(y) != 0))
        # Whoever is outside the denominator need not have been asked.
        return np.where(z == 0, 0, y), None, z, None
    if not spec.numeric:
        return _coded(chunks, bound, spec, remarks), None, None, None
    values = _numbers(chunks, bound, bad, remarks)
    for figure in (spec.below, spec.above, spec.line):
        if isinstance(figure, float | int):
            values = np.where(np.isin(values, _in_single_precision(figure)), figure, values)
    if binding.line:
        own = _numbers(chunks, binding.line, bad, remarks)
        note("invalid_line", "must be above zero", binding.line, own <= 0)
        if spec.target == "distribution":
            return values, None, None, own
        values = values / np.where(own > 0, own, np.nan)
    if (line := cutting_line(spec)) is None:
        return values, None, None, None
    if 0 < abs(line) < 1 and np.isin(values[~np.isnan(values)], (0, 1)).all():
        remarks.warn(
            "line_on_yes_or_no",
            f"The {bound} is 0 or 1, so the share of units past {abs(line):g} is just the share of one of these. For "
            "the chance that an area's share is past that, use 'thresholds' in place of 'above' or 'below'.",
        )
    values = values if spec.above is None else -values
    return np.where(np.isnan(values), np.nan, values < line), values, None, None


def _numbers(chunks: list[Chunk], bound: Bound, bad: BadCells, remarks: Remarks) -> Floats:
    check_missing_codes(bound, values := np.concatenate([bad.numbers(chunk, bound) for chunk in chunks]), remarks)
    return values


def _amounts(chunks: list[Chunk], bound: Bound, positive: object, bad: BadCells, remarks: Remarks) -> Floats:
    """Of a ratio. A yes is 1."""
    if is_coded(bound.column, positive):
        return _looked_up(chunks, bound, binary_coding(bound.column, str(bound), positive, Faults()))
    values = _numbers(chunks, bound, bad, remarks)
    if np.array_equal(np.unique(values[~np.isnan(values)]), [1, 2]):
        remarks.warn(
            "codes_as_amounts",
            f"The {bound} holds 1 and 2, which are added up as amounts. If they mean yes and no, recode them as 1 and "
            "0.",
        )
    return values


def _coded(chunks: list[Chunk], bound: Bound, spec: Spec, remarks: Remarks) -> Floats:
    if spec.target != "categories":
        return _looked_up(chunks, bound, binary_coding(bound.column, str(bound), spec.positive, Faults()))
    if bound.column.type == "number":
        check_missing_codes(bound, np.concatenate([chunk.number(bound.column) for chunk in chunks]), remarks)
    return _looked_up(chunks, bound, category_coding(bound.column, str(bound), Faults())[0])


def _looked_up(chunks: list[Chunk], bound: Bound, coding: Mapping[str, float]) -> Floats:
    coder = Coder({text: int(value) for text, value in coding.items()})
    codes = coder(pl.concat([chunk.text(bound.column) for chunk in chunks]))
    return np.where(codes < 0, np.nan, codes)


def _in_single_precision(line: float) -> list[float]:
    """What a value on the line becomes once a program has stored it as a float: 7.1 as 7.0999999046."""
    with np.errstate(over="ignore"):
        stored = float(np.float32(line))
    printed = [float(f"{stored:.{digits}g}") for digits in (8, 9, 15, 16)]
    # With more digits than a float keeps, the line would swallow its neighbours.
    return [stored, *printed] if float(f"{stored:.7g}") == line else []


def cutting_line(spec: Spec) -> float | None:
    """To be over a line is for the negative to be under its negative. Each unit's own line is 1 of itself."""
    if spec.columns.line and spec.target == "proportion":
        return 1.0
    return spec.below if spec.above is None else -spec.above
