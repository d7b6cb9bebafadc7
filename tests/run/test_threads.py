import os
import re
import subprocess
import sys

import numpy as np
import pytest
import threadpoolctl

import fastcal

WAITING = "GOMP_SPINCOUNT", "OMP_WAIT_POLICY"


def test_steps_found_on_threads_are_those_found_on_one():
    one, three = (
        fastcal.fit(fastcal.load("three-step", threads=threads), max_evals=500, seed=0) for threads in (1, 3)
    )
    assert len(one.history) > 2
    assert (three.value, three.x.tolist()) == (one.value, one.x.tolist())


def blas_threads():
    return [each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"]


def test_cmaes_decomposes_on_one_thread_and_leaves_the_function_its_own(monkeypatch):
    eigh, inside, outside = np.linalg.eigh, [], []
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: (inside.append(blas_threads()), eigh(matrix))[1])

    def sphere(points):
        outside.append(blas_threads())
        return np.square(points).sum(axis=1)

    with threadpoolctl.threadpool_limits(2, "blas"):
        before = blas_threads()
        fastcal.minimize(sphere, [-1] * 30, [1] * 30, method="cmaes", vectorized=True, max_evals=200, seed=0)
    if not before:
        pytest.skip("this NumPy has no BLAS with threads")
    assert inside
    assert all(1 in counts for counts in inside)
    assert all(counts == before for counts in outside)


@pytest.mark.parametrize(("given", "spins"), [({}, 2000), ({"GOMP_SPINCOUNT": "77"}, 77)])
def test_waiting_threads_soon_sleep_unless_the_user_says_otherwise(given, spins):
    environment = {name: value for name, value in os.environ.items() if name not in WAITING}
    done = subprocess.run(
        [sys.executable, "-c", "import os, fastcal._ext.engine; print(os.getenv('GOMP_SPINCOUNT'))"],
        env=environment | given | {"OMP_DISPLAY_ENV": "verbose"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.strip() == given.get("GOMP_SPINCOUNT", "None")
    if not (shown := re.search(r"GOMP_SPINCOUNT = '(\d+)'", done.stderr)):
        pytest.skip("the core was built without GNU OpenMP")
    assert int(shown[1]) == spins
