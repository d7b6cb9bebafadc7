"""What a formula reads, once the model's rules are followed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from fastcal.model.expression import Expr, walk
from fastcal.model.ode import Model


def nodes_through_rules(model: Model, formulas: Iterable[Expr]) -> Iterator[Expr]:
    waiting, seen = list(formulas), set()
    while waiting:
        for node in walk([waiting.pop()]):
            yield node
            if node.name in model.rules and node.name not in seen:
                seen.add(node.name)
                waiting.append(model.rules[node.name])
