"""What the American Community Survey writes in place of a figure: asterisks in its tables, and numbers in its API."""

from collections.abc import Iterable

import numpy as np

from smallarea.core.arrays import Floats, Mask

CONTROLLED_MARK, CONTROLLED_CODE = "*****", -555_555_555
"""The margin of an estimate that was fixed to a known figure, and so has no sampling error."""
MARKS = (CONTROLLED_MARK, "**", "***")
CODES = (CONTROLLED_CODE, -222_222_222, -333_333_333, -666_666_666, -888_888_888, -999_999_999)
SINGLE_PRECISION = 1e-7
"""Stata's floats keep a code only this well."""


def is_code(values: Floats, codes: tuple[int, ...] = CODES) -> Mask:
    found = values < max(codes) * (1 - SINGLE_PRECISION)
    found[found] = np.isclose(values[found, None], codes, rtol=SINGLE_PRECISION).any(axis=1)
    return found


def is_mark(text: Iterable[str | None], marks: tuple[str, ...] = MARKS) -> Mask:
    return np.array([(cell or "").strip() in marks for cell in text], bool)


def is_controlled(text: Iterable[str | None], values: Floats) -> Mask:
    return is_mark(text, (CONTROLLED_MARK,)) | is_code(values, (CONTROLLED_CODE,))
