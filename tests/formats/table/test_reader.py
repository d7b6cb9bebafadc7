import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fastcal.formats.faults import Faults, FaultsError
from fastcal.formats.table import from_frame, read_table, reader, workbook

CLEAN = "time,name,value\n0,µ one,1.5\n10,two,-0.25\n20,three,\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
KNOWN = ("time", "name", "value")
ROWS = [KNOWN, (0, "µ one", 1.5), (10, "two", -0.25), (20, "three", None)]


def content(table):
    result = list(table.columns), table.numbers("time"), table["name"].cells(), table.numbers("value")
    table.faults.raise_if_any()
    return result


def assert_clean(table):
    expected = list(KNOWN), [0, 10, 20], ["µ one", "two", "three"], [1.5, -0.25, np.nan]
    np.testing.assert_equal(content(table), expected)


def read(folder, text, encoding="utf-8"):
    (folder / "table.csv").write_bytes(text.encode(encoding))
    return read_table(folder / "table.csv", KNOWN)


def save_workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "table.xlsx")
    return folder / "table.xlsx"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert_clean(read(tmp_path, CLEAN, encoding))


@pytest.mark.parametrize(
    "text",
    [
        EUROPEAN,
        EUROPEAN.replace(";", "\t"),
        CLEAN.replace(",", ";"),
        CLEAN.replace("1.5", '"1,5"').replace("-0.25", '"-0,25"'),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n,,,,\n\n"),
        CLEAN.replace(",", ",,"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("three,", "three,NA").replace("-", "\u2212"),
        CLEAN.replace("three,", "three"),
        CLEAN.replace("time,name,value", " Time (min),NAME,Value [mM]"),
        "Results, second try\n\n" + CLEAN,
        "sep=;\n" + EUROPEAN,
        ",time,name,value\n0,0,µ one,1.5\n1,10,two,-0.25\n2,20,three,\n",
        '"time"\t"name"\t"value"\n"1"\t0\t"µ one"\t1.5\n"2"\t10\t"two"\t-0.25\n"3"\t20\t"three"\tNA\n',
    ],
)
def test_layouts(tmp_path, text):
    assert_clean(read(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("1,2\n3,4\n", "no header"),
        ("time,value,value\n1,2,3\n", "Two columns"),
        ("time,value\n0,1\n1,2,5\n", "line 3: Cell 3 of the row, '5', has no heading"),
        ('time,value\n0,"1\n', "line 2: A quoted cell"),
        ('time,value\n0,"1,234"\n', "line 2, column value: '1,234' is ambiguous"),
        ("time;value\n0;1.234\n1;0,5\n", "'1.234' is ambiguous"),
        ("time;value\n0;1.23,5\n", "not a number"),
        ("time,value\n0,<0.1\n", "'<0.1' is not a number"),
        ("time,value\n0,1_000\n", "not a number"),
        ("time,value\n" + "0,1\n" * 50 + "\0", "not text"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, words):
    with pytest.raises(FaultsError, match=words):
        content(read(tmp_path, text))


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(reader, limit, 2)
    with pytest.raises(FaultsError, match="limit"):
        read(tmp_path, CLEAN + "1,a,2\n" * 100)


@pytest.mark.parametrize("mark", [".", ","])
def test_a_long_table_keeps_every_row_and_its_line(tmp_path, mark):
    values = np.random.default_rng(0).normal(size=25_000)
    values[::1001] = np.nan
    rows = "".join(f"{i % 7}\t{value} \n\t\n" for i, value in enumerate(values))
    table = read(tmp_path, "time\tvalue\n" + rows.replace(".", mark).replace("nan", ""))
    np.testing.assert_array_equal(table.numbers("value"), values)
    np.testing.assert_array_equal(table.lines, np.arange(2, 50_002, 2))


def test_a_dataframe():
    frame = pd.DataFrame(ROWS[1:], columns=KNOWN)
    for variant in (frame, frame.set_index("time"), frame.convert_dtypes(), frame.astype(object)):
        assert_clean(from_frame(variant, Faults()))
    with pytest.raises(FaultsError, match="the DataFrame, row 1, column value: 'high'"):
        content(from_frame(frame.assign(value=[1, "high", 2]), Faults()))


def test_a_workbook(tmp_path):
    rows = [("A title",), (), *((None, *row) for row in ROWS)]
    assert_clean(read_table(save_workbook(tmp_path, data=rows), KNOWN))
    with pytest.warns(UserWarning, match="only the sheet 'data' is read, not 'notes'"):
        assert_clean(read_table(save_workbook(tmp_path, notes=[("Time", "noon")], data=rows), KNOWN))


def test_a_formula_counts_by_its_saved_value(tmp_path):
    path = save_workbook(tmp_path, data=[*ROWS[:2], (10, "two", "=-1/4"), ROWS[3]])
    with pytest.raises(FaultsError, match="C3 has no saved value"):
        read_table(path)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "computed.xlsx", "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b"<v></v>", b"<v />")
            new.writestr(name, part.replace(b"<v />", b"<v>-0.25</v>"))
    assert_clean(read_table(tmp_path / "computed.xlsx"))


def test_bad_workbooks(tmp_path, monkeypatch):
    path = save_workbook(tmp_path, data=ROWS)
    whole = path.read_bytes()
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    for damaged, words in [
        (whole, "limit"),
        (whole[:500], "not a readable"),
        (b"\xd0\xcf\x11\xe0", "not a readable"),
    ]:
        path.write_bytes(damaged)
        with pytest.raises(FaultsError, match=words):
            read_table(path)
