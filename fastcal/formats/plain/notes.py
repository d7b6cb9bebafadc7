"""Says in a few lines how each column of a plain table was read."""

from __future__ import annotations

from collections import defaultdict

from fastcal.formats.plain.companions import NOUNS, Companions
from fastcal.formats.plain.data import DataTable
from fastcal.formats.plain.roles import Role, Roles

_SHOWN = 8  # items in a line
_LONGEST_ITEM = 60
_TITLES = {
    "condition": "condition",
    "setting": "sets",
    "add": "doses",
    "amt": "doses",
    "input": "input",
    "linear input": "input",
    "preequilibration": "first",
    "ignored": "not used",
    "remark": "not used",
}


def _short(text: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text[: _LONGEST_ITEM + 1])
    return text if len(text) <= _LONGEST_ITEM else text[: _LONGEST_ITEM - 3] + "..."


def _named(role: Role, meaning: str) -> str:
    heading = _short(role.heading)
    return heading if meaning in (role.heading, "") else f"{heading} as {_short(meaning)}"


def describe(data: DataTable, roles: Roles, companions: dict[str, Companions], time_note: str) -> list[str]:
    """A line for each kind of column."""
    lines: defaultdict[str, list[str]] = defaultdict(list)
    by_column = {role.column: role for role in roles.all}
    if times := [_short(role.heading) for role in roles.of("time")]:
        lines["time"].append(", ".join(filter(None, [" and ".join(times), time_note])))
    for series in data.series:
        role, name = by_column[series.column], series.quantity.name
        if role.where:
            name += f" at {', '.join(f'{target}={value}' for target, value in role.where)}"
        details = [f"{len(series.rows)} value{'s' * (len(series.rows) > 1)}"]
        if censored := int((series.censoring != 0).sum()):
            details.append(f"{censored} censored")
        for kind, other in companions[series.column].items():
            if kind == "count" and "sem" in companions[series.column]:
                continue
            details.append(f"{NOUNS[kind]} from {_short(other.heading)}")
        lines["measured"].append(f"{_named(role, name)} ({', '.join(details)})")
    for role in roles.all:
        name = role.quantity.name.replace("#", ".") if role.quantity else ""
        if role.kind in ("add", "amt"):
            targets = [each.quantity.name for each in data.doses if each.column == role.column]
            item = f"{_short(role.heading)}, added to {_short(', '.join(targets))}"
            if any((each.ends > each.times).any() for each in data.doses if each.column == role.column):
                headings = (_short(each.heading) for each in roles.of("rate", "duration"))
                item += f", infused by {' and '.join(headings)}"
            lines["doses" if targets else "not used"].append(item if targets else _short(role.heading))
        elif role.kind in ("input", "linear input"):
            manner = "interpolated" if role.kind == "linear input" else "in steps"
            lines["input"].append(f"{_named(role, name)}, {manner}")
        elif role.kind == "preequilibration":
            lines["first"].append(f"steady state under {_short(role.heading)}")
        elif role.kind in _TITLES:
            lines[_TITLES[role.kind]].append(_named(role, name))
        elif role.kind not in ("time", "measured", "value", "observable", *NOUNS):
            lines["also read"].append(_short(role.heading))
    return [f"  {title + ':':<11}{_listed(items)}" for title, items in lines.items()]


def _listed(items: list[str]) -> str:
    return "; ".join(items[:_SHOWN]) + (f"; and {len(items) - _SHOWN} more" if len(items) > _SHOWN else "")
