import numpy as np
import pandas as pd
import pyreadstat
import pytest

from smallarea import ProblemError, estimate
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
        (["wave 01", "wave 02", "wave 99"], [1, 97]),
        (["10", "50", "90"], [1, 1]),
        (["2020-W52", "2020-W53", "2021-W01", "2021-W09"], [1, 1, 8]),
        (["2019w52", "2020w1", "2020w10"], [1, 9]),
        (["Week 52, 2019", "week 1 2020", "KW 10/2020"], [1, 9]),
        (["201952", "202001", "202010"], [1, 9]),
        (["2014-W52", "2014-W53", "2015-W01"], [3, 4]),
        (["Oct-Dec 2019", "Jan-Mar 2020", "July to September 2020"], [1, 2]),
        (["2019 Oct–Dec", "2020 Jan–Mar", "2020 Jul–Sep"], [1, 2]),
        (["Aug-Oct 2019", "Nov-Jan 2020", "May-Jul 2020"], [1, 2]),
        (["Sep-Nov 2019", "Dec-Feb 2019/20", "Jun. - Aug. 2020"], [1, 2]),
        (["Apr 2018-Mar 2019", "Apr 2019 - Mar 2020", "April 2021 to March 2022"], [1, 2]),
        (["2019-10/2019-12", "2020-01/2020-03", "2020-07/2020-09"], [1, 2]),
        (["Jan-Mar", "Apr-Jun", "Oct-Dec"], [1, 2]),
        (["Oct-Dec 19", "Jan-Mar 20", "Jul-Sep 20"], [1, 2]),
        (["Q4 19", "Q1 20", "3Q20"], [1, 2]),
        (["19Q4", "20Q1", "20-Q3"], [1, 2]),
        (["Dec-69", "Jan-70", "Mar-70"], [1, 2]),
        (["18/19", "19/20", "21/22"], [1, 2]),
    ],
)
def test_periods_sort_as_they_are_meant_and_keep_their_gaps(names, gaps):
    remarks = Remarks()
    found = timeline(names[::-1], {}, remarks)
    assert found.names == names
    assert np.diff(found.time) / np.diff(found.time)[0] == pytest.approx(np.divide(gaps, gaps[0]))
    assert [warning.code for warning in remarks.warnings] == ["overlapping_periods"] * ("2010-2014" in names)


@pytest.mark.parametrize(
    ("names", "gaps"),
    [
        (["FY98", "FY99", "FY00", "FY02"], [1, 1, 2]),
        (["98", "99", "0", "2"], [1, 1, 2]),
        (["'99", "'00", "'02"], [1, 2]),
        (["Census 81", "Census 91", "Census 11"], [1, 2]),
        (["98/99", "99/00", "01/02"], [1, 2]),
        (["Q4 99", "Q1 00", "Q3 00"], [1, 2]),
        (["Dec-99", "Jan-00", "Mar-00"], [1, 2]),
    ],
)
def test_years_of_two_digits_run_across_a_century_with_a_warning(names, gaps):
    remarks = Remarks()
    found = timeline(sorted(names), {}, remarks)
    assert found.names == names
    assert np.diff(found.time) / np.diff(found.time)[0] == pytest.approx(gaps)
    assert [warning.code for warning in remarks.warnings] == ["periods_across_century"]


@pytest.mark.parametrize(
    ("names", "pooled"),
    [
        (["Oct-Dec 2019", "Nov-Jan 2020", "Dec-Feb 2020"], [[1, 1, 1, 0, 0], [0, 1, 1, 1, 0], [0, 0, 1, 1, 1]]),
        (["Jan 2019-Dec 2019", "Apr 2019-Mar 2020"], [[1, 1, 1, 1, 0], [0, 1, 1, 1, 1]]),
        (["2010-2012", "2011-2013"], [[1, 1, 1, 0], [0, 1, 1, 1]]),
    ],
)
def test_rolling_periods_share_what_they_have_in_common(names, pooled):
    remarks = Remarks()
    assert timeline(names, {}, remarks).years.tolist() == np.array(pooled, bool).tolist()
    assert remarks.warnings[0].code == "overlapping_periods"


@pytest.mark.parametrize(
    ("shown", "codes", "names"),
    [
        ("%tq", [239, 240, 242], ["2019q4", "2020q1", "2020q3"]),
        ("%tqCCYY-!Qq", [-1, 0, 2], ["1959q4", "1960q1", "1960q3"]),
        ("%tm", [719, 720, 729], ["2019m12", "2020m1", "2020m10"]),
        ("%tw", [3119, 3120, 3129], ["2019w52", "2020w1", "2020w10"]),
        ("%th", [119, 120, 121], ["2019h2", "2020h1", "2020h2"]),
    ],
)
def test_statas_periods_are_named_as_stata_shows_them(tmp_path, shown, codes, names):
    table = pd.DataFrame([(area, code, 0.1 * area, 0.02) for area in range(1, 4) for code in codes], columns=[*"atps"])
    pyreadstat.write_dta(table, str(tmp_path / "areas.dta"), variable_format={"t": shown})
    columns = {"area": "a", "period": "t", "outcome": "p", "standard_error": "s"}
    result = estimate(areas=tmp_path / "areas.dta", columns=columns, method="direct")
    assert result.estimates["period"].head(3).to_list() == names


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
