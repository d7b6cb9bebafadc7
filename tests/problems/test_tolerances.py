"""Models whose states are tiny, vanish or regrow, against closed forms and SciPy."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import fastcal

CASES = Path(__file__).parents[1] / "cases"
DIP = "x' = x * (clock - turn); clock' = 1; x = 1; clock = 0; turn = 8"

pytestmark = pytest.mark.filterwarnings("error::fastcal.FastcalWarning")


def simulate(case, times, name, **settings):
    return fastcal.load_model(CASES / case / "model.xml", **settings).simulate(times)[name].to_numpy()


def unconfirmed(model, times, name, estimate, **settings):
    """What a search sees: one solve, at the model's own values."""
    data = pd.DataFrame({"time": times, name: 1.0})
    problem = fastcal.load(model, data=data, estimate=estimate, **settings)
    point = np.where(np.isnan(problem.nominal), problem.upper, problem.nominal)
    values = problem._simulations(point[None])[0, :, 0]
    assert problem.failures == []
    return values, problem, point


def test_picomolar_binding(integrator):
    times, right = [300, 1200, 3600, 7200], [1.335e-13, 3.916e-13, 6.260e-13, 6.781e-13]
    assert simulate("picomolar-binding", times, "C", integrator=integrator) == pytest.approx(right, 4e-4, 0)
    model = CASES / "picomolar-binding/model.xml"
    values, *_ = unconfirmed(model, times, "C", {"kon": (1e6, 1e9)}, integrator=integrator)
    assert values == pytest.approx(right, 4e-4, 0)


def test_a_tiny_seed_grows_beside_a_larger_pool(integrator):
    total, times = 1e-6 + 1e-15, np.array([20, 40])
    logistic = total / (1 + 1e9 * np.exp(-1e6 * total * times))
    assert simulate("tiny-seed", times, "E", integrator=integrator) == pytest.approx(logistic, 1e-6, 0)


def test_tiny_states_settle(integrator):
    values = simulate("tiny-states-fail", [1e3, np.inf], "A", integrator=integrator)
    assert values == pytest.approx([4.97506e-14] * 2, 1e-5, 0)


@pytest.mark.parametrize("turn", [8, 15, 25])
def test_a_state_dips_and_grows_again(integrator, turn):
    times = np.linspace(0, 2 * turn, 5)
    table = fastcal.load_model(DIP, integrator=integrator).simulate(times, set={"turn": turn})
    assert table["x"].iloc[-1] == pytest.approx(1, 1e-4)
    assert simulate("dip-and-regrow", [16], "x", integrator=integrator) == pytest.approx([1], 1e-5)


def test_an_atol_that_is_given_is_kept_and_doubted():
    with pytest.warns(fastcal.FastcalWarning, match="atol=1e-12 are too loose: x is .* at t = 16, and 1 in"):
        (value,) = simulate("dip-and-regrow", [16], "x", atol=1e-12)
    assert abs(value - 1) > 0.1
    assert simulate("dip-and-regrow", [16], "x", atol=1e-30) == pytest.approx([1], 1e-4)


def test_confirming_tightens_a_problem_until_it_is_reset():
    _, problem, point = unconfirmed(DIP, [1, 16], "x", {"turn": (1, 10)})
    compiled, loose = problem._compiled, problem.objective(point)
    assert compiled.confirm(point).is_tightened
    assert problem._simulations(point[None])[0, 1, 0] == pytest.approx(1, 2e-4)
    assert not compiled.confirm(point).is_tightened
    compiled.reset_tolerances()
    assert problem.objective(point) == loose


def test_chaos_is_warned_of():
    lorenz = "x' = 10 * (y - x); y' = x * (28 - z) - y; z' = x * y - 8 / 3 * z; x = 1; y = 1; z = 1"
    model = fastcal.load_model(lorenz)
    assert model.simulate([1])["x"][0] == pytest.approx(-9.37857, 1e-5)
    with pytest.warns(fastcal.FastcalWarning, match="depends on the tolerances"):
        model.simulate([100])


