"""Finds the scale, offset and noise parameters whose best values follow from a simulation in closed form."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from fastcal.model import expression as ex
from fastcal.model.derivative import Derivatives
from fastcal.model.expression import ONE, ZERO, Expr
from fastcal.model.study import COUNTS, Observable


class Kind(IntEnum):
    """In the order in which they are solved. _ext/solver/closed_forms.c has the formulas."""

    CENTRED_SCALE = 0  # as if its offset were free too
    OFFSET = 1
    SCALE = 2
    LOG_SCALE = 3
    SCALE_AND_NOISE = 4
    NOISE = 5
    LAPLACE_NOISE = 6


class ClosedForm(NamedTuple):
    kind: Kind
    estimate: Expr
    offset: Expr | None  # the estimate that is added after scaling
    observables: list[int]


def find_closed_forms(
    observables: Sequence[Observable], formulas: Sequence[Sequence[Expr]], candidates: Collection[Expr]
) -> list[ClosedForm]:
    """`formulas` has each observable's value and noise. `candidates` appear nowhere else, nor in a prior."""
    uses: dict[Expr, list[int]] = {}
    for index, pair in enumerate(formulas):
        for node in ex.walk(pair):
            if node in candidates:
                uses.setdefault(node, []).append(index)
    slopes = Derivatives(uses)
    offsets = [[leaf for leaf, slope in slopes(value).items() if slope is ONE] for value, _ in formulas]
    found = []
    for estimate, indices in uses.items():
        roles = {_role(estimate, observables[i], formulas[i], offsets[i]) for i in indices}
        if len(roles) == 1 and (role := roles.pop()) is not None:
            found.append(ClosedForm(role[0], estimate, role[1], indices))
    # A factor that many observables share goes before the factors of each.
    return sorted([*found, *_centred(found)], key=lambda form: (form.kind, -len(form.observables)))


def _centred(forms: Sequence[ClosedForm]) -> Iterator[ClosedForm]:
    offsets = {form.estimate: form.observables for form in forms if form.kind == Kind.OFFSET}
    for form in forms:
        if form.offset is not None and offsets.get(form.offset) == form.observables:
            yield form._replace(kind=Kind.CENTRED_SCALE)


def _role(
    estimate: Expr, observable: Observable, formulas: Sequence[Expr], offsets: Sequence[Expr]
) -> tuple[Kind, Expr | None] | None:
    value, noise = formulas
    if observable.distribution in COUNTS:
        return None
    # The solver changes a noise by positive factors only, which pass through an absolute value.
    degrees = _degree(value, estimate), _degree(noise, estimate, ("add", "neg", "abs"))
    is_normal = observable.distribution == "normal"
    if degrees == (0, 1):
        return Kind.NOISE if is_normal else Kind.LAPLACE_NOISE, None
    if not is_normal:
        return None
    if observable.transformation != "lin":
        return (Kind.LOG_SCALE, None) if degrees == (1, 0) else None
    if degrees in ((1, 0), (1, 1)):
        return Kind.SCALE_AND_NOISE if degrees[1] else Kind.SCALE, None
    if degrees[1] != 0:
        return None
    if estimate in offsets:
        return Kind.OFFSET, None
    if len(offsets) == 1 and _degree(ex.substitute([value], {offsets[0]: ZERO})[0], estimate) == 1:
        return Kind.SCALE, offsets[0]
    return None


def _degree(root: Expr, leaf: Expr, linear: Collection[str] = ("add", "neg")) -> int | None:
    """n, if `root` is seen to be leaf^n times something without the leaf."""
    degrees: dict[Expr, int] = {}
    for node in ex.walk([root]):
        inner = [degrees[arg] for arg in node.args]
        if not any(inner):
            degrees[node] = int(node is leaf)
        elif node.op == "mul":
            degrees[node] = inner[0] + inner[1]
        elif node.op == "div":
            degrees[node] = inner[0] - inner[1]
        elif node.op in linear and len(set(inner)) == 1:
            degrees[node] = inner[0]
        else:
            return None
    return degrees[root]
