"""The options noise and priors, from a table to the objective."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fastcal
from fastcal.cli import main
from fastcal.formats.plain.noise import read_options

MODEL = "A -> B; k1 * A; B -> ; k2 * B; A = dose; B = 0; dose = 50; k1 = 0.7; k2 = 0.2"
RATES = {"k1": (0.01, 10)}
TIMES = np.array([0.5, 1, 2, 3, 4, 6])
VALUES = np.array([37.0, 22, 14, 5, 4, 1])
CURVE = 50 * np.exp(-0.7 * TIMES)


def load(columns=None, estimate=RATES, **options):
    table = pd.DataFrame({"time": TIMES, "A": VALUES} | (columns or {}))
    return fastcal.load(MODEL, data=table, estimate=estimate, threads=1, **options)


def refusal(*arguments, **options):
    with pytest.raises(fastcal.InputError) as caught:
        load(*arguments, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("noise", "point", "law"),
    [
        (None, {"sd_A": 2}, stats.norm(CURVE, 2)),
        ("log", {"sd_A": 0.2}, stats.lognorm(0.2, scale=CURVE)),
        ({"A": "Log-Normal"}, {"sd_A": 0.2}, stats.lognorm(0.2, scale=CURVE)),
        ("proportional", {"sd_A": 0.2}, stats.norm(CURVE, 0.2 * CURVE)),
        ("combined", {"sd_A": 2, "sd_A_proportional": 0.1}, stats.norm(CURVE, np.hypot(2, 0.1 * CURVE))),
        ("laplace", {"sd_A": 2}, stats.laplace(CURVE, 2)),
        ("poisson", {}, stats.poisson(CURVE)),
        ("negative_binomial", {"sd_A": 0.5}, stats.nbinom(4, 4 / (4 + CURVE))),
        ("1 + 0.1 * A + time", {}, stats.norm(CURVE, 1 + 0.1 * CURVE + TIMES)),
        (1.5, {}, stats.norm(CURVE, 1.5)),
    ],
)
def test_each_model_is_scipys(noise, point, law):
    terms = law.logpmf(VALUES) if hasattr(law.dist, "logpmf") else law.logpdf(VALUES)
    problem = load(noise=noise)
    assert problem.parameter_ids == ["k1", *point]
    assert problem.nllh({"k1": 0.7} | point) == pytest.approx(-terms.sum(), rel=1e-6)

    terms[[0, -2, -1]] = law.logsf(30)[0], law.logcdf(4)[-2], law.logcdf(3 - 1e-9)[-1]
    censored = load({"A": [">30", 22, 14, 5, "<=4", "<3"]}, noise=noise)
    assert censored.nllh({"k1": 0.7} | point) == pytest.approx(-terms.sum(), rel=1e-6)


def test_weights_divide_the_variance_of_given_and_estimated_noise():
    weights = np.array([1, 4, 0.5, 2, 1, 9])
    expected = -stats.norm(CURVE, 2 / np.sqrt(weights)).logpdf(VALUES).sum()
    assert load({"weight": weights}).nllh({"k1": 0.7, "sd_A": 2}) == pytest.approx(expected, rel=1e-6)
    assert load({"weight": weights, "A_sd": 2}).nllh({"k1": 0.7}) == pytest.approx(expected, rel=1e-6)


def test_each_observable_has_its_own_model():
    b = 70 * (np.exp(-0.2 * TIMES) - np.exp(-0.7 * TIMES))
    problem = load({"B (mM)": VALUES}, RATES | {"c": (0.01, 1)}, noise={"A": "poisson", "B": "c * B"})
    expected = stats.poisson(CURVE).logpmf(VALUES) + stats.norm(b, 0.5 * b).logpdf(VALUES)
    assert problem.nllh({"k1": 0.7, "c": 0.5}) == pytest.approx(-expected.sum(), rel=1e-6)


def test_noise_can_be_fixed_bounded_or_given_for_each_value():
    expected = pytest.approx(-stats.lognorm(0.2, scale=CURVE).logpdf(VALUES).sum(), rel=1e-6)
    assert load(noise="log", fixed={"sd_A": 0.2}).nllh({"k1": 0.7}) == expected
    bounded = load(estimate=RATES | {"sd_A": (0.1, 0.5)}, noise="log")
    assert (bounded.upper[1], bounded.nllh({"k1": 0.7, "sd_A": 0.2})) == (0.5, expected)
    with pytest.warns(fastcal.FastcalWarning, match="natural logarithm"):
        assert load({"A_sd": 0.2}, noise="log").nllh({"k1": 0.7}) == expected


@pytest.mark.parametrize(
    ("noise", "powers"), [("normal", [1]), ("log", [0]), ("proportional", [0]), ("combined", [1, 0])]
)
def test_the_bounds_of_the_noise_follow_the_units(noise, powers):
    one, other = load(noise=noise), load({"A": VALUES * 1e-15}, noise=noise)
    for ends in ("lower", "upper", "nominal"):
        np.testing.assert_allclose(getattr(other, ends)[1:], getattr(one, ends)[1:] - 15 * np.array(powers))


@pytest.mark.parametrize(
    ("columns", "options", "parts"),
    [
        ({"A": [9, 5, 2, 1, 0, 0]}, {"noise": "log"}, ["row 4, column A", "<0.05", "combined", "1 more row"]),
        ({"A": [9, 5, 2, 1, 1, -0.1]}, {"noise": "log"}, ["cannot be -0.1"]),
        ({"A": [9, 5, 2, 1, 1, 0]}, {"noise": "proportional"}, ["cannot be 0", "leave it out"]),
        ({"A": [9, 5, 2.5, 1, 1, 0]}, {"noise": "poisson"}, ["row 2", "cannot be 2.5", "counts themselves"]),
        ({"A": [9, 5, 2, 1, 1, -1]}, {"noise": "negative_binomial"}, ["is a count", "-1"]),
        ({"A": [9, 5, 2, 1, 1, "<0"]}, {"noise": "poisson"}, ["is a count"]),
        ({"A_sd": 1}, {"noise": "poisson"}, ["would ignore them"]),
        ({"A_sd": 1}, {"noise": "0.1 * A"}, ["would ignore them"]),
        ({}, {"noise": "poison"}, ["Did you mean 'poisson'?"]),
        ({}, {"noise": "c * A"}, ["'c' is not in the model", "estimate"]),
        ({}, {"noise": "0.1 *"}, ["ends where"]),
        ({}, {"noise": 0}, ["above 0"]),
        ({}, {"noise": ["log"]}, ['noise="log"']),
        ({}, {"noise": {"B": "log"}}, ["'B' is not measured", "such as 'A'"]),
        ({}, {"noise": {"A": "log", "[A]": "normal"}}, ["several noise models"]),
        ({}, {"fixed": {"sd_A": 0}}, ["above 0"]),
        ({}, {"noise": "poisson", "fixed": {"sd_A": 1}}, ["sd_A"]),
        ({}, {"estimate": {"k1": (0, math.inf)}}, ["'k1'", "finite, unless it has a prior"]),
        ({}, {"estimate": {"k1": (0, math.inf)}, "priors": {"k1": "uniform"}}, ["finite"]),
        ({}, {"priors": {"k2": ("normal", 0, 1)}}, ["'k2' is not estimated"]),
        ({}, {"priors": {"k1": ("gauss", 0, 1)}}, ["'k1'", "log-normal"]),
        ({}, {"priors": {"k1": ("normal", 1)}}, ["mean;standard deviation"]),
        ({}, {"priors": {"k1": ("normal", 1, -1)}}, ["above 0"]),
        ({}, {"priors": {"k1": ("uniform", 20, 30)}}, ["rules out every value"]),
        ({}, {"priors": {"k1": 0.5}}, ["a distribution and its numbers"]),
        ({}, {"priors": ["k1"]}, ["by its parameter's name"]),
    ],
)
def test_what_cannot_be_meant_is_refused_with_the_remedy(columns, options, parts):
    message = refusal(columns, **options)
    assert [part for part in parts if part not in message] == []


@pytest.mark.parametrize("bounds", [(0.1, 10), (0, math.inf)])
def test_a_prior_is_cut_off_at_the_bounds_and_the_other_parameters_add_nothing(bounds):
    problem, law = (
        load(estimate={"k1": bounds}, priors={"k1": ("log-normal", -0.7, 2)}),
        stats.lognorm(2, 0, 0.4966),
    )
    point = {"k1": 0.7, "sd_A": 2}
    expected = math.log(law.cdf(bounds[1]) - law.cdf(bounds[0])) - law.logpdf(0.7)
    assert problem.objective(point) - problem.nllh(point) == pytest.approx(expected, abs=1e-4)


def test_a_prior_holds_for_each_condition_without_its_own():
    priors = {"k1": ("normal", 1, 0.1), "k1[b]": ("exponential", 0.5), "sd_A": ("uniform", 1, 3)}
    columns, estimate = {"condition": list("abcabc")}, {"k1": (-math.inf, math.inf)}
    problem = load(columns, estimate, per_condition=["k1"], priors=priors)
    point = {"k1[a]": 0.7, "k1[b]": 0.8, "k1[c]": 0.9, "sd_A": 2}
    expected = math.log(2) - stats.norm(1, 0.1).logpdf([0.7, 0.9]).sum() - stats.expon(0, 0.5).logpdf(0.8)
    assert problem.objective(point) - problem.nllh(point) == pytest.approx(expected)


def test_a_fit_with_censored_values_is_scipys():
    def cost(logs):
        law = stats.lognorm(np.exp(logs[1]), scale=50 * np.exp(-np.exp(logs[0]) * TIMES))
        return -law.logpdf(VALUES)[:4].sum() - law.logcdf(3)[4:].sum()

    best = optimize.minimize(cost, [0, 0], method="Nelder-Mead", tol=1e-9)
    result = fastcal.fit(load({"A": [*VALUES[:4], "<3", "<3"]}, noise="log"), seed=0)
    assert list(result.parameters.values()) == pytest.approx(np.exp(best.x), rel=2e-3)


def test_a_value_that_no_parameters_allow_stops_the_fit_with_the_remedy():
    table = pd.DataFrame({"time": [0, 1, 2], "B": [0.01, 20, 30]})
    with pytest.raises(fastcal.FastcalError, match=r"t = 0.*B is 0.*leave that value out"):
        fastcal.fit(fastcal.load(MODEL, data=table, estimate=RATES, noise="log", threads=1), seed=0)


def test_the_commands_options(tmp_path, capsys):
    assert read_options([]) is None
    assert read_options(["piecewise(1, A >= 2, 3)"]) == "piecewise(1, A >= 2, 3)"
    assert read_options(["log", "B = 0.1 * B"]) == {"*": "log", "B": "0.1 * B"}
    with pytest.raises(fastcal.InputError, match="several"):
        read_options(["B=log", "B=poisson"])
    (tmp_path / "model.ant").write_text(MODEL)
    pd.DataFrame({"time": TIMES, "A": VALUES}).to_csv(tmp_path / "data.csv", index=False)
    files = [str(tmp_path / "model.ant"), "--data", str(tmp_path / "data.csv"), "--estimate", "k1=0:inf"]
    assert main(["check", *files, "--noise", "A=poisson", "--priors", "k1=log-normal:-0.7:0.5"]) == 0
