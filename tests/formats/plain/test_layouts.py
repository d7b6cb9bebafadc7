"""Files, sheets and DataFrames that arrange the same measurements in different ways."""

import io
import struct
import zipfile

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastcal.errors import FastcalWarning, InputError
from tests.formats.plain.reading import offered, points, read, saved

pytestmark = pytest.mark.filterwarnings("error::fastcal.errors.FastcalWarning")

FRAME = pd.DataFrame({"time": [0, 1, 2], "A": [10, 5.5, 2.5], "B": [0.5, None, 6]})
POINTS = [("A", 0, 10), ("A", 1, 5.5), ("A", 2, 2.5), ("B", 0, 0.5), ("B", 2, 6)]
BODY = " / 0,10,0.5 / 1,5.5, / 2,2.5,6"


@pytest.mark.parametrize(
    "text",
    [
        "time A B / 0 10 0.5 / 1 5.5 NA / 2 2.5 6",
        "time A B / 0 10 0,5 / 1 5,5 . / 2 2,5 6",
        "# Run 3, by the window / # time A B / 0 10 0.5 / # lid open / 1 5.5 nan / 2 2.5 6",
        "Time (min)  A (mM)  B [mM] / 0 10 0.5 / 1 5.5 - / 2 2.5 6",
        "Time [A] [B] / 0 10 0.5 / 1 5.5 - / 2 2.5 6",
        "time     B     A /    0   0.5    10 /    1         5.5 /    2     6   2.5",
        '"time" "A" "B" / "1" 0 10 0.5 / "2" 1 5.5 NA / "3" 2 2.5 6',
        "| time | A | B | / |---|--:|---| / | 0 | 10 | 0.5 | / | 1 | 5.5 | | / | 2 | 2.5 | 6 |",
        "# time,A,B" + BODY,
        "time,A,B / min,mM,mM" + BODY,
        "time,A,B / [h],(a.u.),-" + BODY,
        "time,A,B / ,µg/mL,µg/mL" + BODY,
        "time,A,B / -,-,-" + BODY,
        "h,mM,mM / time,A,B" + BODY,
        "Date,2024-03-01,by hand / Day,[A],[B]" + BODY,
        "t/min,A_mM,B in ng/ml" + BODY,
        "Time \uff08min\uff09,A\u00a0(mM),B" + BODY,
        "time,A,B" + BODY + " / Measured twice",
        "time,0,1,2 / A,10,5.5,2.5 / B,0.5,,6",
        "A title / ;Day;0;1;2 / ;A;10;5,5;2,5 / ;B;0,5;;6",
        "A,10,5.5,2.5 / B,0.5,,6 / Time (h),0,1,2",
        "time,min,0,1,2 / A,mM,10,5.5,2.5 / B,mM,0.5,,6",
        "time 0 1 2 / A 10 5.5 2.5 / B 0.5 NA 6",
        "time,A,,B, / ,rep1,rep2,rep1,rep2 / 0,10,,,0.5 / 1,,5.5,, / 2,2.5,,6,",
        "Hours,analyte,DV,unit / 0,A,10,mM / 1,A,5.5,mM / 2,A,2.5,mmol/L / 0,B,0.5,nM / 2,B,6,nM",
    ],
)
def test_files(tmp_path, text):
    assert points(read(saved(tmp_path, text))) == POINTS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time A B / 0 10 0.5 / 1 5.5 / 2 2.5 6 / 3 1 7", "line 3: This row has fewer cells"),
        ("time A B / 0 10 0.5 / 1 1 500 2 / 2 2.5 6 / 3 1 7", "line 3: This row has more cells"),
        ("time,0,1,2 / A,10,high,2.5", "line 2, column '3': 'high' is not a number"),
        ("time,A / 0,1 / Second run / 0,2", "line 3, column time"),
        ("time,A,,time,B / 0,1,,0,2 / 1,2,,5,3", "side by side"),
        ("time,A / 0,1 / 1,2 / Mean,1.5", "line 4, column time"),
    ],
)
def test_refused_files(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(saved(tmp_path, text))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.T,
        FRAME.set_index("time").T,
        pd.read_csv(io.StringIO("time,0,1,2\nA,10,5.5,2.5\nB,0.5,,6")),
        pd.read_csv(io.StringIO("time,0,1,2\nA,10,5.5,2.5\nB,0.5,,6"), index_col=0),
        pd.read_csv(io.StringIO("time,A,B\nmin,mM,mM" + BODY.replace(" / ", "\n"))),
        FRAME[["A", "B"]].set_axis(pd.date_range("2024-02-28", periods=3)),
        FRAME.assign(time=pd.date_range("2024-03-01", periods=3, tz="Asia/Tokyo")),
        FRAME.assign(time=pd.period_range("2024-03-01", periods=3)),
        FRAME.assign(time=pd.to_timedelta([0, 1, 2], "h")).rename(columns={"time": "time (h)"}),
        FRAME.groupby("time").agg(["mean"]),
    ],
)
def test_dataframes(frame):
    assert points(read(frame)) == POINTS


