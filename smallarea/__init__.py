"""Small area estimation: tables in, estimates out. The three names below are public, and nothing else is."""

from typing import TYPE_CHECKING, Any

from smallarea.core.lazy import Lazy

if TYPE_CHECKING:
    from smallarea.api import Result, estimate
    from smallarea.core.problems import ProblemError

__all__ = ["ProblemError", "Result", "estimate"]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Loaded on first use, so that a process which needs one light module does not pay for polars."""
        if name not in __all__:
            raise AttributeError(f"module 'smallarea' has no attribute {name!r}")
        return getattr(Lazy("smallarea.api"), name)
