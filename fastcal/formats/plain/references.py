"""The values that measurements are relative to, as in `B/B(2)`, for each condition."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from fastcal.formats.faults import Complaint, Faults
from fastcal.formats.plain.options import option_text
from fastcal.formats.plain.quantities import Quantities
from fastcal.model.protocol import Protocol, Reference


def check_reference_times(references: Sequence[Reference], start: float, source: str, faults: Faults) -> None:
    for each in references:
        if not start <= each.time < math.inf:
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
