"""A plain table once it is read: typed columns, each with its role."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastcal.formats.plain.quantities import Quantity
from fastcal.formats.table import Table
from fastcal.model.expression import ONE, Expr

EMPTY = -1  # the code of a cell without a value


@dataclass(frozen=True)
class Series:
    """The values of one quantity in one column, without the gaps. Each array has an entry for each value."""

    quantity: Quantity
    column: str
    rows: NDArray[np.intp]
    values: NDArray[np.float64]  # of a censored value, its limit
    deviations: NDArray[np.float64]  # all NaN if the table gives none; else all above 0
    weights: NDArray[np.float64]  # above 0, and 1 if the table gives none; the variance is sd^2 / weight
    censoring: NDArray[np.int8]  # study.AT_MOST to study.AT_LEAST
    label: str  # in the table's own words, without the unit
    unit: str


@dataclass(frozen=True)
class Setting:
    """A column that sets a constant or an initial value. Row i has `values[codes[i]]`, or the code EMPTY.

    Rows that agree in value, however it is spelled, have one code.
    """

    target: str  # a key of Model.initial
    column: str
    values: list[Expr]  # numbers, or the symbols of estimated parameters
    codes: NDArray[np.intp]
    unit: str = ""
    factor: Expr = ONE  # from the values to the target's: a compartment's size, for `[A]_0` of an amount


@dataclass(frozen=True)
class Doses:
    """A column `add(A)`, without its gaps and zeros. A row that repeats its dose appears once for each."""

    quantity: Quantity  # what stands in the brackets
    column: str
    rows: NDArray[np.intp]
    times: NDArray[np.float64]  # finite
    amounts: NDArray[np.float64]
    ends: NDArray[np.float64]  # of infusions; for any other dose, its time


@dataclass(frozen=True)
class Input:
    """A column `input(u)` or `input(u, linear)`, without its gaps. Its rows have finite times."""

    target: str
    column: str
    rows: NDArray[np.intp]
    values: NDArray[np.float64]
    is_linear: bool


@dataclass(frozen=True)
class Conditions:
    """Row i belongs to the condition `names[codes[i]]`. Only a row that holds nothing has the code EMPTY."""

    column: str
    names: list[str]
    codes: NDArray[np.intp]


@dataclass(frozen=True)
class DataTable:
    """A file, a sheet or a DataFrame. Every `column` is a name for `table.fault` and `table.check`."""

    label: str  # the sheet's name, or the file's without its suffix
    table: Table  # the cells, and their places for messages
    file: str | None  # None for a DataFrame
    time_column: str | None
    # In the model's unit. Negative times are allowed, inf is the steady state, and only a row that holds
    # no measurement, dose or input may have NaN. None if there is no time column.
    time: NDArray[np.float64] | None
    time_label: str  # the table's own word, such as "Year"
    time_unit: str  # of `time`; empty if neither the table nor the model states one
    time_factor: float  # from the table's unit of time to the model's
    time_of: Callable[
        [object], float
    ]  # a number, clock time or date as the table would give it; may complain
    conditions: Conditions | None
    series: list[Series]
    is_long: bool  # then measurements are listed by row, not by column
    settings: list[Setting]
    doses: list[Doses]
    inputs: list[Input]
    preequilibration: str | None  # the column whose cells are like `EGF=0`
    notes: list[str]  # how each column was read, in a few lines

    def has_data(self) -> NDArray[np.bool_]:
        """Which rows hold a measurement."""
        found = np.zeros(len(self.table), np.bool_)
        for series in self.series:
            found[series.rows] = True
        return found
