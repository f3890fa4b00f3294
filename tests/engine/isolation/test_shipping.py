import os
import pickletools
import random
from collections import ChainMap
from pathlib import Path

import pytest
from scipy import stats

from raysopt.engine.isolation.shipping import pack, unpack


def test_a_path_travels_without_its_system():
    data = pack({"costs": Path("data", "costs.csv")}, "The job").data
    words = {word for _, word, _ in pickletools.genops(data)}
    assert "data/costs.csv" in words and not {"PosixPath", "WindowsPath"} & words
    assert unpack(data, None) == {"costs": Path("data/costs.csv")}


def test_paths_in_a_folder_follow_it(tmp_path):
    job = tmp_path / "job"
    things = [job / "a" / "b.csv", str(job / "c"), str(tmp_path / "jobs")]
    path, text, other = unpack(pack(things, "The job", moving=str(job)).data, "/node")
    assert (path, text, other) == (Path("/node/a/b.csv"), "/node/c", things[2])


def test_the_global_generators_are_not_copied():
    gauss, normal = unpack(pack([random.gauss, stats.norm()], "The problem").data, None)
    assert gauss.__self__ is random.gauss.__self__
    assert normal.random_state is stats.norm().random_state


@pytest.mark.parametrize(
    "held",
    [
        lambda: os.environ,
        lambda: ChainMap({}, os.environ),
        lambda: os.environ.copy(),
        lambda: {**os.environ, "THREADS": "1"},
    ],
)
def test_the_environment_stays_behind_and_is_the_other_machines(held, monkeypatch):
    monkeypatch.setenv("CLOUD", "made-up-secret")
    environment = held()
    data = pack(lambda: environment, "The job", moving="/job").data
    assert b"made-up-secret" not in data
    monkeypatch.setenv("CLOUD", "the node's")
    arrived = unpack(data, "/node")()
    assert (arrived["CLOUD"], arrived.get("THREADS")) == ("the node's", environment.get("THREADS"))


def test_a_copy_of_the_environment_keeps_its_omissions_and_other_dicts_stay_whole(monkeypatch):
    monkeypatch.setenv("UNWANTED", "1")
    monkeypatch.setenv("LEVEL", "2")
    copy = {name: value for name, value in os.environ.items() if name != "UNWANTED"}
    data = pack([copy, {"LEVEL": "2"}], "The job", moving="/job").data
    monkeypatch.setenv("LEVEL", "3")
    assert unpack(data, "/node") == [copy | {"LEVEL": "3"}, {"LEVEL": "2"}]
