"""Which value of a binary outcome is 1, and which values of an outcome are its categories."""

from contextlib import suppress

from smallarea.core.problems import Faults, quote, quote_some
from smallarea.tables.geography.matching import display_names, natural_order
from smallarea.tables.readers.table import MISSING_MARKS, Column, text_key

SELF_EVIDENT = {"1": "0", "true": "false", "t": "f", "yes": "no", "y": "n"}
"""Values that say they are 1, each with the value that is then 0."""


def is_coded(column: Column, positive: object) -> bool:
    """Whether a ratio's column says yes or no, in place of holding amounts."""
    return positive is not None or (column.type in ("text", "labelled") and column.values is not None)


def binary_coding(column: Column, where: str, positive: object, faults: Faults) -> dict[str, float]:
    """0 or 1 for each cell's text; missing marks are left out."""
    asked = None if positive is None else _key(str(positive))
    keys = {
        text: _key(text) for text in column.values or [] if text_key(text) not in MISSING_MARKS or _key(text) == asked
    }
    labels = {key: _key(column.labels[text]) for text, key in keys.items() if text in column.labels}
    distinct = sorted(set(keys.values()))
    shown = {key: f"{text} = {column.labels[text]}" if text in column.labels else text for text, key in keys.items()}
    found = quote_some(shown[key] for key in distinct)
    # A file may mix spellings, such as TRUE, yes and 1.
    meaning = {key: _evident(key) for key in distinct}
    if len(distinct) > 2 and (None in meaning.values() or asked is not None):
        faults.add(
            "outcome_not_binary",
            f"The outcome, {where}, is not binary: it holds {found}. Declare any code for 'no answer' with the upload "
            "option 'missing', and name the value that counts as 1 in 'positive'. For a numeric outcome, see "
            "'target' and 'below'. For the share of each value, set 'target' to 'categories'.",
        )
    elif len(distinct) < 2 or (
        asked is None and len(set(meaning.values()) - {None}) == 1 and None not in meaning.values()
    ):
        _refuse_constant(where, found, faults)
    elif asked is not None:
        ones = [key for key in distinct if key == asked] or [key for key in distinct if labels.get(key) == asked]
        ones = ones or [key for key in distinct if meaning[key] is not None and meaning[key] == _evident(asked)]
        if len(ones) == 1:
            return {text: float(key == ones[0]) for text, key in keys.items()}
        faults.add("positive_not_found", f"'positive' is {quote(positive)}, but the outcome, {where}, holds {found}.")
    else:
        by_label = {key: _evident(labels.get(key, "")) for key in distinct}
        readings = [reading for reading in (meaning, by_label) if set(reading.values()) == {0.0, 1.0}]
        if readings and readings[0] == readings[-1]:
            return {text: float(readings[0][key] or 0) for text, key in keys.items()}
        faults.add(
            "positive_required", f"The outcome, {where}, holds {found}. Name the value that counts as 1 in 'positive'."
        )
    return {}


def category_coding(column: Column, where: str, faults: Faults) -> tuple[dict[str, int], list[str]]:
    """Each cell's position among the categories, and their names. Missing marks are left out."""
    if column.values is None:
        faults.add(
            "too_many_categories",
            f"The outcome, {where}, has too many values for the target 'categories'. Join the rarer ones. For a "
            "numeric outcome, see the targets 'mean' and 'distribution'.",
        )
        return {}, []
    texts = [text for text in column.values if text_key(text) not in MISSING_MARKS]
    first: dict[str, str] = {}
    for text in sorted(texts, key=lambda text: (natural_order(_key(text)), len(text), text)):
        first.setdefault(_key(text), text)
    if len(first) < 2:
        _refuse_constant(where, quote_some(first.values()), faults)
    keys = list(first)
    return {text: keys.index(_key(text)) for text in texts}, display_names(list(first.values()), column.labels)


def _refuse_constant(where: str, values: str, faults: Faults) -> None:
    held = f"is {values} in the whole sample" if values else "has no values"
    faults.add("constant_outcome", f"The outcome, {where}, {held}. With no variation, nothing can be estimated.")


def _evident(key: str) -> float | None:
    return 1.0 if key in SELF_EVIDENT else 0.0 if key in SELF_EVIDENT.values() else None


def _key(text: str) -> str:
    """The same for 1, 1.0 and 1,0, and for Yes and yes."""
    with suppress(ValueError):
        return f"{float(text.replace(',', '.')) + 0:.15g}"
    return text_key(text)
