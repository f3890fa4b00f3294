"""Results in a real S3-compatible server on loopback: SeaweedFS, which .ci/seaweedfs installs."""

import json
import subprocess
import sys

import pandas as pd
import pytest
from cluster.real_cluster import Gate, assert_same_bits, until
from pyarrow import fs

import raysopt as ro
from raysopt.procedures.repeats import KEPT
from raysopt.store.folder import open_folder


def test_a_killed_job_resumes_from_the_bucket(in_bucket, depot, local, tmp_path, monkeypatch):
    url, gate = in_bucket("resumed"), Gate(tmp_path)
    monkeypatch.setenv("GATE", str(tmp_path))
    command = [sys.executable, "-m", "raysopt"]
    gate.hold_after(10**9)
    ro.run(depot, out=url, runs=2, workers=0, progress=False)

    gate.hold_after(5)
    driver = subprocess.Popen([*command, "run", depot, "--out", url, "--workers", "0"])
    try:
        until(lambda: len(gate.calls()) > 5)
        assert len(ro.load(url).runs) == 2
        with pytest.raises(ro.RaysoptError, match=f"Process {driver.pid} .* is writing to s3://"):
            ro.run(depot, out=url, workers=0)
    finally:
        driver.kill()
        driver.wait()

    gate.hold_after(10**9)
    ro.run(depot, out=url, workers=0, progress=False)
    assert len(gate.calls()) <= len(local.observations) / 2 + KEPT
    assert_same_bits(ro.load(url), local)
    shown = subprocess.check_output([*command, "show", url, "--json"])
    assert json.loads(shown)[0]["runs"] == 4
    files, path = fs.FileSystem.from_uri(in_bucket("resumed/runs"))
    assert sorted(pd.read_parquet(path, filesystem=files).run) == [0, 1, 2, 3]


def test_faults_name_the_url_but_no_key(in_bucket):
    with pytest.raises(ro.RaysoptError, match="no results in s3://studies/nothing:"):
        ro.load(in_bucket("nothing"))
    with pytest.raises(ro.RaysoptError, match=r"Cannot read s3://studies/x.*credent") as refused:
        ro.load(in_bucket("x").replace("://", "://tester:hunter2@"))
    assert "hunter2" not in str(refused.value)
    with pytest.raises(ro.RaysoptError, match="Cannot open nonsense://x"):
        ro.load("nonsense://x")


@pytest.mark.parametrize("kind", ["s3", "file", "path"])
def test_every_kind_of_folder_behaves_alike(kind, request, tmp_path):
    where = {"file": (tmp_path / "new").as_uri(), "path": tmp_path / "new"}
    folder = open_folder(where.get(kind) or request.getfixturevalue("in_bucket")("alike/"))
    assert (folder.read("a/b"), folder.names("a")) == (None, [])
    folder.delete("a/b")
    for name, data in {"a/é b.gz": b"plain", "a/b": b"old", "a/c/d": b"", "ab": b"x"}.items():
        folder.write(name, data)
        assert folder.read(name) == data
    assert folder.names("a") == ["b", "é b.gz"]
    folder.move("ab", "a/b")
    assert (folder.read("ab"), folder.read("a/b")) == (None, b"x")
    folder.delete("a/b")
    assert folder.names("a") == ["é b.gz"]
