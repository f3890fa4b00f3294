"""A head and its workers as separate processes, with tokens on, and a laptop elsewhere."""

import json
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from cluster.real_cluster import (
    Cluster,
    Gate,
    Laptop,
    assert_finished_early,
    assert_same_bits,
    submit_endless_search,
    until,
)
from cluster.real_s3 import CREDENTIALS

import raysopt as ro

#: The job makes this many observations, a quarter of them in each run.
ALL = 4 * (30 + 3 * 2)


@pytest.fixture(scope="module")
def gate(tmp_path_factory):
    return Gate(tmp_path_factory.mktemp("gate"))


@pytest.fixture(scope="module")
def cluster(gate):
    with Cluster(GATE=str(gate.folder), RAYSOPT_NODE_WAIT="12", **CREDENTIALS) as cluster:
        cluster.start().add_worker()
        yield cluster


@pytest.fixture
def laptop(cluster, gate, depot, tmp_path, monkeypatch):
    gate.open()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RAY_AUTH_TOKEN", cluster.token)
    monkeypatch.setenv("RAY_ADDRESS", cluster.url)
    yield Laptop(tmp_path, cluster)
    gate.open()


def test_submit_then_fetch_gives_the_bits_of_a_local_run(laptop, cluster, depot, local):
    id = laptop.raysopt("submit", "jobs/depot.yaml").stdout.strip()
    log = laptop.raysopt("logs", id, "--follow").stdout
    assert log.count("Results are in") == 1
    assert "Installing" not in log  # this cluster has what the job needs
    status = json.loads(laptop.raysopt("status", id, "--json").stdout)
    assert (status["state"], status["runs_done"], status["fraction"]) == ("done", 4, 1)
    assert id in laptop.raysopt("status").stdout

    assert "Walk" in laptop.raysopt("fetch", id).stdout
    assert_same_bits(ro.load("results/depot"), local)
    assert len(pd.read_parquet("results/depot/runs")) == 4
    assert_same_bits(ro.load(cluster.home / "raysopt-results/depot"), local)

    (depot.parent.parent / "data/costs.csv").write_text("1\n2\n")
    with pytest.raises(ro.RaysoptError, match=r"(?s)costs\.csv has changed.*--set name="):
        ro.submit(depot)
    told = laptop.raysopt("submit", depot, "--redo", "cost", "--set", "runs=1", "--wait").stderr
    assert "set aside in results/depot/set-aside" in told
    assert len(ro.load("results/depot").runs) == 1
    assert_same_bits(ro.load(next(Path("results/depot/set-aside").iterdir())), local)


def test_every_kind_of_job_can_be_submitted(laptop, tmp_path):
    offset = tmp_path / "data/costs.csv"

    def cost(x, rng):  # an object, with a path of the laptop's in it
        return (x[0] - float(offset.read_text().split()[0])) ** 2 + rng.normal()

    (tmp_path / "points.csv").write_text("x0\n0\n1.5\n3\n")
    common = {"problems": ro.Problem(cost, ro.Box([-5], [5])), "record": "all"}
    jobs = [
        common | {"kind": "optimize", "budget": 60, "solvers": "annealing"},
        common | {"kind": "evaluate", "points": "points.csv", "replications": 5},
        common | {"kind": "select", "points": [[0], [1.5], [4]], "delta": 1},
    ]
    expected = [ro.run(job, workers=0, progress=False) for job in jobs]
    submitted = [ro.submit(job, name=f"{job['kind']}; $(it's) é") for job in jobs]
    offset.unlink()
    for submission, results in zip(submitted, expected, strict=True):
        assert_same_bits(submission.wait(progress=False), results)


def test_a_search_can_be_watched_and_finished_early(laptop):
    job = submit_endless_search()
    watching = subprocess.Popen(**laptop.command("watch", job.id), stderr=subprocess.PIPE)
    try:
        assert any("The best point so far" in line for line in watching.stderr)
        assert "ci_low" in laptop.raysopt("stop", job.id, "--finish").stdout
        assert "The job has stopped" in watching.stderr.read()
        assert watching.wait() == 0
    finally:
        watching.kill()
    assert_finished_early(job)


def test_a_cluster_can_write_to_a_bucket(laptop, cluster, in_bucket, depot, local):
    job = ro.submit(depot, out=in_bucket("submitted"), name="bucket")
    assert_same_bits(job.wait(progress=False), local)
    assert job.status().location == "s3://studies/submitted"
    assert not (cluster.home / "raysopt-results/bucket").exists()
    assert_same_bits(job.fetch("copy", progress=False), local)


