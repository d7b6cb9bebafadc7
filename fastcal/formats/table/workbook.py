"""The rows of a workbook, as text.

xlsx is read by openpyxl, which alone tells an error or a formula without a saved value from an empty cell.
xls, xlsb and ods are read by python-calamine.
"""

from __future__ import annotations

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from fastcal.errors import InputError
from fastcal.formats.faults import refusal
from fastcal.formats.table.layout import Record

MAX_UNPACKED_BYTES = 256 * 2**20
_SHEET_ROWS = 2**20  # all that the format allows
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True, eq=False)
class Sheet:
    name: str
    is_visible: bool
    rows: Callable[[], Iterator[Record]]
    check: Callable[[], None] = lambda: None  # refuses the sheet if its values cannot be trusted


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLE))


def read_workbook(content: bytes, source: str) -> list[Sheet]:
    """The sheets that are not empty."""
    with _refusing_damage(source):
        if content.startswith(_OLE):
            return _calamine_sheets(content)
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = MAX_UNPACKED_BYTES // 2**20
                message = f"The workbook unpacks to more than the limit of {limit} MB. Save it as CSV."
                raise refusal(source, message)
            names = archive.namelist()
            if "content.xml" in names or "xl/workbook.bin" in names:
                return _calamine_sheets(content)
            has_formulas = any(
                _FORMULA.search(archive.read(name)) for name in names if "sheet" in name.lower()
            )
        formulas = cache(partial(_open, content, values=False)) if has_formulas else None
        return [
            Sheet(
                sheet.title,
                sheet.sheet_state == "visible",
                partial(_xlsx_rows, sheet, source),
                partial(_check_computed, sheet, formulas, source),
            )
            for sheet in _open(content, values=True).worksheets
            if any(value is not None for row in _cells(sheet) for value in row)
        ]


@contextmanager
def _refusing_damage(source: str) -> Iterator[None]:
    try:
        yield
    except (InputError, Warning, ImportError):
        raise
    except BaseException as error:
        # A damaged file fails anywhere in the libraries, and a panic in calamine is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        message = "The file is not a readable workbook, or it has a password. Save it as xlsx, or as CSV."
        raise refusal(source, message) from error


def _calamine_sheets(content: bytes) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = []
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            rows = book.get_sheet_by_name(about.name).to_python(skip_empty_area=False)
            if any(value != "" for row in rows for value in row):
                is_visible = about.visible == SheetVisibleEnum.Visible
                sheets.append(Sheet(about.name, is_visible, partial(_calamine_rows, rows)))
    return sheets


def _calamine_rows(rows: list[list[Any]]) -> Iterator[Record]:
    for number, row in enumerate(rows, start=1):
        # Every number is a float here, also one that names a subject.
        yield number, [str(value).removesuffix(".0" * isinstance(value, float)) for value in row]


def _xlsx_rows(sheet: Any, source: str) -> Iterator[Record]:
    with _refusing_damage(source):
        for number, row in enumerate(_cells(sheet), start=1):
            if row:
                yield number, ["" if value is None else str(value) for value in row]


def _open(content: bytes, values: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and the like, which are not read
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)


def _cells(sheet: Any, values_only: bool = True) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs state a size that is too small
    rows = sheet.iter_rows(values_only=values_only)
    yield from itertools.islice(rows, _SHEET_ROWS)
    if next(rows, None) is not None:
        raise ValueError("more rows than a sheet can have")


def _check_computed(values: Any, formulas: Callable[[], Any] | None, source: str) -> None:
    """A formula that no spreadsheet program has computed would pass for a gap in the data."""
    if formulas is None:
        return
    with _refusing_damage(source):
        for rows in zip(_cells(values, False), _cells(formulas()[values.title], False), strict=True):
            for value, formula in zip(*rows, strict=True):
                if formula.data_type == "f" and value.value is None and value.data_type == "n":
                    message = (
                        f"The formula in cell {formula.coordinate} has no saved value. "
                        "Open the workbook in a spreadsheet program and save it again."
                    )
                    raise refusal(source, message, formula.row)
