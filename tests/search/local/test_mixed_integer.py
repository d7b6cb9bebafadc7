import itertools

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import fastcal
from fastcal.problems.base import Traits
from fastcal.run.function import function_problem
from fastcal.search import blocks
from fastcal.search.local.alternation import Moves
from fastcal.search.local.milp import StepModel, best_step
from fastcal.search.space import Space

SOLVERS = pytest.mark.parametrize(
    "solver",
    [fastcal.NeighbourFlipping(), fastcal.MixedIntegerTrustRegion()],
    ids=["flipping", "trust region"],
)


def only_whole(function, count):
    def checked(x):
        assert (x[:count] == x[:count].round()).all()
        return function(x)

    return checked


@SOLVERS
def test_a_planted_zero_is_found_at_whole_numbers_only(solver):
    rng = np.random.default_rng(0)
    matrix, planted = rng.normal(size=(16, 7)), [*rng.integers(-20, 20, 5), 0.3, -4.7]
    residuals = only_whole(lambda x: matrix @ (x - planted), 5)
    box, method = (
        ([-30] * 7, [30] * 7, [1] * 5 + [0] * 2),
        fastcal.ScatterSearch(local=solver, local_starts=2),
    )
    result = fastcal.minimize(
        residuals, *box, method=method, residuals=True, target=1e-10, max_evals=5000, seed=0
    )
    assert result.x == pytest.approx(planted, abs=1e-4)


@SOLVERS
def test_a_knapsack_matches_its_enumeration(solver):
    weights, worth = np.random.default_rng(0).integers(10, 100, (2, 14))
    choices = np.array(list(itertools.product((0, 1), repeat=14)))
    best = (choices @ worth)[choices @ weights <= 300].max()
    load = NonlinearConstraint(only_whole(lambda x: x @ weights, 14), 0, 300)
    box, method = ([0] * 14, [1] * 14, [1] * 14), fastcal.ScatterSearch(local=solver, local_starts=1)
    assert (
        fastcal.minimize(lambda x: -x @ worth, *box, load, method, target=-best, max_evals=3000, seed=0).value
        == -best
    )


@SOLVERS
def test_a_real_follows_an_integer_along_an_equality(solver):
    curve = NonlinearConstraint(lambda v: v[0] + v[1] ** 2, 40.25, 40.25)
    cost, method = only_whole(lambda v: (v[1] - 1.4) ** 2, 1), fastcal.ScatterSearch(local=solver)
    result = fastcal.minimize(
        cost, [0, 0], [60, 7], [1, 0], curve, method, target=0.0101, max_evals=9000, seed=0
    )
    assert result.x == pytest.approx([38, 1.5], abs=1e-4)


@SOLVERS
def test_it_is_refused_without_integers(solver):
    with pytest.raises(fastcal.InputError, match="needs integer variables"):
        fastcal.minimize(sum, [0], [1], method=fastcal.ScatterSearch(local=solver))


# A real and four binaries in one block, and a real and a binary in another.
SPACE = Space(np.zeros(7), np.ones(7), Traits(integers=(1, 2, 3, 4, 6), blocks=(5, 5, 5, 5, 5, 9, 9)))


def test_exchanges_stay_within_a_block_and_clear_its_idle_binaries():
    points = blocks.exchanges(np.array([0.3, 1, 1, 1, 0, 0.7, 0]), np.array([3]), SPACE)
    assert (points[:, [0, 5, 6]] == [0.3, 0.7, 0]).all()
    found = {"".join(f"{bit:.0f}" for bit in point[1:5]) for point in points}
    assert found == {"0101", "0100", "1001", "1000", "0010", "0001", "0000"}


def test_a_grafted_child_has_whole_blocks_of_its_two_parents():
    members, children = np.repeat(np.arange(6.0)[:, None], 7, axis=1), np.full((6, 5, 7), np.nan)
    blocks.graft(children, members, SPACE, np.random.default_rng(0))
    owners, others = np.nonzero(~np.isnan(children[:, :, 0]))
    assert 5 < len(owners) < 25
    for owner, other in zip(owners, others, strict=True):
        donor = np.delete(range(6), owner)[other]
        assert children[owner, other].tolist() in ([owner] * 5 + [donor] * 2, [donor] * 5 + [owner] * 2)


def test_highs_is_shared_with_a_user_who_has_another_number_of_threads():
    import highspy

    def users_run():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 2)
        highs.maximize(highs.addIntegral(0, 2.5))
        return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal

    try:
        # Theirs follows ours, and then ours follows theirs.
        for _ in range(2):
            assert step_down().shift.tolist() == [-2]
            assert users_run()
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def test_a_subproblem_that_fails_is_reported(monkeypatch):
    import highspy

    monkeypatch.setattr(highspy.Highs, "run", lambda _: highspy.HighsStatus.kError)
    with pytest.warns(fastcal.FastcalWarning, match="HiGHS failed"):
        assert step_down() is None


def step_down():
    """At most two steps on f(x) = x, from x = 5."""
    space = Space.of(function_problem(sum, [0], [9], integrality=True))
    x, moves = np.array([5.0]), Moves(np.array([0, 0]), np.array([1.0, -1.0]))
    model = StepModel(space, x, moves, x, np.array([[1.0], [-1.0]]), np.zeros((1, 1)), {}, 0)
    return best_step(model, 2, 1.0, [])
