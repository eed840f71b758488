import pytest

from smallarea.tables.geography.matching import Vocabulary, decimal_key, match, merge_spellings


def labelled(*labels, start=1):
    coded = {str(code): label for code, label in enumerate(labels, start)}
    return Vocabulary(list(coded), coded)


def test_labels_overrule_codes_that_two_files_use_differently():
    found = match(labelled("Male", "Female", "Other"), labelled("Female", "Male", "Diverse"))
    assert (found.pairs, found.unmatched) == ({"1": "2", "2": "1"}, ["3"])


def test_labels_in_two_languages_fall_back_on_codes():
    assert match(labelled("Male", "Female"), labelled("männlich", "weiblich")).pairs == {"1": "1", "2": "2"}


def test_area_codes_that_stata_encoded_match_by_label():
    assert match(labelled("2", "3"), Vocabulary(["1", "2", "3"])).pairs == {"1": "2", "2": "3"}


def test_areas_sort_as_people_count():
    assert merge_spellings(["A10", "A2", "10", "9", "A2 "]) == (
        ["9", "10", "A2", "A10"],
        {"9": 0, "10": 1, "A2": 2, "A2 ": 2, "A10": 3},
    )


@pytest.mark.parametrize(("ending", "key"), [("", "0"), ("10.0", "10"), (",50", ".5"), ("10.25", "10.25"), ("x", None)])
def test_any_number_of_leading_zeros_is_ignored(ending, key):
    assert decimal_key("0" * 32_000 + ending) == key
