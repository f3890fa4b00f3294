"""A real Slurm and sshd. Run these as `.ci/slurm .venv/bin/pytest tests/cluster/test_slurm.py`."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from cluster.real_cluster import (
    Gate,
    assert_finished_early,
    assert_same_bits,
    copy_depot,
    submit_endless_search,
    until,
)

import raysopt as ro
from raysopt.cluster.slurm.jobs import SlurmJobs
from raysopt.cluster.slurm.script import batch_script
from raysopt.spec.slurm import Slurm

pytestmark = pytest.mark.skipif("SSHD_LOG" not in os.environ, reason="Only .ci/slurm has a Slurm.")

OVER_SSH, ON_LOGIN_NODE = "slurm://root@login", "slurm://"
ODD = """it's "odd" $(touch ran) `touch ran` %j #é\\"""
#: The job makes this many observations in each of its four runs.
RUN = 30 + 3 * 2
#: The shortest limit that Slurm has. On a busy machine, Ray needs more to start.
MINUTES = int(os.environ.get("TEST_MINUTES", 1))


@pytest.fixture(autouse=True)
def impatient(monkeypatch, tmp_path):
    monkeypatch.setattr(SlurmJobs, "poll_seconds", 0.5)
    monkeypatch.chdir(tmp_path)


def shell(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def raysopt(*arguments):
    return shell(sys.executable, "-m", "raysopt", *map(str, arguments), "--address", OVER_SSH)


def gated(folder, calls, **slurm):
    """A gate that holds a job after so many observations, and the keys of such a job."""
    folder.mkdir()
    gate = Gate(folder)
    gate.hold_after(calls)
    setup = [f"export GATE={folder} RAY_worker_niceness=0"]
    slurm = {"cpus": 1, "python": sys.executable, "setup": setup} | slurm
    return gate, {"name": folder.name, "placement": "runs", "slurm": slurm}


def test_a_time_limit_changes_no_bit_and_a_job_queues_again_only_if_it_got_somewhere(
    tmp_path, local
):
    depot = copy_depot(tmp_path / "laptop")
    scratch = f"$HOME/{ODD}"
    gate, keys = gated(tmp_path / "long", 0, nodes=2, time=MINUTES, scratch=scratch)
    job = ro.submit(depot, address=OVER_SSH, **keys | {"name": ODD})
    _, keys = gated(tmp_path / "stuck", 0, time=MINUTES)
    stuck = ro.submit(depot, address=ON_LOGIN_NODE, **keys)  # on one of the same nodes

    until(lambda: len(gate.calls()) == 2 or not job.status().active)
    assert sorted(map(str, gate.calls())) == ["node1", "node2"], job.logs()
    gate.allow(2 * RUN + 5)
    until(lambda: job.status().runs_done)
    assert 0 < len(job.fetch(progress=False).runs) < 4
    until(lambda: "Queueing again (1 of at most 10)" in job.logs())
    gate.hold_after(10**9)
    assert_same_bits(job.wait(progress=False), local)
    assert len(gate.calls()) <= 3 * RUN
    assert job.logs().count("began on node[1-2]") == 2
    assert "TIME LIMIT" not in job.logs()

    status = stuck.status()
    assert status.state == "stopped"
    assert "stored nothing new" in status.message

    until(lambda: not shell("squeue", "--noheader", "--states=all"))  # Slurm has forgotten both
    told = raysopt("status", job.id)
    assert "done" in told
    assert f"{Path.home()}/{ODD}/raysopt-results/" in told
    raysopt("fetch", job.id, "--out", "later")
    assert_same_bits(ro.load("later"), local)
    assert Path(os.environ["SSHD_LOG"]).read_text().count("Accepted publickey") == 1
    assert not [*Path.home().rglob("ran"), *tmp_path.rglob("ran")]


def test_a_job_resumes_after_preemption_and_can_be_stopped(tmp_path, depot):
    beside = {"cpus": 1, "options": ["--nodelist=node2"]}
    endless = submit_endless_search(address=ON_LOGIN_NODE, slurm=beside)
    gate, keys = gated(tmp_path / "preempted", RUN + 5, options=["--nodelist=node1"])
    job = ro.submit(depot, address=OVER_SSH, **keys)
    until(lambda: job.status().runs_done == 1)
    with pytest.raises(ro.RaysoptError, match=f"{job.id} is still writing"):
        ro.submit(depot, address=OVER_SSH, **keys)

    urgent = ["--partition=urgent", "--nodelist=node1", "--exclusive", "--output=/dev/null"]
    number = shell("sbatch", "--parsable", *urgent, "--wrap=sleep 600")
    until(lambda: job.status().state == "queued")
    gate.hold_after(RUN + 5)
    shell("scancel", number)
    until(lambda: job.status().runs_done == 2)

    assert job.stop().state == "stopped"
    results = job.fetch(progress=False)
    assert (len(results.runs), results.study["progress"]["state"]) == (2, "interrupted")

    until(lambda: next(endless._poll())[0].get("progress", {}).get("so_far"))
    endless.stop(finish=True)
    assert_finished_early(endless)


def test_a_queued_job_gives_slurms_reason_and_its_text_is_kept(tmp_path, depot):
    _, keys = gated(tmp_path / "held", 0, options=["--hold", f"--comment={ODD}"], time="90min")
    job = ro.submit(depot, address=OVER_SSH, **keys)
    status = job.status()
    assert (status.state, status.active) == ("queued", True)
    assert "JobHeldUser" in status.message
    with pytest.raises(ro.RaysoptError, match="no results yet: it is queued"):
        job.fetch()

    Path("by-hand.sh").write_text(batch_script("by-hand", Slurm(**keys["slurm"])))
    shell("sbatch", "by-hand.sh")
    for name in (job.id, "by-hand"):
        assert shell("squeue", "-h", f"--name={name}", "--format=%l %k") == f"1:30:00 {ODD}"
    shell("scancel", "--name=by-hand")
    assert job.stop().state == "stopped"


@pytest.mark.parametrize(
    ("slurm", "message"),
    [
        ({"partition": ODD}, "(?s)Slurm refused.*Invalid partition name specified"),
        ({"cpus": 64}, "(?s)Slurm refused.*(CPU count|processors)"),
        ({"options": ["--no-such-thing"]}, "unrecognized option '--no-such-thing'"),
        ({"setup": "module load python"}, "(?s)`setup`.*module: command not found"),
        ({"python": ODD}, "command not found"),
        ({"scratch": "$SCRATCH/mine"}, r"\$SCRATCH is not set on the login node"),
        ({"scratch": "/etc/passwd/mine"}, "(?s)`scratch`.*Not a directory"),
    ],
)
def test_refusals_come_in_their_own_words(depot, slurm, message):
    with pytest.raises(ro.RaysoptError, match=message):
        ro.submit(depot, address=OVER_SSH, slurm={"python": sys.executable} | slurm)


def test_a_failure_before_the_driver_is_told_from_the_log(depot):
    setup = 'test -z "$SLURM_JOB_ID" || { printf "No licence \\xff here"; false; }'
    job = ro.submit(depot, address=ON_LOGIN_NODE, name="unlicensed", slurm={"setup": setup})
    with pytest.raises(ro.RaysoptError, match=r"(?s)failed.*No licence \ufffd here"):
        job.wait(progress=False)


def test_a_jump_host_in_the_users_config_is_used():
    direct, jumping = ([job.id for job in ro.submissions(a)] for a in (OVER_SSH, "slurm://inner"))
    assert jumping == direct


def test_a_login_that_fails_is_told_in_sshs_words():
    with pytest.raises(ro.RaysoptError, match=r"(?s)Connection refused.*`ssh -p 2223 login`"):
        ro.submissions("slurm://login:2223")
