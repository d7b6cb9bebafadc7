"""SBML files that simulate a study's fit: the model with the estimates, and with each condition's values."""

from __future__ import annotations

import math
from collections.abc import Mapping

from fastcal.formats.sbml.editing import EditedSbml
from fastcal.model import expression as ex
from fastcal.model.expression import NAN, TIME, ZERO, Expr, symbol
from fastcal.model.ode import ASSUMED_ONE, ASSUMED_ZERO, Model
from fastcal.model.resolve import Resolution, Resolver
from fastcal.model.study import Period, Study


def fitted_sbml(study: Study, estimates: Mapping[str, float]) -> EditedSbml:
    """Also with the fixed values of a parameter table."""
    model, document = study.model, EditedSbml(study.model)
    fixed = {
        name: value.value
        for name, value in model.initial.items()
        if value.op == "number" and value is not document.original.initial.get(model.aliases.get(name, name))
    }
    # Other tools would assume other values, or none.
    assumed = {ASSUMED_ZERO: 0.0, ASSUMED_ONE: 1.0}
    fixed |= {name: assumed[value] for name, value in model.initial.items() if value in assumed}
    set_in_file(document, model, fixed | dict(estimates))
    return document


def set_in_file(document: EditedSbml, model: Model, values: Mapping[str, float]) -> None:
    """Leaves out what only the tables define."""
    own = {model.aliases.get(name, name): value for name, value in values.items() if not math.isnan(value)}
    document.set_values({name: value for name, value in own.items() if name in document.original.initial})


def first_values(model: Model, period: Period, estimates: Mapping[str, float]) -> dict[str, float]:
    """What an experiment's first period sets; NaN for what rests on a rate."""
    initial = model.initial | {name: ex.number(value) for name, value in estimates.items()}

    def definition(name: str) -> Expr | None:
        if name in period.changes:
            return ex.substitute([period.changes[name]], {symbol(name): initial[name]})[0]
        return initial.get(name) or model.rules.get(name)

    def no_rate(_: Expr) -> Resolution:
        return (yield NAN)

    resolve = Resolver(model.source, definition, no_rate)
    return {name: ex.substitute([resolve(symbol(name))], {TIME: ZERO})[0].value for name in period.changes}
