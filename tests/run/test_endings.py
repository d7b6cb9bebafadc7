"""A run that ends badly says so, and loses nothing that it could have kept."""

import errno
import json
import os
import signal
import subprocess
import sys

import pytest

import fastcal
from fastcal.cli import main
from fastcal.run.folder import RunFolder
from tests.problems.test_command import describe
from tests.run.launch import result_in
from tests.run.scripts import BOX, bowl


def words(folder):
    return ["minimize", str(describe(folder, "echo $1")), "--max-evals", "9", "--out", str(folder / "run")]


@pytest.mark.parametrize(
    ("write", "said"),
    [
        ("write_result", "The final result is not saved there: the folder has no such file"),
        ("write_checkpoint", "The result is saved, but"),
    ],
)
def test_a_failed_last_write_is_a_failure_that_still_prints_the_result(
    tmp_path, monkeypatch, capsys, write, said
):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device", "the file")

    monkeypatch.setattr(RunFolder, write, full)
    assert main([*words(tmp_path), "--json"]) == 1
    output, errors = capsys.readouterr()
    assert (json.loads(output)["evaluations"], said in errors) == (9, True)


def test_a_write_that_fails_only_at_first_is_no_failure(tmp_path, monkeypatch):
    write = RunFolder.write_result

    def full_at_first(folder, result):
        if result.stop_reason == "running":
            raise OSError(errno.ENOSPC, "No space left on device", "the file")
        write(folder, result)

    monkeypatch.setattr(RunFolder, "write_result", full_at_first)
    assert (main(words(tmp_path)), result_in(tmp_path / "run")["evaluations"]) == (0, 9)


@pytest.mark.parametrize(("closed", "status"), [(1, 1), (2, 0)])
def test_a_closed_stream_costs_no_result_and_gives_no_traceback(tmp_path, closed, status):
    command = [sys.executable, "-m", "fastcal", *words(tmp_path)]
    job = subprocess.run(command, capture_output=True, text=True, preexec_fn=lambda: os.close(closed))
    assert (job.returncode, result_in(tmp_path / "run")["evaluations"]) == (status, 9)
    assert "Traceback" not in job.stderr
    assert "standard output is closed" in job.stderr if closed == 1 else "objective" in job.stdout


def test_a_script_is_warned_when_sigterm_cuts_its_fit_short():
    calls = []

    def fun(x):
        calls.append(x)
        if len(calls) == 30:
            signal.raise_signal(signal.SIGTERM)
        return bowl(x)

    with pytest.warns(fastcal.FastcalWarning, match="interrupted|cut .*short"):
        assert fastcal.minimize(fun, *BOX, max_evals=10**6).stop_reason == "interrupted"
