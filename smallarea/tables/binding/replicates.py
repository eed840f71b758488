"""Which columns a job's replicate weights are in."""

import re
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase

from smallarea.core.problems import Faults, quote, quote_some
from smallarea.spec.replicates import MOST_REPLICATES, Replicates
from smallarea.tables.readers.table import text_key

MOST_SETS = 4
"""Of replicate weights in one file, by wave or by kind of unit. Each has more weights than this."""


def matching_names(pattern: str, names: Sequence[str], faults: Faults) -> list[str]:
    """Those that fit the pattern as it is written; or, if none does, in any case."""
    found = [name for name in names if fnmatchcase(name, pattern)]
    found = found or [name for name in names if fnmatchcase(text_key(name), text_key(pattern))]
    if not found:
        faults.add(
            "unknown_column",
            f"The pattern {quote(pattern)} in columns.replicate_weights matches no column of the sample that the job "
            f"does not use otherwise. Those are {quote_some(names) or 'none'}. Write * for any characters, as in "
            "'rep*'.",
            "columns.replicate_weights",
        )
        return []
    if complaint := _of_several_sets(found) or _of_part_of_a_set(found, names):
        faults.add(
            "invalid_replicates", f"The pattern {quote(pattern)} {complaint}, or list the replicate weights by name."
        )
        return []
    return found


def _stem(name: str) -> str:
    return re.sub(r"[0-9]+", "0", text_key(name))


def _of_several_sets(found: Sequence[str]) -> str | None:
    """Such as the households' and the persons', or those of two waves."""
    numbers = [re.findall(r"[0-9]+", name) for name in found]
    sets = list(map(_stem, found))
    if len(set(sets)) == 1 and len(numbers[0]) > 1:
        # A jackknife's can be numbered by stratum and cluster, but it then has many strata.
        first, last = ({own[at] for own in numbers} for at in (0, -1))
        sets = [own[0] for own in numbers] if len(first) <= MOST_SETS < len(last) == len(found) / len(first) else sets
    usual, count = Counter(sets).most_common(1)[0]
    strays = [name for name, own in zip(found, sets, strict=True) if own != usual]
    if not strays or (count <= MOST_SETS and 2 * count <= len(found)):
        return None
    return (
        f"matches {count:,} columns named like {quote(found[sets.index(usual)])}, but also {quote_some(strays, 5)}. "
        "Narrow it ([0-9] stands for a digit)"
    )


def _of_part_of_a_set(found: Sequence[str], names: Sequence[str]) -> str | None:
    """The one numbered 0 is the full weight in some surveys, and a column of another set differs in two numbers."""
    numbers = [re.findall(r"[0-9]+", name) for name in found]
    if len(set(map(_stem, found))) > 1 or not numbers[0]:
        return None
    fixed = [at for at, own in enumerate(zip(*numbers, strict=True)) if len(set(own)) == 1 < len(numbers[0])]

    def belongs(name: str) -> bool:
        own = re.findall(r"[0-9]+", name)
        return _stem(name) == _stem(found[0]) and all(own[at] == numbers[0][at] for at in fixed) and int(own[-1]) > 0

    matched = set(found)
    if missed := [name for name in names if name not in matched and belongs(name)]:
        return (
            f"matches {len(found):,} column{'s' * (len(found) > 1)} but not {quote_some(missed, 5)}, which are named "
            "alike. A variance needs the whole set. Widen it (* stands for any characters)"
        )
    return None


def check_count(replicates: Replicates, columns: Sequence[str], faults: Faults) -> None:
    if not 2 <= len(columns) <= MOST_REPLICATES:
        faults.add(
            "invalid_replicates",
            f"A variance needs from 2 to {MOST_REPLICATES:,} replicate weights, but columns.replicate_weights gives "
            f"{len(columns):,}: {quote_some(columns, 3)}.",
        )
    elif replicates.factors is not None and len(replicates.factors) != len(columns):
        faults.add(
            "invalid_replicates",
            f"replicates.factors has {len(replicates.factors):,} numbers, but there are {len(columns):,} replicate "
            f"weights, from {quote(columns[0])} to {quote(columns[-1])}. Give one for each, in that order.",
            "replicates.factors",
        )