def test_a_clamp_at_zero_leaves_a_vanishing_state_alone(integrator):
    times = np.array([0.01, 1, 5, 50, 500])
    right = (500 * np.exp(-5 * times) + 95 * np.exp(-600 * times)) / 595
    assert simulate("clamp-at-zero", times, "V", integrator=integrator) == pytest.approx(right, 1e-5, 1e-12)
    loose = simulate("clamp-at-zero", times, "V", integrator=integrator, atol=1e-12)
    assert loose == pytest.approx(right, 1e-5, 1e-10)


def test_a_root_of_a_state_that_washes_out(way):
    def rates(t, r):
        dose = (10 * np.exp(-2 * t)) ** 1.5
        return dose / (1 + dose) - 0.05 * r

    times, model = [1, 24, 96], CASES / "hill-washout/model.xml"
    right = solve_ivp(rates, (0, 96), [0], t_eval=times, rtol=1e-11, atol=1e-14).y[0]
    integrator = "lanes" if way == "lanes" else "cvodes"
    assert simulate("hill-washout", times, "R", integrator=integrator) == pytest.approx(right, 1e-6)
    values, problem, point = unconfirmed(
        model, times, "R", {"ke": (0.1, 9), "n": (1, 3)}, integrator=integrator
    )
    assert values == pytest.approx(right, 1e-4)
    steps = 1e-3 * np.eye(len(point))
    differences = (problem.objective(point + steps) - problem.objective(point - steps)) / 2e-3
    gradient = problem._native.gradients(point[None], "adjoint" if way == "adjoint" else "forward")[1][0]
    assert gradient == pytest.approx(differences, 1e-2)
    assert problem._native.fallbacks == 0


def test_a_root_of_a_state_that_is_truly_negative_fails():
    with pytest.raises(fastcal.SolveError, match="t = 1"):
        fastcal.load_model("a' = -1; b' = sqrt(a); a = 1; b = 0").simulate([2])


@pytest.mark.parametrize(
    "model",
    [
        CASES / "sampling-event/model.xml",
        "A' = u - A; c' = 1; at c >= 0.001: u = 1 + sin(time - 0.001), c = 0; A = 0; u = 0; c = 0",
    ],
    ids=["by time", "by a state"],
)
def test_frequent_events_bring_their_own_steps(model):
    values, *_ = unconfirmed(model, [50, 100], "A", {"A": (-1, 1)})
    assert values[1] == pytest.approx(0.3154, abs=1e-4)


def test_a_state_that_holds_only_rounding_errors(integrator):
    model = "a' = -k * a; b' = -k * b; d' = a / 3 - b * 0.1; a = 0.3; b = 1; d = 0; k = 0.7"
    values, *_ = unconfirmed(model, [1, 5], "a", {"k": (0.1, 1)}, integrator=integrator)
    assert values == pytest.approx(0.3 * np.exp(-0.7 * np.array([1, 5])), 1e-5)
    assert fastcal.load_model(model, integrator=integrator).simulate([1, 5])["d"].abs().max() < 1e-14


@pytest.mark.parametrize("leak", [0, 1e-60])
@pytest.mark.parametrize("size", [1e-15, 1e15])
def test_a_state_that_is_fed_only_past_a_threshold(integrator, leak, size):
    model = f"a' = k * a; b' = {size} * (max(0, a - 100) + {leak}) - b; a = 1; b = 0; k = 1"
    values, *_ = unconfirmed(model, [2, 6], "b", {"k": (0.1, 2)}, integrator=integrator)
    assert values[1] == pytest.approx(size * (np.exp(6) / 2 - 100 + 5000 * np.exp(-6)), 1e-5, 0)


