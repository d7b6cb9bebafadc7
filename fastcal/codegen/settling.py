"""Which states must come to rest for a steady state: those that can reach what is measured.

An end product that nothing reads grows for ever, and is no reason to refuse the others their steady state.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence

from fastcal.codegen.schedule import Template
from fastcal.model.expression import ZERO, Expr
from fastcal.model.flat import FlatModel


class Influences:
    """What the course of each stored value depends on."""

    def __init__(self, model: FlatModel) -> None:
        self._sources: dict[Expr, list[Expr]] = defaultdict(list)
        for state, rate in zip(model.states, model.rates, strict=False):
            self._sources[state].append(rate)
        for unknown in model.unknowns:
            self._sources[unknown] += model.constraints
        for switch in model.switches:
            self._sources[switch.symbol].append(switch.crossing)
        for event in model.events:
            timing = [event.trigger, event.delay or ZERO, event.priority or ZERO]
            for target, value in model.change(event.assignments, keep_concentrations=False).items():
                self._sources[target] += [value, *timing]

    def on(self, roots: Iterable[Expr], templates: Sequence[Template] = ()) -> set[Expr]:
        """The symbols that reach `roots`, through the model and through the changes of `templates`."""
        seen, open_ = set(), list(roots)
        while open_:
            node = open_.pop()
            if node not in seen:
                seen.add(node)
                open_ += node.args
                if node.op == "symbol":
                    open_ += self._sources.get(node, ())
                    open_ += (each.values[node] for each in templates if node in each.values)
        return {node for node in seen if node.op == "symbol"}

    def before(self, roots: Iterable[Expr], templates: Sequence[Template]) -> set[Expr]:
        """The same, for the time before the first of `templates`: what that overwrites does not count."""
        needed = self.on(roots, list(dict.fromkeys(templates[1:])))
        return self.on(templates[0].values.get(name, name) for name in needed)
