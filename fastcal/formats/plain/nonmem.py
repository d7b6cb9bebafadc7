"""NONMEM's and Monolix's columns: which rows are doses, which are observations, and what is refused."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fastcal.formats.faults import Complaint
from fastcal.formats.plain import hints
from fastcal.formats.plain.cells import CellReader, is_gap
from fastcal.formats.plain.companions import NOUNS
from fastcal.formats.plain.data import Conditions, Doses
from fastcal.formats.plain.infusions import check_infusions, read_durations, time_factor
from fastcal.formats.plain.meanings import option
from fastcal.formats.plain.measured import name_for_code
from fastcal.formats.plain.quantities import Quantities, Quantity
from fastcal.formats.plain.roles import Role, Roles
from fastcal.formats.plain.time_axis import Axis, rounded
from fastcal.formats.table import Column, Table, group_rows
from fastcal.formats.table.layout import heading_key

MAX_DOSES = 5_000_000
_Mask = NDArray[np.bool_]


def _numbers(table: Table, role: Role | None) -> NDArray[np.float64]:
    """With 0 for a gap, as NONMEM reads it."""
    return np.zeros(len(table)) if role is None else np.nan_to_num(CellReader(table, role).numbers())


def _blank(table: Table, roles: list[Role], rows: _Mask) -> None:
    for role in roles if rows.any() else ():
        column = table[role.column]
        codes = np.where(rows, len(column.texts), column.codes).astype(np.int32)
        table.columns[role.column] = replace(
            Column.of([*column.texts, ""], codes), table_marks=column.table_marks
        )


def apply_records(table: Table, roles: Roles, conditions: Conditions | None, quantities: Quantities) -> None:
    """Empties the cells that EVID, MDV and C take out, and refuses what cannot be simulated."""
    if not (roles.is_nonmem or roles.of("evid", "mdv", "cmt", "ss", "amt")):
        return
    for role in roles.of("commented"):
        is_comment = np.array([text.upper() == "C" for text in table[role.column].texts])
        _blank(
            table,
            [each for each in roles.all if each.kind != "condition"],
            is_comment[table[role.column].codes],
        )
    for role in roles.of("ss"):
        message = "Doses at steady state (SS) are not supported. List the earlier ones, or use II and ADDL."
        _refuse(table, role, _numbers(table, role) != 0, message)

    is_dose = np.zeros(len(table), np.bool_)
    for role in roles.of("amt", "add"):
        if role.kind == "amt" or heading_key(role.heading) in ("amt", "amount"):
            is_dose |= _numbers(table, role) != 0
    evid, mdv = roles.one("evid"), roles.one("mdv")
    event = _numbers(table, evid)
    if evid is not None:
        _check_events(table, roles, evid, event, is_dose, conditions)
    is_void = (event != 0) | (_numbers(table, mdv) != 0)
    _blank(table, roles.of("measured", "value", *NOUNS), is_void)
    if evid is None and mdv is None:
        # The DV of a dose record is a placeholder.
        for role in roles.of("measured", "value"):
            if heading_key(role.heading) == "dv":
                _blank(table, [role], is_dose & (CellReader(table, role).measurements().values == 0))
    _settle_compartments(table, roles, is_dose, quantities)


def _refuse(table: Table, role: Role, bad: _Mask, message: str) -> None:
    if bad.any():
        table.fault(int(bad.argmax()), role.column, Complaint(message), int(bad.sum()))


def _check_events(
    table: Table,
    roles: Roles,
    evid: Role,
    event: NDArray[np.float64],
    is_dose: _Mask,
    conditions: Conditions | None,
) -> None:
    table.check(evid.column, ~np.isin(event, range(5)), "EVID is 0, 1, 2, 3 or 4, not {}.")
    is_first = np.zeros(len(table), np.bool_)
    is_first[np.unique(conditions.codes if conditions else is_first, return_index=True)[1]] = True
    message = "A reset (EVID 3 or 4) is not supported within a subject. Give each occasion an ID of its own."
    _refuse(table, evid, np.isin(event, (3, 4)) & ~is_first, message)
    message = "The row has an amount, but its EVID marks no dose. Make EVID 1, or empty the amount."
    _refuse(table, evid, is_dose & np.isin(event, (0, 2, 3)), message)
    if roles.complete and not roles.of("amt", "add", "setting", "input", "ignored"):
        message = "The row is a dose, but no column gives its amount. Add a column AMT."
        _refuse(table, evid, np.isin(event, (1, 4)), message)


def _settle_compartments(table: Table, roles: Roles, is_dose: _Mask, quantities: Quantities) -> None:
    """CMT is needed only where it tells doses, or observations, apart. Then its numbers need names."""
    cmt = roles.one("cmt")
    if cmt is None:
        return
    column = table[cmt.column].distinct()
    is_observed = np.zeros(len(table), np.bool_)
    for role in roles.of("value", "measured"):
        if role.kind == "value" or heading_key(role.heading) == "dv":
            is_observed |= ~np.array(list(map(is_gap, table[role.column].texts)), np.bool_)[
                table[role.column].codes
            ]
    if roles.one("observable") is not None:
        is_observed[:] = False
    elif cmt.options and roles.one("value") is not None:
        roles.all.append(replace(cmt, kind="observable"))
        is_observed[:] = False
    named_doses = cmt.options and roles.one("amt") is not None
    for rows in (is_observed, is_dose & (not named_doses)):
        if len(np.unique(column.codes[rows])) > 1:
            codes = sorted(text for text in column.texts[:10] if not is_gap(text))
            names = [hints.likely_dosed(quantities), *[hints.likely_measured(quantities)] * len(codes)]
            meaning = f"cmt ({', '.join(f'{code}={name}' for code, name in zip(codes, names, strict=False))})"
            remedy = (
                f"Name them as in {option(cmt.heading, meaning)}, and give DV and AMT no meaning of their "
                "own."
            )
            complaint = Complaint(
                "CMT has several compartments, which the model does not number.", remedy=remedy
            )
            table.fault(None, cmt.column, complaint)
            roles.all[:] = [role for role in roles.all if role.kind not in ("value", "amt")]
            roles.complete = False
            return


def read_doses(table: Table, roles: Roles, axis: Axis, quantities: Quantities) -> list[Doses]:
    """The columns add(A) and AMT, with the further doses that ADDL and II stand for."""
    dosing = roles.of("add", "amt")
    addl, ii = roles.one("addl"), roles.one("ii")
    interval = _numbers(table, ii) * (time_factor(table, ii, ii.unit, axis) if ii and addl else 1)
    further = _numbers(table, addl)
    if addl is not None:
        table.check(
            addl.column, (further < 0) | (further % 1 != 0), "ADDL must be a whole number from 0 up, not {}."
        )
        table.check(
            addl.column, (further > 0) & (interval <= 0), "ADDL is {}, but II gives no interval above 0."
        )
        if further.clip(0).sum() * max(len(dosing), 1) > MAX_DOSES:
            table.fault(
                None, addl.column, Complaint(f"ADDL gives more than the limit of {MAX_DOSES:,} doses.")
            )
            further = np.zeros(len(table))
    found, is_dose = [], np.zeros(len(table), np.bool_)
    for role in dosing:
        amounts = _numbers(table, role)
        is_dose |= amounts != 0
        durations = read_durations(table, roles, role, amounts, axis)
        for quantity, rows in _targets(table, role, roles.one("cmt"), np.flatnonzero(amounts), quantities):
            counts = further[rows].clip(0).astype(np.intp) + 1
            repeated = np.repeat(rows, counts)
            steps = np.arange(len(repeated)) - np.repeat(np.cumsum(counts) - counts, counts)
            times = axis.time[repeated]
            times[steps > 0] = rounded((times + steps * interval[repeated])[steps > 0])
            ends, is_infusion = times.copy(), durations[repeated] > 0
            ends[is_infusion] = rounded((times + durations[repeated])[is_infusion])
            found.append(Doses(quantity, role.column, repeated, times, amounts[repeated], ends))
    check_infusions(table, roles, is_dose)
    return found


def _targets(
    table: Table, role: Role, cmt: Role | None, rows: NDArray[np.intp], quantities: Quantities
) -> list[tuple[Quantity, NDArray[np.intp]]]:
    if not len(rows):
        return []
    if role.quantity is not None:
        return [(role.quantity, rows)]
    if cmt is None or not cmt.options:
        remedy = f"Say it as in {option(role.heading, f'add({hints.likely_dosed(quantities)})')}."
        table.fault(
            None, role.column, Complaint("The table does not say what these doses add to.", remedy=remedy)
        )
        return []
    found = []
    column = table[cmt.column].distinct()
    for group in group_rows(column.codes[rows]):
        row = int(rows[group[0]])
        try:
            name = name_for_code(cmt, column.text(row))
            if name is None:
                raise Complaint(
                    "The meaning of CMT gives the compartment {} no name. Add one.", column.text(row)
                )
            found.append((quantities.quantity(name), rows[group]))
        except Complaint as complaint:
            table.fault(row, cmt.column, complaint, len(group))
    return found
