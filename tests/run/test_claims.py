"""What a fit says of its best point: whether it converged, its warnings and its alternatives."""

import json
import math
import signal
from dataclasses import replace

import numpy as np
import pytest

import fastcal
from fastcal.cli import main
from fastcal.problems.base import Traits
from fastcal.run.optima import Optima, Step
from fastcal.run.reader import StoredRun
from fastcal.run.stopping import StoppingRule
from fastcal.search.methods import METHODS
from fastcal.search.space import Space
from tests.problems.studies import model, solved, study
from tests.search.fits import CASES, SCATTER, TIMES, case, curve, decay, quiet_fit

RATE = (0.01, 100)
FLIP_FLOP = {"ka": (0.01, 20), "CL": (0.001, 1), "V": (0.005, 5)}


def only_warning(result):
    (text,) = result.warnings
    return text


@pytest.mark.parametrize("size", [1e-18, 1, 1e18])
@pytest.mark.parametrize("noise", ["given", "estimated", "overstated"])
def test_a_clean_fit_has_no_warning_in_any_unit(size, noise):
    bounds = {"a": (0, 100 * size), "k": RATE} | ({"sd": (1e-6 * size, size)} if noise == "estimated" else {})
    deviation = {"given": 0.03 * size, "estimated": "sd", "overstated": 100 * size}[noise]
    result = quiet_fit(curve("a * exp(-k * time)", decay() * size, deviation, **bounds), seed=0)
    assert (result.stop_reason, result.warnings, result.alternatives) == ("converged", (), ())
    assert result.times_found == result.optima.count(result.value) >= 4


@pytest.mark.parametrize("size", [1e-18, 1e18])
@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("exp(-k * time) + 0 * b", "measurements: b."),
        ("exp(-k * time) + max(b - 50, 0)", "near the estimate: b."),
        ("exp(-k * b * time)", "combinations of k and b:"),
    ],
)
def test_parameters_that_the_data_do_not_determine_are_named(formula, words, size):
    measured = size * (decay(size=1) - 0.002)
    result = quiet_fit(curve(f"{size} * ({formula})", measured, 0.01 * size, k=RATE, b=RATE), seed=0)
    assert words in only_warning(result)
    assert result.alternatives == ()


def test_a_prior_does_not_hide_that_a_parameter_has_no_effect():
    problem = curve("3 * exp(-k * time) + 0 * b", decay(), 0.03, {"b": ("normal", 1, 0.01)}, k=RATE, b=RATE)
    assert "measurements: b." in only_warning(quiet_fit(problem, seed=0))


def test_a_fit_no_better_than_the_mean_has_not_converged():
    result = quiet_fit(curve("b + a * time", decay(), "sd", a=(0, 1), b=(0, 10), sd=(1e-3, 10)), seed=0)
    assert result.parameters["b"] == pytest.approx(decay().mean(), rel=1e-5)
    assert result.stop_reason == "stagnation"
    assert "no better than the mean" in only_warning(result)
    assert f"{result.times_found} searches found it" in result.message


def test_the_mean_of_replicates_is_a_clean_fit():
    problem = curve("a * x", 2 + 0.1 * SCATTER, 0.1, times=np.ones(len(SCATTER)), a=RATE)
    result = quiet_fit(problem, seed=0)
    assert (result.stop_reason, result.warnings) == ("converged", ())


def test_one_value_cannot_give_a_rate_and_its_noise():
    result = quiet_fit(case("single-point-column", k1=(0.01, 10), k2=(0.01, 10)), seed=0)
    assert only_warning(result).startswith(
        "One value of B cannot give both the parameters and the noise sd_B."
    )


def test_an_optimum_that_one_search_found_is_unconfirmed():
    problem = curve("a * exp(-k * time)", decay(), 0.03, a=RATE, k=RATE)
    result = quiet_fit(problem, fastcal.Multistart(starts=1), max_evals=30, seed=0)
    assert result.times_found == 1
    assert "unconfirmed" in only_warning(result)


def test_a_signal_is_not_passed_over_in_silence():
    def interrupting(x):
        signal.raise_signal(signal.SIGTERM)
        return x[0]

    with pytest.warns(fastcal.FastcalWarning, match="SIGTERM") as caught:
        assert fastcal.minimize(interrupting, 0, 1, seed=0).stop_reason == "interrupted"
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("method", "seed"),
    [
        *(("auto", seed) for seed in range(1, 9)),
        *((name, 0) for name in METHODS),
        (fastcal.Islands(count=3), 0),
    ],
    ids=str,
)
def test_absorption_and_elimination_can_change_places(method, seed):
    result = quiet_fit(case("flip-flop", "pk1.xml", **FLIP_FLOP), method, seed=seed)
    (twin,) = result.alternatives
    slow, fast = sorted((each.parameters["ka"], each.parameters["V"]) for each in (result, twin))
    assert [*slow, *fast] == pytest.approx([0.0953, 0.0214, 2.040, 0.4573], rel=2e-3)
    assert result.value <= twin.value < result.value + 1e-5
    assert "Another optimum" in only_warning(result)


