"""The values that measurements are relative to, as in `B/B(2)`, for each condition."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from fastcal.formats.faults import Complaint, Faults
from fastcal.formats.plain.estimates import initial_values
from fastcal.formats.plain.options import option_text
from fastcal.formats.plain.quantities import Quantities
from fastcal.model.expression import ZERO, Expr, substitute, symbol, symbol_names, walk
from fastcal.model.periods import just_after
from fastcal.model.protocol import Protocol, Reference
from fastcal.model.study import Measurements, Observable


def check_reference_times(references: Sequence[Reference], start: float, source: str, faults: Faults) -> None:
    for each in references:
        if not start <= each.time < math.inf:
            template = "{} is asked for at the time {}, but the simulation starts at {}. Give a later time."
            faults.add(Complaint(template, each.formula.name, each.time, start), source, None)


def with_references(
    protocol: Protocol,
    references: Sequence[Reference],
    formulas: Collection[Expr],
    moments: Collection[float],
    quantities: Quantities,
) -> Protocol:
    """`formulas` are those measured in this condition, at `moments`. Raises a Complaint.

    A reference at the time of a dose is taken before it, like a measurement. It is taken after the dose if
    the measurements at that time are, or if there is nothing to divide by before.
    """
    dose_times = {dose.time for dose in protocol.doses}
    divisors = [node.args[1] for node in walk(formulas) if node.op == "div"]
    usual = initial_values(quantities.model, dict.fromkeys(quantities.estimated) | protocol.values)
    is_initial = protocol.preequilibration is None and not protocol.inputs
    found = []
    for each in references:
        is_zero = is_initial and each.time == protocol.start and usual(each.formula) is ZERO
        is_zero = is_zero and ZERO in substitute(divisors, {symbol(each.name): ZERO})
        is_measured_after = just_after(each.time) in moments and each.time not in moments
        if each.time in dose_times and (is_zero or is_measured_after):
            found.append(replace(each, time=just_after(each.time)))
        elif is_zero:
            template = "{} starts at 0, so nothing can be relative to that."
            raise Complaint(template, each.formula.name, remedy=_remedy_for_zero(protocol, quantities))
        else:
            found.append(each)
    return replace(protocol, references=tuple(found))


def _remedy_for_zero(protocol: Protocol, quantities: Quantities) -> str:
    stimuli = [name for name in protocol.values if quantities.is_constant(name)]
    given = option_text("preequilibrate", stimuli[0].replace("#", ".") if stimuli else "stimulus", 0)
    return (
        f"If the experiment begins in a steady state, give the values that hold before it, as in {given}. "
        "Otherwise give it an initial value, or refer to a later time."
    )


def notes_on_references(
    observables: Sequence[Observable], references: Sequence[Reference], measurements: Measurements
) -> list[str]:
    """A value that was divided by itself has no error, but counts as a measurement like any other."""
    notes = []
    for index, observable in enumerate(observables if references else ()):
        names = symbol_names([observable.formula])
        times = [each.time for each in references if each.name in names]
        values = measurements.value[(measurements.observable == index) & np.isin(measurements.time, times)]
        if len(times) == 1 and len(values) and np.ptp(values) == 0 and not observable.placeholders:
            notes.append(
                f"{observable.name} fits by construction at its reference time, which makes its noise look "
                "smaller. Empty those cells to prevent that."
            )
    return notes
