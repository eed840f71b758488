"""Which columns a job's replicate weights are in."""

import re
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase

from smallarea.core.problems import Faults, quote, quote_some
from smallarea.spec.replicates import MOST_REPLICATES, Replicates
from smallarea.tables.readers.table import text_key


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
        )
        return []
    stems = {name: re.sub(r"[0-9]+", "0", text_key(name)) for name in found}
    usual, count = Counter(stems.values()).most_common(1)[0]
    if 2 * count > len(found) and (strays := [name for name, stem in stems.items() if stem != usual]):
        example = next(name for name, stem in stems.items() if stem == usual)
        faults.add(
            "invalid_replicates",
            f"The pattern {quote(pattern)} matches {count:,} columns named like {quote(example)}, but also "
            f"{quote_some(strays, 5)}. Narrow it ([0-9] stands for a digit), or list the replicate weights by name.",
        )
        return []
    return found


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
        )