def write_xls(path, sheets):
    book = pytest.importorskip("xlwt").Workbook()
    for name, frame in sheets.items():
        sheet = book.add_sheet(name)
        for row, cells in enumerate([frame.columns, *frame.to_numpy().tolist()]):
            for column, cell in enumerate(cells):
                if pd.notna(cell):
                    sheet.write(row, column, cell)
    book.save(str(path))


def write_xlsb(path, sheets):
    """No library writes this format. These are the records of [MS-XLSB] that a sheet of values needs."""

    def record(kind, body=b""):
        assert len(body) < 128
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(body)]) + body

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    listed, links = b"", ""
    with zipfile.ZipFile(path, "w") as book:
        for number, (name, frame) in enumerate(sheets.items(), start=1):
            listed += record(156, struct.pack("<II", 0, number) + text(f"rId{number}") + text(name))
            links += f'<Relationship Id="rId{number}" Target="worksheets/sheet{number}.bin"/>'
            data = record(148, struct.pack("<4I", 0, len(frame), 0, frame.shape[1] - 1)) + record(145)
            for row, cells in enumerate([frame.columns, *frame.to_numpy().tolist()]):
                data += record(0, struct.pack("<I13x", row))
                for column, cell in enumerate(cells):
                    if isinstance(cell, str):
                        data += record(6, struct.pack("<II", column, 0) + text(cell))
                    elif pd.notna(cell):
                        data += record(5, struct.pack("<IId", column, 0, cell))
            book.writestr(f"xl/worksheets/sheet{number}.bin", data + record(146))
        book.writestr("xl/workbook.bin", listed + record(144) + record(132))
        book.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{links}</Relationships>")


def write_book(path, **sheets):
    if path.suffix in (".xls", ".xlsb"):
        (write_xls if path.suffix == ".xls" else write_xlsb)(path, sheets)
        return path
    if path.suffix == ".ods":
        pytest.importorskip("odf")
    with pd.ExcelWriter(path) as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, index=False)
    return path


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".xlsb", ".ods"])
def test_every_sheet_with_times_is_read_or_the_one_that_is_named(tmp_path, suffix):
    notes = pd.DataFrame({"name": ["Buffer", "pH"], "from": [1, 7], "to": [2, 8]})
    path = write_book(tmp_path / f"book{suffix}", about=notes, wt=FRAME.assign(ID=7), ko=FRAME)
    with pytest.warns(FastcalWarning, match="only the sheets 'wt', 'ko' are read, not 'about'"):
        wt, ko = read(path)
    assert (wt.label, ko.label, wt.conditions.names, wt.file) == ("wt", "ko", ["7"], str(path))
    assert points([wt]) == points([ko]) == points(read(f"{path}#ko")) == POINTS
    with pytest.raises(InputError, match=r"no sheet 'Ko'.* Did you mean 'ko'"):
        read(f"{path}#Ko")


def test_a_fault_names_its_sheet(tmp_path):
    path = write_book(tmp_path / "book.xlsx", wt=FRAME, ko=FRAME.assign(A=[1, "x", 3]))
    with pytest.raises(InputError, match=r"book\.xlsx#ko, line 3, column A"):
        read(path)


def conditions(table):
    """For each series, its condition's name and what that sets."""
    return [
        (
            table.conditions and table.conditions.names[table.conditions.codes[series.rows[0]]],
            {each.target: each.values[each.codes[series.rows[0]]].value for each in table.settings},
        )
        for series in table.series
    ]