def test_failures_are_reported_with_their_causes(laptop, depot, tmp_path):
    (tmp_path / "bad").mkdir()
    (tmp_path / "bad/bad.py").write_text(
        "import os, raysopt as ro\n"
        "if 'NODE_FOLDER' in os.environ: os.write(1, b'caf\\xe9 \\n')\n"
        "def cost(x, rng):\n"
        "    print('about to diverge\\n' * 3, flush=True)\n"
        "    raise ro.SimulatorError('it diverged', {'dump/state.txt': b'why'})\n"
        "problem = ro.Problem(cost, ro.Box([0], [1]))\n"
    )
    (tmp_path / "bad/bad.yaml").write_text(
        "{kind: evaluate, problems: bad.py:problem, points: [[0]], replications: 1}"
    )
    greedy = ro.submit(depot, name="greedy", resources={"gpus": 2})
    hurried = ro.submit(depot, name="hurried", resources={"gpus": 2}, max_time=2)
    done = laptop.raysopt("submit", "bad/bad.yaml", "--wait", "--out", "failed", code=1)
    assert "it diverged" in done.stderr
    assert [p.read_text() for p in tmp_path.glob("failed/failures/**/state.txt")] == ["why"]
    log = ro.Submission("bad").logs()
    assert "caf\ufffd" in log
    assert log.count("about to diverge") == 3
    assert "".join(ro.Submission("bad").follow()) == log

    with (
        pytest.warns(ro.RaysoptWarning, match="Waiting for such a node"),
        pytest.raises(ro.RaysoptError, match="needs 1 CPU, 2 GPU, but no node has that"),
    ):
        greedy.wait(progress=False)
    assert greedy.status().state == "failed"
    until(lambda: not hurried.status().active)
    assert hurried.status().state == "stopped"


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"RAY_AUTH_TOKEN_PATH": "nowhere"}, "wants a token, and there is none in nowhere"),
        ({"RAY_AUTH_TOKEN": "another"}, "refused the request with the token in RAY_AUTH_TOKEN"),
    ],
)
def test_a_missing_or_wrong_token_is_named(laptop, variables, message):
    done = laptop.raysopt("status", code=2, **variables)
    assert message in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("source", ["RAY_JOB_HEADERS", "NETRC"])
def test_a_login_for_something_else_does_not_hide_the_token(laptop, cluster, monkeypatch, source):
    (laptop.home / ".netrc").write_text("default login me password mine\n")
    logins = {"NETRC": laptop.home / ".netrc", "RAY_JOB_HEADERS": '{"authorization": "Basic eA=="}'}
    monkeypatch.setenv(source, str(logins[source]))
    monkeypatch.setenv("no_proxy", "*")
    address = cluster.url.replace("127.0.0.1", "127.1")  # the same, but treated as another host
    assert isinstance(ro.submissions(address), list)
    monkeypatch.setenv("RAY_AUTH_TOKEN", "another")
    with pytest.raises(ro.RaysoptError, match=r"refused the request.*~/\.netrc is for a proxy"):
        ro.submissions(address)


def test_the_wrong_kind_of_address_is_named(laptop, cluster, depot):
    with pytest.raises(ro.RaysoptError, match="dashboard"):
        ro.submissions(cluster.address)
    for address in (cluster.url, cluster.url.removeprefix("http://")):
        with pytest.raises(ro.RaysoptError, match="use `raysopt submit`"):
            ro.run(depot, address=address)
    with pytest.raises(ro.RaysoptError, match="Unknown job"):
        ro.Submission("depot-0")


def test_run_joins_a_cluster_from_one_of_its_nodes(laptop, cluster, tmp_path):
    (tmp_path / "model/where.py").write_text(
        "import os, raysopt as ro\n"
        "from demand import demand\n"
        "def cost(x, rng):\n"
        "    return {'objective': demand(rng)[0], 'remote': 'NODE_FOLDER' in os.environ}\n"
        "problem = ro.Problem(cost, ro.Box([0], [1]))\n"
    )
    arguments = ["model/where.py:problem", "grid:2", "--replications", 3, "--json"]
    there = json.loads(laptop.raysopt("evaluate", *arguments, "--address", cluster.address).stdout)
    here = ro.evaluate("model/where.py:problem", {"grid": 2}, 3, workers=0)
    assert [row["mean"] for row in there] == pytest.approx(list(here["mean"]), rel=1e-13)
    assert [row["remote"] for row in there] == [1, 1]


def test_nodes_may_join_and_die_without_changing_a_result(laptop, cluster, gate, depot, local):
    gate.hold_after(20)
    waiting = subprocess.Popen(**laptop.command("submit", depot, "--set", "name=churn", "--wait"))
    try:
        first = until(lambda: gate.calls()[20:])[0]
        second = cluster.add_worker()
        until(lambda: second in gate.calls())
        cluster.kill(first)  # in the middle of an observation
        gate.open()
        assert waiting.wait(600) == 0
    finally:
        waiting.kill()
    assert_same_bits(ro.load("results/churn"), local)


def test_a_job_survives_a_stop_and_the_death_of_its_cluster(laptop, cluster, gate, depot, local):
    keys = {"name": "phoenix", "placement": "runs"}
    gate.hold_after(ALL // 4 + 5)
    job = ro.submit(depot, **keys)
    until(lambda: job.status().runs_done == 1)
    assert job.status().state == "running"
    assert list(job.fetch(progress=False).runs.status) == ["done"]
    with pytest.raises(ro.RaysoptError, match=f"{job.id} is still writing"):
        ro.submit(depot, **keys)
    assert "stopped" in laptop.raysopt("stop", "phoenix").stdout
    assert job.fetch(progress=False).study["progress"]["state"] == "interrupted"

    gate.hold_after(ALL // 4 + 5)
    job = ro.submit(depot, **keys)
    until(lambda: job.status().runs_done >= 2)
    cluster.kill()
    with pytest.raises(ro.RaysoptError, match="Cannot reach"):
        job.status()

    gate.hold_after(10 * ALL)
    worker = cluster.start().add_worker()
    assert_same_bits(ro.submit(depot, address=cluster.url, **keys).wait(progress=False), local)
    # The model reads a variable that the new head has otherwise, so the head repeats stored calls.
    assert 0 < gate.calls().count(worker) <= ALL // 2
