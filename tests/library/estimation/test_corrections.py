"""Each of the default's corrections is needed: without it, its design is estimated worse against the known truth."""

import pytest

from benchmarks.corrections import CORRECTIONS, compared, without


@pytest.mark.slow
@pytest.mark.parametrize("name", CORRECTIONS)
def test_a_design_does_worse_without_it(name):
    on, off = compared(name, replicates=8 if CORRECTIONS[name].level == "area" else 16)
    assert off.mean() > 1.01 * on.mean()


@pytest.mark.parametrize("name", CORRECTIONS)
def test_it_can_be_taken_out_and_is_put_back(name):
    with without(CORRECTIONS[name]) as function:
        rewritten = function.__code__
    assert function.__code__.co_code != rewritten.co_code or function.__code__.co_consts != rewritten.co_consts