@pytest.mark.parametrize(
    ("header", "is_refused", "expected"),
    [
        ("time,B (dose=1),B (dose=2.5)", False, [(None, {"dose": 1}), (None, {"dose": 2.5})]),
        ("time,B [dose=1 mg],B (dose=2 mg)", False, [(None, {"dose": 1}), (None, {"dose": 2})]),
        (",dose=1,dose=2 / time,B,B", False, [(None, {"dose": 1}), (None, {"dose": 2})]),
        ("time,0.1,10", True, [(None, {"A": 0.1}), (None, {"A": 10})]),
        ("time,dose=1,dose=2", True, [(None, {"dose": 1}), (None, {"dose": 2})]),
        ("time,wild type,mutant (x)", True, [("wild type", {}), ("mutant (x)", {})]),
        ("time,B_wt,B_ko", True, [("wt", {}), ("ko", {})]),
        ("time,B (wt),B (ko)", True, [("wt", {}), ("ko", {})]),
        (",wt,ko / time,B,B", True, [("wt", {}), ("ko", {})]),
    ],
)
def test_a_column_for_each_condition(tmp_path, header, is_refused, expected):
    path, columns = saved(tmp_path, f"{header} / 0,1,2 / 5,3,4"), None
    if is_refused:
        with pytest.raises(InputError) as caught:
            read(path)
        columns = offered(caught.value, -1 if "wild" in header else 0)
    (table,) = read(path, columns)
    assert points([table]) == [("B", 0, 1), ("B", 0, 2), ("B", 5, 3), ("B", 5, 4)]
    assert conditions(table) == expected


def test_a_spare_column_is_not_taken_for_a_condition(tmp_path):
    path = saved(tmp_path, "time,Temp,10 µM,25 µM / 0,37,1,2")
    with pytest.raises(InputError) as caught:
        read(path)
    (table,) = read(path, offered(caught.value, 0) | offered(caught.value, 1))
    assert (conditions(table), table.settings[0].unit) == ([(None, {"A": 10}), (None, {"A": 25})], "µM")


def test_the_other_columns_hold_for_each_condition(tmp_path):
    text = "subject,time,add(A),k2,B (k1=1),SD,B (k1=2),SD / x,0,5,3,1,0.1,2,0.2 / y,1,,4,3,0.3,,"
    (table,) = read(saved(tmp_path, text))
    assert conditions(table) == [("x, k1=1", {"k2": 3, "k1": 1}), ("x, k1=2", {"k2": 3, "k1": 2})]
    assert [each.deviations.tolist() for each in table.series] == [[0.1, 0.3], [0.2]]
    dosed = table.conditions.codes[table.doses[0].rows]
    assert [table.conditions.names[code] for code in dosed] == ["x, k1=1", "x, k1=2"]


@pytest.mark.parametrize(
    "text",
    [
        "subject,dose,0,1.5 / x,1,1,3 / y,2,2,4",
        "Subject,0 h,1.5 h / x,1,3 / y,2,4",
        "subject,observable,0,1.5 / x,B,1,3 / y,B,2,4",
        "0,0,1.5,1.5,notes / 1,2,3,4,fine",
    ],
)
def test_a_column_for_each_time(tmp_path, text):
    with pytest.raises(InputError, match="If the headings are times") as caught:
        read(saved(tmp_path, text))
    assert len(caught.value.faults) == 1
    (table,) = read(saved(tmp_path, text), offered(caught.value))
    assert points([table]) == [("B", 0, 1), ("B", 0, 2), ("B", 1.5, 3), ("B", 1.5, 4)]
    if table.conditions:
        assert table.conditions.codes[table.series[0].rows].tolist() == [0, 0, 1, 1]


NUMBERS = st.floats(1e-6, 1e6).map(lambda value: float(f"{value:.6g}"))


@pytest.mark.filterwarnings("ignore::fastcal.errors.FastcalWarning")
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    rows=st.lists(st.tuples(NUMBERS, NUMBERS, st.none() | NUMBERS), min_size=2, max_size=6),
    separator=st.sampled_from([",", ";", "\t", " ", "   ", "|"]),
    has_title=st.booleans(),
    has_units=st.booleans(),
    is_transposed=st.booleans(),
)
def test_any_mix_of_layouts(tmp_path_factory, rows, separator, has_title, has_units, is_transposed):
    cells = [("Day", "A", "B"), *[("d", "mM", "mM")] * has_units, *rows]
    lines = [["NA" if cell is None else str(cell) for cell in row] for row in cells]
    lines = zip(*lines, strict=True) if is_transposed else lines
    text = "Results\n\n" * has_title + "\n".join(map(separator.join, lines))
    expected = [("A", time, a) for time, a, _ in rows] + [("B", time, b) for time, _, b in rows if b]
    assert points(read(saved(tmp_path_factory.mktemp("mix"), text))) == sorted(expected)
