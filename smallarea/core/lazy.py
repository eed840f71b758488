"""Libraries that few jobs need, and that together take as long to load as all the rest."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_turn = threading.RLock()


@contextmanager
def loading() -> Iterator[None]:
    """Imports make little garbage, and searching for it takes a sixth of their time."""
    with _turn, uncollected():
        yield
        if not gc.get_freeze_count():
            # This makes them all old without a search, which the next collections would otherwise make twice.
            gc.freeze()
            gc.unfreeze()


@contextmanager
def uncollected() -> Iterator[None]:
    """For a step that makes many objects and no cycles, where each collection would search them all in vain."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


class Lazy:
    """A module that is loaded when it is first used. Threads take turns, as these import each other in circles."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._module: ModuleType | None = None

    def __getattr__(self, attribute: str) -> Any:
        if self._module is None:
            with loading():
                self._module = import_module(self._name)
        return getattr(self._module, attribute)


optimize, elementwise = Lazy("scipy.optimize"), Lazy("scipy.optimize.elementwise")
csgraph, sparse_linalg = Lazy("scipy.sparse.csgraph"), Lazy("scipy.sparse.linalg")
distance, ndimage = Lazy("scipy.spatial.distance"), Lazy("scipy.ndimage")
shapely, chardet, pyreadstat = Lazy("shapely"), Lazy("chardet"), Lazy("pyreadstat")
pyproj, pyshp = Lazy("pyproj"), Lazy("shapefile")
compiled, COMPILES = Lazy("smallarea.numerics.compiled"), find_spec("numba") is not None
"""Numba has no wheel for a Mac with an Intel processor. A census there takes the route of a small population."""
