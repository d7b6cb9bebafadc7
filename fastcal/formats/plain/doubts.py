"""Finds columns that can be read as they are headed, but were probably meant otherwise."""

from __future__ import annotations

import re
import unicodedata
import warnings

import numpy as np
from numpy.typing import NDArray

from fastcal.errors import FastcalWarning
from fastcal.formats.faults import Complaint, quoted
from fastcal.formats.plain.cells import CellReader
from fastcal.formats.plain.data import DataTable, Series
from fastcal.formats.plain.meanings import option
from fastcal.formats.plain.quantities import Quantities
from fastcal.formats.plain.roles import Role, Roles
from fastcal.formats.table import group_rows
from fastcal.formats.table.units import amount_ratio
from fastcal.model.expression import ONE

_Floats = NDArray[np.float64]
_RELATIVE = re.compile(r"fold|relative|\brel\b|normali[sz]ed|% of", re.IGNORECASE)
_NUMBER_WORDS = {"thousand": "1000", "million": "1e6", "billion": "1e9"}
_MULTIPLE = re.compile(
    rf"(?:{'|'.join(_NUMBER_WORDS)})s?|^[x*\u00d7] ?(?P<digits>10{{2,9}})(?![\d^])"
    r"|(?<![\d.])(?:10\^|1e\+?|10(?=[\u207b\u00b2\u00b3\u2074-\u2079]))"
    r"(?P<power>[-\u207b]?[\d\u00b2\u00b3\u2074-\u2079]{1,2})",
    re.IGNORECASE,
)
_SENTINELS = (-99, -999, -9999)
# Replicates seldom differ by this factor, and the steps of a titration seldom span less.
_TITRATION_SPAN = 3
# Of the ranks. Among three to five replicates, chance often gives this; with the span and the order, seldom.
_DOSE_RESPONSE_CORRELATION = 0.8
_START_SPAN = 2  # enough for values that only the first row of each time course has
_LEAST_POINTS = 3
_COMPARED_SERIES = 10  # keeps the work linear in the columns
_FULL_DESIGN = 0.7  # the share of all pairs of a level and a time that a table with some gaps still has


def check_doubts(data: DataTable, roles: Roles, quantities: Quantities) -> None:
    by_column = {role.column: role for role in roles.of("measured", "value")}
    keys = [np.zeros(len(data.table), np.intp), *(each.codes for each in data.settings)]
    several = len({each.quantity.value for each in data.series}) > 1
    for series in data.series:
        role, name = by_column[series.column], series.quantity.name
        is_state = name in quantities.model.initial and not role.is_given and role.kind == "measured"
        if is_state and several and not role.where and _seems_set(data, series, keys):
            _warn(
                data,
                f"{quoted(role.heading)} is fitted as measurements of {name}, but its values look like ones "
                f"that were set. If they are initial values, head the column {name}(0), or give "
                f"{option(role.heading, f'{name}(0)')}. If they were measured, give "
                f"{option(role.heading, name)}.",
            )
        if is_state and _RELATIVE.search(series.unit):
            _warn(
                data,
                f"{quoted(role.heading)} is compared with {name} itself. If the values are relative to the "
                f"start, give {option(role.heading, f'{name}/{name}(0)')}. If the model has {name} on that "
                f"scale, give {option(role.heading, name)}.",
            )
        _check_multiple(data, role, series, quantities)
        _check_sentinel(data, role, series)
    for role in roles.of("time", "measured", "value", "setting", "add", "amt"):
        _check_thousands(data, role)
    for role in roles.of("weight"):
        _check_weight(data, role, roles.is_nonmem)


def _warn(data: DataTable, text: str) -> None:
    warnings.warn(f"{data.table.source}: {text}", FastcalWarning, stacklevel=1)


