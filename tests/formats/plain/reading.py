"""Reads small tables against one model, without compiling it."""

import ast
import re
from dataclasses import replace
from functools import cache

from fastcal.formats.faults import Faults
from fastcal.formats.plain.quantities import Quantities
from fastcal.formats.plain.tables import read_tables
from fastcal.formats.sources import read_model

MODEL = "J1: A -> B; k1 * A; J2: B -> ; k2 * B; A = dose; B = 0; dose = 10; k1 = 0.7; k2 = 0.2"


@cache
def _model(text):
    return read_model(text)


def read(data, columns=None, model=MODEL, **stated):
    """`stated` is what the model says beyond its text, such as its time_unit."""
    faults = Faults()
    tables = read_tables(data, Quantities(replace(_model(model), **stated), ()), columns, faults)
    faults.raise_if_any()
    return tables


def saved(folder, text, name="data.csv"):
    """A file of the text, in which ` / ` ends a line."""
    (folder / name).write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
    return folder / name


def points(tables):
    """Each measurement as (name, time, value), in order."""
    return sorted(
        (series.quantity.name, float(table.time[row]), float(value))
        for table in tables
        for series in table.series
        for row, value in zip(series.rows, series.values, strict=True)
    )


def offered(message, which=0):
    """The value of `columns` that a message offers."""
    return ast.literal_eval(re.findall(r"columns=(\{.*?\}), or --columns", str(message))[which])
