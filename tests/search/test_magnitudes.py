"""Ranges that reach 0, span it, or have no end."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

import fastcal
from fastcal.run import cooperation
from fastcal.run.budget import Budget
from fastcal.run.island import Island
from fastcal.run.plan import Plan
from fastcal.search.bounds import bound_sides
from fastcal.search.magnitudes import MagnitudeScale
from fastcal.search.methods import METHODS
from fastcal.search.space import Space
from tests.search.fits import CASES, TIMES, case, curve, decay, quiet_fit


def decay_fit(measured, noise=1.0, priors=lambda a, k: []):
    """SciPy's a and k of a * exp(-k t)."""

    def residuals(p):
        return [*(p[0] * np.exp(-p[1] * TIMES) - measured) / noise, *priors(*p)]

    return least_squares(residuals, [measured[0], 1], x_scale="jac", xtol=1e-14, ftol=1e-14).x


@pytest.mark.parametrize(("method", "seed"), [("auto", 1), ("auto", 2), *((name, 0) for name in METHODS)])
def test_an_outbreak_s_rate_of_8e_9_is_found_from_0_to_1(method, seed):
    result = quiet_fit(case("sir-zero-bound", beta=(0, 1), g=(0, 1)), method, seed=seed)
    assert result.value == pytest.approx(272.44, abs=0.01)
    assert [result.parameters["beta"], result.parameters["g"]] == pytest.approx([8.008e-9, 0.1999], rel=1e-3)
    assert result.at_bounds == {}


@pytest.mark.parametrize("unit", [1, 1e-9, 1e-27])
@pytest.mark.parametrize("bounds", [(0, 1), (-1, 1), (-1, 0), (1e-30, 1)])
def test_a_rate_is_found_in_any_unit_beside_an_ordinary_parameter(bounds, unit):
    sign = 1 if bounds[1] else -1
    problem = curve(f"a * exp(-k * {sign / unit} * time)", decay(), 0.03, scale="lin", a=(-10, 10), k=bounds)
    result = quiet_fit(problem, seed=0)
    assert result.x == pytest.approx(decay_fit(decay()) * [1, sign * unit], rel=1e-5, abs=0)
    assert (result.stop_reason, result.at_bounds, result.warnings) == ("converged", {}, ())


@pytest.mark.parametrize("method", ["auto", "cmaes"])
def test_an_optimum_at_0_is_on_that_bound(method):
    result = quiet_fit(curve("3 * exp(-0.7 * time) + b", decay() - 0.05, 0.03, b=(0, 1)), method, seed=0)
    assert result.at_bounds == {"b": "lower"}
    assert result.x[0] < 1e-9


def test_a_tiny_value_is_on_the_bound_only_if_the_bound_fits_as_well():
    problem = curve("3 * exp(-k * 1e9 * time) + b", decay(), 0.03, k=(0, 1), b=(0, 1))
    assert bound_sides(problem, np.array([7e-10, 7e-10])) == {"b": "lower"}


@given(st.sampled_from([(0, 1), (-1, 0), (-3, 1), (1e-7, 1)]), st.integers(-18, 18), st.floats(0, 1))
def test_the_scale_keeps_its_order_its_ends_and_no_unit(bounds, exponent, share):
    plain, scaled = (MagnitudeScale(*np.array(bounds, float)[:, None] * size) for size in (1, 10.0**exponent))
    unit = np.array([[0], [share / 2], [share], [1]])
    values = scaled.from_unit(unit)
    assert values[[0, -1], 0].tolist() == [scaled.lower[0], scaled.upper[0]]
    assert np.all(np.diff(values[:, 0]) >= -1e-15 * np.abs(values[1:, 0]))
    np.testing.assert_allclose(values, plain.from_unit(unit) * 10.0**exponent, rtol=1e-9)
    np.testing.assert_allclose(scaled.to_unit(values)[values != 0], unit[values != 0], atol=1e-12)


def test_priors_stand_in_for_infinite_bounds():
    from scipy.optimize import minimize

    problem = fastcal.load(CASES / "open-bounds" / "problem.yaml", threads=1)
    result = quiet_fit(problem, seed=0)
    assert result.x == pytest.approx(minimize(problem.objective, [1, 1], method="Nelder-Mead").x, rel=1e-3)
    assert (result.stop_reason, result.at_bounds, result.warnings) == ("converged", {}, ())
    assert problem.upper.tolist() == [np.inf, np.inf]


@pytest.mark.parametrize("options", [{}, {"max_evals": 2000}, {"method": "cmaes"}], ids=str)
@pytest.mark.parametrize("size", [300, -300])
def test_an_optimum_far_out_in_a_prior_s_tail_is_reached_and_named(size, options):
    priors, measured = {"a": ("normal", 0, 1), "k": ("normal", 1, 1)}, decay(size=size)
    problem = curve("a * exp(-k * time)", measured, 0.1, priors, a=(-np.inf, np.inf), k=(0, np.inf))
    result = quiet_fit(problem, seed=0, **options)
    assert result.x == pytest.approx(decay_fit(measured, 0.1, lambda a, k: [a, k - 1]), rel=1e-5)
    assert result.at_bounds == {}
    assert any("prior's tail: a." in text for text in result.warnings)


def test_an_infinite_bound_without_a_prior_is_refused_with_the_remedy():
    with pytest.raises(fastcal.InputError, match=r"'k'.*give it a prior"):
        fastcal.fit(curve("exp(-k * time)", decay(), 1, k=(0, np.inf)))


@pytest.mark.parametrize("method", ["auto", "cmaes"])
@pytest.mark.parametrize("lower", [0, -1])
def test_a_function_s_optimum_among_the_small_magnitudes_is_found_too(lower, method):
    calls = []

    def residuals(x):
        calls.append(x)
        return x[0] * np.exp(-abs(x[1]) * 1e14 * TIMES) - decay()

    result = fastcal.minimize(residuals, [1, lower], [10, 1], method=method, residuals=True, seed=0)
    assert np.abs(result.x) == pytest.approx(decay_fit(decay()) * [1, 1e-14], rel=1e-4, abs=0)
    assert (result.at_bounds, result.evaluations) == ({}, len(calls))


@pytest.mark.parametrize("method", ["auto", "cmaes", "de"])
def test_a_checkpoint_from_before_the_magnitudes_goes_on_in_its_linear_box(method):
    problem = curve("a * exp(-k * time)", decay(), 0.03, a=(0, 10), k=(0, 10))
    space = Space.of(problem)
    plan = Plan(cooperation.arrange(METHODS[method](), space, 1), Budget(max_evals=10**6), 0, 1, noisy=False)
    old, resumed = Island(0, problem, plan, space.linear), Island(0, problem, plan)
    for _ in range(5):
        old.take(old.evaluate())
    resumed.restore(
        {key: part for key, part in old.save().items() if key not in ("is_linear", "guess", "guesses")}
    )
    for _ in range(5):
        answers = old.evaluate(), resumed.evaluate()
        np.testing.assert_array_equal(answers[0].points, answers[1].points)
        old.take(answers[0])
        resumed.take(answers[1])
    assert resumed.save()["is_linear"]
