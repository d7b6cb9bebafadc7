"""For a heading that is not understood, the option that would mend it."""

from __future__ import annotations

import re
from collections.abc import Callable

from fastcal.formats.faults import SHOWN_OF_A_KIND, Complaint, closest
from fastcal.formats.plain.meanings import WILDCARD, option
from fastcal.formats.plain.quantities import Quantities
from fastcal.formats.table import Table, is_blank
from fastcal.formats.table.dates import is_time_text
from fastcal.formats.table.layout import is_value, split_unit
from fastcal.formats.table.units import AMOUNT_UNIT
from fastcal.model.expression import ZERO

MEANINGS = (
    "In `columns`, a meaning is a name or formula of the model, A(0), add(A), input(u), sd(A), "
    "or one of time, condition, observable, value, sd, weight and ignore."
)
_NUMBER = re.compile(r"(?<![\d.])-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?")
_INITIAL = re.compile(r"(.+?)[_ ]?(?:0|\u2080|init|initial)")
_OPERATOR = re.compile(r"[*^]")  # `+`, `-` and `/` also occur in the names of conditions
_LOGARITHMS = {"log10": "log10", "log2": "log2", "log": "log10", "ln": "ln"}
_LOGARITHM = re.compile(rf"\b(?:{'|'.join(_LOGARITHMS)})\b", re.IGNORECASE)
_DOSE = re.compile(r"doses?|amount|bolus", re.IGNORECASE)
_CONCENTRATION = re.compile(r"conc\w*|c[cp]?", re.IGNORECASE)


def _states(quantities: Quantities) -> list[str]:
    model = quantities.model
    return [name for name in model.initial if "#" not in name and not quantities.is_constant(name)]


def likely_measured(quantities: Quantities) -> str:
    """An example for a message: a concentration that a rule gives, or else what the model produces."""
    model, states = quantities.model, _states(quantities)
    products = [name for name in states if model.initial[name] is ZERO]
    return [*filter(_CONCENTRATION.fullmatch, model.rules), *products[::-1], *states, "A"][0]


def likely_dosed(quantities: Quantities) -> str:
    """An example for a message: what the model starts with."""
    states = _states(quantities)
    return [*(name for name in states if quantities.model.initial[name] is not ZERO), *states, "A"][0]


def refuse_headings(
    table: Table, unknown: dict[str, Complaint], kinds: set[str], quantities: Quantities
) -> None:
    """Records the complaints about headings, each with its remedy. `kinds` are the other columns' roles."""
    has_values = bool(kinds & {"measured", "value"})
    if len(unknown) > 1 and not has_values:
        headings = [table.headings[column] for column in unknown if _holds_numbers(table, column)]
        group, remedy = _alike(headings, kinds, quantities)
        if len(group) > 1:
            members = set(group)
            first = next(column for column in unknown if table.headings[column] in members)
            table.fault(None, first, Complaint("{} and {} are not in the model.", *group[:2], remedy=remedy))
            unknown = {
                column: each for column, each in unknown.items() if table.headings[column] not in members
            }
            has_values = True
    for count, (column, complaint) in enumerate(unknown.items()):
        if not complaint.remedy and count < SHOWN_OF_A_KIND:
            complaint = _with_remedy(table, column, complaint, has_values, quantities)
        table.fault(None, column, complaint)


