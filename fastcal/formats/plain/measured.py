"""The measured values of a plain table, wide or long."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fastcal.errors import FastcalWarning
from fastcal.formats.faults import Complaint, quoted
from fastcal.formats.plain import hints
from fastcal.formats.plain.cells import CellReader, is_gap
from fastcal.formats.plain.companions import Companions, find_companions
from fastcal.formats.plain.data import Series
from fastcal.formats.plain.meanings import WILDCARD, Meanings, option
from fastcal.formats.plain.quantities import Quantities, Quantity
from fastcal.formats.plain.roles import Role, Roles
from fastcal.formats.table import Table, group_rows
from fastcal.formats.table.layout import heading_key, split_unit
from fastcal.formats.table.units import is_same_unit
from fastcal.model.expression import Expr
from fastcal.model.study import ABOVE, BELOW, UNCENSORED

_Floats = NDArray[np.float64]
_Rows = NDArray[np.intp]
_NUMBERED = re.compile(r"(\w+)( ?[-/] ?)[1-9]\d?")  # as in `A-1` and `A-2`


@dataclass
class _Values:
    """A column of values with its companions, for every row."""

    role: Role
    companions: Companions
    values: _Floats
    censoring: NDArray[np.int8]
    deviations: _Floats
    weights: _Floats
    unit: str


def read_series(
    table: Table, roles: Roles, meanings: Meanings, quantities: Quantities
) -> tuple[list[Series], dict[str, Companions]]:
    """The series, and the companions of their columns."""
    names, value = roles.one("observable"), roles.one("value")
    if names is None:
        if value is not None and roles.complete and any(table[value.column].texts):
            template = "The table does not say what this column measures. Head it with an id of the model, "
            remedy = f"Or say it as in {option(value.heading, hints.likely_measured(quantities))}."
            complaint = Complaint(template + "or add a column `observable`.", remedy=remedy)
            table.fault(None, value.column, complaint)
            roles.complete = False
        measured = roles.of("measured")
        _check_replicates(table, measured)
    else:
        for role in roles.all:
            if role.quantity and role.kind in ("measured", "sd", "sem"):
                template = (
                    "With a column {}, the data go into `value` and `sd`. To set an initial value, write "
                    "A(0)."
                )
                remedy = f"To ignore that column, give {option(names.heading, None)}."
                if len(table[names.column].texts) > 1:
                    remedy = f"If it holds the values of all of them, give {option(role.heading, 'value')}."
                if value is not None:
                    remedy = f"Or give {option(role.heading, f'{role.quantity.name}(0)')}."
                table.fault(None, role.column, Complaint(template, names.heading, remedy=remedy))
        if value is None and roles.complete:
            table.fault(
                None, names.column, Complaint("This column needs a column `value` beside it. Add one.")
            )
        if value is None or roles.of("measured"):
            return [], {}
        measured = [value]
    companions = find_companions(table, roles, measured)
    shared: dict[str, _Floats] = {}
    units = roles.one("unit")
    found = []
    for role in measured:
        values = _read_values(table, role, companions[role.column], shared)
        if names is not None:
            groups = list(_long_groups(table, values, names, meanings, quantities))
        else:
            assert role.quantity is not None
            is_renamed = (
                role.is_given
                and role.text != role.heading
                and not role.where
                and heading_key(role.heading) not in ("dv", "value")
            )
            label = _label(role.heading, role.quantity, is_renamed, quantities)
            rows = np.flatnonzero(~np.isnan(values.values))
            groups = [(role.quantity, label, values.unit, rows)] if len(rows) else []
        for quantity, label, unit, rows in groups:
            unit = _unit_in_column(table, units, rows) or unit
            found.append(_series(table, values, quantity, label, unit, rows))
    return found, companions


def _label(text: str, quantity: Quantity, is_renamed: bool, quantities: Quantities) -> str:
    """The table's own words if they name the quantity, as `Total protein` does and `A rep2` does not."""
    bare = split_unit(text)[0] if quantity.unit or is_renamed else text
    with suppress(Complaint):
        if bare[:1].isalpha() and (is_renamed or quantities.name(bare) == quantity.name):
            return bare
    return quantities.shown(quantity.name)


