"""Follows names to their definitions, on the graph, so that a shared rule stays one node."""

from __future__ import annotations

from collections.abc import Callable, Generator

from fastcal.errors import InputError
from fastcal.model import expression as ex
from fastcal.model.expression import Expr

# Yields the expressions that it needs resolved, is sent each result, and returns its own.
Resolution = Generator[Expr, Expr, Expr]


class Resolver:
    """Replaces each symbol that has a definition by that definition, resolved in turn."""

    def __init__(
        self,
        source: str,
        definition: Callable[[str], Expr | None],
        rate_of: Callable[[Expr], Resolution],
    ) -> None:
        self._source = source
        self._definition = definition
        self._rate_of = rate_of
        self._resolved: dict[Expr, Expr] = {}

    def __call__(self, root: Expr) -> Expr:
        # Generators stand in for recursion, since chains of rules can be deeper than Python's stack.
        resolved = self._resolved
        if root in resolved:
            return resolved[root]
        open_nodes = {root: self._resolve(root)}
        answer: Expr | None = None
        while open_nodes:
            node = next(reversed(open_nodes))
            try:
                needed = next(open_nodes[node]) if answer is None else open_nodes[node].send(answer)
            except StopIteration as finished:
                answer = resolved[node] = finished.value
                open_nodes.popitem()
                continue
            answer = resolved.get(needed)
            if answer is None:
                if needed in open_nodes:
                    path = list(open_nodes)
                    raise self._cycle_error(path[path.index(needed) :])
                open_nodes[needed] = self._resolve(needed)
        return resolved[root]

    def _resolve(self, node: Expr) -> Resolution:
        if node.op == "symbol":
            definition = self._definition(node.name)
            return node if definition is None else (yield definition)
        if node.op == "rate_of":
            return (yield from self._rate_of(node))
        args = []
        for arg in node.args:
            args.append((yield arg))
        return ex.rebuild(node, args)

    def _cycle_error(self, cycle: list[Expr]) -> InputError:
        names = [node.name for node in cycle if node.op == "symbol"]
        names = names or ex.symbol_names(node.args[0] for node in cycle if node.op == "rate_of")
        return InputError(
            f"{self._source}: rules or initial assignments define each other in a cycle: "
            f"{' -> '.join([*names, names[0]])}. Define one of them without the others."
        )


def same_rate(node: Expr) -> Resolution:
    """For a `Resolver` that leaves derivatives in time as they are."""
    return ex.rate_of((yield node.args[0]))
