"""The one model that every reader produces.

Expressions refer to the model's quantities by `symbol(name)`, and rules are not substituted. A name is
one of four things: a state (in `rates`), an algebraic unknown (in `constraints`), the value of a rule
(in `rules`), or else a parameter, which only events and experiments change. Names that a reader makes
up contain a `#`, so that they never meet a user's.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from fastcal.model.expression import Expr, symbol

# Initial values that a reader supplies where the file has none. They are rules for 0 and 1, and not those
# numbers, so that one can tell whether a table has replaced them.
ASSUMED_ZERO, ASSUMED_ONE = symbol("#assumed0"), symbol("#assumed1")


@dataclass(frozen=True)
class Event:
    """Assignments made when `trigger` turns from false to true, with SBML's meaning of each field."""

    name: str
    trigger: Expr
    assignments: dict[str, Expr]
    delay: Expr | None = None
    priority: Expr | None = None
    persistent: bool = True
    initially_true: bool = True
    values_at_trigger: bool = True


@dataclass(frozen=True)
class Species:
    """How a species' symbol relates to its amount and its concentration."""

    compartment: str | None  # None where it has no size, so that amount and concentration are one
    is_amount: bool  # what the symbol stands for
    # Set for a concentration whose compartment can change size within the model. The amount is then
    # kept under this name, the symbol is the rule `amount / compartment`, and both have initial values.
    # An assignment to the symbol, by an event or an experiment, sets the amount.
    stored_amount: str | None = None


@dataclass
class Model:
    source: str  # names the model in messages
    # The value at the start, for every name that is not a rule's. Here a symbol stands for its own
    # initial value, or for its rule at the start if it has none. NAN marks a value that was not given:
    # an error if a result needs it and no experiment supplies it.
    initial: dict[str, Expr] = field(default_factory=dict)
    rules: dict[str, Expr] = field(default_factory=dict)
    rates: dict[str, Expr] = field(default_factory=dict)
    constraints: dict[str, Expr] = field(default_factory=dict)  # unknown -> the expression that is zero
    events: list[Event] = field(default_factory=list)
    species: dict[str, Species] = field(default_factory=dict)
    compartments: list[str] = field(default_factory=list)
    files: tuple[str, ...] = ()  # every file that was read: a model can include others
    aliases: dict[str, str] = field(default_factory=dict)  # a name that the user gave -> the file's own
    labels: dict[str, str] = field(default_factory=dict)  # what the file calls a quantity, beside its id
    time_unit: float | None = None  # in seconds; None unless the file states it
    units: dict[str, str] = field(default_factory=dict)  # of the symbols whose unit is stated: "nmol/l"
    places: dict[str, str] = field(default_factory=dict)  # file and line of each name that has no value
    # The SBML that the model was made from, by path, the main document first. For Antimony and COPASI
    # it is their translation. The paths need not exist.
    sbml: dict[str, str] = field(default_factory=dict, repr=False)

    def __contains__(self, name: str) -> bool:
        return name in self.initial or name in self.rules