def _check_replicates(table: Table, measured: list[Role]) -> None:
    first: dict[object, Role] = {}
    numbered: dict[str, Role] = {}
    for role in measured:
        assert role.quantity is not None
        if not role.is_given and (match := _NUMBERED.fullmatch(split_unit(role.text)[0])):
            other = numbered.setdefault(match[1], role)
            if other.text != role.text:
                form = f"{match[1]}{match[2]}{WILDCARD}{role.text[match.end() :]}"
                remedy = f"For replicates, give {option(form, match[1])}; "
                remedy += f"for conditions, {option(form, f'{match[1]} (condition={WILDCARD})')}."
                template = "{} and {} would be read as formulas."
                table.fault(
                    None, role.column, Complaint(template, other.heading, role.heading, remedy=remedy)
                )
        earlier = first.setdefault((role.quantity.value, role.where), role)
        if not is_same_unit(earlier.unit, role.unit):
            template = (
                "{} and {} could be replicates, units or conditions. "
                "Give replicates one heading, and conditions their own rows."
            )
            name, (bare, unit) = role.quantity.name, split_unit(role.heading)
            start, _, end = role.heading.rpartition(unit) if unit else (f"{bare} (", "", ")")
            form = start + WILDCARD + end
            remedy = f"For conditions, give {option(form, f'{name} (condition={WILDCARD})')}; "
            remedy += f"for replicates, {option(form, name)}."
            table.fault(None, role.column, Complaint(template, earlier.heading, role.heading, remedy=remedy))
        elif earlier.is_mean != role.is_mean:
            mean = role if role.is_mean else earlier
            remedy = f"To fit the single values, give {option(mean.heading, None)}."
            template = "{} stands beside the values that it is the mean of, so they would count twice."
            table.fault(None, mean.column, Complaint(template, mean.heading, remedy=remedy))
            first[role.quantity.value, role.where] = role


def _read_values(table: Table, role: Role, companions: Companions, shared: dict[str, _Floats]) -> _Values:
    def numbers(kind: str, default: float) -> _Floats:
        other = companions.get(kind)
        if other is None:
            return np.full(len(table), default)
        if other.column not in shared:
            shared[other.column] = CellReader(table, other).measurements().values
        return shared[other.column]

    reader = CellReader(table, role)
    cells = reader.measurements()
    values, censoring = cells.values, cells.censoring
    table.check(role.column, np.isinf(values), "A measurement must be finite, not {}.")
    for kind, allowed in (("flag", (0, 1)), ("cens", (-1, 0, 1))):
        if kind in companions:
            flags = np.nan_to_num(numbers(kind, 0))
            template = f"{{}} is no flag of censoring. Write one of {', '.join(map(str, allowed))}."
            table.check(companions[kind].column, ~np.isin(flags, allowed), template)
            is_flagged = (flags != 0) & (censoring == UNCENSORED)
            censoring = np.where(is_flagged, np.where(flags > 0, BELOW, ABOVE), censoring).astype(np.int8)
            # With CENS the value is the limit. Beside BLQ it may be 0, half the limit, or anything else.
            values = np.where(is_flagged & (kind == "flag"), np.nan, values)
    for side, kind, example in ((BELOW, "lower limit", "LOQ=0.05"), (ABOVE, "upper limit", "ULOQ=200")):
        try:
            given = reader.number(role.options.get(kind, ""))
        except Complaint:
            given = np.nan
            table.fault(None, role.column, Complaint("The limit {} is not a number.", role.options[kind]))
        limits = numbers(kind, given)
        limits = np.where(np.isnan(limits), given, limits)
        # A number beyond the limit is often a stand-in, such as 0 or half the limit.
        is_beyond = (censoring == UNCENSORED) & (values < limits if side == BELOW else values > limits)
        takes_limit = is_beyond | ((censoring == side) & np.isnan(values))
        values, censoring[takes_limit] = np.where(takes_limit, limits, values), side
        _warn_of_unknown_limit(table, role, takes_limit & np.isnan(values), kind, example)

    weights = np.ones(len(table))
    for kind in ("weight", "count"):
        if kind in companions and not (kind == "count" and "sem" in companions):
            factor = numbers(kind, 1)
            bad = ~np.isnan(values) & ~(np.isfinite(factor) & (factor >= 0))
            table.check(companions[kind].column, bad, f"A {kind} must be a number from 0 up, not {{}}.")
            weights = weights * np.where(bad, 1, factor)
    values = np.where(weights == 0, np.nan, values)
    deviations = numbers("sem" if "sem" in companions else "sd", np.nan)
    return _Values(role, companions, values, censoring, deviations, weights, cells.unit)


def _warn_of_unknown_limit(
    table: Table, role: Role, rows: NDArray[np.bool_], kind: str, example: str
) -> None:
    if count := int(rows.sum()):
        warnings.warn(
            f"{table.source}: {count} value{'s' * (count > 1)} of {quoted(role.heading)} "
            f"{'are' if count > 1 else 'is'} left out, marked as beyond the {kind} of quantification "
            f"({quoted(table[role.column].text(int(rows.argmax())))}) where the table gives no such limit. "
            "That can bias the fit. To fit them as censored, give the limit, as in "
            f"{role.option_with(example)}.",
            FastcalWarning,
            stacklevel=1,
        )


