"""Pair the codes of one table with another's, where they are written differently."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from smallarea.core.lazy import uncollected
from smallarea.core.problems import quote, some
from smallarea.core.remarks import Remarks
from smallarea.tables.readers.table import text_key

PIECES = re.compile(r"([0-9]+)|([^0-9]+)")


def tidy(text: str) -> str:
    """Within a table, codes that differ only by outer spaces or Unicode form are one code."""
    return unicodedata.normalize("NFC", text).strip()


def natural_order(text: str) -> tuple[list[tuple[int, str, str]], str]:
    """Sorts area 2 before area 10."""
    if text.isascii() and text.isdigit():
        return [(len(digits := text.lstrip("0")), digits, "")], text
    pieces = PIECES.findall(tidy(text))
    return [(len(digits.lstrip("0")) if digits else 2**31, digits.lstrip("0"), other) for digits, other in pieces], text


def number_key(text: str) -> str | None:
    """The same for 01001, 1001 and 1001.0. Not for 1.1 and 1.10, which may be two areas.

    Joined codes are read part by part, and the US Census Bureau's 0500000US01001 as 01001.
    """
    if text.isascii() and text.isdigit():
        return text.lstrip("0") or "0"
    if "/" in text:
        return "/".join(number_key(part) or text_key(part) for part in text.split("/"))
    text = re.sub(r"^[0-9A-Z]{7}US(?=[0-9])", "", text)
    # Each zero has one way to match, or a long run of them would take quadratic time.
    found = re.fullmatch(r"([-+]?)0*(0|[1-9][0-9]*)(?:[.,]0{1,2}|[.,]0{4,})?", text.strip())
    return found[1].strip("+") + found[2] if found else None


def decimal_key(text: str) -> str | None:
    """For categories, which are also the same as 0.5, 0.50 and 0,5; and as true and 1."""
    text = {"true": "1", "false": "0"}.get(text.strip().lower(), text)
    found = re.fullmatch(r"([-+]?)0*([1-9][0-9]*|)[.,]([0-9]*?[1-9])0*", text.strip())
    return f"{found[1].strip('+')}{found[2]}.{found[3]}" if found else number_key(text)


@dataclass(frozen=True)
class Vocabulary:
    """A column's distinct codes, and the file's labels for them."""

    codes: Iterable[str]
    labels: Mapping[str, str] = field(default_factory=dict)


@dataclass
class Matches:
    pairs: dict[str, str] = field(default_factory=dict)
    loose: list[str] = field(default_factory=list)  # codes that matched only in another spelling
    unmatched: list[str] = field(default_factory=list)

    def warn(self, remarks: Remarks, code: str, what: str) -> None:
        if self.loose:
            examples = some(f"{quote(text)} as {quote(self.pairs[text])}" for text in self.loose)
            remarks.warn(code, f"{what} were matched despite differences in case, spaces or number format: {examples}.")


def match(source: Vocabulary, target: Vocabulary, as_number: Callable[[str], str | None] = number_key) -> Matches:
    """The reading that matches most. Labels win a tie or a conflict: two files may number things differently."""
    sides = [(True, True), (True, False), (False, True), (False, False)]
    possible = [pair for pair in sides if (source.labels or not pair[0]) and (target.labels or not pair[1])]
    attempts = [_match_as(source, target, *pair, as_number) for pair in possible]
    if source.labels and target.labels:
        by_label = attempts[0].pairs.items()
        attempts = [found for found in attempts if all(found.pairs.get(code) == twin for code, twin in by_label)]
    return min(attempts, key=lambda found: len(found.unmatched))


def _match_as(
    source: Vocabulary,
    target: Vocabulary,
    source_labelled: bool,
    target_labelled: bool,
    as_number: Callable[[str], str | None],
) -> Matches:
    sources = {code: source.labels.get(code, code) if source_labelled else code for code in source.codes}
    targets = {code: target.labels.get(code, code) if target_labelled else code for code in target.codes}
    found, code_of = Matches(), {text: code for code, text in targets.items()}
    if code_of.keys() >= set(sources.values()) and len(set(map(tidy, code_of))) == len(targets):
        return Matches({code: code_of[text] for code, text in sources.items()})
    for key in (tidy, text_key, as_number):
        if len(found.pairs) == len(sources):
            break
        index = defaultdict(list)
        for code, text in targets.items():
            index[key(text)].append(code)
        # 01 and 1 in one table are two things, so neither may be taken for a third spelling.
        spellings = Counter(map(key, set(map(tidy, sources.values())))) if key is as_number else None
        for code, text in sources.items():
            if code in found.pairs or (reading := key(text)) is None:
                continue
            if len(candidates := index.get(reading, [])) == 1 and (spellings is None or spellings[reading] == 1):
                found.pairs[code] = candidates[0]
                if unicodedata.normalize("NFC", text) != unicodedata.normalize("NFC", targets[candidates[0]]):
                    found.loose.append(code)
    found.unmatched = [code for code in sources if code not in found.pairs]
    return found


@uncollected()
def merge_spellings(codes: Iterable[str]) -> tuple[list[str], dict[str, int]]:
    """A table's own codes in natural order, and the position of every spelling among them."""
    first: dict[str, str] = {}
    ordered = sorted((natural_order(code)[0], tidy(code), len(code), code) for code in codes)
    for _, key, _, code in ordered:
        first.setdefault(key, code)
    position = {key: at for at, key in enumerate(first)}
    return list(first.values()), {code: position[key] for _, key, _, code in ordered}


def display_names(codes: list[str], labels: Mapping[str, str]) -> list[str]:
    """The labels, if they tell all the codes apart; else the codes."""
    named = [labels.get(code) for code in codes]
    return codes if None in named or len(set(named)) < len(codes) else [str(name) for name in named]
