"""Products with a triangular matrix, and its inverse, which take a fraction of the arithmetic of any other's.

NumPy has neither, and SciPy's wrappers stop all other threads, so they are called through SciPy's tables for Cython.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from smallarea.core.arrays import Floats


def times_triangle(table: Floats, triangle: Floats, lower: bool) -> Floats:
    """A new (rows, k) table in the triangle's precision. Its other half is not read."""
    return _multiplied(np.array(table, triangle.dtype, order="C"), triangle, lower, axis=1)


def triangle_times(triangle: Floats, table: Floats, lower: bool) -> Floats:
    """The same from the other side, for a (k, rows) table. It may overwrite that."""
    return _multiplied(np.require(table, triangle.dtype, ["C", "W"]), triangle, lower, axis=0)


def _multiplied(table: Floats, triangle: Floats, lower: bool, axis: int) -> Floats:
    """In place."""
    if table.ndim != 2 or triangle.shape != (table.shape[axis],) * 2:
        raise ValueError(f"a table of {table.shape} cannot be multiplied by a triangle of {triangle.shape}")
    if table.size:
        sizes = [ctypes.byref(ctypes.c_int(size)) for size in table.shape]
        # BLAS reads by columns, so it sees both transposed.
        flags = (b"L" if axis else b"R", b"U" if lower else b"L", b"N", b"N")
        one, triangle = np.ones(1, table.dtype), np.ascontiguousarray(triangle)
        arrays = one.ctypes.data, triangle.ctypes.data, sizes[axis], table.ctypes.data, sizes[1]
        _routine(cython_blas, {"f": "strmm", "d": "dtrmm"}[table.dtype.char], 11)(*flags, *sizes[::-1], *arrays)
    return table


def inverse_of_lower(lower: Floats) -> Floats:
    """Of a Cholesky factor, whose diagonal has no zero."""
    found = np.array(lower, float, order="C")
    if found.shape != (len(found),) * 2:
        raise ValueError(f"a table of {found.shape} has no inverse")
    if found.size:
        width, fault = ctypes.byref(ctypes.c_int(len(found))), ctypes.byref(ctypes.c_int())
        _routine(cython_lapack, "dtrtri", 6)(b"U", b"N", width, found.ctypes.data, width, fault)
    return found


@cache
def _routine(library: Any, name: str, arguments: int) -> Any:
    capsule, api = library.__pyx_capi__[name], ctypes.pythonapi
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))(capsule)
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", api))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address(capsule, signature))