def test_the_command_shows_warnings_and_alternatives_and_the_folder_keeps_them(tmp_path, capsys):
    folder = CASES / "flip-flop"
    estimates = [f"--estimate={name}={low}:{high}" for name, (low, high) in FLIP_FLOP.items()]
    command = ["fit", str(folder / "pk1.xml"), "--data", str(folder / "data.csv"), *estimates, "--seed", "0"]
    assert main([*command, "--threads", "1", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    assert "alternative 1" in printed.out
    assert "fastcal: warning: Another optimum" in printed.err
    record, stored = json.loads((tmp_path / "result.json").read_text()), StoredRun(tmp_path).result
    assert record["warnings"] == list(stored.warnings) != []
    assert record["alternatives"][0]["parameters"] == stored.alternatives[0].parameters


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("bounds", [RATE, (0, 10), (0.2, 5)])
@pytest.mark.parametrize("rate", ["a * b", "a + b", "a * b / (a + b)"])
def test_a_ridge_is_one_optimum_however_it_bends(rate, bounds, seed):
    result = quiet_fit(curve(f"3 * exp(-({rate}) * time)", decay(), 0.003, a=bounds, b=bounds), seed=seed)
    assert result.alternatives == ()


@pytest.mark.parametrize("seed", range(3))
def test_twin_ridges_are_two_optima(seed):
    measured = np.exp(-3 * TIMES) + np.exp(-0.3 * TIMES) + 0.01 * SCATTER
    formula = "s * u * (exp(-a * time) + exp(-b * time)) + 0 * c"
    result = quiet_fit(
        curve(formula, measured, 0.01, a=RATE, b=RATE, c=RATE, s=(0.2, 5), u=(0.2, 5)), seed=seed
    )
    (twin,) = result.alternatives
    assert twin.parameters["a"] == pytest.approx(result.parameters["b"], rel=1e-3)


@pytest.mark.parametrize(("gap", "count"), [(1.8, 1), (2.05, 0)])
def test_an_alternative_lies_within_1_92(gap, count):
    # The first value has minima at -1 and 1, and the second adds `gap` at -1.
    formula = f"(1 - time) * 1000 * (a^2 - 1) + time * {math.sqrt(gap / 2)} * (a - 1)"
    result = quiet_fit(curve(formula, [0, 0], 1, times=[0, 1], a=(-2, 2)), seed=0)
    assert [each.value - result.value for each in result.alternatives] == pytest.approx(
        [gap] * count, abs=1e-4
    )


def regrowth(**settings):
    """x = exp(t^2 / 2 - k t) falls to 1e-49 for k = 15, and is back at 1 when t = 30."""
    times = np.array([0.01, 0.05, 0.1, 29.8, 29.9, 30, 30.05])
    measured = np.exp(times**2 / 2 - 15 * times)
    parts = study(model({"x": 1}, {"x": "(time - k) * x"}), {"k": 15}, times, noise=0.01, measured=measured)
    rate = replace(parts.parameters[0], lower=7, upper=30)
    return solved(replace(parts, parameters=(rate,)), threads=1, **settings)


@pytest.mark.parametrize("options", [{}, {"max_evals": 500}], ids=str)
def test_a_fit_goes_on_at_a_tighter_tolerance_where_its_own_proves_too_loose(options):
    problem = regrowth()
    result = quiet_fit(problem, seed=0, **options)
    assert result.x == pytest.approx([15], abs=1e-5)
    assert result.value == problem.objective(result.x) == result.history[-1].value
    assert any("too loose" in text for text in result.warnings) == bool(options)
    assert quiet_fit(problem, seed=0, **options).evaluations == result.evaluations


def test_the_user_s_own_tolerance_is_kept_and_doubted():
    result = quiet_fit(regrowth(atol=1e-12), seed=0, max_evals=500)
    assert any("atol=1e-12 are too loose" in text for text in result.warnings)


def searches_until_stop(dimension, ends):
    space = Space(np.zeros(dimension), np.ones(dimension), Traits(likelihood=True))
    optima, rule = Optima(space), StoppingRule.of(dimension, space.traits, None)
    for count, end in enumerate(ends, 1):
        optima.take(step := Step(end, 1, [end]))
        if reason := rule.observe(step, count, optima, optima.values[0]):
            return reason, count


@pytest.mark.parametrize(
    ("period", "expected"),
    [
        (1, ("converged", 60)),
        (10, ("converged", 250)),
        (300, ("converged", 400)),
        (9999, ("stagnation", 1500)),
    ],
)
def test_the_rarer_the_best_optimum_the_longer_the_rule_waits(period, expected):
    assert searches_until_stop(10, (float(count % period) for count in range(2000))) == expected


def test_a_refined_optimum_keeps_the_searches_that_found_it():
    optima = Optima(Space(np.zeros(1), np.ones(1), Traits(likelihood=True)))
    optima.take(Step(5.4, 3, [5.4, 9.0, 5.4]))
    optima.take(Step(math.inf, 1, refined=[(5.4, 5.0)]))
    assert optima.reported(4.99) == (4.99, 4.99, 9.0)
    assert optima.times_found(4.0) == 0


@pytest.mark.filterwarnings("ignore::fastcal.FastcalWarning")
def test_a_function_s_tiny_values_are_told_apart():
    def wells(x):
        return 1e-15 * (1 + (x[0] ** 2 - 1) ** 2 + (x[0] - 1) ** 2 / 100)

    result = fastcal.minimize(wells, -2, 2, method="multistart", seed=0)
    assert result.x == pytest.approx([1], abs=1e-3)
    assert result.optima[-1] == pytest.approx(wells([-1]), rel=1e-3, abs=0)


@pytest.mark.parametrize("method", ["auto", "cmaes"])
def test_a_function_s_plateau_is_no_optimum(method):
    def pinhole(x):
        return np.minimum(1e12 * np.square(x - 1.7).sum(axis=1), 1)

    with pytest.warns(fastcal.FastcalWarning, match="plateau"):
        result = fastcal.minimize(pinhole, [1, 1], [2, 2], method=method, vectorized=True, seed=0)
    assert (result.value, result.stop_reason) == (1, "stagnation")
