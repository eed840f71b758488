"""Find areas whose codes alone put them above others in the same column: AT1 beside AT11, or 21000 beside 21001."""

import re
from collections import defaultdict
from collections.abc import Sequence

NEARLY_ALL = 0.9
"""Of the codes that could have a parent. A hierarchy gives them one, and numbers with gaps seldom do."""
DENSE = 0.6
"""Running numbers fill this much of their range. Odd ones fill half, and a hierarchy's less."""
SUMMARY_LEVEL = re.compile(r"^[0-9]{3}\w{4}US(?=.)")
"""The US Census Bureau's prefix, which differs between a state and its counties."""
NUTS = re.compile(r"[A-Z]{2}[0-9A-Z]{1,2}")
NUMBERED = re.compile(r"(.*?)([0-9]{1,18})")
LONGEST_CODE = 40


def nested_codes(given: Sequence[str]) -> dict[int, list[int]]:
    """By position: each parent, and the areas next beneath it."""
    codes = [SUMMARY_LEVEL.sub("", code.strip().upper()) for code in given]
    position = {code: at for at, code in enumerate(codes) if len(code) <= LONGEST_CODE}
    found = _by_prefix(position) | _by_zeros(position, "00") | _by_zeros(position, "000")
    return {position[parent]: [position[code] for code in under] for parent, under in found.items()}


def _by_prefix(codes: dict[str, int]) -> dict[str, list[str]]:
    lengths, under = sorted(set(map(len, codes)), reverse=True), defaultdict(list)
    for code in codes if len(lengths) > 1 else ():
        if parent := next((code[:end] for end in lengths if end < len(code) and code[:end] in codes), None):
            under[parent].append(code)
    if max(map(len, under.values()), default=0) < 2 or _running_numbers(codes):
        return {}
    if sum(map(len, under.values())) >= NEARLY_ALL * sum(len(code) > lengths[-1] for code in codes):
        return under
    return {
        parent: own
        for parent, own in under.items()
        if NUTS.fullmatch(parent) and {parent + "1", parent + "2"} <= set(own) and parent + "0" not in own
    }


def _by_zeros(codes: dict[str, int], zeros: str) -> dict[str, list[str]]:
    """Three zeros after a state's two digits are enough. Fewer of either must be the whole table's way."""
    width, under = len(zeros), defaultdict(list)
    parents = {code for code in codes if code.endswith(zeros) and not _follows_another(code, codes)}
    for code in codes if parents else ():
        if code not in parents and (parent := code[:-width] + zeros) in parents:
            under[parent].append(code)
    under = defaultdict(list, {parent: own for parent, own in under.items() if len(own) > 1})
    usual = sum(map(len, under.values())) >= NEARLY_ALL * (len(codes) - len(parents))
    if not under or (usual and (len(under) > 1 or zeros == "000") and not _running_numbers(codes)):
        return under
    return {parent: own for parent, own in under.items() if re.search("[0-9]{2}000$", parent) and zeros == "000"}


def _follows_another(code: str, codes: dict[str, int]) -> bool:
    """As 2000 follows 1999."""
    if not (parts := NUMBERED.fullmatch(code)):
        return False
    before = str(int(parts[2]) - 1)
    return parts[1] + before in codes or parts[1] + before.zfill(len(parts[2])) in codes


def _running_numbers(codes: dict[str, int]) -> bool:
    """As A1 to A25 are, though A1 begins A10."""
    series = defaultdict(set)
    for parts in filter(None, map(NUMBERED.fullmatch, codes)):
        series[parts[1]].add(int(parts[2]))
    dense = sum(len(own) for own in series.values() if len(own) > DENSE * (max(own) - min(own) + 1) and max(own) > 9)
    return 2 * dense > len(codes)
