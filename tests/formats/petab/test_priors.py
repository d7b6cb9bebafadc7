from math import inf, log

import numpy as np
import pytest
from scipy import stats

from fastcal.formats.petab import read_petab
from fastcal.model.expression import number, substitute, symbol
from fastcal.model.priors import prior_quantiles
from tests.formats.petab.problems import faults_of, write

V1 = "parameterId|parameterScale|lowerBound|upperBound|estimate|objectivePriorType|objectivePriorParameters"
V2 = "parameterId|lowerBound|upperBound|estimate|priorDistribution|priorParameters"
DENSITIES = [
    ("uniform", "2;8", stats.uniform(2, 6)),
    ("log-uniform", "2;8", stats.loguniform(2, 8)),
    ("normal", "4;2", stats.norm(4, 2)),
    ("normal", "-20;2", stats.norm(-20, 2)),
    ("log-normal", "0;2", stats.lognorm(2)),
    ("laplace", "3;5", stats.laplace(3, 5)),
    ("log-laplace", "0;4", stats.loglaplace(1 / 4)),
    ("cauchy", "3;5", stats.cauchy(3, 5)),
    ("chisquare", "4", stats.chi2(4)),
    ("exponential", "3", stats.expon(scale=3)),
    ("gamma", "3;5", stats.gamma(3, scale=5)),
    ("rayleigh", "3", stats.rayleigh(scale=3)),
]


def cost(parameter, value):
    return substitute([parameter.prior], {symbol(parameter.name): number(value)})[0].value


@pytest.mark.parametrize(("lower", "upper"), [(3, 10), (-inf, inf)])
@pytest.mark.parametrize(("kind", "arguments", "density"), DENSITIES)
def test_version_2_truncates_at_the_bounds(tmp_path, kind, arguments, density, lower, upper):
    path = write(tmp_path, 2, parameter=f"{V2} / k|{lower}|{upper}|true|{kind}|{arguments}")
    (k,) = read_petab(path).parameters
    assert cost(k, 5) == pytest.approx(log(density.sf(lower) - density.sf(upper)) - density.logpdf(5), 1e-12)
    assert (k.lower, k.upper) == (max(lower, density.support()[0]), min(upper, density.support()[1]))


@pytest.mark.parametrize(
    ("scale", "kind", "expected"),
    [
        ("log10", "uniform", log(8)),
        ("log10", "normal", -stats.norm(-1, 7).logpdf(5)),
        ("log", "laplace", -stats.laplace(-1, 7).logpdf(5)),
        ("log10", "logNormal", log(5) - stats.norm(-1, 7).logpdf(log(5))),
        ("lin", "logLaplace", log(5) - stats.laplace(-1, 7).logpdf(log(5))),
        ("log10", "parameterScaleNormal", -stats.norm(-1, 7).logpdf(log(5, 10))),
        ("lin", "parameterScaleNormal", -stats.norm(-1, 7).logpdf(5)),
        ("log", "parameterScaleLaplace", -stats.laplace(-1, 7).logpdf(log(5))),
    ],
)
def test_version_1_does_not_truncate(tmp_path, scale, kind, expected):
    (k,) = read_petab(write(tmp_path, parameter=f"{V1} / k|{scale}|1|6|1|{kind}|-1;7")).parameters
    assert cost(k, 5) == pytest.approx(expected, 1e-12)


def test_a_flat_prior_on_the_scale_only_confines(tmp_path):
    rows = "k|log10|1e-3|1e3|1|parameterScaleUniform|-1;2 / s|lin|0|1|1||"
    k, s = read_petab(write(tmp_path, parameter=f"{V1} / {rows}")).parameters
    assert (k.lower, k.upper, s.prior) == (0.1, 100, None)
    assert [cost(k, value) for value in (0.09, 0.1, 100, 101)] == [inf, 0, 0, inf]


@pytest.mark.parametrize(("estimated", "expected"), [("true", number(log(4))), ("false", None)])
def test_one_prior_gives_the_other_parameters_uniform_ones(tmp_path, estimated, expected):
    rows = f"k|1|5|true|||1 / s|0|1|{estimated}|normal|0;1|1"
    assert (
        read_petab(write(tmp_path, 2, parameter=f"{V2}|nominalValue / {rows}")).parameters[0].prior
        is expected
    )


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ("beta|1;2", "not one of: cauchy"),
        ("normal|1", "mean;standard deviation"),
        ("normal|1;0", "standard deviation must be above 0"),
        ("normal|1;k", "not a number"),
        ("normal|1e3;1", "no weight"),
        ("uniform|6;7", "rules out"),
        ("uniform|3;2", "must be below"),
        ("log-uniform|0;2", "above 0"),
        ("|1;2", "no distribution"),
        ("normal|1;1 / s|0|inf|true||", "infinite bound"),
    ],
)
def test_a_bad_prior_is_refused(tmp_path, cells, words):
    (fault,) = faults_of(write(tmp_path, 2, parameter=f"{V2} / k|1|5|true|{cells}"))
    assert words in fault.message


@pytest.mark.parametrize(("lower", "upper"), [(3, 10), (0, inf), (-inf, inf)])
@pytest.mark.parametrize(("kind", "arguments", "density"), DENSITIES)
def test_quantiles_are_those_within_the_bounds(tmp_path, kind, arguments, density, lower, upper):
    path = write(tmp_path, 2, parameter=f"{V2} / k|{lower}|{upper}|true|{kind}|{arguments}")
    (k,), shares = read_petab(path).parameters, np.array([0.001, 0.3, 0.5, 0.999])
    expected = density.isf((1 - shares) * density.sf(lower) + shares * density.sf(upper))
    np.testing.assert_allclose(prior_quantiles(k, shares), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("prior", "expected"),
    [("parameterScaleNormal|-1;0.5", 10**-0.5), ("|", 10 ** (12 * stats.norm.cdf(1) - 6))],
)
def test_quantiles_on_the_search_scale(tmp_path, prior, expected):
    (k,) = read_petab(write(tmp_path, parameter=f"{V1} / k|log10|1e-6|1e6|1|{prior}")).parameters
    assert prior_quantiles(k, [stats.norm.cdf(1)]) == pytest.approx([expected])
