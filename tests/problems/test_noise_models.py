"""The solver's likelihood under each noise model, against SciPy."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

from fastcal.analysis.fisher import information_matrix

from .noisy import COUNTS, KINDS, TIMES, decay, reference, reference_nllh
from .studies import central_differences, solved

VALUES = [37, 35, 20, 22, 13, 12, 4, 3]
DATA = {
    "plain": {},
    "weights": {"weight": [1, 3, 2]},
    "censored": {"censoring": [1, 2, 0, -1, 0, 1, -2, -1]},
    "both": {"censoring": [1, 2, 0, -1, 0, 1, -2, -1], "weight": [1, 3, 2]},
}


@pytest.mark.parametrize("way", ["lanes", "cvodes"])
@pytest.mark.parametrize("data", DATA)
@pytest.mark.parametrize("kind", KINDS)
def test_value_and_gradient_match_scipy(kind, data, way):
    study = decay(kind, VALUES, **DATA[data])
    problem = solved(study, way, rtol=1e-10)
    x, engine = problem.nominal, problem._native
    assert problem.nllh(x) == pytest.approx(reference_nllh(kind, study.measurements, x), rel=1e-6)
    expected = central_differences(lambda x: reference_nllh(kind, study.measurements, x), x)
    _, slopes, (matrix,) = engine.models(x[None])
    for gradient in (
        engine.gradients(x[None], "forward")[1],
        engine.gradients(x[None], "adjoint")[1],
        slopes,
    ):
        np.testing.assert_allclose(gradient[0], expected, rtol=1e-4, atol=1e-5)
    assert np.linalg.eigvalsh(matrix).min() > -1e-9


@pytest.mark.parametrize("data", DATA)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if "laplace" not in kind])
def test_gauss_newton_steps_reach_scipys_optimum(kind, data):
    times, rng = np.tile(TIMES[:7], 9), np.random.default_rng(1)
    weight = np.resize(DATA[data].get("weight", 1.0), len(times))
    values = reference(kind, 40 * np.exp(-times / 2), 0.3, weight).rvs(random_state=rng)
    values = values / weight if kind in COUNTS else values
    censoring = (values > 38).astype(int) - (values < 8) if "censoring" in DATA[data] else None
    study = decay(kind, values if censoring is None else values.clip(8, 38), censoring, weight, times)
    problem = solved(study)
    x = problem.nominal * [1.1, 0.9, 1.2]
    for _ in range(12):
        _, (gradient,), (matrix,) = problem._native.models(x[None])
        x = x - np.linalg.lstsq(matrix, gradient, rcond=None)[0]
    best = optimize.minimize(
        lambda x: reference_nllh(kind, study.measurements, x),
        x * 1.001,
        method="L-BFGS-B",
        bounds=[(0.01, 100)] * 3,
    )
    assert problem.nllh(x) == pytest.approx(best.fun, abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "s"), [*((kind, 0.3) for kind in KINDS), ("negative_binomial", 0.02), ("negative_binomial", 2)]
)
def test_the_expected_information_is_the_variance_of_the_score(kind, s):
    weight, x = np.resize([1.0, 2], len(TIMES)), np.array([40, 0.5, s])
    problem = solved(decay(kind, VALUES, weight=weight))
    expected = np.zeros((3, 3))
    for time, each in zip(TIMES, weight, strict=True):

        def law(x, time=time, each=each):
            return reference(kind, x[0] * np.exp(-x[1] * time), x[2], each)

        if kind in COUNTS:
            values, density = np.arange(5000), "logpmf"
            shares = law(x).pmf(values)
        else:
            values, density, shares = law(x).ppf((np.arange(20_000) + 0.5) / 20_000), "logpdf", 1 / 20_000
        scores = central_differences(lambda x, v=values, d=density, f=law: getattr(f(x), d)(v), x, 1e-6)
        expected += (scores * shares) @ scores.T
    found = information_matrix(problem, x)
    np.testing.assert_allclose(found[:2, :2], expected[:2, :2], rtol=5e-3)
    assert found[2, 2] == pytest.approx(expected[2, 2], rel=0.05 if s < 1 else 0.12)


def single(kind, value, code, mean, s, **changes):
    """The cost of one measurement, and its slopes by the logarithms of the mean and the noise."""
    problem = solved(decay(kind, [value], [code], times=[0], **changes))
    x = np.array([mean, 0.5, s])
    assert np.isfinite(problem._native.models(x[None])[2]).all()
    return problem.nllh(x), (problem.gradient(x) * x)[[0, 2]]


@pytest.mark.parametrize("z", [-1e6, -40, -8, 0, 8, 29.9, 30.1, 40, 1e3, 1e8])
@pytest.mark.parametrize("side", [-1, 1])
def test_censored_values_are_stable_far_in_the_tails(z, side):
    cost, slopes = single("normal", 5 + side * z, side, 5, 0.1)
    assert cost == pytest.approx(-special.log_ndtr(-z), rel=1e-9, abs=1e-300)
    hazard = math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2))
    np.testing.assert_allclose(slopes, [-5 * side * hazard, -z * hazard], rtol=1e-9, atol=1e-300)
    cost, _ = single("laplace", 5 + side * z, side, 5, 0.1)
    assert cost == pytest.approx(z + math.log(2) if z > 0 else -math.log1p(-math.exp(z) / 2), rel=1e-9)


@pytest.mark.parametrize("s", [0, 0.003, 0.05, 1, 4])
@pytest.mark.parametrize(
    ("count", "mean"),
    [(0, 1e-9), (0, 900), (3, 1e-12), (3, 3), (4, 5000), (2000, 3), (990, 1000), (1100, 1000)],
)
def test_counts_are_stable_far_in_the_tails(count, mean, s):
    kind, every = "negative_binomial" if s else "poisson", np.arange(20_000)

    def costs(logs):
        m, r = mean * math.exp(logs[0]), (s * math.exp(logs[1])) ** -2 if s else math.inf
        # By the ratios of neighbours, since SciPy's formula loses digits near the Poisson distribution.
        steps = np.log(m * (1 + every / r) / ((1 + m / r) * (every + 1)))
        terms = (-r * math.log1p(m / r) if s else -m) + np.append(0, np.cumsum(steps))
        below, above = special.logsumexp(terms[: count + 1]), special.logsumexp(terms[count + 1 :])
        above = math.log1p(-math.exp(below)) if below < -1e-3 else above
        return -np.array([terms[count], below, above])

    expected, slopes = costs([0, 0]), central_differences(costs, np.zeros(2), 1e-4)
    for index, code in enumerate([0, -2, 1]):
        found = single(kind, count, code, mean, s)
        assert found[0] == pytest.approx(expected[index], rel=1e-8, abs=1e-9)
        np.testing.assert_allclose(found[1], slopes[:, index], rtol=1e-5, atol=1e-6)


def test_large_counts_keep_their_digits():
    count, mean = 1e12, 1e12 + 1e6
    assert single("poisson", count, 0, mean, 1)[0] == pytest.approx(
        -stats.norm.logpdf(count, mean, 1e6), 1e-6
    )
    found = single("negative_binomial", count, -2, 2 * count, 0.5)[0]
    assert found == pytest.approx(-stats.gamma.logcdf(0.5, 4, scale=1 / 4), rel=1e-6)


@pytest.mark.parametrize("simulation", [0, -1e-17])
@pytest.mark.parametrize(
    ("kind", "value", "code", "noise"),
    [
        ("poisson", 0, 0, 0),
        ("negative_binomial", 0, 0, "s"),
        ("negative_binomial", 5, -1, "s"),
        ("log", 0.05, -1, "s"),
        ("proportional", 0.05, -1, "s * abs(x)"),
        ("normal", 0.05, -1, "s * x"),
    ],
)
def test_a_simulation_of_zero_explains_no_count_and_a_value_below_a_limit(
    kind, value, code, noise, simulation
):
    cost, slopes = single(kind, value, code, simulation, 0.3, noise=noise)
    assert (cost, *slopes) == (0, 0, 0)


@pytest.mark.parametrize(
    ("kind", "code"), [("poisson", 0), ("negative_binomial", 1), ("log", 0), ("log", 1), ("proportional", 0)]
)
def test_a_simulation_of_zero_that_rules_out_the_data_names_the_remedy(kind, code):
    problem = solved(decay(kind, [2], [code], times=[0]))
    assert problem.objective([0, 0.5, 0.3]) == math.inf
    assert "y is 0" in str(problem.failures[0])
    assert "leave that value out" in str(problem.failures[0])
