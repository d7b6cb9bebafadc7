"""The default method for fits, and the rough objective that it searches."""

import numpy as np
import pytest

import fastcal
from fastcal._ext.callback import CallbackObjective
from fastcal.search.base import Answer
from fastcal.search.hopping import Hopping
from fastcal.search.hops import HOPS
from fastcal.search.space import Space
from tests.problems.studies import model, solved, study
from tests.search.toys import LeastSquares, rastrigin

TIMES = np.linspace(0, 2, 9)
TRUTH = np.array([0.3, -0.6])


@pytest.fixture(scope="module")
def decay():
    measured = 3 * np.exp(-TIMES) + 0.5 + 0.01 * np.cos(7 * TIMES)
    estimates = dict.fromkeys(("k", "s", "b", "sd"), 1)
    parts = model({"x": 1}, {"x": "-k * x"})
    return solved(study(parts, estimates, TIMES, "s * x + b", "sd", measured=measured, scale="log10"))


def with_twin(residuals):
    """A bowl around TRUTH, whose rough twin has other residuals."""
    problem = LeastSquares(lambda x: 10 * (x - TRUTH), [-2, -2], [2, 2])
    problem._rough_native = LeastSquares(residuals, problem.lower, problem.upper)._native
    return problem


@pytest.mark.parametrize("max_evals", [1, 2, 3, 40, 66, 67, 68, 150, 700])
def test_the_reported_value_is_exact_wherever_the_budget_ends(decay, max_evals):
    result = fastcal.fit(decay, max_evals=max_evals, seed=0)
    assert result.evaluations == max_evals
    assert result.value == decay.objective(result.x)


def test_a_search_that_is_cut_short_keeps_what_it_has_found_roughly(decay):
    first, cut = (fastcal.fit(decay, max_evals=count, seed=0).value for count in (1, 40))
    assert cut < first


def test_it_stops_by_itself_at_the_optimum_that_scipy_finds(decay):
    from scipy.optimize import curve_fit

    measured = decay._study.measurements.value
    best, _ = curve_fit(lambda t, k, s, b: s * np.exp(-k * t) + b, TIMES, measured, xtol=1e-14, ftol=1e-14)
    noise = np.sqrt(np.mean((best[1] * np.exp(-best[0] * TIMES) + best[2] - measured) ** 2))
    result = fastcal.fit(decay, seed=0)
    assert result.stop_reason == "converged"
    assert list(result.parameters.values()) == pytest.approx([*best, noise], rel=1e-4)
    assert min(result.optima) >= result.value


@pytest.mark.parametrize(
    "residuals",
    [
        lambda x: 10 * (x - TRUTH - 0.003),
        lambda x: 10 * (x + 1),
        lambda x: x * np.nan,
    ],
    ids=["a little off", "far off", "always failing"],
)
def test_a_misleading_rough_objective_does_not_change_the_answer(residuals):
    result = fastcal.fit(with_twin(residuals), seed=0)
    assert result.x == pytest.approx(TRUTH, abs=1e-6)


def test_a_rough_value_cannot_meet_the_target():
    problem = with_twin(lambda x: 10 * (x - TRUTH))
    problem._rough_native = CallbackObjective(2, lambda points: np.full(len(points), -5.0))
    result = fastcal.fit(problem, target=-1, max_evals=60, seed=0)
    assert (result.stop_reason, result.value) == ("max_evals", problem.objective(result.x))


def test_hops_solve_what_restarts_alone_do_not():
    hopping, restarting = (
        fastcal.fit(rastrigin(6), method, max_evals=25_000, target=1e-8, seed=0)
        for method in ("auto", "multistart")
    )
    assert hopping.success
    assert not restarting.success


def test_each_beginning_keeps_more_optima_and_the_fifth_is_exact():
    rng = np.random.default_rng(0)
    method = Hopping().start(Space(np.zeros(3), np.ones(3)), rng)
    kept = {}
    while (state := method.state).epoch < 5:
        kept[state.epoch] = (len(state.optima), state.is_rough)
        method.tell(Answer(state.points, rng.uniform(0, 1000, len(state.points))))
    assert list(kept.values()) == [(8, True), (16, True), (32, True), (64, True), (8, False)]


@pytest.mark.parametrize("hop", HOPS)
@pytest.mark.parametrize("size", [1, 30])
def test_every_hop_gives_each_start_its_candidates(hop, size):
    rng = np.random.default_rng(0)
    optima = rng.random((2, size))
    candidates = hop(rng, Space(np.zeros(size), np.ones(size)), optima, (3, 5))
    assert candidates.shape == (3, 5, size)
    assert size == 1 or len(np.unique(candidates.reshape(15, -1), axis=0)) > 10


@pytest.mark.parametrize(("lowest", "in_top_decade"), [(-12, (0.9 + 1 / 18) / 2), (-4, 0.1)])
def test_half_of_the_random_starts_in_vast_ranges_are_linear(lowest, in_top_decade):
    space = Space(np.full(3, float(lowest)), np.full(3, 6.0), scales=("log10",) * 3)
    unit = HOPS[1](np.random.default_rng(0), space, np.full((2, 3), 0.5), (2000, 4))
    assert ((unit >= 0) & (unit <= 1)).all()
    assert (space.from_unit(unit.reshape(-1, 3)) > 5).mean() == pytest.approx(in_top_decade, abs=0.03)


@pytest.mark.parametrize("gain", [0, 1e-5])
def test_an_optimum_that_was_found_elsewhere_is_not_found_again_by_starting_there(gain):
    method = Hopping().start(Space(np.zeros(2), np.ones(2)), np.random.default_rng(0))
    method.receive(np.array([[0.5, 0.5]]), np.array([1.0]))
    while method.state.phase != "starts":
        method.tell(Answer(method.state.points, np.full(len(method.state.points), 9.0)))
    ends = method.state.values - gain
    method.tell(Answer(method.state.points, ends, np.full(len(ends), True)))
    assert method.state.best_value == 1 - gain
    assert method.evidence.min() == 9 - gain
