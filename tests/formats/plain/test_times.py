"""Time columns: their headings, units, clock times and dates."""

from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fastcal.errors import FastcalWarning, InputError
from tests.formats.plain.reading import offered, read, saved

pytestmark = pytest.mark.filterwarnings("error::fastcal.errors.FastcalWarning")

MINUTE, HOUR, DAY = 60, 3600, 86400


def table(heading, cells):
    return pd.DataFrame({heading: cells.split("|"), "B": 1})


def times(*arguments, **options):
    return read(*arguments, **options)[0].time.tolist()


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        *(
            (heading, "min")
            for heading in ("Minutes", "min", "t_min", "Time [min]", "time.min.", "Zeit (min)")
        ),
        *((heading, "h") for heading in ("Time in hours", "hr", "Elapsed time (h)", "Time (h after dose)")),
        ("day", "d"),
        ("Year", "years"),
        ("t", ""),
    ],
)
def test_headings(heading, unit):
    (found,) = read(table(heading, "0|1.5"))
    assert (found.time.tolist(), found.time_unit) == ([0, 1.5], unit)


def test_a_name_of_the_model_is_no_time():
    (found,) = read(pd.DataFrame({"t": [1], "Day": [2], "X": [3]}), model="X' = -day * X; X = 1; day = 1")
    assert (found.time.tolist(), found.settings[0].target) == ([1], "day")


@pytest.mark.parametrize(
    ("heading", "cells", "expected"),
    [
        ("time (h)", "0|0:30:00|26:15:00|-0:15:00", [0, 0.5, 26.25, -0.25]),
        ("time (h)", "0:00|1:30", [0, 1.5]),
        ("time (min)", "0:00|1:30|2:00.6", [0, 1.5, 2.01]),
        ("time (min, h:mm)", "0:00|1:30", [0, 90]),
        ("time (h)", "0|30 min|1 h 15 min|2d|steady state", [0, 0.5, 1.25, 48, np.inf]),
        ("time (h)", "1 day, 2:00:00|-1 days +23:30:00", [26, -0.5]),
        ("time", "Day 0|day 3|D14", [0, 3, 14]),
        ("time", "0|5 min|7.5min", [0, 5, 7.5]),
        ("time (h, from 8:30)", "9:00|1:00 PM", [0.5, 4.5]),
        ("date", "2020-02-28|2020-03-01", [0, 2]),
        ("date", "28/02/2020|01/03/2020", [0, 2]),
        ("date", "2/28/20|3/1/20", [0, 2]),
        ("date", "01.02.2020|03.02.2020", [0, 2]),
        ("date", "28-Feb-20|1 March 2020|Mar 2, 2020|Tue, 3 Mar 2020", [0, 2, 3, 4]),
        ("date", "20200228|20200301", [0, 2]),
        ("date", "43889|43891", [0, 2]),
        ("date (weeks)", "2020-W52|2021-W01", [0, 2]),
        ("time (d, from 2020-02-20)", "2020/02/28|2020/03/01", [8, 10]),
        ("time (h)", "2024-03-31T00:00+01:00|2024-03-31T04:00+02:00", [0, 3]),
        ("time (h)", "13/01/2024 22:00|14/01/2024 01:30:00", [0, 3.5]),
    ],
)
def test_cells(heading, cells, expected):
    assert times(table(heading, cells)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("heading", "cells", "words", "expected"),
    [
        ("time", "0:00:00|0:10:00", "in what unit", [[0, 10]]),
        ("time", "30 min|2 h", "in what unit", [[0.5, 2]]),
        ("time", "0:00|1:30", "hours and minutes, or minutes and seconds", [[0, 1.5], [0, 1.5]]),
        ("time (h)", "9:00|9:30|11:00", "time of day", [[0, 0.5, 2]]),
        ("date (d)", "01/02/2021|01/03/2021", "ambiguous", [[0, 28], [0, 1]]),
        ("date (d)", "24/03/01|24/03/02", "ambiguous", [[0, 365], [0, 1]]),
        ("date", "2021-01-01|2021-02-01", "in what unit", [[0, 31]]),
    ],
)
def test_what_is_unclear_is_refused_with_the_options_that_settle_it(heading, cells, words, expected):
    with pytest.raises(InputError, match=words) as caught:
        read(table(heading, cells))
    for which, each in enumerate(expected):
        assert times(table(heading, cells), offered(caught.value, which)) == each


