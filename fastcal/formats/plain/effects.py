"""Which names have an effect on a simulation, so that nothing is set in vain."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache

from fastcal.errors import FastcalWarning
from fastcal.formats.faults import Complaint, Faults
from fastcal.formats.plain.data import DataTable
from fastcal.formats.plain.estimates import initial_values
from fastcal.formats.plain.meanings import option
from fastcal.formats.plain.options import option_text
from fastcal.formats.plain.quantities import Quantities, local_parameters
from fastcal.model.expression import NAN, TIME, ZERO, Expr, symbol, symbol_names, walk
from fastcal.model.ode import Model
from fastcal.model.protocol import Protocol
from fastcal.model.resolve import Resolver, same_rate
from fastcal.model.study import Observable


class Effects:
    """`others` are the formulas in use beside the model's and the observables', such as doses."""

    def __init__(self, model: Model, observables: Sequence[Observable], others: Iterable[Expr]) -> None:
        self._model = model
        self._mentions = cache(lambda formula: symbol_names([formula]))
        self._dynamics = [*map(symbol, model.rates), *model.rates.values(), *model.constraints.values()]
        for event in model.events:
            self._dynamics += [event.trigger, event.delay or ZERO, event.priority or ZERO]
            self._dynamics += event.assignments.values()
        self._observables, self._others = observables, [each for each in others if each.op != "number"]
        # What is read while the model runs, and not only for an initial value.
        self.running = self.needed(replaced=model.initial)

    def needed(self, replaced: Collection[str], observables: Iterable[int] | None = None) -> set[str]:
        """All that the states and these observables depend on, with other values for `replaced`."""
        chosen = self._observables if observables is None else [self._observables[k] for k in observables]
        outputs = [formula for each in chosen for formula in (each.formula, each.noise)]
        return self._behind([*self._dynamics, *self._others, *outputs], replaced)

    def needed_by_rules(self, replaced: Collection[str]) -> set[str]:
        return self._behind(self._model.rules.values(), replaced)

    def _behind(self, formulas: Iterable[Expr], replaced: Collection[str]) -> set[str]:
        model, pending = self._model, symbol_names(formulas)
        found = set(pending)
        while pending:
            name = pending.pop()
            for formula in (model.rules.get(name), None if name in replaced else model.initial.get(name)):
                new = (
                    [] if formula is None else [each for each in self._mentions(formula) if each not in found]
                )
                found.update(new)
                pending += new
        return found

    def computed_from(self, target: str) -> list[str]:
        """The quantities in use whose value at the start follows `target`."""
        resolve = initial_values(self._model, {target: None})
        return [
            name
            for name, value in self._model.initial.items()
            if name in self.running and name != target and "#" not in name and value.op != "number"
            if target in symbol_names([resolve(symbol(name))])
        ]

    def uses_time(self) -> bool:
        rules = [rule for name, rule in self._model.rules.items() if name in self.running]
        return TIME in walk([*self._dynamics, *rules])

    def is_timed_under(self, values: Mapping[str, Expr]) -> bool:
        """Whether time still drives the states under these constants. A factor of 0 may switch it off."""
        model = self._model
        resolve = Resolver(model.source, lambda name: values.get(name) or model.rules.get(name), same_rate)
        formulas = [*model.rates.values(), *model.constraints.values()]
        for event in model.events:
            changes = [
                value
                for name, value in event.assignments.items()
                if resolve(value) is not resolve(symbol(name))
            ]
            if changes and resolve(event.trigger) is not ZERO:
                formulas += [event.trigger, *changes]
        return TIME in walk(map(resolve, formulas))


def check_settings(
    tables: Sequence[DataTable], protocols: Sequence[Protocol], effects: Effects, quantities: Quantities
) -> set[str]:
    """Refuses a column that sets something in vain. Returns the names that have an effect."""
    estimated = set(quantities.estimated)
    targets = {setting.target for data in tables for setting in data.settings}
    always = {
        own.name
        for own in map(symbol, targets)
        if all(each.values.get(own.name, own) is not own for each in protocols)
    }
    needed = effects.needed(always | estimated)
    in_rules = effects.needed_by_rules(always | estimated)
    named = {value.name for data in tables for setting in data.settings for value in setting.values}
    is_preequilibrated = any(each.preequilibration is not None for each in protocols)
    for data in tables:
        for setting in data.settings:
            name, shown = setting.target, setting.target.replace("#", ".")
            acts_before = is_preequilibrated and not quantities.is_constant(name)
            if name in estimated and name in always and name not in named and not acts_before:
                template = "{} is estimated, but a column sets it in every condition. Remove one of the two."
                data.table.fault(None, setting.column, Complaint(template, shown))
            elif name in in_rules and name not in needed:
                _warn(f"{data.table.source}: {shown} has no effect on the states, or on what is measured.")
            elif name not in needed and setting.values:
                heading = data.table.headings.get(setting.column, setting.column)
                complaint = _unused(heading, name, effects, always | estimated, quantities)
                data.table.fault(None, setting.column, complaint)
            elif local := [each for each in local_parameters(quantities.model, name) if each not in targets]:
                path = local[0].replace("#", ".")
                _warn(f"{data.table.source}: {name} leaves out the local {path}. Give it a column too.")
    return needed | in_rules


def _unused(
    heading: str, name: str, effects: Effects, replaced: Collection[str], quantities: Quantities
) -> Complaint:
    shown, ignore = name.replace("#", "."), f"To ignore the column, give {option(heading, None)}."
    if overruled := [other for other in effects.computed_from(name) if other in replaced]:
        template = "{} only gives the initial value of {}, which is set or estimated itself."
        return Complaint(template, shown, overruled[0], remedy=ignore)
    meant = [local.replace("#", ".") for local in local_parameters(quantities.model, name)]
    meant += [f"{state}(0)"] if (state := quantities.initial_value_in(name)) else []
    mend = f"If {meant[0]} is meant, give {option(heading, meant[0])}. " if meant else ""
    template = "Nothing in the model uses {}, so this column would have no effect."
    return Complaint(template, shown, remedy=mend + ignore)


def check_changes(
    protocols: Sequence[Protocol], effects: Effects, quantities: Quantities, faults: Faults
) -> None:
    """What changes after the very beginning must be read by the model after that."""
    changed = {each.target: "input" for protocol in protocols for each in protocol.inputs}
    changed |= {each.target: "add" for protocol in protocols for each in protocol.doses}
    changed |= {name: "preequilibrate" for protocol in protocols for name in protocol.preequilibration or ()}
    for name, how in changed.items():
        if not quantities.is_constant(name):
            continue
        shown, computed = name.replace("#", "."), effects.computed_from(name)
        place = how if how == "preequilibrate" else f"{how}({shown})"
        constants = [other for other in computed if quantities.is_constant(other)]
        remedy = "Define that by an assignment rule (:= in Antimony), so that it follows."
        if name not in effects.running and constants:
            template = f"{{}} is used only once, to compute {{}}, so a later change has no effect. {remedy}"
            faults.add(Complaint(template, shown, constants[0]), place, None)
        elif name not in effects.running and computed:
            template = (
                "{} only gives the initial value of {}, so a later change has no effect. "
                "To give doses of that, write {}."
            )
            faults.add(Complaint(template, shown, computed[0], f"add({computed[0]})"), place, None)
        elif name not in effects.running:
            faults.add(Complaint("Nothing in the model uses {}. Remove it here.", shown), place, None)
        elif constants:
            _warn(f"{place}: {constants[0]} is computed from {shown} once, and keeps that value. {remedy}")


def check_preequilibrations(
    protocols: Sequence[Protocol], effects: Effects, quantities: Quantities, faults: Faults
) -> None:
    if all(protocol.preequilibration is None for protocol in protocols):
        return
    model, is_idle = quantities.model, not effects.uses_time()
    if not is_idle and any(map(effects.is_timed_under, _settling_constants(protocols, quantities))):
        _warn(
            "The model depends on time, which also runs during the pre-equilibration: a timed event or "
            "stimulus takes place in it too. To prevent that, multiply it by a constant that is 0 until the "
            "start, and name that in preequilibrate."
        )
    usual = initial_values(model, dict.fromkeys(quantities.estimated))
    missing: dict[str, None] = {}
    for protocol in protocols:
        before, values = protocol.preequilibration, protocol.values
        if (
            before is None
            or protocol.doses
            or protocol.inputs
            or not all(map(quantities.is_constant, values))
        ):
            is_idle = False
        for name, value in (before or {}).items():
            if quantities.is_constant(name):
                after = values.get(name) or usual(symbol(name))
                is_idle &= after is value
                missing |= {name: None} if after is NAN else {}
    for name in missing:
        template = "{} has no value after the pre-equilibration. Give one in a column, or in fixed."
        faults.add(Complaint(template, name), "preequilibrate", None)
    if is_idle:
        _warn(
            "Nothing changes after the pre-equilibration, so the model stays in its steady state. Name the "
            "stimulus in preequilibrate, and give its later value in a column; as A(0), for a species A."
        )


def _settling_constants(protocols: Sequence[Protocol], quantities: Quantities) -> Iterator[dict[str, Expr]]:
    """The constants that are known numbers during a pre-equilibration, once for each that differs."""
    model, seen = quantities.model, set()
    for protocol in (each for each in protocols if each.preequilibration is not None):
        given = protocol.values | (protocol.preequilibration or {})
        given = {name: value for name, value in given.items() if quantities.is_constant(name)}
        if (key := frozenset(given.items())) not in seen:
            seen.add(key)
            resolve = initial_values(model, dict.fromkeys(quantities.estimated) | given)
            values = {name: resolve(symbol(name)) for name in model.initial if quantities.is_constant(name)}
            yield {name: value for name, value in values.items() if value.op == "number"}


def warn_of_doses_on_top(
    protocols: Sequence[Protocol], quantities: Quantities, fixed: Collection[str], source: str
) -> None:
    """A model often has a dose of its own, as an initial value, which the table's are meant to replace."""
    model, start = quantities.model, protocols[0].start if protocols else 0.0
    chosen = {*fixed, *quantities.estimated}
    own = initial_values(model, {name: None for name in chosen if model.initial.get(name) is not ZERO})
    found = {
        dose.target: protocol.values
        for protocol in protocols
        for dose in protocol.doses
        if dose.time == start and dose.target not in protocol.values and protocol.preequilibration is None
    }
    for name, values in found.items():
        value = own(symbol(name))
        is_set = not values.keys().isdisjoint(symbol_names([model.initial[name]]))
        if value.op == "number" and value not in (ZERO, NAN) and not is_set:
            _warn(
                f"{source}: the model starts {name} at {value.value:.12g}, and the first dose is added to "
                f"that. If the table has all doses, give {option_text('fixed', name, 0)}. "
                "If not, fix it at its value."
            )


def _warn(text: str) -> None:
    warnings.warn(text, FastcalWarning, stacklevel=1)
