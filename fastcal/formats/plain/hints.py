"""For a heading that is not understood, the option that would mend it."""

from __future__ import annotations

import re

from fastcal.formats.faults import SHOWN_OF_A_KIND, Complaint, closest
from fastcal.formats.plain.meanings import WILDCARD, option
from fastcal.formats.plain.quantities import Quantities
from fastcal.formats.table import Table, is_blank
from fastcal.formats.table.layout import is_value, split_unit
from fastcal.model.expression import ZERO

MEANINGS = (
    "In `columns`, a meaning is a name or formula of the model, A(0), add(A), input(u), sd(A), "
    "or one of time, condition, observable, value, sd, weight and ignore."
)
_NUMBER = re.compile(r"(?<![\d.])-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?")
_INITIAL = re.compile(r"(.+?)[_ ]?(?:0|\u2080|init|initial)")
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
    table: Table, unknown: dict[str, Complaint], has_values: bool, quantities: Quantities
) -> None:
    """Records the complaints about headings, each with its remedy."""
    headings = [table.headings[column] for column in unknown]
    if len(unknown) > 1 and (remedy := _remedy_for_conditions(table, unknown, has_values, quantities)):
        complaint = Complaint("{} and {} are not in the model.", *headings[:2], remedy=remedy)
        table.fault(None, next(iter(unknown)), complaint)
        return
    for count, (column, complaint) in enumerate(unknown.items()):
        if not complaint.remedy and count < SHOWN_OF_A_KIND:
            complaint = _with_remedy(table, column, complaint, has_values, quantities)
        table.fault(None, column, complaint)


def _remedy_for_conditions(
    table: Table, unknown: dict[str, Complaint], has_values: bool, quantities: Quantities
) -> str:
    """If the table seems to have a column for each condition."""
    if has_values or not all(_holds_numbers(table, column) for column in unknown):
        return ""
    headings = [table.headings[column] for column in unknown]
    measured, start = likely_measured(quantities), "If each column is a condition, say what is measured"
    forms = {_NUMBER.sub(WILDCARD, heading, count=1) for heading in headings}
    form = forms.pop()
    # `B1` and `B2` are likelier replicates or wells than the values 1 and 2.
    if not forms and form.count(WILDCARD) == 1 and not re.fullmatch(r"\w+\{\}", form):
        word = re.split(r"\W", form)[0]
        target = word if word in quantities.model.initial and "=" in form else likely_dosed(quantities)
        target += "" if quantities.is_constant(target) else "(0)"
        meaning = f"{measured} ({target}={WILDCARD})"
        return f"{start} and what the headings' numbers set, as in {option(form, meaning)}."
    for separator in "_ .":
        owners = {heading.partition(separator)[0] for heading in headings}
        if len(owners) == 1 and (owner := owners.pop()) in quantities.model:
            meaning = f"{owner} (condition={WILDCARD})"
            return f"If each column is a condition, give {option(owner + separator + WILDCARD, meaning)}."
    if any(closest(split_unit(heading)[0], quantities.names) for heading in headings[:SHOWN_OF_A_KIND]):
        return ""
    return (
        f"Give each its name in the model, as in {option(headings[0], measured)}. "
        f"{start}, as in {option(WILDCARD, f'{measured} (condition={WILDCARD})')}."
    )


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
    if not _holds_numbers(table, column):
        texts = table[column].texts[:SHOWN_OF_A_KIND]
        if any(text in quantities.model for text in texts):
            complaint.remedy = f"If it says what is measured, give {option(heading, 'observable')}. {ignore}"
        else:
            complaint.remedy = f"If it names conditions, give {option(heading, 'condition')}. {ignore}"
    elif complaint.known and (close := closest(str(complaint.values[0]), complaint.known)):
        meaning = bare.replace(str(complaint.values[0]), close, 1)
        complaint.remedy = f"Then give {option(heading, meaning)}. {ignore}"
    elif has_values:
        complaint.remedy = f"{ignore} That option also renames a heading."
    else:
        complaint.remedy = f"Say what it is, as in {option(heading, likely_measured(quantities))}. {ignore}"
    return complaint