def _seems_set(data: DataTable, series: Series, keys: list[NDArray[np.intp]]) -> bool:
    """Whether the values are the same at every time, or are the steps of a titration at one time."""
    rows, values = series.rows, series.values
    if len(rows) < 2 or values.min() < 0 or values.max() == 0 or series.censoring.any():
        return False
    time = np.zeros(len(rows)) if data.time is None else data.time[rows]
    if (time != time[0]).any():
        return _is_kept_in_each_course(time, values) or _is_crossed_with_times(time, values)
    is_only_at_start = data.time is not None and time[0] == np.nanmin(data.time) < np.nanmax(data.time)
    group = group_rows(*(key[rows] for key in keys))[0]
    if is_only_at_start:
        return bool(values[group].max() > 0 and values[group].max() >= _START_SPAN * values[group].min())
    return _is_titration(data, series, group)


def _is_kept_in_each_course(time: _Floats, values: _Floats) -> bool:
    """Whether the value changes only where the time starts again."""
    rises = time[1:] > time[:-1]
    changes = values[1:] != values[:-1]
    return bool(
        rises.sum() >= (_LEAST_POINTS - 1) * (changes.sum() + 1) and (time[1:] < time[:-1])[changes].all()
    )


def _is_crossed_with_times(time: _Floats, values: _Floats) -> bool:
    """Whether each of several levels occurs at each time, in any order of the rows."""
    time_codes, value_codes = (np.unique(each, return_inverse=True)[1] for each in (time, values))
    times, levels = int(time_codes.max()) + 1, int(value_codes.max()) + 1
    pairs, replicates = np.unique(value_codes * times + time_codes, return_counts=True)
    lasts = np.bincount(pairs // times).min() >= max(2, times / 2)
    # Small counts repeat too, but not equally often for each level and time.
    return bool(levels > 1 and lasts and np.bincount(replicates).max() >= _FULL_DESIGN * times * levels)


def _is_titration(data: DataTable, series: Series, group: NDArray[np.intp]) -> bool:
    values = series.values[group]
    gaps = np.diff(np.unique(values))
    if len(gaps) > _LEAST_POINTS and np.allclose(gaps, gaps[0], atol=0) and (np.diff(values) >= 0).all():
        return True
    if len(np.unique(values)) < _LEAST_POINTS or values.max() < _TITRATION_SPAN * values.min():
        return False
    steps = np.diff(values)
    if len(values) > _LEAST_POINTS and ((steps >= 0).all() or (steps <= 0).all()):
        return _is_roundest(data, series)
    for other in data.series[:_COMPARED_SERIES]:
        _, mine, theirs = np.intersect1d(series.rows[group], other.rows, return_indices=True)
        if other.quantity.value is not series.quantity.value and len(mine) >= _LEAST_POINTS:
            ranks = [np.argsort(np.argsort(each)) for each in (values[mine], other.values[theirs])]
            if abs(np.corrcoef(ranks[0], ranks[1])[0, 1]) >= _DOSE_RESPONSE_CORRELATION:
                return _is_roundest(data, series)
    return False


def _is_roundest(data: DataTable, series: Series) -> bool:
    """The response to a titration rises with it. What was set is a dilution series, or has fewer digits."""

    def digits(each: Series) -> float:
        spelled = (f"{value:.12e}".partition("e")[0].rstrip("0") for value in each.values[:100].tolist())
        return float(np.mean(list(map(len, spelled))))

    candidates = data.series[:_COMPARED_SERIES]
    dilutions = [each for each in candidates if _is_geometric(each.values)]
    return series is (dilutions[0] if dilutions else min(candidates, key=digits))


def _is_geometric(values: _Floats) -> bool:
    """As a serial dilution is, to the digits that a table keeps."""
    steps = np.diff(np.log(np.unique(values[values > 0])))
    return len(steps) > 1 and bool(np.allclose(steps, steps[0], rtol=0.02, atol=0))


def _check_multiple(data: DataTable, role: Role, series: Series, quantities: Quantities) -> None:
    """A unit such as `thousands` or `10^6 cells` holds a factor, which the model may or may not share."""
    name, match = series.quantity.name, _MULTIPLE.search(series.unit)
    if (
        match
        and not role.is_given
        and not role.where
        and role.kind == "measured"
        and name in quantities.model
    ):
        factor = _NUMBER_WORDS.get(match[0].lower().removesuffix("s")) or match["digits"]
        factor = factor or f"1e{unicodedata.normalize('NFKC', match['power'])}".replace("\u2212", "-")
        _warn(
            data,
            f"the values of {quoted(role.heading)} are fitted as they stand. If the model counts {name} in "
            f"the same unit, give {option(role.heading, name)}. "
            f"If not, give {option(role.heading, f'{name} / {factor}')}.",
        )


def _check_sentinel(data: DataTable, role: Role, series: Series) -> None:
    lowest = series.values.min()
    others = series.values[series.values != lowest]
    if lowest in _SENTINELS and len(others) and others.min() > lowest / 10:
        _warn(
            data,
            f"{lowest:g} is fitted as a value of {quoted(role.heading)}. "
            f"If it marks a gap, give {role.option_with(f'gap={lowest:g}')}.",
        )


def _check_thousands(data: DataTable, role: Role) -> None:
    """Where semicolons separate cells, or whole numbers are the rule, 1.234 may be above a thousand."""
    column, separator = data.table[role.column], data.table.separator
    if not separator or "decimal" in role.options or column.table_marks:
        return
    if column.may_have_thousands_points():
        whole = [text for text in column.texts if text.isdecimal() and text != "0"]
        is_counted = len(whole) >= _LEAST_POINTS and role.kind in ("measured", "value")
        if (separator == ";" or is_counted) and all(len(text) <= 3 for text in whole):
            example = next(text for text in column.texts if "." in text and len(text) > 1)
            _warn(
                data,
                f"the point in {quoted(example)} of {quoted(role.heading)} is read as a decimal point. If it "
                f"separates thousands, give {role.option_with('decimal=comma')}; if not, decimal=point.",
            )


def check_model_units(data: DataTable, roles: Roles, quantities: Quantities) -> None:
    """Warns where a heading states another unit of amount than the model."""
    model = quantities.model
    by_column = {role.column: role for role in roles.all}
    stated = {each.quantity.name: (each.quantity.unit, each.column) for each in data.doses}
    stated |= {each.target: (each.unit, each.column) for each in data.settings if each.factor is ONE}
    stated |= {each.quantity.name: (each.unit, each.column) for each in data.series}
    for name, (unit, column) in stated.items():
        role, own = by_column[column], model.units.get(model.aliases.get(name, name), "")
        ratio = amount_ratio(unit, own)
        if ratio is None or ratio == 1 or (role.is_given and role.text == role.heading):
            continue
        remedy = f"Multiply the values by {ratio:g}"
        if role.kind == "measured" and not role.where:
            remedy += f", or give {option(role.heading, f'{name} * {1 / ratio:g}')}"
        if not role.where:
            remedy += (
                ". If the model's unit is only its editor's default, give "
                f"{option(role.heading, role.heading)}"
            )
        _warn(
            data,
            f"{quoted(role.heading)} has {name} in {unit}, but the model has it in {own}, and such units are "
            f"not converted. {remedy}.",
        )


def _check_weight(data: DataTable, role: Role, is_nonmem: bool) -> None:
    """A subject has a weight too."""
    if role.is_given or role.quantity or not data.series:
        return
    values = CellReader(data.table, role).measurements().values
    keys = [data.conditions.codes] if data.conditions else [each.codes for each in data.settings]
    groups = group_rows(np.zeros(len(values), np.intp), *keys)
    is_constant = all(np.fmin.reduce(values[rows]) == np.fmax.reduce(values[rows]) for rows in groups)
    if not np.isnan(values).all() and (role.unit or is_nonmem or (is_constant and np.nanmax(values) != 1)):
        remedy = f"If it weights the values in the fit, give {option(role.heading, 'weight')}. "
        remedy += f"To ignore the column, give {option(role.heading, None)}."
        data.table.fault(
            None, role.column, Complaint("{} may be a body weight.", role.heading, remedy=remedy)
        )
