"""Checks that tables, and their conditions, fit together as one study."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fastcal.errors import FastcalWarning
from fastcal.formats.faults import Complaint, Faults, did_you_mean, quoted
from fastcal.formats.plain.conditions import Condition, timed_rows
from fastcal.formats.plain.data import DataTable
from fastcal.formats.plain.meanings import option
from fastcal.formats.plain.words import COMMON_KINDS
from fastcal.formats.table import group_rows
from fastcal.formats.table.layout import heading_key
from fastcal.model.protocol import Protocol
from fastcal.model.study import Measurements

# Of the values' size. Replicates with a tenth of noise stay within it, and a doubled dose does not.
_REPLICATE_SPREAD = 0.3


def check_tables(tables: Sequence[DataTable], faults: Faults) -> None:
    """Only as long as there are no faults, of which these could be consequences."""
    if not faults and not any(data.series for data in tables):
        template = "There are no measurements. Add a column of values that is headed by a species' id."
        _refuse(tables[0], Complaint(template))
    places = Counter((os.path.realpath(data.file), data.table.sheet) for data in tables if data.file)
    for file, _ in (place for place, count in places.items() if count > 1):
        faults.add(Complaint("{} is given twice, so its values would count twice.", file), "data", None)
    tables_of_target = Counter(target for data in tables for target in _targets(data))
    for data in tables:
        if faults:
            return
        if not data.series:
            _check_without_measurements(data, tables_of_target)
        elif data.time is None and not any(each.settings for each in tables):
            # Without a time, only a dose response makes sense.
            remedy = f"If it has another heading, name that as in {option('Heading', 'time')}."
            _refuse(data, Complaint("The column {} is missing.", "time", remedy=remedy))


def _targets(data: DataTable) -> set[str]:
    """What the table's columns change, as their headings would say it."""
    return {
        *(each.target for each in data.settings),
        *(f"add({each.quantity.name})" for each in data.doses),
        *(f"input({each.target})" for each in data.inputs),
    }


def _check_without_measurements(data: DataTable, tables_of_target: Counter[str]) -> None:
    """Without labels it holds for all conditions. That is wrong for a subject whose values are missing."""
    targets = _targets(data)
    is_shared = data.conditions is None
    if not (targets or data.preequilibration) or (is_shared and data.settings and data.time is not None):
        _refuse(data, Complaint("There are no measurements in this table. Add them, or leave it out."))
    elif is_shared and (repeated := sorted(name for name in targets if tables_of_target[name] > 1)):
        template = (
            "This table has no measurements, and another also gives {}. "
            "Say in a column `condition` where this one holds, or leave it out."
        )
        _refuse(data, Complaint(template, repeated[0]))


def _refuse(data: DataTable, complaint: Complaint) -> None:
    data.table.faults.add(complaint, data.table.source, data.table.header_line)


def check_unmeasured(tables: Sequence[DataTable], conditions: Sequence[Condition]) -> None:
    """Doses or values under a label without measurements may be meant for another spelling of it."""
    measured = [each.name for each in conditions if each.has_data]
    in_use = {id(data) for each in conditions if each.has_data for data, _ in each.parts}
    for data in tables:
        if id(data) not in in_use and data.conditions is not None:
            template = "No measurement has a condition of this table, such as {}. Use the same labels in all."
            complaint = Complaint(template, data.conditions.names[0], known=measured)
            data.table.fault(None, data.conditions.column, complaint)
    dosed = {id(data): timed_rows(data) for data in tables}
    for condition in (each for each in conditions if not each.has_data):
        for data, rows in condition.parts:
            if id(data) in in_use and (not data.series or np.isin(rows, dosed[id(data)]).any()):
                hint = did_you_mean(condition.name, measured)
                _warn(
                    data,
                    f"the condition {quoted(condition.name)} has no measurements, and is left out.{hint}",
                )
                return


def warn_of_equal_conditions(
    conditions: Sequence[Condition], protocols: Sequence[Protocol], measurements: Measurements
) -> None:
    if len(conditions) < 2 or any(each != protocols[0] for each in protocols):
        return
    data = conditions[0].parts[0][0]
    is_named = (
        data.conditions
        and COMMON_KINDS.get(heading_key(data.table.headings.get(data.conditions.column, ""))) == "condition"
    )
    if not is_named and _look_alike(measurements):
        return  # files, sheets and subjects are often just replicates
    pairs = np.unique(np.column_stack([measurements.observable, measurements.experiment]), axis=0)
    shared = np.flatnonzero(np.diff(pairs[:, 0]) == 0)
    if len(shared):
        first, second = (conditions[k] for k in pairs[shared[0] : shared[0] + 2, 1])
    elif len({id(each.parts[0][0]) for each in conditions}) == 1:
        first, second = conditions[:2]
    else:
        return  # each table measures other things of one experiment
    _warn(
        second.parts[0][0],
        f"the conditions {quoted(first.name)} and {quoted(second.name)} are fitted as replicates, since no "
        "column says how they differ. Add a column headed by a parameter, or by an initial value such as "
        "A(0); or name what differs in per_condition.",
    )


def _look_alike(measurements: Measurements) -> bool:
    """Whether each condition's values of an observable lie near those of the first that measures it."""
    first: dict[int, tuple[NDArray[np.float64], NDArray[np.float64]]] = {}
    is_compared = False
    for rows in group_rows(measurements.experiment, measurements.observable):
        rows = rows[np.argsort(measurements.time[rows])]
        own = measurements.time[rows], measurements.value[rows]
        times, values = first.setdefault(int(measurements.observable[rows[0]]), own)
        if times is not own[0]:
            is_within = (times[0] <= own[0]) & (own[0] <= times[-1])
            expected, is_compared = np.interp(own[0][is_within], times, values), True
            if not np.linalg.norm(own[1][is_within] - expected) < _REPLICATE_SPREAD * np.linalg.norm(
                expected
            ):
                return False
    return is_compared


def _warn(data: DataTable, text: str) -> None:
    warnings.warn(f"{data.table.source}: {text}", FastcalWarning, stacklevel=1)
