"""Turns a protocol into periods, which is all that the solver knows of an experiment.

Things that happen at one time but in an order, such as a measurement and then a dose, are put at
neighbouring floating-point times. The solver takes no step between those.

A reference that lies after the start is needed before the simulation reaches it. So the experiment runs
twice: a first pass ends just before the start, with the model's time shifted, and keeps the references.
Then all states are put back. Derivatives follow through these assignments as through any others.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fastcal.errors import UnsupportedError
from fastcal.model import expression as ex
from fastcal.model.expression import NAN, ONE, TIME, ZERO, Expr, number, symbol
from fastcal.model.flat import estimate_symbol
from fastcal.model.ode import Event, Model
from fastcal.model.protocol import Dose, Input, Protocol
from fastcal.model.resolve import Resolver, same_rate
from fastcal.model.study import PRE_EQUILIBRATION, Period

TIME_SHIFT = "time#shift"  # what the first pass adds to the solver's time
_REWINDING = "time#rewinding"  # 1 while the states are put back, which must set off no event
# The neighbours of 0 are subnormal numbers, which a processor may be set to take for 0.
_LEAST_GAP = 1e-290
_ROOM = 16  # neighbouring times between the two passes, for the few things that happen in order there

Changes = dict[str, Expr]


def just_after(time: float) -> float:
    return max(math.nextafter(time, math.inf), time + _LEAST_GAP)


def just_before(time: float) -> float:
    return -just_after(-time)


def needs_two_passes(protocol: Protocol) -> bool:
    return bool(protocol.references) and (
        protocol.has_baseline or any(each.time > protocol.start for each in protocol.references)
    )


def prepared(model: Model, protocols: Collection[Protocol]) -> Model:
    """The model with what the periods of these protocols need. It may have been prepared before."""
    model = replace(model, initial=dict(model.initial), rates=dict(model.rates))
    for name in _input_targets(each for p in protocols for each in p.inputs if each.is_linear):
        model.initial[_slope(name)] = ZERO
        model.rates[name] = symbol(_slope(name))
    for name in _infused(dose for protocol in protocols for dose in protocol.doses):
        if inflow_name(name) not in model.initial:
            model.initial[inflow_name(name)] = ZERO
            model.rates[integrated_name(name, model)] += symbol(inflow_name(name))
    model.initial |= {each.name: NAN for protocol in protocols for each in protocol.references}
    twice = [protocol for protocol in protocols if needs_two_passes(protocol)]
    if twice and TIME_SHIFT not in model.initial:
        model = _rewindable(model)
    model.initial |= {_saved(name): ZERO for name in _changing(model, twice)} if twice else {}
    return model


def periods_of(protocol: Protocol, model: Model, estimated: Collection[str]) -> tuple[Period, ...]:
    """`model` has been prepared for the protocol, and `estimated` are the names of the parameters."""
    start = protocol.start
    has_changes = protocol.doses or protocol.inputs or protocol.references or protocol.has_baseline
    if protocol.preequilibration is None and not has_changes:
        return (Period(start, dict(protocol.values)),)  # the usual case, of which a table may have thousands
    opening, later = _timeline(protocol, model)
    periods = []
    if protocol.preequilibration is not None:
        before, opening = _split_at_start(opening, protocol.preequilibration, model, estimated)
        periods.append(Period(PRE_EQUILIBRATION, before))
    if needs_two_passes(protocol):
        periods += _first_pass(protocol, opening, later, model)
    else:
        if protocol.has_baseline:
            periods.append(Period(just_before(start)))
        # In a first period, symbols already stand for their values with the changes made.
        made = opening if periods else {}
        kept = {each.name: _after_changes(each.formula, made, model) for each in protocol.references}
        periods.append(Period(start, opening | kept))
    return (*periods, *(Period(time, changes) for time, changes in sorted(later.items())))


def inflow_name(target: str) -> str:
    """Of the constant that infusions add to the rate of `integrated_name(target)`."""
    return f"{target}#inflow"


def integrated_name(name: str, model: Model) -> str:
    """The name itself, but for a concentration that is kept as an amount."""
    species = model.species.get(name)
    return (species and species.stored_amount) or name


def _infused(doses: Iterable[Dose]) -> list[str]:
    return list(dict.fromkeys(dose.target for dose in doses if dose.end is not None))


def _slope(name: str) -> str:
    return f"{name}#slope"


def _saved(name: str) -> str:
    return f"{name}#saved"


def _input_targets(inputs: Iterable[Input]) -> list[str]:
    return list(dict.fromkeys(each.target for each in inputs))


def _timeline(protocol: Protocol, model: Model) -> tuple[Changes, dict[float, Changes]]:
    """The values at the start, and the changes at each later time."""
    opening = dict(protocol.values)
    later: defaultdict[float, Changes] = defaultdict(dict)
    for each in protocol.inputs:
        for time, changes in (_ramps if each.is_linear else _steps)(each, protocol.start):
            (opening if time <= protocol.start else later[time]).update(changes)
    for dose in protocol.doses:
        if dose.end is None:
            changes = later[just_after(dose.time)]
            changes[dose.target] = changes.get(dose.target, symbol(dose.target)) + dose.amount
    for name in _infused(protocol.doses):
        species = model.species.get(name)
        size = (
            symbol(species.compartment) if species and species.stored_amount and species.compartment else ONE
        )
        for time, rate in _inflows([dose for dose in protocol.doses if dose.target == name]):
            later[time][inflow_name(name)] = rate * size
    return opening, later


def _inflows(doses: Sequence[Dose]) -> Iterator[tuple[float, Expr]]:
    """The sum of the rates, whenever an infusion begins or ends. It is added up anew, to end exactly at 0."""
    switches = []
    for index, dose in enumerate(doses):
        if dose.end is not None:
            rate = dose.amount / (dose.end - dose.time)
            switches += [(just_after(dose.time), index, rate), (dose.end, index, ZERO)]
    running: dict[int, Expr] = {}
    for time, index, rate in sorted(switches, key=lambda switch: switch[0]):
        if running.pop(index, None) is None:
            running[index] = rate
        yield time, ex.add(*running.values())


def _steps(course: Input, start: float) -> list[tuple[float, Changes]]:
    previous = (math.nan, *course.values)
    return [
        (max(time, start), {course.target: ex.as_expr(value)})
        for time, value, before in zip(course.times, course.values, previous, strict=False)
        if isinstance(value, Expr) or value != before
    ]


def _ramps(course: Input, start: float) -> list[tuple[float, Changes]]:
    times = np.array([start, *(time for time in course.times if time > start)])
    values = np.interp(times, course.times, np.array(course.values, float))
    slopes = np.append(np.diff(values) / np.diff(times), 0)
    bends = np.flatnonzero(np.diff(slopes, prepend=math.nan) != 0)
    return [
        (float(times[k]), {course.target: number(values[k]), _slope(course.target): number(slopes[k])})
        for k in bends
    ]


def _split_at_start(
    values: Changes, differing: Changes, model: Model, estimated: Collection[str]
) -> tuple[Changes, Changes]:
    """The changes for the pre-equilibration, and those that end it."""
    slopes = {_slope(name) for name in values}
    stored = {name for name, species in model.species.items() if species.stored_amount}

    def is_state(name: str) -> bool:
        return (name in model.rates and _slope(name) not in model.initial) or name in stored

    held = {name: value for name, value in values.items() if not is_state(name) and name not in slopes}
    # A state that the pre-equilibration starts from another value goes on from where it has settled.
    restored = {name: symbol(name) for name in differing if not is_state(name)}
    opening = restored | {name: v for name, v in values.items() if name not in held or name in differing}
    before = held | differing

    def original(name: str) -> Expr | None:
        """What a symbol stands for without the pre-equilibration, if that is not what it has then."""
        if name in estimated:
            return estimate_symbol(name) if name in before or is_state(name) else None
        return model.initial.get(name) or model.rules.get(name)

    def at_start(name: str) -> Expr | None:
        return values[name] if values.get(name, symbol(name)) is not symbol(name) else original(name)

    return before, {name: _expanded(value, at_start) for name, value in opening.items()}


def _expanded(formula: Expr, definition: Callable[[str], Expr | None]) -> Expr:
    return Resolver("the experiment", definition, same_rate)(formula)


def _after_changes(formula: Expr, changes: Changes, model: Model) -> Expr:
    """The value that `formula` will have after the changes, in terms of the state before them."""
    if not changes:
        return formula
    spelled_out = _expanded(formula, lambda name: None if name in changes else model.rules.get(name))
    (after,) = ex.substitute([spelled_out], {symbol(name): value for name, value in changes.items()})
    return formula if after is spelled_out else after


def _changing(model: Model, protocols: Iterable[Protocol]) -> list[str]:
    """All that can have another value at the end of a first pass than at its beginning."""
    names = [*model.rates, *(name for event in model.events for name in event.assignments)]
    names += [name for name, species in model.species.items() if species.stored_amount]
    for protocol in protocols:
        names += _input_targets(protocol.inputs)
        names += [_slope(each.target) for each in protocol.inputs if each.is_linear]
        names += [dose.target for dose in protocol.doses]
        names += map(inflow_name, _infused(protocol.doses))
        if protocol.preequilibration is not None:
            names += [*protocol.preequilibration, *protocol.values]
    return list(dict.fromkeys(integrated_name(name, model) for name in names))


def _first_pass(
    protocol: Protocol, opening: Changes, later: dict[float, Changes], model: Model
) -> list[Period]:
    """The periods up to and with the start."""
    start, end = protocol.start, max(each.time for each in protocol.references)
    names = _changing(model, [protocol])
    shift = end - start + _ROOM * (math.ulp(abs(start) + abs(end)) + _LEAST_GAP)
    save = {_saved(name): symbol(name) for name in names}
    rewind = {name: symbol(_saved(name)) for name in names} | {_REWINDING: ONE}
    resume = {_REWINDING: ZERO}
    if protocol.preequilibration is None:
        beginning, ending = [opening, save], [rewind, resume]
    else:
        beginning, ending = [save, opening], [rewind, resume, opening]

    steps = [(start, beginning[0] | {TIME_SHIFT: number(shift)}), (start, beginning[1])]
    steps += [(time, changes) for time, changes in later.items() if time <= end]
    steps += [(each.time, {each.name: each.formula}) for each in protocol.references]
    periods, time = [], -math.inf
    for due, changes in sorted(steps, key=lambda step: step[0]):
        time = max(due - shift, just_after(time))
        periods.append(Period(time, changes))

    # Throughout the ending, the model's time stands at the start, so that its triggers are as they were.
    last, time = [], start
    for changes in reversed(ending):
        last.append(Period(time, changes | {TIME_SHIFT: number(start - time)}))
        time = just_before(time)
    return [*periods, *reversed(last)]


def _rewindable(model: Model) -> Model:
    """The model in shifted time, with events that do nothing while the states are put back."""
    for event in model.events:
        if event.delay is not None and event.delay is not ZERO:
            raise UnsupportedError(
                f"{model.source}: values relative to a time after the start are not supported with delayed "
                f"events, such as {event.name!r}. Estimate a factor instead, as in the heading gain * B."
            )

    def shifted(formulas: Changes) -> Changes:
        values = ex.substitute(list(formulas.values()), {TIME: TIME + symbol(TIME_SHIFT)})
        return dict(zip(formulas, values, strict=True))

    def guarded(event: Event) -> Event:
        parts = shifted({"trigger": event.trigger, "priority": event.priority or ZERO})
        assignments = {
            name: ex.select(symbol(_REWINDING), symbol(name), value)
            for name, value in shifted(event.assignments).items()
        }
        priority = event.priority and parts["priority"]
        return replace(event, trigger=parts["trigger"], priority=priority, assignments=assignments)

    return replace(
        model,
        initial=shifted(model.initial) | {TIME_SHIFT: ZERO, _REWINDING: ZERO},
        rules=shifted(model.rules),
        rates=shifted(model.rates),
        constraints=shifted(model.constraints),
        events=[guarded(event) for event in model.events],
    )
