"""A change around a model never mixes old results with new, in a rerun, a merge or `ro.load`."""

import importlib
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from folders import LINE, run

import raysopt as ro
from raysopt.procedures.repeats import KEPT
from raysopt.runner.merge import merge
from raysopt.runner.recorder import Recorder

pytestmark = [
    pytest.mark.usefixtures("no_report"),
    pytest.mark.filterwarnings("error::raysopt.RaysoptWarning"),
]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("bin", "site-packages", "data"):
        Path(folder).mkdir()
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    monkeypatch.setenv("MADE_UP_FINE", "0")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    sys.modules.pop("made_up_fines", None)


def variable(fine):
    os.environ["MADE_UP_FINE"] = str(fine)
    return lambda: os.getenv("MADE_UP_FINE")


def package(fine):
    Path("site-packages/made_up_fines.py").write_text(f"FINE = {fine}")
    sys.modules.pop("made_up_fines", None)
    importlib.invalidate_caches()
    fines = importlib.import_module("made_up_fines")
    return lambda: fines.FINE


def program(fine):
    Path("bin/made-up-fine").write_text(f"#!/bin/sh\necho {fine}")
    Path("bin/made-up-fine").chmod(0o755)
    return lambda: subprocess.check_output(["made-up-fine"])


def computed_name(fine):
    Path("oslo_fine.txt").write_text(str(fine))
    return lambda city="oslo": Path(f"{city}_fine.txt").read_text()


def in_a_folder(fine):
    Path("data/7").write_text(str(fine))
    return lambda: next(Path("data").iterdir()).read_text()


on_posix = pytest.mark.skipif(os.name != "posix", reason="needs a shell")
SOURCES = [variable, package, pytest.param(program, marks=on_posix), computed_name, in_a_folder]


def rarely(read):
    """While the fine is 0, no observation gives away that it was read."""
    return ro.Problem(lambda x, rng: rng.normal() + (rng.random() < 0.05 and float(read())), LINE)


def evaluate(problem, replications=100):
    return ro.evaluate(problem, [[1]], replications, out="out", workers=0, progress=False)


@pytest.mark.parametrize("source", SOURCES)
def test_a_rerun_notices_what_is_rarely_read(source):
    evaluate(rarely(source(0)))
    evaluate(rarely(source(0)), 110)
    with pytest.raises(ro.RaysoptError, match="changed"):
        evaluate(rarely(source(1000)))


@pytest.mark.parametrize("source", SOURCES)
def test_folders_of_two_models_are_not_pooled(source):
    for out, first_run, fine in [("a", 0, 0), ("b", 1, 0), ("c", 2, 1000)]:
        run(out, problems=[rarely(source(fine))], runs=1, first_run=first_run)
    assert len(ro.load(["a", "b"]).runs) == 4
    with pytest.raises(ro.RaysoptError, match="not the same in a and c"):
        ro.load(["a", "c"])
    with pytest.raises(ro.RaysoptError, match="nothing was merged"):
        merge(["a", "c"], "out")


def test_a_change_that_makes_no_difference_is_settled_by_running_again():
    problem = rarely(variable(0))
    run("a", problems=[problem])
    variable("0.0")
    run("b", problems=[problem], first_run=2)
    with pytest.raises(ro.RaysoptError, match="run both jobs again"):
        ro.load(["a", "b"])
    run("a", problems=[problem])
    assert len(ro.load(["a", "b"]).runs) == 8


def test_a_costly_model_is_repeated_only_if_something_suggests_a_change(monkeypatch):
    monkeypatch.setattr("raysopt.runner.staleness._SECONDS", 0)
    monkeypatch.setattr("raysopt.runner.staleness._SECONDS_IN_DOUBT", 0)
    calls = []

    def day(x, rng):
        calls.append(x)
        return rng.normal() + float(os.environ["MADE_UP_FINE"])

    for fine, made in [("0", 100), ("0", 100), ("0.0", 100 + KEPT), ("0.0", 100 + KEPT)]:
        variable(fine)
        evaluate(ro.Problem(day, LINE))
        assert len(calls) == made


def test_what_cannot_be_repeated_is_refused_until_a_version_vouches():
    def problem(**keys):
        def step(x, rng, level):
            return level + rng.normal(), level + float(os.environ["MADE_UP_FINE"])

        return ro.Problem(step, LINE, state=lambda rng: 0.0, **keys)

    first = evaluate(problem())
    variable("0.0")
    with pytest.raises(ro.RaysoptError, match="MADE_UP_FINE changed, and no stored") as refusal:
        evaluate(problem())
    version = str(refusal.value).partition("version='")[2].partition("'")[0]
    assert evaluate(problem(version=version)).equals(first)


@pytest.mark.parametrize("added", [1.5, "wet", [1.0, 2.0]])
def test_an_output_that_is_added_under_a_version_is_not_averaged_over_some(added):
    def problem(**more):
        return ro.Problem(lambda x, rng: {"objective": rng.normal()} | more, LINE, version=1)

    first = evaluate(problem(), 6)
    assert evaluate(problem(grass=added), 6).equals(first)
    with pytest.raises(ro.RaysoptError, match=r"outputs have changed \(grass\)"):
        evaluate(problem(grass=added), 8)


def test_a_cache_and_a_log_that_a_killed_job_wrote_are_no_change(monkeypatch):
    def step(x, rng, level):
        time.sleep(0.001)
        Path("cache.txt").write_text(str(rng.random()))
        with open("log.txt", "a") as log:
            log.write(".")
        return rng.normal(), level

    problem = ro.Problem(step, LINE, state=lambda rng: 0.0)
    Path("log.txt").write_text("of another job")
    with monkeypatch.context() as killed:  # it never gets to its last commit
        killed.setattr("raysopt.runner.recorder.SAVE_SECONDS", 0)
        save = Recorder.save
        killed.setattr(Recorder, "save", lambda self, *_: save(self))
        run("out", problems=[problem], runs=1)
    assert len(run("out", problems=[problem], runs=2).runs) == 4
