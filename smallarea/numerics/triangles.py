"""Products with a triangular matrix, which take half the arithmetic of any other.

NumPy has none, and SciPy's wrapper stops all other threads, so BLAS is called through SciPy's table for Cython.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas

from smallarea.core.arrays import Floats


def times_triangle(table: Floats, triangle: Floats, lower: bool) -> Floats:
    """A new (rows, k) table in the triangle's precision. Its other half is not read."""
    found, triangle = np.array(table, triangle.dtype, order="C"), np.ascontiguousarray(triangle)
    if found.ndim != 2 or triangle.shape != (found.shape[1],) * 2:
        raise ValueError(f"a table of {found.shape} cannot be multiplied by a triangle of {triangle.shape}")
    if found.size:
        rows, width = (ctypes.byref(ctypes.c_int(size)) for size in found.shape)
        # BLAS reads by columns, so it sees both transposed.
        flags, one = (b"L", b"U" if lower else b"L", b"N", b"N"), np.ones(1, found.dtype)
        arrays = one.ctypes.data, triangle.ctypes.data, width, found.ctypes.data, width
        _routine({"f": "strmm", "d": "dtrmm"}[found.dtype.char])(*flags, width, rows, *arrays)
    return found


@cache
def _routine(name: str) -> Any:
    capsule, api = cython_blas.__pyx_capi__[name], ctypes.pythonapi
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))(capsule)
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", api))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)(address(capsule, signature))
