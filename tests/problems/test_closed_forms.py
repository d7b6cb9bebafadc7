"""Scale, offset and noise parameters, against a general optimiser on the exact objective."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import differential_evolution

from tests.problems.studies import model, solved, study

TIMES = np.linspace(0, 2, 9)
MEASURED = 3 * np.exp(-TIMES) + 0.5 + 0.1 * np.cos(7 * TIMES)


def decay(observe, noise, initial=1, **kinds):
    names = [name for name in ("s", "b", "sd") if name in f"{observe} {noise}".split()]
    estimates = {"k": 0.8} | dict.fromkeys(names, 0.3)
    return study(
        model({"x": initial}, {"x": "-k * x"}), estimates, TIMES, observe, noise, measured=MEASURED, **kinds
    )


def best_with_k_held(problem):
    def objective(columns):
        return problem.objective(np.insert(columns, 0, problem.nominal[0], axis=0).T)

    bounds = np.clip([problem.lower[1:], problem.upper[1:]], -3, 10).T
    options = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 1e-10}
    return differential_evolution(objective, bounds, seed=0, **options)


def assert_refined_is_best(problem):
    (point,), (value,) = problem._rough_native.refined(problem.nominal[None])
    best = best_with_k_held(problem)
    assert point[0] == problem.nominal[0]
    assert point[1:] == pytest.approx(best.x, abs=2e-3)
    assert value == pytest.approx(problem._rough_native.terms(point[None])[0, 0], rel=1e-10)
    assert problem.objective(point) == pytest.approx(best.fun, abs=1e-3)


@pytest.mark.parametrize("scale", ["lin", "log10"])
@pytest.mark.parametrize(
    ("observe", "noise", "kinds"),
    [
        ("s * x", "0.1 + x", {}),
        ("2 * x + b", "sd", {}),
        ("b + s * x / 2", "2 * sd", {}),
        ("s * x + s * x^2", "s * sd", {}),
        ("s * x", "s / 10", {}),
        ("s * (x + 1)", "sd", {"transformation": "log10"}),
        ("s * x", "sd", {"transformation": "log"}),
        ("3 * x", "sd * (1 + x)", {"distribution": "laplace"}),
    ],
)
def test_the_closed_form_is_the_optimum(observe, noise, kinds, scale):
    problem = solved(decay(observe, noise, scale=scale, **kinds))
    if noise == "s * sd":
        # The two depend on each other, so one sweep is not enough; repeated sweeps get there.
        point = problem.nominal[None]
        for _ in range(60):
            point = problem._rough_native.refined(point)[0]
        assert problem.objective(point[0]) == pytest.approx(best_with_k_held(problem).fun, abs=1e-3)
    else:
        assert_refined_is_best(problem)


@pytest.mark.parametrize("narrowed", [1, 2, 3])
def test_a_bound_holds(narrowed):
    wide = decay("s * x + b", "sd", scale="log10")
    parameters = list(wide.parameters)
    parameters[narrowed] = replace(parameters[narrowed], lower=0.29, upper=0.31)
    problem = solved(replace(wide, parameters=tuple(parameters)))
    (point,), _ = problem._rough_native.refined(problem.nominal[None])
    assert point[narrowed] in (problem.lower[narrowed], problem.upper[narrowed])
    assert_refined_is_best(problem)


@pytest.mark.parametrize(
    "arguments",
    [
        {"observe": "s * x", "noise": 1, "initial": "s"},
        {"observe": "s * x", "noise": 1, "priors": {"s": "s^2"}},
        {"observe": "s * x", "noise": 1, "distribution": "laplace"},
        {"observe": "s * s * x", "noise": 1},
        {"observe": "x / s", "noise": "sqrt( sd )"},
        {"observe": "s * x + b", "noise": "sd + x", "transformation": "log"},
        {"observe": "s * x + b", "noise": "s + b"},
    ],
)
def test_a_parameter_without_a_closed_form_stays(arguments):
    problem = solved(decay(**arguments))
    (point,), (value,) = problem._rough_native.refined(problem.nominal[None])
    assert point.tolist() == problem.nominal.tolist()
    assert value == pytest.approx(problem.objective(point), rel=1e-3)


def test_the_exact_objective_moves_nothing():
    problem = solved(decay("s * x", "sd"))
    (point,), (value,) = problem._native.refined(problem.nominal[None])
    assert (point.tolist(), value) == (problem.nominal.tolist(), problem.objective(problem.nominal))


def with_columns(plain, **columns):
    arrays = {name: np.resize(values, len(TIMES)) for name, values in columns.items()}
    return replace(plain, measurements=replace(plain.measurements, **arrays))


@pytest.mark.parametrize(
    ("observe", "noise", "kinds"),
    [
        ("b + s * x / 2", "sd", {}),
        ("s * x", "sd", {"transformation": "log"}),
        ("s * x", "0.1 * abs( s * x)", {}),
        ("3 * x", "sd * abs(x)", {}),
        ("3 * x", "sd", {"distribution": "laplace"}),
    ],
)
def test_closed_forms_take_in_the_weights(observe, noise, kinds):
    assert_refined_is_best(
        solved(with_columns(decay(observe, noise, scale="log10", **kinds), weight=[1, 9, 0.2]))
    )


@pytest.mark.parametrize(
    ("kinds", "columns"),
    [
        ({"distribution": "poisson"}, {}),
        ({"distribution": "negative_binomial"}, {"weight": [1.0, 2]}),
        ({}, {"censoring": np.array([1, 0, 0, -1], np.int8)}),
        ({"transformation": "log"}, {"censoring": np.array([0, 0, -1], np.int8)}),
    ],
)
def test_counts_and_censored_values_have_no_closed_form(kinds, columns):
    problem = solved(with_columns(decay("s * x", "sd", **kinds), **columns))
    (point,), (value,) = problem._rough_native.refined(problem.nominal[None])
    np.testing.assert_array_equal(point, problem.nominal)
    assert value == pytest.approx(problem.objective(point), rel=1e-3)
