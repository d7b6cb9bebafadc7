import json

import numpy as np
import pytest

import fastcal
from fastcal.cli import main
from fastcal.search.methods import METHODS
from tests.search.fits import CASES, SCATTER, curve, quiet_fit

pytestmark = pytest.mark.filterwarnings("ignore::fastcal.FastcalWarning")

TIMES = np.sort(np.random.default_rng(0).uniform(0, 200, len(SCATTER)))


@pytest.fixture(scope="module")
def needle():
    """A frequency whose basin is a ten-thousandth of its range. Its nominal value, 1, lies in it."""
    measured = 2 * np.sin(1.002 * TIMES) + 0.01 * SCATTER
    return curve("a * sin(w * time)", measured, 0.01, times=TIMES, scale="lin", a=(0.5, 5), w=(0.5, 300))


def is_found(result):
    return result.x == pytest.approx([2, 1.002], rel=3e-3)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_searches_from_a_guess_of_some_parameters(needle, method):
    assert not is_found(fastcal.fit(needle, method, max_evals=300, seed=0))
    assert is_found(fastcal.fit(needle, method, max_evals=300, seed=0, guess={"w": 1.001}))


def test_the_nominal_values_and_an_earlier_result_are_guesses(needle):
    first = fastcal.fit(needle, max_evals=200, seed=0, guess="nominal")
    assert is_found(first)
    assert fastcal.fit(needle, max_evals=1, seed=1, guess=first).value == first.value


def test_a_guess_alone_confirms_nothing(needle):
    result = quiet_fit(needle, max_evals=1500, seed=0, guess="nominal")
    assert result.times_found == 1
    assert any("unconfirmed" in text for text in result.warnings)


def test_random_starts_beat_a_poor_guess():
    def two_wells(x):
        return (x[0] ** 2 - 1) ** 2 + (x[0] - 1) ** 2 / 100

    result = fastcal.minimize(two_wells, -2, 2, names=["x"], guess={"x": -1}, seed=0)
    assert result.history[0].value == two_wells([-1])
    assert result.x == pytest.approx([1], abs=1e-4)


@pytest.mark.parametrize("cut", [1, 40, 150])
def test_a_resumed_run_keeps_its_guess(needle, tmp_path, cut):
    whole = fastcal.fit(needle, max_evals=400, seed=0, guess={"w": 1.001})
    fastcal.fit(needle, max_evals=cut, seed=0, guess={"w": 1.001}, out=tmp_path)
    assert fastcal.fit(needle, max_evals=400, out=tmp_path, resume=True).value == pytest.approx(whole.value)


def test_a_guess_that_fails_is_named():
    with pytest.warns(fastcal.FastcalWarning, match="evaluated at the guess"):
        fastcal.minimize(lambda x: np.nan if x[0] > 0.5 else x[0], 0, 1, guess=[0.9], max_evals=50, seed=0)


@pytest.mark.parametrize(
    ("guess", "words"),
    [({"w": 400}, "'w' is 400, outside"), ({"W": 1}, "'W' is not one"), ("best", "nominal"), (3, "shape")],
)
def test_a_bad_guess_is_refused(needle, guess, words):
    with pytest.raises(fastcal.InputError, match=f"guess.*{words}"):
        fastcal.fit(needle, guess=guess)


def test_the_command_takes_values_a_folder_or_nominal(tmp_path, capsys):
    def first_point(*options):
        problem = str(CASES / "open-bounds" / "problem.yaml")
        assert main(["fit", problem, "--max-evals", "1", "--threads", "1", "--json", *options]) == 0
        return json.loads(capsys.readouterr().out)["parameters"]

    given = {"k1": 2.0, "k2": 0.5}
    assert first_point("--guess", "k1=2", "--guess", "k2=0.5", "--out", str(tmp_path)) == given
    assert first_point("--guess", str(tmp_path)) == given
    assert first_point("--guess", "nominal") == {"k1": 0.8, "k2": 0.3}
    for wrong in (["k1"], ["k1=a"], ["k1=1", "k1=2"], ["nominal", "k1=1"]):
        assert main(["fit", "three-step", *(f"--guess={text}" for text in wrong)]) == 2
        assert "--guess" in capsys.readouterr().err


def test_a_resumed_run_tries_a_new_guess_or_says_that_it_cannot(needle, tmp_path):
    options = {"seed": 0, "out": tmp_path, "resume": True}
    assert not is_found(fastcal.fit(needle, max_evals=200, **options))
    with pytest.warns(fastcal.FastcalWarning, match="guess is not tried"):
        fastcal.fit(needle, max_evals=200, guess="nominal", **options)
    assert is_found(fastcal.fit(needle, max_evals=400, guess="nominal", **options))
