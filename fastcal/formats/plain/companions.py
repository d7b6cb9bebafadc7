"""Finds for each column of values the columns that go with it: standard deviations, weights and limits."""

from __future__ import annotations

from collections import Counter, defaultdict

from fastcal.formats.faults import Complaint
from fastcal.formats.plain.meanings import option
from fastcal.formats.plain.roles import Role, Roles
from fastcal.formats.table import Table
from fastcal.formats.table.units import amount_ratio

Companions = dict[str, Role]  # by kind
NOUNS = {
    "sd": "standard deviations",
    "sem": "standard deviations",
    "count": "numbers of replicates",
    "weight": "weights",
    "lower limit": "lower limits",
    "upper limit": "upper limits",
    "flag": "flags of censoring",
    "cens": "flags of censoring",
}
_DEVIATIONS = ("sd", "sem")
_Key = tuple[object, object]  # a quantity's value and its condition; None for any


def _key(role: Role) -> _Key:
    return role.quantity and role.quantity.value, role.where or None


def find_companions(table: Table, roles: Roles, measured: list[Role]) -> dict[str, Companions]:
    """By the column of values. A heading like `A_sd` names its owner, and a bare `SD` follows it."""
    found: dict[str, Companions] = {role.column: {} for role in measured}
    owners: defaultdict[_Key, list[Role]] = defaultdict(list)
    for role in measured:
        value, where = _key(role)
        for key in {(value, where), (value, None), (None, where), (None, None)}:
            owners[key].append(role)
    repeats = Counter((role.kind, _key(role)) for role in roles.of(*NOUNS))
    left: dict[_Key, Role] = {}
    for role in roles.all:
        if role.column in found:
            value, where = _key(role)
            left |= dict.fromkeys([(value, where), (value, None), (None, where), (None, None)], role)
        elif role.kind in NOUNS and any(table[role.column].texts):
            candidates = owners[_key(role)]
            try:
                if not candidates:
                    if roles.complete and (role.quantity or measured or role.kind not in _DEVIATIONS):
                        raise Complaint(f"These {NOUNS[role.kind]} have no column of values. Add it.")
                    continue
                is_alone = repeats[role.kind, _key(role)] == 1
                for owner in _owners(role, candidates, left.get(_key(role)), is_alone):
                    _attach(role, owner, found[owner.column])
            except Complaint as complaint:
                complaint.remedy += f" To ignore the column, give {option(role.heading, None)}."
                complaint.remedy = complaint.remedy.strip()
                table.fault(None, role.column, complaint)
    for owner in measured:
        _check_count(table, owner, found[owner.column])
    return found


def _owners(role: Role, candidates: list[Role], left: Role | None, is_alone: bool) -> list[Role]:
    is_last = left is candidates[-1]
    if is_alone:
        is_one_quantity = len({_key(each)[0] for each in candidates}) == 1
        is_one_series = len({_key(each) for each in candidates}) == 1
        is_at_an_end = is_last or left is None
        if is_one_series or (is_at_an_end and (is_one_quantity or role.kind not in _DEVIATIONS)):
            return candidates
    if left is None or (is_alone and is_last):
        last = candidates[-1].quantity
        noun = "standard deviation" if role.kind in _DEVIATIONS else role.kind
        remedy = (
            f"Or say it as in {option(role.heading, f'{role.kind}({last.name})')}."
            if last and is_alone
            else ""
        )
        raise Complaint(
            f"It is not clear whose {noun} this is. Give each its own, as in A_sd.", remedy=remedy
        )
    return [left]


def _attach(role: Role, owner: Role, companions: Companions) -> None:
    name = owner.quantity.name if owner.quantity else owner.heading
    if any(NOUNS[kind] == NOUNS[role.kind] for kind in companions):
        raise Complaint(f"{{}} has two columns of {NOUNS[role.kind]}. Keep one.", name)
    is_share = role.unit == "%" and "%" not in owner.unit
    if role.kind in _DEVIATIONS and (is_share or amount_ratio(role.unit, owner.unit) not in (None, 1)):
        raise Complaint(
            "{} is not the unit of the values of {}. Convert the column to theirs.", role.unit, name
        )
    companions[role.kind] = role


def _check_count(table: Table, owner: Role, companions: Companions) -> None:
    """Only beside a mean is `N` surely the number of its replicates."""
    count = companions.get("count")
    if count and not (count.is_given or count.quantity or owner.is_mean or companions.keys() & _DEVIATIONS):
        remedy = f"If each value is a mean of so many, give {option(count.heading, 'n')}. "
        remedy += f"To ignore the column, give {option(count.heading, None)}."
        table.fault(None, count.column, Complaint("{} is not in the model.", count.heading, remedy=remedy))