@pytest.mark.parametrize("lag", [0, 1e-200, 0.25])
def test_a_ramp_that_feeds_a_state_from_zero(integrator, lag):
    model = f"x' = piecewise(k * (time - lag), time > lag, 0) - x; x = 0; k = 1; lag = {lag}"
    values, *_ = unconfirmed(model, [1 + lag, 2 + lag], "x", {"k": (0.1, 2)}, integrator=integrator)
    assert values == pytest.approx([np.exp(-1), 1 + np.exp(-2)], 1e-6)


@pytest.mark.parametrize("lag", [0, 3])
@pytest.mark.parametrize("end", [1, 4, 1000])
def test_a_brief_pulse_that_feeds_a_state_from_zero(integrator, lag, end):
    model = (
        f"u := piecewise(time - lag, time > lag, 0); x' = k * u * exp(-100 * u); x = 0; k = 1; lag = {lag}"
    )
    values, *_ = unconfirmed(model, [lag + 0.01, lag + end], "x", {"k": (0.1, 2)}, integrator=integrator)
    assert values == pytest.approx([1e-4 * (1 - 2 / np.e), 1e-4], 1e-5)


def test_an_end_product_does_not_prevent_a_steady_state():
    case = CASES / "steady-state-with-sink"
    assert fastcal.fit(fastcal.load(case / "problem.yaml"), seed=0).parameters["k"] == pytest.approx(
        0.5, 0.02
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plain = fastcal.load(case / "model.xml", data=case / "data.csv", estimate={"k": (0.01, 10)})
        assert fastcal.fit(plain, seed=0).parameters["k"] == pytest.approx(0.5, 0.01)
    model = fastcal.load_model(case / "model.xml")
    assert model.simulate([np.inf], ["A"])["A"][0] == pytest.approx(2)
    with pytest.raises(fastcal.SolveError, match="P grows without bound"):
        model.simulate([np.inf], ["P"])


@pytest.mark.parametrize("rate", [1e-15, 1, 1e15])
def test_a_steady_state_is_waited_for_in_any_unit_of_time(rate):
    model = fastcal.load_model("a' = k * (2 - a); a = 1; k = 1")
    assert model.simulate([np.inf], set={"k": rate})["a"][0] == pytest.approx(2, 1e-7)


def test_a_slow_approach_is_followed_to_its_end():
    robertson = "a -> b; 0.04 * a; b -> a; 1e4 * b * c; b -> c; 3e7 * b^2; a = 1; b = 0; c = 0"
    values = fastcal.load_model(robertson).simulate([4e10, np.inf])["a"]
    assert values.tolist() == pytest.approx([5.2083e-8, 0], rel=1e-4, abs=1e-10)


@pytest.mark.parametrize("size", [1e-18, 1, 1e18])
def test_algebraic_rules_hold_in_any_unit(size):
    model = fastcal.load_model(f"a' = -z; 0 = z * z - 4 * a * a; a = {size}; var z = {3 * size}")
    assert model.simulate([0, 1])["z"].to_numpy() == pytest.approx(2 * size * np.exp([0, -2]), 1e-6, 0)


def test_each_thread_hears_of_its_own_failure():
    data = pd.DataFrame({"time": [0.5, 1.0], "x": [2.0, 3.0]})
    problem = fastcal.load("x' = k * x^2; x = 1; k = 0.5", data=data, estimate={"k": (0.1, 10)})

    def outcome(k):
        try:
            return problem.simulate({"k": k, "sd_x": 1})["simulation"].iloc[-1]
        except fastcal.SolveError as error:
            return str(error)

    rates = [0.5, 4, 0.75, 8] * 50
    with ThreadPoolExecutor(4) as pool:
        outcomes = list(pool.map(outcome, rates))
    assert outcomes == [outcome(k) for k in rates[:4]] * 50
    assert outcomes[::2][:2] == pytest.approx([2, 4])
    assert "t = 0.25" in outcomes[1]
