import pytest

from smallarea import ProblemError
from smallarea.core.problems import Faults
from smallarea.tables.binding.replicates import matching_names


def numbered(form, last=16, first=1):
    return [form.format(number) for number in range(first, last + 1)]


def matched(pattern, names):
    found = matching_names(pattern, names, faults := Faults())
    faults.raise_any()
    return found


PERSONS, HOUSEHOLDS = numbered("repwtp{}"), numbered("repwt{}")
WAVES = numbered("w1_rep{}") + numbered("w2_rep{}")
JACKKNIFE = [f"jk_{stratum}_{cluster}" for stratum in range(1, 9) for cluster in (1, 2)]


@pytest.mark.parametrize(
    ("pattern", "names", "named"),
    [
        ("repwtp?", PERSONS, "but not 'repwtp10'"),
        ("REPWTP1*", PERSONS, "but not 'repwtp2'"),
        ("r0*", numbered("r{:02}"), "but not 'r10'"),
        ("w2_rep?", WAVES, "but not 'w2_rep10'"),
        ("repwt*", HOUSEHOLDS + PERSONS, "but also 'repwtp1'"),
        ("*rep*", HOUSEHOLDS + PERSONS + numbered("crep{}"), "but also 'repwtp1'"),
        ("w?_rep*", WAVES, "but also 'w2_rep1'"),
    ],
)
def test_a_pattern_for_part_of_a_set_or_for_several_is_refused(pattern, names, named):
    with pytest.raises(ProblemError, match=f"invalid_replicates: .*{named}"):
        matched(pattern, names)


@pytest.mark.parametrize(
    ("pattern", "names", "expected"),
    [
        ("repwtp*", HOUSEHOLDS + PERSONS, PERSONS),
        ("repwt[0-9]*", HOUSEHOLDS + PERSONS, HOUSEHOLDS),
        ("repwt[1-9]*", ["repwt0", *HOUSEHOLDS], HOUSEHOLDS),
        ("w2_rep*", WAVES, WAVES[16:]),
        ("jk_*", JACKKNIFE, JACKKNIFE),
        ("rep_?", ["rep_a", "rep_b", "rep_c", "age"], ["rep_a", "rep_b", "rep_c"]),
    ],
)
def test_a_pattern_for_one_whole_set_is_taken(pattern, names, expected):
    assert matched(pattern, names) == expected
