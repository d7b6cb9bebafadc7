"""The arguments that say how a model is fitted to plain tables, checked for their form."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from fastcal.formats.faults import Complaint, Faults, refusal


@dataclass(frozen=True)
class Options:
    """As `fastcal.load` was given them. None is an argument that was left out."""

    fixed: object = None
    per_condition: object = None
    columns: Any = None
    noise: object = None
    priors: object = None
    start: object = None
    preequilibrate: object = None


def named_values(option: str, example: str, given: object, faults: Faults) -> dict[str, float]:
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise refusal(option, f"Give values by name, as in {option}={example}.")
    values = {}
    for name, value in given.items():
        try:
            values[str(name)] = finite_number(str(name), value)
        except Complaint as complaint:
            faults.add(complaint, option, None)
    return values


def finite_number(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise Complaint("The value of {} must be a finite number, not {}.", name, str(value))
    return number


def listed_names(option: str, given: object) -> list[str]:
    names = [given] if isinstance(given, str) else [] if given is None else given
    if not isinstance(names, Iterable) or isinstance(names, Mapping | bytes):
        raise refusal(option, f'Give a list of names, as in {option}=["ka", "V"].')
    return list(dict.fromkeys(map(str, names)))


def option_text(option: str, name: str, value: float) -> str:
    """How to give a named value, in Python and to a command."""
    return f'{option}={{"{name}": {value:.12g}}}, or --{option} {name}={value:.12g}'
