"""`cached_property` without Python 3.11's lock, which all instances share, so that threads' fits would take turns."""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

__all__ = ["cached_property"]

if TYPE_CHECKING:
    from functools import cached_property
else:

    def cached_property(function: Callable[[Any], Any]) -> Any:
        found = functools.cached_property(function)
        found.lock = nullcontext()
        return found
