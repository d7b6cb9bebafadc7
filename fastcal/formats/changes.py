"""Reads the `set` of a prediction, and makes its changes to an experiment."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Collection, Container, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Real

from fastcal.errors import FastcalWarning, InputError
from fastcal.formats.faults import Complaint, quoted
from fastcal.formats.formula import parse_formula
from fastcal.formats.plain.dosing import dosed_state
from fastcal.formats.plain.quantities import Quantities, Quantity
from fastcal.model import expression as ex
from fastcal.model.expression import TIME, Expr, number, symbol
from fastcal.model.flat import estimate_symbol
from fastcal.model.influence import states_of
from fastcal.model.ode import Model
from fastcal.model.periods import periods_of
from fastcal.model.protocol import Dose, Input, Protocol
from fastcal.model.resolve import Resolver, same_rate
from fastcal.model.series import start_of
from fastcal.model.study import PRE_EQUILIBRATION, Experiment, Period, Study

MOST_TIMES = 100_000  # of one dose or input

_DOSES = re.compile(r"add *\((.*)\)", re.IGNORECASE)
_INPUT = re.compile(r"input *\((.*?)(, *linear *)?\)", re.IGNORECASE)
_AT_START = re.compile(r"\( *0 *\) *$")
_EXAMPLE = '{"k": 2, "add(A)": {0: 100, 12: 100}, "input(u)": {0: 1, 5: 0}}'

Course = dict[float | None, Expr]  # by increasing time; None stands for the condition's start


@dataclass
class Changes:
    """By the model's own names. Symbols stand for values at the start of the condition as it was fitted."""

    values: dict[str, Expr] = field(default_factory=dict)
    doses: dict[str, Course] = field(default_factory=dict)
    factors: dict[str, Expr] = field(default_factory=dict)  # what a dose of 1 adds
    inputs: dict[str, Course] = field(default_factory=dict)
    interpolated: set[str] = field(default_factory=set)
    spellings: dict[str, str] = field(default_factory=dict)


def read_quantity(text: str, quantities: Quantities) -> Quantity:
    """As a table's heading is read, but without a unit, since nothing would convert to it."""
    text = text.strip()
    if text in quantities.model and "#" not in text:
        return Quantity(text, symbol(text))
    try:
        quantity = quantities.quantity(text)
    except Complaint as complaint:
        raise InputError(str(complaint).replace(", or remove it", "")) from None
    if quantity.unit:
        raise InputError(
            f"{quoted(text)} is no formula of the model's names. Leave out {quoted(quantity.unit)}."
        )
    return quantity


def read_changes(given: object, quantities: Quantities, dosed: Collection[str] = ()) -> Changes:
    """`dosed` are the states to which the tables give doses."""
    changes = Changes()
    if given is None:
        return changes
    if not hasattr(given, "items"):
        raise InputError(f"set takes values by name, as in {_EXAMPLE}; it is {given!r}.")
    for key, value in given.items():
        if not isinstance(key, str):
            raise InputError(f"set takes values by name, as in {_EXAMPLE}; {key!r} is no name.")
        try:
            _read_entry(key, value, quantities, changes)
        except InputError as error:
            # It may be the heading of a column that `columns` made a dose.
            is_heading = dosed and key.isidentifier() and key not in quantities.model
            hint = f' For other doses, set "add({min(dosed)})".' if is_heading else ""
            raise InputError(f"set, {quoted(key)}: {error}{hint}") from None
    return changes