def _long_groups(
    table: Table, values: _Values, names: Role, meanings: Meanings, quantities: Quantities
) -> Iterator[tuple[Quantity, str, str, _Rows]]:
    """Each quantity of a long table, with its label, its unit and its rows."""
    column, has_value = table[names.column], ~np.isnan(values.values)
    table.check(
        names.column, column.empties() & has_value, "The cell is empty. Say in every row what is measured."
    )
    first: dict[Expr, tuple[int, Quantity, str]] = {}
    # Rows without a value may name what is no observable, such as the compartment of a dose.
    needed = {column.texts[code] for code in np.unique(column.codes[has_value]).tolist()}

    def code(text: str) -> int | None:
        meanings.saw(text)
        meaning: str | None = name_for_code(names, text) or text
        if meanings.is_given(text, by_pattern=False):
            given = meanings.of(text)
            meaning = given.text if given else None
        if not meaning or text not in needed:
            return None
        try:
            quantity = quantities.quantity(meaning)
        except Complaint as complaint:
            example = hints.likely_measured(quantities)
            complaint.remedy = (
                f"Say what it is, as in {option(text, example)}; None and ignore leave its rows out."
            )
            raise
        label = _label(text, quantity, meaning != text, quantities)
        position, earlier, _ = first.setdefault(quantity.value, (len(first), quantity, label))
        if not is_same_unit(earlier.unit, quantity.unit):
            raise Complaint("{} has another unit than in the rows above. Convert the values to one.", text)
        return position

    parsed = table.parse_distinct(names.column, code)
    codes = np.array([-1 if each is None else each for each in parsed], np.intp)
    codes = np.where(has_value, codes[column.codes], -1)
    by_code = list(first.values())
    for rows in group_rows(codes):
        if codes[rows[0]] >= 0:
            _, quantity, label = by_code[codes[rows[0]]]
            yield quantity, label, quantity.unit or values.unit, rows


def name_for_code(role: Role, text: str) -> str | None:
    """What `cmt (1=gut, 2=conc)` makes of a cell. A DataFrame may spell 1 as 1.0."""
    return role.options.get(text) or role.options.get(text.removesuffix(".0"))


def _unit_in_column(table: Table, role: Role | None, rows: _Rows) -> str:
    if role is None:
        return ""
    column = table[role.column]
    codes, first = np.unique(column.codes[rows], return_index=True)
    units = [(int(rows[at]), column.texts[code]) for at, code in sorted(zip(first, codes, strict=True))]
    units = [(row, unit) for row, unit in units if not is_gap(unit)]
    for row, unit in units:
        if not is_same_unit(unit, units[0][1]):
            template = "{} is another unit than {} in the rows above. Convert the values to one."
            table.fault(row, role.column, Complaint(template, unit, units[0][1]))
            break
    return units[0][1] if units else ""


def _series(table: Table, values: _Values, quantity: Quantity, label: str, unit: str, rows: _Rows) -> Series:
    series = Series(
        quantity=quantity,
        column=values.role.column,
        rows=rows,
        values=values.values[rows],
        deviations=values.deviations[rows],
        weights=values.weights[rows],
        censoring=values.censoring[rows],
        label=label,
        unit=unit,
    )
    role = values.companions.get("sem") or values.companions.get("sd")
    if role is None or np.isnan(series.deviations).all():
        return series
    return replace(series, deviations=_checked_deviations(table, role, series))


def _checked_deviations(table: Table, role: Role, series: Series) -> _Floats:
    """Replicates that agree by chance have the standard deviation 0, and a censored value has none."""
    deviations = series.deviations
    is_positive = np.isfinite(deviations) & (deviations > 0)
    is_open = (deviations == 0) | (np.isnan(deviations) & (series.censoring != UNCENSORED))
    is_open &= is_positive.any()
    remedy = f"To estimate the noise instead, give {option(role.heading, None)}."
    missing = np.isnan(deviations) & ~is_open
    for bad, template in (
        (missing, "This value of {} has no standard deviation. Give one for all of its values, or for none."),
        (
            ~(is_positive | is_open | missing),
            "A standard deviation of {} must be finite and above 0. Give one, or leave out the value.",
        ),
    ):
        if bad.any():
            complaint = Complaint(template, series.quantity.name, remedy=remedy)
            table.fault(int(series.rows[bad.argmax()]), role.column, complaint, int(bad.sum()))
    if not is_open.any():
        return deviations
    largest = deviations[is_positive].max()
    pooled = float(largest * np.sqrt(np.mean((deviations[is_positive] / largest) ** 2)))
    warnings.warn(
        f"{table.source}: {int(is_open.sum())} of the standard deviations of {series.label} "
        f"{'is' if is_open.sum() == 1 else 'are'} 0 or missing. The root mean square of the others, "
        f"{pooled:.3g}, is used there. {remedy}",
        FastcalWarning,
        stacklevel=1,
    )
    return np.where(is_open, pooled, deviations)
