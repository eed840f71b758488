"""No respondent's answer is in what a job publishes, or can be solved for from it, even by another respondent."""

import json

import pytest

from smallarea.release.disclosure.complements import Complements, Hidden
from tests.support.surveys import Reader, printed, published_rows, survey


def solvable(seed, method="direct", blank_suppressed=True, **fields):
    own = survey(seed, "distribution" if seed % 2 else "mean")
    # Without errors no row is suppressed for its precision, so the reader gets all that the disclosure rules leave.
    result = own.estimate(method=method, uncertainty=False, **fields)
    return Reader(own, published_rows(result, blank_suppressed=blank_suppressed), method == "direct").solvable()


@pytest.mark.parametrize("seed", range(40))
def test_no_answer_can_be_solved_for(seed):
    assert solvable(seed, "kernel_mixed" if seed % 5 == 4 else "direct") == (0, 0)


def test_the_reader_succeeds_if_nothing_is_withheld():
    assert all(solvable(seed, blank_suppressed=False)[0] for seed in range(4))


def test_the_reader_succeeds_without_complements(monkeypatch):
    monkeypatch.setattr(Complements, "hide", lambda self, risks, earlier=None: Hidden(risks.rows, risks.sample))
    assert sum(any(solvable(seed)) for seed in range(12)) >= 3


@pytest.mark.parametrize(("seed", "method"), list(enumerate(["direct", "kernel_mixed", "ebp"] * 2)))
def test_no_answer_is_printed_in_any_file(seed, method, tmp_path):
    own = survey(seed, "distribution")
    result = own.estimate(method=method, indicators=["mean", "p0.01", "p30", "median", "p99.99"], line=None)
    assert printed(own, [result.estimates.write_csv()])
    blanked = result.blanked()
    for level in result.diagnostics["levels"]:
        blanked.write(tmp_path / f"{level}.sdmx.csv", level=level)
    blanked.save(tmp_path)
    texts = [path.read_text() for path in tmp_path.iterdir()]
    assert printed(own, [*texts, json.dumps(blanked.diagnostics), repr(blanked)]) == []