def _read_entry(key: str, value: object, quantities: Quantities, changes: Changes) -> None:
    if match := _DOSES.fullmatch(key.strip()):
        name, factor = dosed_state(read_quantity(match[1], quantities), quantities.model)
        _claim(name, key, changes.doses, changes)
        changes.doses[name], changes.factors[name] = _course(value, quantities), factor
    elif match := _INPUT.fullmatch(key.strip()):
        name = _target(match[1], quantities)
        if name in states_of(quantities.model):
            raise InputError(f"The model changes {name} itself, so it cannot be an input. Use add({name}).")
        if name in quantities.model.compartments:
            raise InputError("The size of a compartment cannot be an input.")
        _claim(name, key, changes.values | changes.inputs, changes)
        changes.inputs[name] = course = _course(value, quantities)
        if match[2]:
            if any(each.op != "number" for each in course.values()):
                raise InputError("An interpolated input takes numbers only.")
            changes.interpolated.add(name)
    else:
        name = _target(_AT_START.sub("", key), quantities)
        if hasattr(value, "items"):
            raise InputError(f'For values at several times, write "add({name})" or "input({name})".')
        _claim(name, key, changes.values | changes.inputs, changes)
        changes.values[name] = _value(value, quantities)


def _claim(name: str, key: str, taken: Container[str], changes: Changes) -> None:
    if name in taken:
        raise InputError(f"{quoted(changes.spellings[name])} sets it already. Keep one of the two.")
    changes.spellings[name] = key


def _target(text: str, quantities: Quantities) -> str:
    target, model = read_quantity(text, quantities).value, quantities.model
    if target.op != "symbol":
        raise InputError("Only a parameter, a species or a compartment can be set, by its id.")
    if target.name not in model.initial or target.name in model.constraints:
        raise InputError(f"A rule of the model gives {target.name}. Set what that rule reads.")
    return target.name


def _value(given: object, quantities: Quantities) -> Expr:
    if isinstance(given, str):
        with suppress(Complaint):
            formula = parse_formula(given, quantities.model.initial)
            if not formula.names and formula.value.op == "number":
                given = formula.value.value
    if isinstance(given, str):
        quantity = read_quantity(given, quantities)
        if quantity.references or TIME in ex.walk([quantity.value]):
            raise InputError("A value that is set cannot depend on time. Use input(...) for it.")
        return quantity.value
    if not isinstance(given, Real) or not math.isfinite(given):
        raise InputError(f"A value must be a finite number or a formula, not {given!r}.")
    return number(float(given))


def _course(given: object, quantities: Quantities) -> Course:
    if not hasattr(given, "items"):
        if not isinstance(given, Real | str):
            raise InputError("Give the values by time, as in {0: 100, 12: 100}.")
        return {None: _value(given, quantities)}
    pairs = list(given.items())
    if len(pairs) > MOST_TIMES:
        raise InputError(f"It has {len(pairs):,} times, and at most {MOST_TIMES:,} are supported.")
    for time, _ in pairs:
        if not isinstance(time, Real) or not math.isfinite(time):
            raise InputError(f"A time must be a finite number, not {time!r}.")
    course: Course = {
        float(time): _value(value, quantities) for time, value in sorted(pairs, key=lambda p: p[0])
    }
    if len(course) < len(pairs):
        raise InputError("A time is given twice.")
    return course


def changed_protocol(experiment: Experiment, changes: Changes, study: Study) -> Protocol:
    """For an experiment without a protocol, this holds the changes alone."""
    start = start_of(experiment)
    own = experiment.protocol or Protocol(start)
    if not changes.spellings:
        return own
    fitted = _FittedValues(experiment, study)

    def timed(name: str, course: Course) -> list[tuple[float, Expr]]:
        return [(start if t is None else t, fitted(value, name, later=True)) for t, value in course.items()]

    doses = [each for each in own.doses if each.target not in changes.doses]
    for name, course in changes.doses.items():
        new = [Dose(name, time, amount * changes.factors[name]) for time, amount in timed(name, course)]
        is_first = new and new[0].time == start and all(each.target != name for each in own.doses)
        if is_first and name not in changes.values and fitted.is_given(name):
            warnings.warn(
                f"set: the first dose comes on top of the initial value of {name}, which is not 0. "
                f"To replace that, also set {name}(0) to 0; to keep it, set {name}(0) to {quoted(name)}.",
                FastcalWarning,
                stacklevel=1,
            )
        later = (each for each in experiment.periods if each.start > start)
        if experiment.protocol is None and any(name in each.changes for each in later):
            warnings.warn(
                f"set: the PEtab experiment's own changes of {name} are kept, and the doses come on top of "
                "them. To replace them, edit its tables.",
                FastcalWarning,
                stacklevel=1,
            )
        doses += new
    if early := [each for each in doses if each.time < start]:
        raise InputError(
            f"set: the dose at {early[0].time:g} is before {quoted(experiment.name)} starts, at {start:g}."
        )
    inputs = [each for each in own.inputs if each.target not in changes.inputs | changes.values]
    for name, course in changes.inputs.items():
        if pairs := timed(name, course):
            times = tuple(time for time, _ in pairs)
            levels = tuple(value.value if value.op == "number" else value for _, value in pairs)
            inputs.append(Input(name, times, levels, name in changes.interpolated))
    values = own.values | {name: fitted(value, name, later=False) for name, value in changes.values.items()}
    return replace(own, values=values, doses=tuple(doses), inputs=tuple(inputs))


