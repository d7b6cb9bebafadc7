"""Which of a study's names can reach a formula, through rates, rules, events and experiments."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from fastcal.model.expression import ZERO, Expr, symbol, symbol_names
from fastcal.model.flat import estimate_symbol
from fastcal.model.ode import Model
from fastcal.model.study import Experiment, Study


def states_of(model: Model) -> list[str]:
    """What the model's own equations move: no boundary species, and no interpolated input."""
    moving = [name for name, rate in model.rates.items() if rate is not ZERO and f"{name}#slope" not in model]
    amounts = set(moving)
    return [*moving, *(name for name, each in model.species.items() if each.stored_amount in amounts)]


def influences(study: Study, experiments: Iterable[Experiment], formulas: Iterable[Expr]) -> set[str]:
    """Every name on which the formulas can depend in any of the experiments, and perhaps some more."""
    model, periods = study.model, [each.periods for each in experiments]
    replaced = {each.name for each in study.parameters}
    replaced |= {
        name for name in periods[0][0].changes if all(_replaces(p[0].changes, name) for p in periods)
    }
    initial = {name: value for name, value in model.initial.items() if name not in replaced}
    sources: defaultdict[str, set[Expr]] = defaultdict(set)
    for part in (initial, model.rules, model.rates, *(period.changes for own in periods for period in own)):
        for name, formula in part.items():
            sources[name].add(formula)
    for parameter in study.parameters:
        sources[estimate_symbol(parameter.name).name].add(symbol(parameter.name))
    for name in model.constraints:
        sources[name].update(model.constraints.values())
    for event in model.events:
        for name, formula in event.assignments.items():
            sources[name] |= {formula, event.trigger, event.delay or ZERO, event.priority or ZERO}
    for name, species in model.species.items():
        sources[name].add(symbol(species.compartment) if species.compartment else ZERO)
        sources[species.stored_amount or name].add(symbol(name))
    found: set[str] = set()
    while new := set(symbol_names(formulas)) - found:
        found |= new
        formulas = [formula for name in new for formula in sources[name]]
    return found


def _replaces(changes: dict[str, Expr], name: str) -> bool:
    return name in changes and name not in symbol_names([changes[name]])
