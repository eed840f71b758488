"""Refusals that name their cause, and the words to list what is at fault."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any

from pydantic import BaseModel, Field

from smallarea.core.fault_fields import FIELD_OF_CODE

MOST_REPORTED = 20
MOST_NAMED = 10
MOST_EXAMPLES = 5


class Fault(BaseModel):
    code: str
    detail: str
    field: str | None = Field(default=None, description="The path in the request that it is about: columns.weight.")

    @classmethod
    def of(cls, code: str, detail: str, field: str | None) -> "Fault":
        return cls(code=code, detail=_printable(detail), field=field or FIELD_OF_CODE.get(code))


class ProblemError(Exception):
    """The input cannot give what was asked for.

    `code` is stable, `detail` says what to change, and `errors` lists each fault found. They may quote the data.
    """

    def __init__(self, code: str, detail: str, errors: Sequence[Fault] = (), field: str | None = None) -> None:
        super().__init__(code, detail)
        self.code, self.detail = code, _printable(detail)
        self.errors = list(errors) or [Fault.of(code, detail, field)]

    def __str__(self) -> str:
        return f"{self.code}: {self.detail}"

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, (type(self),), vars(self)


class LimitError(ProblemError):
    """`name` is the limit's, if it can be changed. One `of_size` is on how much was sent, and not on its shape."""

    def __init__(
        self, detail: str, name: str | None = None, of_size: bool = True, code: str = "limit_exceeded"
    ) -> None:
        super().__init__(code, detail)
        self.name, self.of_size = name, of_size


class Faults:
    """Collects what is wrong with an input, so that one refusal can report all of it."""

    def __init__(self) -> None:
        self.found: list[Fault] = []

    def add(self, code: str, detail: str, field: str | None = None) -> None:
        fault = Fault.of(code, detail, field)
        if len(self.found) <= MOST_REPORTED and all(fault.detail != own.detail for own in self.found):
            self.found.append(fault)

    def add_invalid(self, path: Iterable[object], message: str) -> None:
        """One of pydantic's errors. Steps of the path such as <list> only pick a union's branch."""
        place = ".".join(step for step in map(str, path) if not step.startswith("<"))
        text = message.removeprefix("Value error, ").rstrip(".")
        detail = f"{place}{': ' * bool(place)}{text}{'' if text.endswith('?') else '.'}"
        self.add("invalid_request", detail, _printable(place))

    def problem(self) -> ProblemError:
        shown = self.found[:MOST_REPORTED]
        more = " There are more problems than these." if len(self.found) > len(shown) else ""
        return ProblemError(shown[0].code, " ".join(fault.detail for fault in shown) + more, shown)

    def raise_any(self) -> None:
        if self.found:
            raise self.problem()


def over_limit(what: str, limit: float, name: str, of_size: bool = True) -> LimitError:
    return LimitError(f"{what}: the limit is {limit:,.0f}.", name, of_size)


def quote(value: object) -> str:
    text = str(value)
    return f"'{text}'" if len(text) <= 80 else f"'{text[:77]}…'"


def some(items: Iterable[str], most: int = MOST_EXAMPLES, total: int | None = None) -> str:
    """The first few items, and how many more there are."""
    listed = list(items)
    rest = (len(listed) if total is None else total) - len(listed[:most])
    return ", ".join(listed[:most]) + (f" and {rest:,} more" if rest > 0 else "")


def quote_some(values: Iterable[object], most: int = MOST_REPORTED) -> str:
    return some(map(quote, values), most)


def name_some(names: Iterable[str], chosen: Iterable[bool]) -> str:
    return quote_some((name for name, wanted in zip(names, chosen, strict=True) if wanted), MOST_NAMED)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence with the nearest of the known names, or else with all of them."""
    by_folded = {item.casefold(): item for item in known}
    # Cut short, because difflib is quadratic in the length.
    nearest = difflib.get_close_matches(name[:100].casefold(), by_folded, n=1)
    return (
        f"Did you mean {quote(by_folded[nearest[0]])}?" if nearest else f"There are {quote_some(by_folded.values())}."
    )


def _printable(text: str) -> str:
    return text.encode(errors="replace").decode().replace("\0", "\\0")


def _blank(kind: type[ProblemError]) -> ProblemError:
    """For unpickling, whatever arguments the class takes."""
    return kind.__new__(kind)
