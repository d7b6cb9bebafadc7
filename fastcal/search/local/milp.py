"""The trust region's subproblem, written with Pyomo and solved by HiGHS.

HiGHS takes no quadratic terms with integers, so products of steps become variables of their own.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastcal.errors import FastcalRuntimeWarning
from fastcal.problems.base import Floats
from fastcal.search.local.alternation import Moves
from fastcal.search.space import Space

# The price of breaking a constraint by its largest effect, in largest effects on the objective.
PENALTY = 1e3
LEAST_GAIN = 1e-7
MOST_NODES = 200  # a limit of time would make a run depend on the clock


@dataclass(frozen=True)
class StepModel:
    """Outputs are the objective, the inequalities and the equalities, in this order."""

    space: Space
    x: Floats
    moves: Moves
    base: Floats  # the outputs at x
    effects: Floats  # of each move on each output
    slopes: Floats  # of each output by each real variable
    interactions: dict[tuple[int, int], float]  # on the objective; inf where the pair fails
    equalities: int


class Step(NamedTuple):
    shift: Floats
    counts: Floats  # how often each move is made


def best_step(model: StepModel, radius: int, reach: float, rejected: Sequence[Floats]) -> Step | None:
    """At most `radius` moves, with the reals within `reach` of their range. None if it sees no gain."""
    import pyomo.environ as pyo

    space, x, moves = model.space, model.x, model.moves
    spans = np.vstack([model.effects, model.slopes * space.width[:, None]])
    size = np.abs(spans).max(axis=0)
    size[size == 0] = 1
    base, effects, slopes = model.base / size, model.effects / size, spans[len(moves.steps) :] / size
    room = np.where(moves.steps > 0, (space.upper - x)[moves.variables], (x - space.lower)[moves.variables])
    most = np.minimum(room, radius).astype(int).tolist()
    reals = np.flatnonzero(slopes.any(axis=1)).tolist()
    below, above = (np.clip((side - x) / space.width, -reach, reach) for side in (space.lower, space.upper))

    milp = pyo.ConcreteModel()
    rules = milp.rules = pyo.ConstraintList()
    count = milp.counts = pyo.Var(range(len(most)), domain=pyo.Integers, bounds=lambda _, i: (0, most[i]))
    made = milp.made = pyo.Var(range(len(most)), domain=pyo.Binary)
    real = milp.real = pyo.Var(reals, bounds=lambda _, k: (float(below[k]), float(above[k])))
    extra = milp.extra = pyo.VarList(domain=pyo.NonNegativeReals)

    def change(output: int) -> Any:
        by_moves = (effect * count[i] for i, effect in enumerate(effects[:, output].tolist()))
        return pyo.quicksum(by_moves) + pyo.quicksum(float(slopes[k, output]) * real[k] for k in reals)

    rules.add(pyo.inequality(1, pyo.quicksum(count.values()), radius))
    cost = [change(0)]
    for i, limit in enumerate(most):
        rules.add(made[i] <= count[i])
        rules.add(count[i] <= limit * made[i])
        for other in (i - 1, i + 1):
            if 0 <= other < len(most) and moves.variables[other] == moves.variables[i]:
                rules.add(made[i] + made[other] <= 1)
                # The parabola through both neighbours, as its chords.
                curvature, bend = max(float(effects[i, 0] + effects[other, 0]), 0), extra.add()
                for whole in {min(round(1.5**power), limit) for power in range(limit.bit_length() * 2)}:
                    rules.add(bend >= whole * count[i] - whole * (whole + 1) / 2)
                cost.append(curvature * bend)
    for (i, j), interaction in model.interactions.items():
        both = extra.add()
        rules.add(both >= made[i] + made[j] - 1)
        if interaction < 0:
            rules.add(both <= made[i])
            rules.add(both <= made[j])
        cost.append((PENALTY if math.isinf(interaction) else interaction / float(size[0])) * both)
    for counts in rejected:
        rules.add(pyo.quicksum(1 - made[i] if n else made[i] for i, n in enumerate(counts)) >= 1)
    broken = 0.0
    for output in range(1, len(base)):
        slack = extra.add()
        for sign in (1, -1) if output >= len(base) - model.equalities else (1,):
            rules.add(sign * (float(base[output]) + change(output)) <= slack)
            broken += max(sign * base[output], 0)
        cost.append(PENALTY * slack)
    milp.cost = pyo.Objective(expr=pyo.quicksum(cost))

    if not _solve(milp) or pyo.value(milp.cost) > PENALTY * broken - LEAST_GAIN:
        return None
    counts = np.rint([count[i].value for i in range(len(most))])
    shift = counts @ moves.shifts(len(x))
    shift[reals] = [(real[k].value or 0) * space.width[k] for k in reals]
    return Step(shift, counts)


def _solve(milp: Any) -> bool:
    """Whether a step was found, and is now in the variables."""
    from pyomo.contrib.appsi.base import TerminationCondition as Ending
    from pyomo.contrib.appsi.solvers import Highs

    solver = Highs()
    solver.config.load_solution = False
    solver.highs_options = {"threads": 1, "mip_max_nodes": MOST_NODES, "output_flag": False}
    # HiGHS sizes its pool once for each calling thread, and then fails every run that asks for another size.
    # On a new thread neither the user's own runs nor these meet the other's pool.
    with ThreadPoolExecutor(1) as thread:
        outcome = thread.submit(solver.solve, milp).result()
    if outcome.best_feasible_objective is not None:
        outcome.solution_loader.load_vars()
        return True
    # Once every step within the radius has been rejected, none is left.
    if outcome.termination_condition not in (Ending.infeasible, Ending.infeasibleOrUnbounded):
        text = (
            f"HiGHS failed on a step of the mixed-integer search ({outcome.termination_condition.name}), so "
            "the result may be worse than it could be. The local solver NeighbourFlipping() needs no HiGHS."
        )
        warnings.warn(text, FastcalRuntimeWarning, stacklevel=1)
    return False
