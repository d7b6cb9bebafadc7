"""A model with plain tables of data, read into a Study."""

from fastcal.formats.plain.options import Options
from fastcal.formats.plain.reader import read_plain

__all__ = ["Options", "read_plain"]
