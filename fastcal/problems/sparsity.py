"""Finds the parameters that belong to one group of conditions each, such as a subject's own."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from fastcal.codegen.plan import Plan
from fastcal.problems.base import SHARED, Sparsity

# With fewer, dense matrices cost little, and the general search is as quick.
_LEAST_GROUPS, _LEAST_OWN = 8, 40
_OWN_PER_SHARED = 3  # the shared parameters are searched less thoroughly, so they must be few
_LARGEST_GROUP = 32  # in parameters: all blocks are padded to the largest


def find_sparsity(plan: Plan) -> Sparsity | None:
    """None unless most parameters are the own ones of many groups."""
    size, lists = plan.layout["estimates"], plan.tables["lists"]
    if size < _LEAST_OWN:
        return None
    reaching = [lists[first:end] for first, end in plan.tables["experiments"][plan.layout["parents"] :, 5:7]]
    uses = np.bincount(np.concatenate(reaching), minlength=size)
    is_own = (uses > 0) & (uses * _LEAST_GROUPS <= len(reaching))
    if is_own.sum() < max(_LEAST_OWN, _OWN_PER_SHARED * (~is_own).sum()):
        return None
    groups = _connected([each[is_own[each]] for each in reaching], is_own)
    sizes = np.bincount(groups[is_own])
    if len(sizes) < _LEAST_GROUPS or sizes.max() > _LARGEST_GROUP:
        return None
    triangles = {count: np.triu_indices(count) for count in set(map(len, reaching))}
    every = np.arange(size)
    return Sparsity(
        groups,
        term_groups=np.append([groups[each].max(initial=SHARED) for each in reaching], groups),
        slopes=np.concatenate([*reaching, every]),
        rows=np.concatenate([*(each[triangles[len(each)][0]] for each in reaching), every]),
        columns=np.concatenate([*(each[triangles[len(each)][1]] for each in reaching), every]),
    )


def _connected(together: list[NDArray[np.int32]], is_own: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Numbers the sets of parameters that conditions tie together, by union-find."""
    parents = list(range(len(is_own)))

    def root(k: int) -> int:
        while parents[k] != k:
            parents[k] = parents[parents[k]]
            k = parents[k]
        return k

    for members in together:
        for k in members[1:].tolist():
            parents[root(k)] = root(int(members[0]))
    groups = np.full(len(is_own), SHARED)
    groups[is_own] = np.unique([root(k) for k in np.flatnonzero(is_own).tolist()], return_inverse=True)[1]
    return groups
