"""The inner loops of a job on a census. They let other threads run.

Numba compiles them once for a machine, and keeps the code beside this file or in the user's cache folder. Loading it
still takes half a second, so this module is imported only for a census, through `lazy.compiled`.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from smallarea.core.arrays import Floats, Ints

Loop = TypeVar("Loop", bound=Callable[..., Any])

ROWS_PER_TILE = 512
"""Their columns stay in the processor's nearest cache."""
EDGES_AT_ONCE = 12
"""They stay in its registers."""
POWER_OF_TWO = tuple(Chebyshev.interpolate(np.exp2, 5, (-0.5, 0.5)).convert(kind=Polynomial).coef.astype(np.float32))
"""2ˣ for |x| ≤ ½, in powers of x, to the rounding of single precision. A call to the system's exp is not vectorised."""
COSINE = tuple(np.float32(-(math.pi**k) * (-1) ** (k // 2) / math.factorial(k)) for k in range(1, 13, 2))
"""cos(π t) for 0 ≤ t ≤ 1, in odd powers of t − ½, likewise."""
LEAST_POWER = np.float32(-60)
"""Of 2. Less adds nothing to a sum, and a processor is slow with the smallest numbers."""
FRACTION_BITS, EXPONENT_BIAS = 23, 127
"""Of a single-precision number."""
FINE_POWER_OF_TWO = tuple(math.log(2) ** k / math.factorial(k) for k in range(13, -1, -1))
FINE_FRACTION_BITS, FINE_LEAST_POWER, FINE_ROUNDER = 52, -1000.0, 2.0**52 + 1023
"""The same in double precision. Adding the last leaves a whole number, with its bias, in the lowest bits."""
LOG2_E = math.log2(math.e)

_SINGLES, _DOUBLES, _TABLE, _CODES = (
    numba.types.Array(kind, dimensions, "C", readonly=True)
    for kind, dimensions in ((numba.float32, 1), (numba.float64, 1), (numba.float32, 2), (numba.intp, 1))
)


def _compiled(*arguments: Any) -> Callable[[Loop], Loop]:
    """For these types alone, so that no job waits for another compilation."""

    def compile_now(loop: Loop) -> Loop:
        options: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
        try:
            return cast(Loop, numba.njit([arguments], cache=True, **options)(loop))
        except (RuntimeError, OSError):  # No folder can keep the code, so each process makes its own.
            return cast(Loop, numba.njit([arguments], **options)(loop))

    return compile_now


def _inlined(step: Loop) -> Loop:
    return cast(Loop, numba.njit(inline="always")(step))


@_inlined
def _two_to(power: Any) -> Any:
    """In single precision, for a power that is not far above 0."""
    power = max(power, LEAST_POWER)
    whole = np.rint(power)
    x, (a, b, c, d, e, f) = power - whole, POWER_OF_TWO
    scale = np.int32((np.int32(whole) + EXPONENT_BIAS) << FRACTION_BITS).view(np.float32)
    return scale * (a + x * (b + x * (c + x * (d + x * (e + x * f)))))


@_inlined
def _expit(logit: Any) -> Any:
    return np.float32(1) / (np.float32(1) + _two_to(min(logit * np.float32(-LOG2_E), -LEAST_POWER)))


@_compiled(_DOUBLES, _DOUBLES, _DOUBLES, _DOUBLES, numba.float32[::1])
def interpolate(values: Floats, start: Floats, height: Floats, slope: Floats, out: Floats) -> None:
    """On the last line that starts at or before each value, or else the first.

    Counting the starts is quicker than searching them. It is in single precision, which can only count too many.
    """
    middle, edges = start[len(start) // 2], np.full(len(start) + EDGES_AT_ONCE, np.inf, np.float32)
    rough, lines = np.empty(ROWS_PER_TILE, np.float32), np.empty(ROWS_PER_TILE, np.int32)
    for line in range(1, len(start)):
        edges[line - 1] = start[line] - middle
    for first in range(0, len(values), ROWS_PER_TILE):
        given, found = values[first : first + ROWS_PER_TILE], out[first : first + ROWS_PER_TILE]
        for row in range(len(given)):
            rough[row], lines[row] = given[row] - middle, 0
        for edge in range(0, len(start) - 1, EDGES_AT_ONCE):
            own = edges[edge:]
            for row in range(len(given)):
                passed = lines[row]
                for at in range(EDGES_AT_ONCE):
                    passed = np.int32(passed + np.int32(own[at] <= rough[row]))
                lines[row] = passed
        for row in range(len(given)):
            on = np.uint32(min(lines[row], len(start) - 1))
            while given[row] < start[on] and on:
                on = np.uint32(on - 1)
            found[row] = height[on] + slope[on] * (given[row] - start[on])


@_compiled(_SINGLES, _SINGLES, numba.float32[::1])
def cosine_polynomial(coefficients: Floats, values: Floats, out: Floats) -> None:
    """Σₖ coefficientₖ cos(π value)ᵏ, for values from 0 to 1."""
    cosines = np.empty(ROWS_PER_TILE, np.float32)
    for first in range(0, len(values), ROWS_PER_TILE):
        given, found = values[first : first + ROWS_PER_TILE], out[first : first + ROWS_PER_TILE]
        for row in range(len(given)):
            x, (a, b, c, d, e, f) = given[row] - np.float32(0.5), COSINE
            square = x * x
            cosines[row] = x * (a + square * (b + square * (c + square * (d + square * (e + square * f)))))
            found[row] = 0
        for coefficient in coefficients[::-1]:
            for row in range(len(given)):
                found[row] = found[row] * cosines[row] + coefficient


@_compiled(_SINGLES, _TABLE, _TABLE, numba.float32[::1])
def exponential_sums(slopes: Floats, exponents: Floats, points: Floats, out: Floats) -> None:
    """slopes · 2^(exponents · points), for (r,), (r, k) and (k, rows), where no power is far above 0."""
    tile, powers = (
        np.zeros((len(points), ROWS_PER_TILE), np.float32),
        np.empty((len(slopes), ROWS_PER_TILE), np.float32),
    )
    for first in range(0, len(out), ROWS_PER_TILE):
        found = out[first : first + ROWS_PER_TILE]
        for column in range(len(points)):
            given = points[column, first : first + ROWS_PER_TILE]
            for row in range(len(found)):
                tile[column, row] = given[row]
        np.dot(exponents, tile, powers)
        for row in range(len(found)):
            found[row] = 0
        for mark in range(len(slopes)):
            slope, own = slopes[mark], powers[mark]
            for row in range(len(found)):
                found[row] += slope * _two_to(own[row])


@_compiled(numba.float64[:, ::1], _DOUBLES, _DOUBLES)
def exponentiate(table: Floats, of_row: Floats, of_column: Floats) -> None:
    """Turn the table into exp(table − of_row − of_column), in double precision, where none is far above 1."""
    for row in range(len(table)):
        own, less = table[row], of_row[row]
        for column in range(len(own)):
            power = max((own[column] - less - of_column[column]) * LOG2_E, FINE_LEAST_POWER)
            whole, total = np.rint(power), 0.0
            for term in range(len(FINE_POWER_OF_TWO)):
                total = total * (power - whole) + FINE_POWER_OF_TWO[term]
            scale = np.int64(np.float64(whole + FINE_ROUNDER).view(np.int64) << FINE_FRACTION_BITS).view(np.float64)
            own[column] = total * scale if power > FINE_LEAST_POWER else 0.0


@_compiled(_SINGLES, _SINGLES, _TABLE, *[numba.float32[:, ::1]] * 3)
def logistic_step(length: Floats, y: Floats, weight: Floats, eta: Floats, change: Floats, curvature: Floats) -> None:
    """η += length · change, for (fits, rows). `change` becomes weight · (p − y), and `curvature` weight · p (1 − p)."""
    for fit in range(len(eta)):
        times, own, moved, slope, bend = length[fit], weight[fit], eta[fit], change[fit], curvature[fit]
        for row in range(len(y)):
            moved[row] = logit = moved[row] + times * slope[row]
            p = _expit(logit)
            slope[row], bend[row] = own[row] * (p - y[row]), own[row] * (p - p * p)


@_compiled(_SINGLES, _SINGLES, _SINGLES, _SINGLES, numba.float32[::1])
def logistic_means(nodes: Floats, weights: Floats, eta: Floats, sd: Floats, out: Floats) -> None:
    """Σₖ weightₖ expit(η + nodeₖ sd)"""
    out[:] = 0
    for at in range(len(nodes)):
        node, weight = nodes[at], weights[at]
        for row in range(len(out)):
            out[row] += weight * _expit(eta[row] + node * sd[row])


@_compiled(_CODES, _DOUBLES, _TABLE, numba.float64[:, ::1])
def add_by_group(group: Ints, weight: Floats, values: Floats, totals: Floats) -> None:
    """Add weight · values, (k, rows), to the totals, (groups, k)."""
    if len(group) and not 0 <= group.min() <= group.max() < len(totals):
        raise IndexError("a row is in none of the groups")
    for row in range(len(group)):
        own, times = np.uintp(group[row]), weight[row]
        for column in range(len(values)):
            totals[own, column] += times * values[column, row]
