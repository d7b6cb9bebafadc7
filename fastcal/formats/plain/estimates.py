"""The arguments `estimate` and `fixed`: what is fitted within which bounds, and what is given."""

from __future__ import annotations

import math
import warnings
from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any

from fastcal.errors import FastcalWarning
from fastcal.formats.faults import Complaint, Faults, refusal
from fastcal.formats.formula import NAME
from fastcal.formats.names import Labels, find_quantity, quantity_paths, renamed
from fastcal.formats.plain.quantities import local_parameters
from fastcal.formats.scale import scale_for
from fastcal.model.expression import NAN, Expr, number, symbol
from fastcal.model.ode import Model
from fastcal.model.resolve import Resolution, Resolver
from fastcal.model.study import Parameter

SOURCE = "estimate"


def require_estimates(estimate: object) -> dict[str, Any]:
    if not isinstance(estimate, Mapping) or not estimate:
        example = 'estimate={"k1": (0.01, 10)}, or --estimate k1=0.01:10'
        raise refusal(SOURCE, f"Name what to fit, with its bounds: {example}.")
    return {str(name): bounds for name, bounds in estimate.items()}


def read_estimates(
    estimate: Mapping[str, Any], fixed: Mapping[str, float], model: Model, faults: Faults
) -> tuple[Model, list[Parameter], list[str]]:
    """The model with the fixed values and under the user's names, the parameters, and the names in either
    argument that the model did not have."""
    new: list[str] = []
    user_names: dict[str, str] = {}

    values: dict[str, Expr] = {}
    for name, value in fixed.items():
        try:
            values[_claim(name, model, user_names, new)] = number(value)
        except Complaint as complaint:
            faults.add(complaint, "fixed", None)

    parameters, aliases, given = [], {}, set(values)
    nominal = initial_values(replace(model, initial=model.initial | values))
    for name, bounds in estimate.items():
        try:
            target = _claim(name, model, user_names, new, fixed=given)
            aliases[target] = name
            is_new = target not in model
            values |= {name: NAN} if is_new else {}
            parameters.append(parameter(name, bounds, math.nan if is_new else nominal(symbol(target)).value))
        except Complaint as complaint:
            faults.add(complaint, SOURCE, None)
    return renamed(replace(model, initial=model.initial | values), aliases), parameters, new


def _claim(
    name: str, model: Model, user_names: dict[str, str], new: list[str], fixed: Container[str] = ()
) -> str:
    """The model's name for `name`, or that itself if it is new. Each quantity may be named only once."""
    target = find_target(name, model)
    if (target or name) in fixed:
        raise Complaint("{} is both fixed and estimated. Remove one of the two.", name)
    if target in user_names:
        raise Complaint("{} and {} are the same parameter. Remove one.", user_names[target], name)
    if target is None:
        new.append(name)
    user_names[target or name] = name
    return target or name


def parameter(name: str, bounds: Any, nominal: float) -> Parameter:
    lower, upper = _bounds(name, bounds)
    scale = scale_for(lower, upper)
    return Parameter(name, lower, upper, math.nan if scale != "lin" and nominal < 0 else nominal, scale)


def unknown_name(name: str, model: Model) -> Complaint:
    if name.endswith("(0)") and (state := name.removesuffix("(0)")) in model:
        return Complaint("{} is a heading. Here, {} alone stands for the initial value.", name, state)
    template = "{} is not in the model, and the data do not use it."
    return Complaint(template, name, known=[*quantity_paths(model), *model.labels.values()])


def initial_values(model: Model, values: Mapping[str, Expr | None] | None = None) -> Resolver:
    """Resolves formulas at the start, with `values` in the place of the model's. None leaves a name open."""

    def definition(name: str) -> Expr | None:
        if values and name in values:
            return None if values[name] is symbol(name) else values[name]
        return model.initial.get(name) or model.rules.get(name)

    def no_rate(_: Expr) -> Resolution:
        return (yield NAN)

    return Resolver(model.source, definition, no_rate)


def find_target(name: str, model: Model) -> str | None:
    """The key in `model.initial` for an id, a path such as `J1.k`, or an SBML name. None for a new name."""
    target = find_quantity(model, name)
    local = local_parameters(model, name)
    if target is not None and local:
        path = local[0].replace("#", ".")
        text = f"The name {name} leaves out the local parameter {path}. Write {path} to reach that."
        warnings.warn(text, FastcalWarning, stacklevel=1)
    if target is not None:
        Labels(model).warn_of_namesake(target)
    elif not local:
        target = _labelled(name, model)
    if target is None:
        if len(local) > 1:
            template = "Several reactions have a parameter {}. Say which, as in {}."
            raise Complaint(template, name, local[0].replace("#", "."))
        if not local and not NAME.fullmatch(name):
            raise unknown_name(name, model)
        return local[0] if local else None
    if target not in model.initial or target in model.constraints:
        raise Complaint("A rule of the model sets {}. Name the parameters of that rule instead.", name)
    return target


def _labelled(name: str, model: Model) -> str | None:
    """By the SBML name of a quantity, or of a local parameter's reaction."""
    labels, (reaction, _, local) = Labels(model), name.rpartition(".")
    if (owner := labels.owner(name)) is not None and model.labels[owner] == name:
        return owner
    return find_quantity(model, f"{labels.owner(reaction)}.{local}") if reaction else None


def _bounds(name: str, bounds: Any) -> tuple[float, float]:
    try:
        lower, upper = map(float, () if isinstance(bounds, str | bytes) else bounds)
    except (TypeError, ValueError, OverflowError):
        raise Complaint("The bounds of {} must be two numbers, such as (0.01, 10).", name) from None
    if lower > upper:
        raise Complaint("The lower bound of {}, {}, is above the upper, {}. Swap them.", name, lower, upper)
    # With a prior they may be infinite, which is checked along with that.
    if not (lower < math.inf and upper > -math.inf):
        raise Complaint("The bounds of {} must have finite numbers between them.", name)
    return lower, upper
