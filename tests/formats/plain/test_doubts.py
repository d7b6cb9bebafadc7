"""Headings that could be misread, and ordinary jobs that must get no warning."""

import openpyxl
import pytest

from fastcal.errors import FastcalWarning, InputError
from tests.formats.plain import test_experiments as experiments
from tests.formats.plain.reading import offered, points, read, saved

pytestmark = pytest.mark.filterwarnings("error::fastcal.errors.FastcalWarning")


@pytest.mark.parametrize("header", ["A-1,A-2", "A - 1 (mM),A - 2 (mM)", "A/1,A/2", "A_1,A_2", "A #1,A #2"])
def test_numbered_replicates_are_no_formulas(tmp_path, header):
    path = saved(tmp_path, f"time,{header} / 1,5,6")
    with pytest.raises(InputError, match="replicates") as caught:
        read(path)
    columns = offered(caught.value, 0 if "formulas" in str(caught.value) else 1)
    (table,) = read(path, columns)
    assert (points([table]), table.conditions) == ([("A", 1, 5), ("A", 1, 6)], None)


@pytest.mark.parametrize(
    ("unit", "factor"),
    [("x1000", "1000"), ("thousands", "1000"), ("10^6 cells/mL", "1e6"), ("10\u207b\u00b3 M", "1e-3")],
)
def test_a_factor_in_a_unit_is_pointed_out(tmp_path, unit, factor):
    path = saved(tmp_path, f"time,A ({unit}) / 1,5")
    with pytest.warns(FastcalWarning, match="as they stand") as caught:
        read(path)
    names = [points(read(path, offered(caught[0].message, which)))[0][0] for which in (0, 1)]
    assert names == ["A", f"A / {factor}"]


def test_a_logarithm_in_the_place_of_a_unit(tmp_path):
    path = saved(tmp_path, "time,A (log10 copies/mL) / 1,5")
    with pytest.raises(InputError) as caught:
        read(path)
    assert points(read(path, offered(caught.value))) == [("log10(A)", 1, 5)]


def test_a_comma_in_brackets_needs_no_quotes(tmp_path):
    (table,) = read(saved(tmp_path, "time,input(k1, linear),A / 0,2,5 / 1,3,6"))
    assert (points([table]), table.inputs[0].is_linear) == ([("A", 0, 5), ("A", 1, 6)], True)


def test_dates_saved_as_numbers_under_a_unit_of_time(tmp_path):
    path = saved(tmp_path, "time (h),A / 45300.25,5 / 45300.5,6 / 45301.25,7")
    with pytest.warns(FastcalWarning, match="saved as numbers, from 2024-01-09") as caught:
        read(path)
    as_dates, as_hours = (read(path, offered(caught[0].message, which))[0].time for which in (0, 1))
    assert (as_dates.tolist(), as_hours[0]) == ([0, 6, 24], 45300.25)
    read(saved(tmp_path, "time (min),A / 30000,5 / 45000,6 / 60000,7"))


def test_a_sheet_of_notes_gets_no_warning(tmp_path):
    book = openpyxl.Workbook()
    for row in (["time", "A"], [1, 5]):
        book.active.append(row)
    notes = book.create_sheet("Notes")
    for row in (["Plate reader, second run"], ["Buffer", "PBS"], ["pH", 7.4]):
        notes.append(row)
    book.save(tmp_path / "book.xlsx")
    assert points(read(tmp_path / "book.xlsx")) == [("A", 1, 5)]


def test_an_initial_concentration_of_an_amount():
    model = "compartment V = 2; substanceOnly species A in V; A = 1; A -> ; k1 * A; k1 = 1"
    problem = experiments.load("time,V,[A]_0,[A] / 0,2,5,1 / 0,4,3,1", model, {"k1": (0.01, 10)})
    assert problem.simulate({"k1": 1})["simulation"].tolist() == pytest.approx([5, 3])


@pytest.mark.parametrize(
    "timed",
    ["-> A; u * sin(time)", "at time > 5 && u > 0: A = 2", "at time > 5: A = A + u", "B := A * time"],
)
def test_time_that_does_not_act_in_the_preequilibration(timed):
    model = f"-> A; 1 + u; A -> ; k1 * A; A = 0; k1 = 1; u = 1; {timed}"
    text = f"time,{'B' if ':=' in timed else 'A'} / 1,1"
    experiments.read(text, model, {"k1": (0.01, 10)}, preequilibrate={"u": 0})
    if ":=" not in timed:
        with pytest.warns(FastcalWarning, match="depends on time"):
            experiments.read(text, model, {"k1": (0.01, 10)}, preequilibrate={"u": 0.5})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("add(A),B / 0,1,0 / 0,2,0 / 1,,1 / 1,,2", "a dose at this time already"),
        ("add(A),B / 2,1,1 / 2,2,2 / 2,4,4", "a dose at this time already"),
        ("add(A),B / 0,0,0 / 0,2,0 / 1,0,0 / 1,0,2", "This sample has no dose"),
        ("input(u),B / 0,,1 / 1,2,1 / 2,,1 / 0,,1 / 1,,1 / 2,2,1", "starts again, with other inputs"),
    ],
)
def test_groups_without_labels_are_not_merged(text, words):
    with pytest.raises(InputError, match=words):
        experiments.read(f"time,{text}")


def test_a_time_course_without_the_input_of_another():
    with pytest.warns(FastcalWarning, match="replicates with the same inputs"):
        experiments.read("time,input(u),B / 0,2,1 / 1,,1 / 2,,1 / 0,,1 / 1,,1 / 2,,1")
    experiments.read("time,input(u),B / 0,2,1 / 1,,1 / 2,,1 / 0,2,1 / 1,,1 / 2,,1")


def test_tables_are_doubted_as_replicates_only_if_they_differ():
    first = experiments.table("time,B / 1,4 / 2,6 / 4,5")
    experiments.read([first, first.assign(B=[4.4, 5.5, 5.2])])
    with pytest.warns(FastcalWarning, match="fitted as replicates"):
        experiments.read([first, first.assign(B=2 * first.B)])