@pytest.mark.parametrize(
    ("heading", "cells", "words"),
    [
        ("date", "13/01/2020|01/14/2020", "no date of the form"),
        ("date", "2020-02-28|2020-02-30", "not a number, nor a time"),
        ("date", "2020-02-28|5", "is no date"),
        ("time (h)", "0:30:00|2", "bare number"),
        ("time (h, from first)", "22:00|23:00|1:00", "next day"),
        ("time", "0 h|1 h-2 h", "not a number, nor a time"),
        ("time (d, from 8:00)", "2020-02-28", "takes a date for dates"),
        ("time", "0|-inf", "before any start"),
    ],
)
def test_refusals(heading, cells, words):
    with pytest.raises(InputError, match=words):
        read(table(heading, cells))


def test_a_date_beside_a_time_of_day(tmp_path):
    path = saved(tmp_path, "Date,Time,B / 2024-01-31,22:00,1 / 2024-02-01,01:30,2")
    assert times(path, time_unit=HOUR) == [0, 3.5]


def test_cells_of_a_workbook(tmp_path):
    for cells, expected in [
        ([time(0, 30), timedelta(hours=26)], [0.5, 26]),
        ([time(0, 30), datetime(1900, 1, 1, 2)], [0.5, 26]),
        ([date(2024, 1, 2), datetime(2024, 1, 3, 6)], [0, 30]),
    ]:
        book = openpyxl.Workbook()
        for row in [("time", "B"), *((cell, 1) for cell in cells)]:
            book.active.append(row)
        book.save(tmp_path / "book.xlsx")
        assert times(tmp_path / "book.xlsx", time_unit=HOUR) == expected


def test_times_are_converted_to_the_model_s_unit_with_a_warning_that_either_option_ends():
    data = table("Time (min)", "0|6|90")
    with pytest.warns(FastcalWarning, match="in min and the model's in h") as caught:
        (found,) = read(data, time_unit=HOUR)
    assert (found.time.tolist(), found.time_unit, found.time_of(30)) == ([0, 0.1, 1.5], "h", 0.5)
    assert times(data, offered(caught[0].message, 0), time_unit=HOUR) == [0, 0.1, 1.5]
    assert times(data, offered(caught[0].message, 1), time_unit=HOUR) == [0, 6, 90]


def test_a_renamed_heading_keeps_its_unit_and_a_year_has_any_usual_length():
    with pytest.warns(FastcalWarning, match="multiplied by 60"):
        assert times(table("Dauer [min]", "2"), {"Dauer": "time"}, time_unit=1) == [120]
    assert times(table("Year", "1900"), time_unit=365 * DAY) == [1900]
    with pytest.warns(FastcalWarning, match="no known unit of time"):
        assert times(table("time (m)", "2"), time_unit=1) == [2]


def test_tables_share_one_unit():
    with pytest.warns(FastcalWarning, match="another table's in h"):
        assert read([table("time (h)", "1"), table("time (min)", "30")])[1].time.tolist() == [0.5]


def test_dates_have_one_origin_unless_each_condition_is_given_its_own():
    data = table("date", "2024-03-01|2024-03-02|2024-03-11|2024-03-13").assign(subject=list("aabb"))
    with pytest.warns(FastcalWarning, match="all dates count from 2024-03-01") as caught:
        (found,) = read(data)
    assert (found.time.tolist(), found.time_of("2024-02-28")) == ([0, 1, 10, 12], -2)
    assert times(data, offered(caught[0].message)) == [0, 1, 0, 2]
    assert read([data[:2], data[2:]], {"date": "time (from 2024-03-01)"})[1].time.tolist() == [10, 12]
