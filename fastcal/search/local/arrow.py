"""Quadratic models of a sum over groups, each with variables of its own and shared ones.

The Gauss-Newton matrix is then a block arrow: a small block for each group, and a border for the shared
variables. Eliminating the blocks (the Schur complement) solves it in a time that is linear in the groups.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastcal._ext.meter import Meter
from fastcal.problems.base import SHARED, Floats, Sparsity
from fastcal.search.space import Space

_ROUNDING = 1e-13  # of a diagonal entry: with this much damping no block is singular


@dataclass(frozen=True)
class ArrowModel:
    values: Floats
    """Of each group, and last of the terms that have only shared variables."""
    gradient: Floats
    blocks: Floats
    """(groups, places, places)"""
    border: Floats
    """(groups, places, shared variables)"""
    corner: Floats


class Groups:
    """Where each searched variable stands in the arrow. Blocks are padded to the largest."""

    def __init__(self, space: Space, sparsity: Sparsity) -> None:
        self.of_variable = groups = sparsity.groups[space.variables]
        self.count = int(sparsity.groups.max()) + 1
        self.shared = np.flatnonzero(groups == SHARED)
        own = np.flatnonzero(groups != SHARED)
        own = own[np.argsort(groups[own], kind="stable")]
        self.sizes = np.bincount(groups[own], minlength=self.count)
        self._places = places = max(int(self.sizes.max()), 1)
        self.is_filled = np.arange(places) < self.sizes[:, None]
        self.own: NDArray[np.intp] = np.zeros(self.is_filled.shape, np.intp)
        self.own[self.is_filled] = own
        self._sparsity, self._variables = sparsity, space.variables
        self._terms = np.where(sparsity.term_groups == SHARED, self.count, sparsity.term_groups)

        # Each group's entries go to a square of its places and then the shared variables.
        self._side = places + len(self.shared)
        place = np.full(len(sparsity.groups), -1)
        place[space.variables[own]] = np.nonzero(self.is_filled)[1]
        place[space.variables[self.shared]] = places + np.arange(len(self.shared))
        rows, columns = place[sparsity.rows], place[sparsity.columns]
        self._kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        first, second = np.minimum(rows, columns), np.maximum(rows, columns)
        group = np.maximum(sparsity.groups[sparsity.rows], sparsity.groups[sparsity.columns])
        # The corner is common to all groups, and follows their rows.
        row = np.where(group == SHARED, self.count * places + first - places, group * places + first)
        self._targets = (row * self._side + second)[self._kept]

    def values(self, objective: Meter, points: Floats) -> Floats:
        """A row of `ArrowModel.values` for each point."""
        return np.array([self._sum(terms) for terms in objective.parts(points, False)])

    def _sum(self, terms: Floats) -> Floats:
        return np.bincount(self._terms, terms, self.count + 1).astype(float)

    def model(self, objective: Meter, x: Floats) -> ArrowModel:
        sparsity, places = self._sparsity, self._places
        ends = np.cumsum([len(self._terms), len(sparsity.slopes)])
        terms, slopes, entries = np.split(objective.parts(x[None], True)[0], ends)
        gradient = np.bincount(sparsity.slopes, slopes, len(sparsity.groups)).astype(float)[self._variables]
        height = self.count * places + len(self.shared)
        upper = np.bincount(self._targets, entries[self._kept], height * self._side).astype(float)
        rows, corner = np.split(upper.reshape(height, self._side), [self.count * places])
        rows = rows.reshape(self.count, places, self._side)
        blocks, border = _mirrored(rows[..., :places]), rows[..., places:]
        return ArrowModel(self._sum(terms), gradient, blocks, border, _mirrored(corner[:, places:]))

    def by_variable(self, of_groups: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """False for the shared ones."""
        return np.append(of_groups, False)[self.of_variable]

    def gather(self, vector: Floats) -> Floats:
        return np.where(self.is_filled, vector[self.own], 0)

    def scatter(self, own: Floats, shared: Floats) -> Floats:
        vector = np.empty(len(self.of_variable))
        vector[self.own[self.is_filled]], vector[self.shared] = own[self.is_filled], shared
        return vector

    def scaled(self, model: ArrowModel, scale: Floats) -> ArrowModel:
        """In the variables x / scale. A scale of 0 holds a variable."""
        own, shared = self.gather(scale), scale[self.shared]
        return ArrowModel(
            model.values,
            model.gradient * scale,
            model.blocks * own[:, :, None] * own[:, None],
            model.border * own[:, :, None] * shared,
            model.corner * shared[:, None] * shared,
        )

    def step(self, model: ArrowModel, radii: Floats, shared_radius: float) -> Floats:
        """A Levenberg-Marquardt step, with a radius for each group and one for the shared variables."""
        pulls = np.concatenate([self.gather(model.gradient)[..., None], model.border], axis=2)
        # Damping by the length of the pull over the radius bounds the step, and fades at the optimum.
        damping = np.linalg.norm(pulls[..., 0], axis=1) / radii
        solved = np.linalg.solve(_damped(model.blocks, damping), pulls)
        shared = np.zeros(len(self.shared))
        if shared_radius and len(shared):
            reduced = np.einsum("gps,gpt->st", model.border, solved)
            gradient = model.gradient[self.shared] - reduced[:, 0]
            damping = np.linalg.norm(gradient) / shared_radius + _ROUNDING * np.trace(model.corner)
            shared = -np.linalg.solve(_damped(model.corner - reduced[:, 1:], damping), gradient)
        return self.scatter(-solved[..., 0] - solved[..., 1:] @ shared, shared)


def _mirrored(upper: Floats) -> Floats:
    return upper + np.triu(upper, 1).swapaxes(-1, -2)


def _damped(matrices: Floats, damping: Floats | float) -> Floats:
    diagonals = np.abs(np.diagonal(matrices, axis1=-2, axis2=-1))
    added = np.asarray(damping)[..., None] + _ROUNDING * diagonals
    # A variable without any effect has a zero row, and no step.
    added = np.where(added > 0, added, 1)
    return np.asarray(matrices + added[..., None] * np.eye(matrices.shape[-1]))