def _alike(headings: list[str], kinds: set[str], quantities: Quantities) -> tuple[list[str], str]:
    """The headings that seem to stand for times or for conditions, and one remedy for all of them."""
    measured = "value" if "observable" in kinds else likely_measured(quantities)
    times = [] if "time" in kinds else list(filter(is_time_text, headings))
    if len(times) > 1:
        meaning = f"{measured} (time={WILDCARD})"
        return times, f"If the headings are times, say what is measured, as in {option(WILDCARD, meaning)}."

    start = "If each column is a condition, say what is measured"
    form, group = _largest_group(headings, lambda heading: _NUMBER.sub(WILDCARD, heading, count=1))
    # `B1` and `B2` are likelier replicates or wells than the values 1 and 2.
    if len(group) > 1 and form.count(WILDCARD) == 1 and not re.fullmatch(r"\w+(?: ?#)?\{\}", form):
        word, end = re.split(r"\W", form)[0], form.partition(WILDCARD)[2]
        target = word if word in quantities.model.initial and "=" in form else likely_dosed(quantities)
        target += "" if quantities.is_constant(target) else "(0)"
        unit = end if re.fullmatch(AMOUNT_UNIT, end.strip()) else ""
        meaning = f"{measured} ({target}={WILDCARD}{unit})"
        return group, f"{start} and what the headings' numbers set, as in {option(form, meaning)}."
    prefix, group = _largest_group(headings, lambda heading: re.sub(r"(?s)([_ .]).*", r"\1", heading))
    if len(group) > 1 and prefix[:-1] in quantities.model:
        meaning = f"{prefix[:-1]} (condition={WILDCARD})"
        remedy = f"If each column is a condition, give {option(prefix + WILDCARD, meaning)}."
        return group, f"{remedy} If they are replicates, give {option(prefix + WILDCARD, prefix[:-1])}."
    is_misspelled = any(closest(split_unit(each)[0], quantities.names) for each in headings[:SHOWN_OF_A_KIND])
    has_units = (
        len({split_unit(each)[1] for each in headings if re.search(AMOUNT_UNIT + r"[)\]]$", each)}) > 1
    )
    is_other = any(_OPERATOR.search(each) or _DOSE.fullmatch(split_unit(each)[0]) for each in headings)
    if is_misspelled or has_units or is_other or "condition" in kinds or "subject" in kinds or not headings:
        return [], ""
    return headings, (
        f"Give each its name in the model, as in {option(headings[0], measured)}. "
        f"{start}, as in {option(WILDCARD, f'{measured} (condition={WILDCARD})')}."
    )


def _largest_group(headings: list[str], key: Callable[[str], str]) -> tuple[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for heading in headings:
        groups.setdefault(key(heading), []).append(heading)
    return max(groups.items(), key=lambda item: len(item[1]), default=("", []))


def _holds_numbers(table: Table, column: str) -> bool:
    texts = [text for text in table[column].texts[:100] if not is_blank(text)]
    return 2 * sum(map(is_value, texts)) >= len(texts)


def _with_remedy(
    table: Table, column: str, complaint: Complaint, has_values: bool, quantities: Quantities
) -> Complaint:
    heading = table.headings[column]
    bare = split_unit(heading)[0]
    ignore = f"To ignore the column, give {option(heading, None)}."
    initial = _INITIAL.fullmatch(bare[:200])
    if initial and initial[1] in quantities.model.initial and not quantities.is_constant(initial[1]):
        meaning = f"{initial[1]}(0)"
        remedy = f"Head it so, or give {option(heading, meaning)}."
        return Complaint(
            "{} is not in the model. Did you mean {}, the initial value?", bare, meaning, remedy=remedy
        )
    logarithm = _LOGARITHM.search(split_unit(heading)[1])
    if logarithm and bare in quantities.model:
        meaning = f"{_LOGARITHMS[logarithm[0].lower()]}({bare})"
        complaint.remedy = f"If the values are that logarithm, give {option(heading, meaning)}."
    elif not _holds_numbers(table, column):
        texts = table[column].texts[:SHOWN_OF_A_KIND]
        if any(text in quantities.model for text in texts):
            complaint.remedy = f"If it says what is measured, give {option(heading, 'observable')}. {ignore}"
        else:
            complaint.remedy = f"If it names conditions, give {option(heading, 'condition')}. {ignore}"
    elif complaint.known and _OPERATOR.search(bare):
        complaint.remedy = f"If it is a factor to be fitted, give it bounds in `estimate`. {ignore}"
    elif complaint.known and (close := closest(str(complaint.values[0]), complaint.known)):
        meaning = bare.replace(str(complaint.values[0]), close, 1)
        complaint.remedy = f"Then give {option(heading, meaning)}. {ignore}"
    elif _DOSE.fullmatch(bare):
        meaning = f"add({likely_dosed(quantities)})"
        complaint.remedy = (
            f"If these are doses, say what they add to, as in {option(heading, meaning)}. {ignore}"
        )
    elif has_values:
        complaint.remedy = f"{ignore} That option also renames a heading."
    else:
        complaint.remedy = f"Say what it is, as in {option(heading, likely_measured(quantities))}. {ignore}"
    return complaint
