"""The one table reader behind every format. It takes tables as people and spreadsheets save them."""

from fastcal.formats.table.column import Column, group_rows, is_blank, is_number
from fastcal.formats.table.decoding import decode, read_bytes
from fastcal.formats.table.frame import from_frame, to_frame
from fastcal.formats.table.reader import read_sheets, read_table
from fastcal.formats.table.table import Table

__all__ = [
    "Column",
    "Table",
    "decode",
    "from_frame",
    "group_rows",
    "is_blank",
    "is_number",
    "read_bytes",
    "read_sheets",
    "read_table",
    "to_frame",
]
