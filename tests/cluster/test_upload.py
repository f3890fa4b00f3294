"""What is checked and packed before a cluster hears of a job."""

import io
import os
import sys
import threading
import zipfile
from contextlib import chdir
from http.server import HTTPServer, SimpleHTTPRequestHandler
from importlib.metadata import version
from pathlib import Path

import pytest

import raysopt as ro
from raysopt.cluster import bundle as bundling
from raysopt.cluster.installed import unmet
from raysopt.cluster.messages import JobRequest
from raysopt.cluster.requirements import check_python, check_ray, read_requirements, to_install
from raysopt.engine.isolation.shipping import pack, unpack
from raysopt.runner.plan import make_plan
from raysopt.spec.jobfile import read_job

HERE = ".".join(map(str, sys.version_info[:3]))


def archive_of(job, **keys):
    plan = make_plan(read_job(job).changed(**keys))
    with chdir(plan.job.folder):
        upload = bundling.bundle(plan)
        return upload.archive(JobRequest("job", None, None, [], upload.folder, upload.import_paths))


def modes_in(archive):
    entries = zipfile.ZipFile(io.BytesIO(archive)).infolist()
    return {e.filename.removeprefix("job-files/"): e.external_attr >> 16 for e in entries}


def test_the_upload_has_what_the_job_may_use_and_no_more(depot, tmp_path):
    unwanted = ["jobs/.env", "jobs/env/pyvenv.cfg", "jobs/old/study.json", "jobs/old/runs/part"]
    unwanted += ["jobs/big.bin", "model/__pycache__/x.pyc", "data/other.csv", "notes.txt"]
    for name in [*unwanted, "jobs/kept.txt", "jobs/.declared"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("x")
    (tmp_path / "jobs/.rayignore").write_bytes(b"\xef\xbb\xbf*.bin\r\n")
    (tmp_path / "jobs/loop").symlink_to(".")
    archive = archive_of(depot, files=["../data/costs.csv", ".declared"])
    modes = modes_in(archive)
    wanted = {"data/costs.csv", "model/undeclared.txt", "jobs/kept.txt", "jobs/.declared"}
    assert wanted | {"model/shortage.py"} <= modes.keys()
    assert not modes.keys() & {*unwanted, "jobs/loop/"}
    assert modes["model/fee"] & 0o111
    assert not modes["model/depot.py"] & 0o111
    os.utime(depot, (0, 0))
    assert archive_of(depot, files=["../data/costs.csv", ".declared"]) == archive


def test_files_that_keys_name_travel_from_beside_the_jobs_folder(tmp_path):
    for folder in ("job", "data", "decks", "cases"):
        (tmp_path / folder).mkdir()
    (tmp_path / "data/earlier.csv").write_text("x,objective\n0.5,1\n")
    (tmp_path / "decks/deck.tpl").write_text("{x}")
    (tmp_path / "cases/busy.py").write_text("def busy(x, rng): return 1.0\n")
    variables = {"x": {"real": [0, 1]}}
    job = {
        "kind": "optimize",
        "budget": 60,
        "solvers": "smras",
        "problems": {
            "command": [sys.executable, "-c", "print(1)", "{seed}"],
            "variables": variables,
            "templates": {"deck.in": "../decks/deck.tpl"},
        },
        "history": "../data/earlier.csv",
        "scenarios": {"busy": {"use": "../cases/busy.py:busy", "variables": variables}},
    }
    with chdir(tmp_path / "job"):
        names = modes_in(archive_of(job)).keys()
    assert {"data/earlier.csv", "decks/deck.tpl", "cases/busy.py"} <= names


def test_uncertain_inputs_travel_and_keep_their_fingerprint(tmp_path):
    home, there = tmp_path / "home", tmp_path / "there"
    (home / "job").mkdir(parents=True)
    (home / "rates.csv").write_text("r0\n2\n3\n")
    (home / "draws.py").write_text("def trigger(rng): return rng.random()\n")
    problem = ro.Problem(
        lambda x, rng: x["infectious_days"] + rng.normal(),
        ro.Variables(infectious_days=ro.Real(2, 9)),
    )
    ro.calibrate(
        problem, {"objective": 5}, budget=200, out=home / "job/fit", workers=0, progress=False
    )
    uncertain = [str(home / "rates.csv"), {"trigger": "../draws.py:trigger"}, "fit"]
    entry = {"use": "epidemic", "with": {"vary": ["distancing"]}, "uncertain": uncertain}
    with chdir(home / "job"):
        plan = make_plan(read_job({"kind": "optimize", "problems": [entry], "budget": 100}))
        upload = bundling.bundle(plan)
        archive = upload.archive(JobRequest("job", None, None, [], upload.folder, []))
    zipfile.ZipFile(io.BytesIO(archive)).extractall(there)
    home.rename(tmp_path / "gone")
    with chdir(there / upload.folder):
        moved = make_plan(read_job(unpack(upload.keys, os.getcwd())[0]))
    assert moved.pairs[0].description["id"] == plan.pairs[0].description["id"]


def test_data_given_by_its_absolute_path_is_left_to_the_nodes(depot, tmp_path):
    assert "data/costs.csv" not in modes_in(archive_of(depot, files=[tmp_path / "data/costs.csv"]))


def test_raysopt_travels_with_its_problems_and_jobs():
    names = modes_in(bundling.own_archive())
    assert {"raysopt/problems/tandem_line.json", "raysopt/jobs/quickstart.yaml"} <= names.keys()
    assert not [name for name in names if "__pycache__" in name]


@pytest.mark.parametrize("limit", ["MAX_UPLOAD_BYTES", "MAX_BYTES", "MAX_FILES"])
def test_an_upload_over_a_limit_names_its_largest_part(depot, monkeypatch, limit):
    (depot.parent / "films").mkdir()
    for i in range(40):
        (depot.parent / f"films/{i}.mp4").write_bytes(os.urandom(2**15))
    monkeypatch.setattr(f"raysopt.cluster.archive.{limit}", 30 if limit == "MAX_FILES" else 2**20)
    with pytest.raises(ro.RaysoptError, match=r"Most of it is films \(.*\.rayignore"):
        archive_of(depot)


def test_paths_into_a_folder_follow_it():
    paths = ["/here/a.csv", Path("/here/b/c"), "/here", "/hereafter/d", "here"]
    moved = ["/there/a.csv", Path("/there/b/c"), "/there", "/hereafter/d", "here"]
    assert unpack(pack(paths, "Paths", moving="/here").data, "/there") == moved


def test_what_decides_results_is_pinned_to_the_versions_here(tmp_path):
    (tmp_path / "needs.txt").write_bytes(b"\xef\xbb\xbf# ours\r\n\r\nPyTest  # why\r\nray==1\r\n")
    of_job = read_requirements([str(tmp_path / "needs.txt"), "scipy<1", "absent-package>=2"])
    pinned = to_install(of_job, pin=True)
    assert {f"numpy=={version('numpy')}", f"PyTest=={version('pytest')}"} <= set(pinned)
    assert not [line for line in pinned if line.startswith("ray")]
    assert unmet(pinned) == ["absent-package>=2", "scipy<1"]
    assert not [line for line in to_install(of_job, pin=False) if "==" in line.split(";")[0]]


def test_a_cluster_that_cannot_run_the_job_is_refused():
    check_ray("URL", "2.99.0")
    assert check_python("URL", HERE, True, "mend it")
    with pytest.raises(ro.RaysoptError, match=r"runs Ray 2\.9\.0, and raysopt needs"):
        check_ray("URL", "2.9.0")
    with pytest.raises(ro.RaysoptError, match=r"runs Python 3\.10\.4.*needs 3\.11"):
        check_python("URL", "3.10.4", False, "mend it")
    with pytest.raises(ro.RaysoptError, match="objects cannot travel"):
        check_python("URL", "3.99.0", True, "mend it")
    with pytest.warns(ro.RaysoptWarning, match="last bits"):
        assert not check_python("URL", "3.99.0", False, "mend it")


def test_only_a_job_with_code_in_its_keys_needs_the_same_python(depot, tmp_path):
    objects = {"kind": "optimize", "budget": 9, "solvers": "annealing"}
    objects["problems"] = ro.Problem(lambda x, rng: 0.0, ro.Box([0], [1]))
    with chdir(depot.parent):
        assert not bundling.bundle(make_plan(read_job(depot))).has_objects
        assert bundling.bundle(make_plan(read_job(objects))).has_objects


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "Which cluster"),
        ({"address": "auto"}, "needs the dashboard's address"),
        ({"address": "ray://127.0.0.1:10001"}, "needs the dashboard's address"),
        ({"address": "http://127.0.0.1:port"}, "needs the dashboard's address"),
        ({"runs": 0}, "runs cannot be 0"),
        ({"requirements": ["simpy", "--upgrade"]}, "'--upgrade' is not a requirement"),
        ({"out": "s3://key:se/cret@bucket/x"}, "holds a secret key"),
        ({"out": "s3://bucket/x?region=r&sig=abc"}, "holds a secret key"),
        ({"out": "s3://bucket/x?X-Amz-Signature=abc"}, "holds a secret key"),
        ({"out": "s3://bucket/x?endpoint_override=me:abc%40host"}, "holds a secret key"),
        ({"out": "abfs://container/x"}, "Azure accounts cannot rename"),
        ({"address": "slurm://-oProxyCommand=x"}, "Write Slurm's address as"),
        ({"address": "slurm://me:password@host"}, "without a password"),
        ({"slurm": {"time": "soon"}}, "time cannot be 'soon': write it as 8h"),
        ({"slurm": {"partition": "a\nb"}}, "one line of text"),
        ({"slurm": {"options": ["-p big"]}}, "in its long form"),
        ({"slurm": {"options": ["--time=5"]}}, "use the key `time`"),
        ({"slurm": {"options": ["--output=x"]}}, "leave it out"),
        ({"slurm": {"node": 2}}, "Did you mean 'nodes'"),
        ({"out": "ftp://bucket/x"}, "Results cannot go to"),
    ],
)
def test_bad_input_is_refused_before_anything_is_sent(depot, keys, message, monkeypatch):
    monkeypatch.delenv("RAY_API_SERVER_ADDRESS", raising=False)
    with pytest.raises(ro.RaysoptError, match=message):
        ro.submit(depot, **keys)


def test_an_address_without_a_dashboard_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with HTTPServer(("127.0.0.1", 0), SimpleHTTPRequestHandler) as server:
        address = f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.handle_request, daemon=True).start()
        with pytest.raises(ro.RaysoptError, match="is not a Ray dashboard"):
            ro.submissions(address)
    with pytest.raises(ro.RaysoptError, match=r"Cannot reach .*: Connection refused.*tunnel"):
        ro.submissions(address)
