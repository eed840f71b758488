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
UNKEYED_BITS, ONE = 16, np.uintp(1)
"""The others tell numbers apart that differ by 1%. An index with no sign is not checked for counting from the end."""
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
LOGARITHM = 2 / np.arange(31, 0, -2)
"""log(1 + x) for 0 ≤ x ≤ 1, in falling odd powers of x / (2 + x), to the rounding of double precision."""
LOG2_E = math.log2(math.e)

_SINGLES, _DOUBLES, _CODES, _BYTES = (
    numba.types.Array(kind, 1, "C", readonly=True) for kind in (numba.float32, numba.float64, numba.intp, numba.uint8)
)
_TABLE, _SMALL_CODES = _SINGLES.copy(ndim=2), _CODES.copy(dtype=numba.int32)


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


@_inlined
def _fine_exp(value: Any) -> Any:
    """In double precision, for a value that is not far above 0."""
    power = max(value * LOG2_E, FINE_LEAST_POWER)
    whole, total = np.rint(power), 0.0
    for term in range(len(FINE_POWER_OF_TWO)):
        total = total * (power - whole) + FINE_POWER_OF_TWO[term]
    scale = np.int64(np.float64(whole + FINE_ROUNDER).view(np.int64) << FINE_FRACTION_BITS).view(np.float64)
    return total * scale if power > FINE_LEAST_POWER else 0.0


def lines_by_key(start: Floats) -> Ints:
    """For `interpolate`. A value's key is the leading bits of its distance from the middle, in single precision."""
    with np.errstate(over="ignore", invalid="ignore"):
        of_starts = (start[1:-1] - start[len(start) // 2]).astype(np.float32).view(np.uint32) >> UNKEYED_BITS
        every = np.arange(2 ** (32 - UNKEYED_BITS), dtype=np.uint32)
        edges, values = ((keys << UNKEYED_BITS).view(np.float32) for keys in (of_starts, every))
        return np.asarray(np.searchsorted(edges, values), np.uint8)


@_compiled(_DOUBLES, _BYTES, _DOUBLES, _DOUBLES, _DOUBLES, numba.float32[::1])
def interpolate(values: Floats, lines: Ints, start: Floats, height: Floats, slope: Floats, out: Floats) -> None:
    """On the last line that starts at or before each value, or else the first. One more start, NaN, ends the search.

    Its key gives that line or an earlier one, at any scale. One step more needs no guess by the processor.
    """
    middle = start[len(start) // 2]
    for row in range(len(values)):
        value = values[row]
        on = np.uintp(lines[np.uintp(np.float32(value - middle).view(np.uint32) >> UNKEYED_BITS)])
        on += np.uintp(start[on + ONE] <= value)
        while start[on + ONE] <= value:
            on += ONE
        out[row] = height[on] + slope[on] * (value - start[on])


@_compiled(_SINGLES, _SINGLES, numba.float32[::1])
def add_cosine_polynomial(coefficients: Floats, values: Floats, total: Floats) -> None:
    """Σₖ coefficientₖ cos(π value)ᵏ, for values from 0 to 1."""
    cosines, found = np.empty(ROWS_PER_TILE, np.float32), np.empty(ROWS_PER_TILE, np.float32)
    for first in range(0, len(values), ROWS_PER_TILE):
        given, own = values[first : first + ROWS_PER_TILE], total[first : first + ROWS_PER_TILE]
        for row in range(len(given)):
            x, (a, b, c, d, e, f) = given[row] - np.float32(0.5), COSINE
            square = x * x
            cosines[row] = x * (a + square * (b + square * (c + square * (d + square * (e + square * f)))))
            found[row] = 0
        for coefficient in coefficients[::-1]:
            for row in range(len(given)):
                found[row] = found[row] * cosines[row] + coefficient
        for row in range(len(given)):
            own[row] += found[row]


@_compiled(_SINGLES, _SMALL_CODES, numba.float32[::1])
def add_effects(effects: Floats, codes: Ints, total: Floats) -> None:
    """Each code's. One beyond them takes the last."""
    for row in range(len(codes)):
        total[row] += effects[min(np.uintp(codes[row]), np.uintp(len(effects) - 1))]


@_compiled(_SINGLES, _TABLE, _TABLE, numba.float32[::1])
def add_exponentials(slopes: Floats, exponents: Floats, points: Floats, total: Floats) -> None:
    """slopes · 2^(exponents · points), for (r,), (r, k) and (k, rows), where no power is far above 0."""
    tile, powers = (
        np.zeros((len(points), ROWS_PER_TILE), np.float32),
        np.empty((len(slopes), ROWS_PER_TILE), np.float32),
    )
    for first in range(0, len(total), ROWS_PER_TILE):
        found = total[first : first + ROWS_PER_TILE]
        for column in range(len(points)):
            given = points[column, first : first + ROWS_PER_TILE]
            for row in range(len(found)):
                tile[column, row] = given[row]
        np.dot(exponents, tile, powers)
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
            own[column] = _fine_exp(own[column] - less - of_column[column])


@_compiled(_DOUBLES, numba.float64[:, ::1], numba.float64[:, ::1])
def logistic_log_masses(nodes: Floats, terms: Floats, out: Floats) -> None:
    """z (linear − z square) − scale · log(1 + exp(centre + z stride)) at each node z. `terms` has those five rows."""
    linear, square, scale, centre, stride = terms[0], terms[1], terms[2], terms[3], terms[4]
    for node in range(len(nodes)):
        z, own = nodes[node], out[node]
        for column in range(len(own)):
            own[column] = _fine_exp(-abs(centre[column] + z * stride[column]))
        for column in range(len(own)):
            s, series = own[column] / (2 + own[column]), 0.0
            for term in range(len(LOGARITHM)):
                series = series * (s * s) + LOGARITHM[term]
            own[column] = max(centre[column] + z * stride[column], 0.0) + s * series
        for column in range(len(own)):
            own[column] = z * (linear[column] - z * square[column]) - scale[column] * own[column]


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


@_compiled(*[_DOUBLES] * 4, numba.float64[::1])
def fine_logistic_means(nodes: Floats, weights: Floats, eta: Floats, sd: Floats, out: Floats) -> None:
    """The same in double precision."""
    out[:] = 0
    for at in range(len(nodes)):
        node, weight = nodes[at], weights[at]
        for row in range(len(out)):
            logit = eta[row] + node * sd[row]
            odds = _fine_exp(-abs(logit))
            out[row] += weight * (odds if logit < 0 else 1.0) / (1 + odds)


@_compiled(_CODES, _DOUBLES, _TABLE, numba.float64[:, ::1])
def add_by_group(group: Ints, weight: Floats, values: Floats, totals: Floats) -> None:
    """Add weight · values, (k, rows), to the totals, (groups, k)."""
    if len(group) and not 0 <= group.min() <= group.max() < len(totals):
        raise IndexError("a row is in none of the groups")
    for row in range(len(group)):
        own, times = np.uintp(group[row]), weight[row]
        for column in range(len(values)):
            totals[own, column] += times * values[column, row]
