"""Limits and signals reach a solve that would take minutes."""

import math
import signal
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

import fastcal
from fastcal._ext.meter import Meter, Stopped
from tests.problems.studies import event, model, solved, study

QUICK, ENDLESS = [0.0], [3.0]
END = 1e4
PATIENCE = 20  # seconds; far more than a busy machine needs, and far less than the solve


def pendulum(integrator="lanes", threads=1, experiments=1, **settings):
    """Swings about 1e9 times at the upper bound, and hardly at all at the nominal point."""
    swing = model({"x": 1, "v": 0}, {"x": "w * v", "v": "-w * x"}, rules={"w": "1e-4 * k^3.3"})
    plan = study(swing, {"k": 1}, [END], scale="log10", periods=({0: {}},) * experiments)
    return solved(plan, integrator, threads=threads, max_steps=2 * 10**9, **settings)


class AlarmError(Exception):
    pass


def ring(*_):
    raise AlarmError


@contextmanager
def signalled(number, handler):
    usual = signal.signal(number, handler)
    timer = threading.Timer(0.3, signal.pthread_kill, (threading.get_ident(), number))
    began = time.monotonic()
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        signal.signal(number, usual)
    assert time.monotonic() - began < PATIENCE


def assert_still_right(problem):
    expected = (math.cos(1) ** 2 + math.log(2 * math.pi)) / 2
    assert problem.objective(QUICK) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("result", ["terms", "gradients", "models"])
@pytest.mark.parametrize("way", ["lanes", "explicit", "cvodes"])
def test_a_signal_ends_a_solve_and_the_problem_stays_usable(way, result):
    problem = pendulum("cvodes") if way == "cvodes" else pendulum(starts_explicit=way == "explicit")
    with signalled(signal.SIGUSR1, ring), pytest.raises(AlarmError):
        getattr(problem._native, result)(np.array([ENDLESS] * 9))
    assert_still_right(problem)


@pytest.mark.parametrize("slow", range(4))
def test_a_signal_is_heard_whichever_thread_has_the_long_solve(slow):
    problem = pendulum("cvodes", threads=4)
    points = [ENDLESS if row == slow else [0.7] for row in range(4)]
    with signalled(signal.SIGUSR1, ring), pytest.raises(AlarmError):
        problem.objective(points)
    assert_still_right(problem)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_watcher_may_evaluate_the_same_problem(threads):
    problem, seen = pendulum("cvodes", threads, experiments=2), []
    expected = problem.objective(QUICK)

    def look():
        seen.append((problem.objective(QUICK), np.float64(1e-300) * 1e-20))
        if len(seen) == 2:
            ring()

    with pytest.raises(AlarmError):
        problem._native.watched_by(look).refined([ENDLESS])
    # The solver's flushing of subnormal numbers must not reach the watcher.
    assert [(value, tiny.view(np.int64) != 0) for value, tiny in seen] == [(expected, True)] * 2


def rough_search_until_stopped(problem, rough, *points):
    meter = Meter(problem._native, problem.lower, problem.upper, rough=rough._native)
    meter.restore_best(1e9, [-1.0])

    def step():
        meter.max_time = meter.seconds + 0.5
        for point in points:
            meter.refined([point])

    with pytest.raises(Stopped):
        meter.roughly(step)
    assert meter.stop_reason == "max_time"
    assert meter.seconds < PATIENCE
    return meter


def test_the_rough_lead_is_verified_after_a_solve_is_abandoned():
    problem = pendulum()
    meter = rough_search_until_stopped(problem, pendulum("cvodes"), QUICK, ENDLESS)
    assert meter.best_value == problem.objective(QUICK)


def test_a_verification_without_end_is_abandoned_too():
    at_rest = solved(study(model({"x": 1}, {"x": "0 * k"}), {"k": 1}, [END], scale="log10"), "lanes")
    meter = rough_search_until_stopped(pendulum(), at_rest, ENDLESS)
    assert (meter.best_value, meter.best_point.tolist()) == (1e9, [-1.0])


def test_max_time_ends_a_fit_in_the_middle_of_a_solve():
    problem, shown = pendulum(), []
    result = fastcal.fit(problem, max_time=0.5, seed=1, progress=shown.append)
    assert result.stop_reason == "max_time"
    assert 1.5 < result.seconds < PATIENCE
    assert result.value == problem.objective(result.x)
    assert any(0.5 < each.seconds < result.seconds for each in shown)


def test_sigterm_ends_a_fit_in_the_middle_of_a_solve_with_a_checkpoint(tmp_path):
    problem = pendulum()
    with signalled(signal.SIGTERM, signal.SIG_DFL):
        result = fastcal.fit(problem, seed=1, max_time=1e3, out=tmp_path / "run")
    assert result.stop_reason == "interrupted"
    assert result.value == problem.objective(result.x)
    assert list((tmp_path / "run").glob("checkpoint*"))


@pytest.mark.parametrize("integrator", ["lanes", "cvodes"])
def test_a_switch_that_chatters_before_a_dose_does_not_collect_its_steps(integrator):
    sliding = model({"x": 0}, {"x": "piecewise(k, x < 1, -k)"}, events=[event("time >= 50", {"x": "0"})])
    problem = solved(study(sliding, {"k": 1}, [100]), integrator, max_steps=1000)
    assert problem.objective(problem.nominal) == math.inf
    assert problem._native.steps < 3000
