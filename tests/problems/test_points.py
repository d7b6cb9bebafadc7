from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import fastcal
from fastcal.problems.points import as_point

EXAMPLE = Path(__file__).parents[2] / "docs" / "example"
BOUNDS = {"k1": (0.01, 10), "k2": (0.01, 10)}


def load(bounds=BOUNDS):
    return fastcal.load(EXAMPLE / "model.xml", data=EXAMPLE / "data.csv", estimate=bounds, threads=1)


@pytest.fixture(scope="module")
def problem():
    return load()


@pytest.fixture(scope="module")
def result(problem):
    return fastcal.fit(problem, seed=0)


def test_a_result_and_its_values_by_name_are_its_point(problem, result):
    assert problem.objective(result) == result.value
    backwards = dict(reversed(result.parameters.items()))
    for named in (result.parameters, backwards, pd.Series(backwards)):
        assert problem.objective(named) == pytest.approx(result.value, rel=1e-9)
        assert problem.simulate(named)["simulation"].to_numpy() == pytest.approx(
            problem.simulate(result.x)["simulation"].to_numpy(), rel=1e-7
        )
    assert problem.nllh(pd.DataFrame([backwards] * 2)) == pytest.approx([problem.nllh(result.x)] * 2)
    assert problem.gradient(result).shape == result.x.shape


def test_a_result_keeps_its_meaning_where_the_scales_differ(result):
    other = load({"k1": (-1, 10), "k2": (0.01, 10)})
    assert other.scales[0] == "lin"
    assert other.nllh(result) == pytest.approx(result.value, rel=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_series_that_can_be_on_the_searched_scales_is_read_on_them(problem, result):
    assert problem.objective(pd.Series(result.x)) == result.value
    assert problem.objective(pd.Series(result.x, problem.parameter_ids)) == result.value
    either = pd.Series([0.5, 0.5, *result.x[2:]], problem.parameter_ids).clip(lower=0.1)
    with pytest.warns(fastcal.FastcalWarning, match="could be linear or on the scales"):
        assert problem.objective(either) == problem.objective(either.to_numpy())


def test_a_value_on_a_bound_is_that_bound():
    problem = load({"k1": (0.03, 7), "k2": (0.07, 3)})
    point = as_point(problem, {"k1": 0.03, "k2": 3}, partial=True)
    assert point[:2].tolist() == [problem.lower[0], problem.upper[1]]
    assert np.isnan(point[2:]).all()


def test_one_value_stands_for_a_parameter_in_all_conditions():
    bounds = np.ones(3)
    problem = SimpleNamespace(
        parameter_ids=["ka[s1]", "ka[s2]", "V"], lower=0 * bounds, upper=9 * bounds, to_linear=lambda x: x
    )
    assert as_point(problem, {"ka[s2]": 2, "ka": 1, "V": 3}).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"k11": 1}, "Did you mean 'k1'"),
        ({"k1": -1}, "cannot be negative"),
        ({"k1": "1"}, "finite number"),
        ({"k1": [1, 2]}, "finite number"),
        ({"k1": np.nan}, "finite number"),
    ],
)
def test_bad_values_are_refused(problem, result, change, message):
    with pytest.raises(fastcal.InputError, match=message):
        problem.objective(result.parameters | change)


def test_missing_values_and_other_problems_are_refused(problem, result):
    with pytest.raises(fastcal.InputError, match="no value for 'k2'"):
        problem.objective({"k1": 1})
    smaller = load({"k1": (0.01, 10)})
    with pytest.raises(fastcal.InputError, match="only one of the two has 'k2'"):
        smaller.objective(result)
    assert as_point(smaller, result, partial=True)[0] == pytest.approx(result.x[0])
