"""A real Slurm and sshd. Run these as `.ci/slurm .venv/bin/pytest tests/cluster/test_slurm.py`."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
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
    monkeypatch.setattr(SlurmJobs, "queue_seconds", 1)
    monkeypatch.chdir(tmp_path)


def shell(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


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


def wrap(folder, **before):
    """A line of `setup` that puts some bash before each of these commands."""
    folder.mkdir()
    for name, lines in before.items():
        (folder / name).write_text(f'#!/bin/bash\n{lines}\nexec {shutil.which(name)} "$@"\n')
        (folder / name).chmod(0o755)
    return f"export PATH={folder}:$PATH"


def small_job(folder, body, **slurm):
    """The file of an evaluation whose simulator has this body."""
    folder.mkdir()
    (folder / "model.py").write_text(f"import glob, os, resource\ndef model(x, rng):\n    {body}")
    problem = {"use": "model.py:model", "variables": {"a": {"real": [0, 1]}}}
    job = {"kind": "evaluate", "problem": problem, "points": [[0]], "replications": 2}
    (folder / f"{folder.name}.json").write_text(json.dumps(job | {"slurm": slurm}))
    return folder / f"{folder.name}.json"


SLOW_FIRST_AGENT = """
import os, sys, time
if "runtime_env/agent" in " ".join(sys.orig_argv) and "raylet" not in sys.orig_argv[0]:
    if os.environ["SLURMD_NODENAME"] == "node1" and not os.path.exists(__file__ + ".slept"):
        open(__file__ + ".slept", "w").close()
        time.sleep(60)
"""


def test_a_job_from_an_interactive_one_outlasts_a_slow_site_and_gets_whole_nodes(tmp_path):
    once = 'mkdir "$0.failed" 2>/dev/null && { echo Socket timed out >&2; exit 1; }'
    setup = [wrap(tmp_path / "bin", sinfo="exit 1", squeue=once, srun=once)]
    (tmp_path / "bin/sitecustomize.py").write_text(SLOW_FIRST_AGENT)
    setup += [f"export PYTHONPATH={tmp_path}/bin ROCR_VISIBLE_DEVICES=2,3", "ulimit -Sn 1024"]
    body = """import psutil, time
    while "node2 joined" not in open(os.environ["SLURM_SUBMIT_DIR"] + "/log").read():
        time.sleep(0.5)
    assert psutil.Process().parent().rlimit(resource.RLIMIT_NOFILE)[0] > 1024  # the raylet's
    assert {os.stat(folder).st_mode & 0o77 for folder in glob.glob("/tmp/raysopt-*/ray/..")} == {0}
    assert os.environ["HIP_VISIBLE_DEVICES"] in ("0,1", "")
    assert "SLURM_MEM_PER_CPU" not in os.environ  # the interactive job's
    return 1 + rng.random() / 10"""
    file = small_job(tmp_path / "slow-site", body, nodes=2, time=30, setup=setup)
    interactive = ["srun", "--ntasks=1", "--cpus-per-task=1", "--mem-per-cpu=100"]
    id = shell(*interactive, sys.executable, "-m", "raysopt", "submit", file, "--address=slurm://")
    job = ro.Submission(id, ON_LOGIN_NODE)
    until(lambda: job.status().state != "queued")
    number = shell("squeue", "--noheader", f"--name={id}", "--format=%i")
    assert "mem=8000M" in shell("scontrol", "show", "job", number)
    assert job.wait(progress=False).summary()["mean"].item() == pytest.approx(1, abs=0.1)
    assert "Ray did not start on node1, try 1" in job.logs()
    assert {path.name for path in tmp_path.glob("bin/*.failed")} == {"squeue.failed", "srun.failed"}


@pytest.mark.parametrize("failing", ["*", "*slurm.node*"])
def test_a_job_whose_srun_fails_gives_its_nodes_back(tmp_path, failing):
    refuse = f'[[ $* == {failing} ]] && {{ echo "srun: error: Not today" >&2; exit 1; }}'
    slurm = {"nodes": 2, "cpus": 1, "setup": wrap(tmp_path / "bin", srun=refuse)}
    file = small_job(tmp_path / f"idle{len(failing)}", "import time; time.sleep(600)", **slurm)
    with pytest.raises(ro.RaysoptError, match=r"(?s)failed.*Not today.*allocation is given up"):
        ro.submit(file, address=ON_LOGIN_NODE).wait(progress=False)


@pytest.fixture
def odd_profile(tmp_path):
    """The login's profile gives sbatch a banner, and then both it and .bashrc start tcsh."""
    profile, rc = Path.home() / ".bash_profile", Path.home() / ".bashrc"
    usual, banner = profile.read_text(), wrap(tmp_path / "bin", sbatch="echo 1 week to the outage.")
    profile.write_text(f"{usual}{banner}\nexec tcsh\n")
    rc.write_text("exec tcsh\n")
    yield
    profile.write_text(usual)
    rc.unlink()


def test_a_job_installs_and_runs_again_after_a_purge_despite_a_banner_and_tcsh(
    tmp_path, odd_profile
):
    with zipfile.ZipFile(wheel := tmp_path / "fees-1-py3-none-any.whl", "w") as archive:
        archive.writestr("fees.py", "FEE = 7.0")
        archive.writestr(
            "fees-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: fees\nVersion: 1"
        )
        archive.writestr("fees-1.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true")
        archive.writestr("fees-1.dist-info/RECORD", "")
    packages = Path(pytest.__file__).parents[1]  # so that pip needs no index for the rest
    scratch, setup = tmp_path / "scratch", f"export PIP_NO_INDEX=1 PYTHONPATH={packages}"
    slurm = {"cpus": 1, "python": sys.executable, "setup": setup, "scratch": str(scratch)}
    file = small_job(tmp_path / "purged", "import fees; return fees.FEE", **slurm)
    for out in ("before", "after"):
        raysopt(
            "submit", file, "--wait", "--out", out, f"--set=requirements=[fees @ {wheel.as_uri()}]"
        )
        assert ro.load(out).summary()["mean"].item() == 7
        assert "raysopt-trial" not in shell("squeue", "--noheader", "--format=%j")
        old = [*scratch.rglob("fees.py"), *scratch.rglob("driver.py")]
        for path in [*old, *scratch.glob("raysopt-results/**/*")]:
            if path.is_file():
                path.unlink()


def test_a_jump_host_in_the_users_config_is_used():
    direct, jumping = ([job.id for job in ro.submissions(a)] for a in (OVER_SSH, "slurm://inner"))
    assert jumping == direct


def test_a_login_that_fails_is_told_in_sshs_words():
    with pytest.raises(ro.RaysoptError, match=r"(?s)Connection refused.*`ssh -p 2223 login`"):
        ro.submissions("slurm://login:2223")