def changed_periods(
    experiment: Experiment, protocol: Protocol, model: Model, study: Study
) -> tuple[Period, ...]:
    """`protocol` is what `changed_protocol` gave, and `model` has been prepared for it."""
    periods = periods_of(protocol, model, {each.name for each in study.parameters})
    if experiment.protocol is not None:
        return periods
    # PEtab has periods only. What is set replaces their values for it, and doses come on top of them.
    opening, *later = periods
    held = protocol.values.keys() - states_of(study.model)
    held.update(each.target for each in protocol.inputs)
    by_start = {period.start: dict(period.changes) for period in experiment.periods}
    for start, own in by_start.items():
        if start > protocol.start:
            by_start[start] = {name: value for name, value in own.items() if name not in held}
    if PRE_EQUILIBRATION in by_start:
        # What tells the conditions apart is a treatment. Any other constant is the model's, at all times.
        treatments = {name for each in study.experiments for p in each.periods for name in p.changes}
        by_start[PRE_EQUILIBRATION] |= {n: v for n, v in protocol.values.items() if n in held - treatments}
    for period in (opening, *later):
        by_start[period.start] = by_start.get(period.start, {}) | period.changes
    return tuple(Period(start, own) for start, own in sorted(by_start.items()))


class _FittedValues:
    """Spells a formula out in the estimates, so that `beta / 2` is half of the fitted beta at any time."""

    def __init__(self, experiment: Experiment, study: Study) -> None:
        model, start = study.model, start_of(experiment)
        self._is_preequilibrated = experiment.periods[0].start == PRE_EQUILIBRATION
        self._states = set(states_of(model))
        self._rules = Resolver(study.source, model.rules.get, same_rate)
        own: Mapping[str, Expr]
        if experiment.protocol is None:
            own = {n: v for p in experiment.periods if p.start <= start for n, v in p.changes.items()}
        else:
            own = experiment.protocol.values
        original = model.rules | model.initial | {p.name: estimate_symbol(p.name) for p in study.parameters}

        def definition(name: str) -> Expr | None:
            if name not in own:
                return original.get(name)
            return ex.substitute([own[name]], {symbol(name): original[name]})[0]

        self._resolve = Resolver(study.source, definition, same_rate)

    def is_given(self, name: str) -> bool:
        """Whether the condition starts with an amount of this, as if from a dose of its own."""
        return not self._is_preequilibrated and self._resolve(symbol(name)) is not ex.ZERO

    def __call__(self, formula: Expr, target: str, *, later: bool) -> Expr:
        if formula.op == "number":
            return formula
        if (later or self._is_preequilibrated) and not self._states.isdisjoint(
            ex.symbol_names([self._rules(formula)])
        ):
            raise InputError(
                f"set: the formula for {target} reads a state. That is only possible for a value at the "
                "start, in a condition without pre-equilibration. Use constants."
            )
        return self._resolve(formula)
