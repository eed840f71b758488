import numpy as np
import pytest

from smallarea import ProblemError
from smallarea.core.remarks import Remarks
from smallarea.tables.geography.periods import timeline


@pytest.mark.parametrize(
    ("names", "gaps"),
    [
        (["2019", "2021", "2022"], [2, 1]),
        (["2019.0", "2021.0", "2022.0"], [2, 1]),
        (["2024-Q4", "2025-Q1", "2025-Q3"], [1, 2]),
        (["Q4 2024", "Q1 2025", "3rd quarter 2025"], [1, 2]),
        (["20244", "20251", "20253"], [1, 2]),
        (["2024H2", "2025H1", "H1 2026"], [1, 2]),
        (["2011-12", "2012-01", "2012-3"], [1, 2]),
        (["2011-12", "2012-13", "2014/15"], [1, 2]),
        (["1999/00", "2000/2001", "2002/03"], [1, 2]),
        (["2010-2014", "2011–2015", "2013-17"], [1, 2]),
        (["202412", "202501", "202503"], [1, 2]),
        (["12/2024", "01/2025", "03/2025"], [1, 2]),
        (["December 2024", "Jan 2025", "2025 March"], [1, 2]),
        (["Dec-24", "Jan-25", "Mar-25"], [1, 2]),
        (["January", "February", "April"], [1, 2]),
        (["Autumn 2020", "Spring 2021", "Summer 2021"], [2, 1]),
        (["2024-12-31", "2025-01-31", "2025-02-28"], [1, 1]),
        (["2024-12-30 00:00:00.000000", "2025-01-06 00:00:00.000000", "2025-01-20 00:00:00.000000"], [1, 2]),
        (["30.12.2024", "6 January 2025", "Jan 20, 2025"], [1, 2]),
        (["01/10/2024", "01/01/2025", "01/07/2025"], [1, 2]),
        (["10/01/2024", "01/01/2025", "07/01/2025"], [1, 2]),
        (["wave 2", "wave 10", "Wave 11"], [8, 1]),
        (["1", "2", "10"], [1, 8]),
    ],
)
def test_periods_sort_as_they_are_meant_and_keep_their_gaps(names, gaps):
    remarks = Remarks()
    found = timeline(names[::-1], {}, remarks)
    assert found.names == names
    assert np.diff(found.time) / np.diff(found.time)[0] == pytest.approx(np.divide(gaps, gaps[0]))
    assert [warning.code for warning in remarks.warnings] == ["overlapping_periods"] * ("2010-2014" in names)


def test_other_periods_are_evenly_spaced_with_a_warning():
    remarks = Remarks()
    found = timeline(["early 2021", "late 2020", "early 2020"], {}, remarks)
    assert (found.names, found.time.tolist()) == (["early 2020", "late 2020", "early 2021"], [0, 1, 2])
    assert remarks.warnings[0].code == "periods_not_dated"


def test_labels_name_periods_and_their_codes_order_them():
    assert timeline(["2", "1"], {"1": "before", "2": "after"}, Remarks()).names == ["before", "after"]


def test_two_spellings_of_one_time_are_one_period():
    assert timeline(["2024-Q4", "Q4 2024", "2024-Q3"], {}, Remarks()).position == {
        "2024-Q3": 0,
        "2024-Q4": 1,
        "Q4 2024": 1,
    }


def test_dates_whose_order_is_in_doubt_are_refused():
    with pytest.raises(ProblemError, match="ambiguous_period"):
        timeline(["01/02/2024", "02/01/2024"], {}, Remarks())
