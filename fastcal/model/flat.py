"""A model with its rules resolved and its constants folded: only what a solver stores keeps a name."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from fastcal.errors import InputError, UnsupportedError
from fastcal.model import expression as ex
from fastcal.model.derivative import Dependence, Derivatives
from fastcal.model.expression import NAN, TIME, ZERO, Expr, symbol
from fastcal.model.ode import Event, Model
from fastcal.model.resolve import Resolution, Resolver
from fastcal.model.switches import Switches


def estimate_symbol(name: str) -> Expr:
    """The value that the search proposes for `name`."""
    return symbol(f"{name}#estimate")


def _missing_symbol(name: str) -> Expr:
    return symbol(f"{name}#missing")


@dataclass(frozen=True)
class Start:
    """How an experiment begins: guess the unknowns, solve `constraints` for them, then set `values`."""

    guesses: dict[Expr, Expr]
    constraints: list[Expr]
    values: dict[Expr, Expr]


class FlatModel:
    """`estimated` are the names that a search sets, `changed` those that any experiment sets."""

    def __init__(self, model: Model, estimated: Sequence[str] = (), changed: Collection[str] = ()) -> None:
        self.source = model.source
        self._model = model
        self.estimates = [estimate_symbol(name) for name in estimated]
        self._not_given = {name for name, value in model.initial.items() if value is NAN} - set(estimated)
        self._initial = {
            **model.initial,
            **{name: _missing_symbol(name) for name in self._not_given},
            **dict(zip(estimated, self.estimates, strict=True)),
        }
        moving = [name for name, rate in model.rates.items() if rate is not ZERO]
        self.unknowns = [symbol(name) for name in model.constraints]
        self.states = [*map(symbol, moving), *self.unknowns]
        self._amounts = {name: s for name, s in model.species.items() if s.stored_amount}
        self._diluted = {
            name: s.compartment
            for name, s in model.species.items()
            if name in model.rates and s.compartment and not s.is_amount
        }
        self._state_slopes = Derivatives([TIME, *self.states])
        self._constants: dict[str, Expr] = {}
        self.resolve = Resolver(self.source, self._definition, self._rate_of)

        assigned = {name for event in model.events for name in event.assignments} | set(changed)
        # An experiment that resizes a compartment rewrites the amounts in it, so these are never folded.
        self._assigned = assigned | {species.stored_amount for species in self._amounts.values()}
        self._assigned.update(name for name in self._diluted if model.events)
        self.parameters = self._fold_constants({*moving, *model.constraints}, set(changed))

        switches = Switches(self.states)
        self.rates = [switches.smooth(self.resolve(model.rates[name])) for name in moving]
        self.constraints = [switches.smooth(self.resolve(zero)) for zero in model.constraints.values()]
        self.events = [self._resolve_event(event, switches) for event in model.events]
        self.switches = switches.found
        for name in model.rules:
            self.resolve(symbol(name))  # a cycle is a fault even where nothing uses it
        if not self.states:
            # An idle state lets the integrators carry a model that has only rules and events.
            self._initial["#idle"] = ZERO
            self.states, self.rates = [symbol("#idle")], [ZERO]
        self.driving_symbols = [symbol(name) for name in ex.symbol_names(self._driving_expressions())]

    def _fold_constants(self, states: set[str], changed: set[str]) -> list[Expr]:
        """Inlines each parameter that is the same in all experiments at all times; returns the others."""
        open_names = changed | set(self._model.constraints) | self._not_given
        at_start = self._start_resolver(dict.fromkeys(open_names))
        varies = Dependence([TIME, *map(symbol, open_names)])
        stored, constants = [], {}
        for name in self._initial:
            if name not in states and name not in self._model.rules:
                value = at_start(symbol(name))
                if name in self._assigned or varies(value):
                    stored.append(symbol(name))
                else:
                    constants[name] = value
        self._constants = constants
        # Afresh, since a rateOf in an initial value has been resolved without these constants.
        self.resolve = Resolver(self.source, self._definition, self._rate_of)
        return stored

    def _definition(self, name: str) -> Expr | None:
        return self._model.rules.get(name) or self._constants.get(name)

    def _rate_of(self, node: Expr) -> Resolution:
        operand = yield node.args[0]
        terms = []
        for leaf, slope in self._state_slopes(operand).items():
            if leaf.name in self._model.constraints:
                raise UnsupportedError(
                    f"{self.source}: rateOf({leaf.name}) is not supported, since an algebraic rule "
                    f"determines {leaf.name}. Give it a rate rule or an assignment rule instead."
                )
            terms.append(slope if leaf is TIME else slope * (yield self._model.rates[leaf.name]))
        return ex.add(*terms)

    def _start_resolver(self, overrides: Mapping[str, Expr | None]) -> Resolver:
        """Resolves names to their initial values; those that `overrides` maps to None stay."""

        def definition(name: str) -> Expr | None:
            if name in overrides:
                return overrides[name]
            return self._initial.get(name) or self._model.rules.get(name)

        def rate_of(node: Expr) -> Resolution:
            return (yield self.resolve(node))

        return Resolver(self.source, definition, rate_of)

    def _resolve_event(self, event: Event, switches: Switches) -> Event:
        return replace(
            event,
            trigger=switches.condition(self.resolve(event.trigger)),
            assignments={name: self.resolve(value) for name, value in event.assignments.items()},
            delay=event.delay and self.resolve(event.delay),
            priority=event.priority and self.resolve(event.priority),
        )

    def _driving_expressions(self) -> list[Expr]:
        """All that the course of the states can depend on."""
        roots = [*self.states, *self.rates, *self.constraints, *(s.crossing for s in self.switches)]
        for event in self.events:
            roots += [event.trigger, event.delay or ZERO, event.priority or ZERO]
            roots += self.change(event.assignments, keep_concentrations=False).values()
        return roots

    def start(self, changes: Mapping[str, Expr]) -> Start:
        """The initial values with `changes` made, as `Period` describes for a first period."""
        overrides = {
            name: ex.substitute([value], {symbol(name): self._initial[name]})[0]
            for name, value in changes.items()
        }
        guessed = self._start_resolver(overrides)
        solved = self._start_resolver({**overrides, **dict.fromkeys(self._model.constraints)})
        stored = [*self.states[: len(self.rates)], *self.parameters]
        start = Start(
            guesses={unknown: guessed(unknown) for unknown in self.unknowns},
            constraints=[solved(zero) for zero in self._model.constraints.values()],
            values={name: solved(name) for name in stored},
        )
        if not self._not_given:
            return start
        # What an event sets may have no value until then; a state must have one.
        set_by_events = {symbol(name) for event in self.events for name in event.assignments}
        needed = set(self.driving_symbols) - (set_by_events - set(self.states))
        self._require_values([*start.constraints, *(v for k, v in start.values.items() if k in needed)])
        blanks = {_missing_symbol(name): NAN for name in self._not_given}
        guesses, values = (
            dict(zip(part, ex.substitute(list(part.values()), blanks), strict=True))
            for part in (start.guesses, start.values)
        )
        return Start(guesses, start.constraints, values)

    def require_given(self, outputs: Iterable[Expr]) -> None:
        """Refuses resolved `outputs` that need a value which nothing ever gives."""
        never_set = self._not_given - self._assigned - set(self._model.constraints)
        if never_set:
            self._require_values(
                _missing_symbol(name) for name in ex.symbol_names(outputs) if name in never_set
            )

    def _require_values(self, roots: Iterable[Expr]) -> None:
        names = [
            name.removesuffix("#missing") for name in ex.symbol_names(roots) if name.endswith("#missing")
        ]
        if names:
            place = self._model.places.get(names[0], self.source)
            raise InputError(
                f"{place}: no value is given for {', '.join(names)}. Set a value (a size, or an "
                "initial amount or concentration) in the model, or in the parameter or condition table."
            )

    def change(self, values: Mapping[str, Expr], *, keep_concentrations: bool) -> dict[Expr, Expr]:
        """What to store so that the names take the resolved `values`, all at once."""
        stored = {symbol(name): value for name, value in values.items() if name not in self._amounts}
        for name in self._amounts if keep_concentrations else filter(self._amounts.__contains__, values):
            species = self._amounts[name]
            amount = symbol(species.stored_amount or "")
            old_size = self.resolve(symbol(species.compartment or ""))
            (new_size,) = ex.substitute([old_size], stored)
            if amount not in stored and (name in values or new_size is not old_size):
                size = new_size if keep_concentrations else old_size
                stored[amount] = (values.get(name) or self.resolve(symbol(name))) * size
        # Resizing by an event keeps the amounts, also where the state is a concentration.
        for name, compartment in () if keep_concentrations else self._diluted.items():
            old_size = self.resolve(symbol(compartment))
            (new_size,) = ex.substitute([old_size], stored)
            if new_size is not old_size:
                stored[symbol(name)] = values.get(name, symbol(name)) * old_size / new_size
        return stored
