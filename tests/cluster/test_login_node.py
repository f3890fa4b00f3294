"""What a submission does on a login node. Slurm's commands are stubs here, that note each call."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import raysopt as ro
from raysopt.cluster.slurm import jobs
from raysopt.cluster.slurm.script import options
from raysopt.cluster.slurm.shell import shell_at
from raysopt.cluster.submit import slurm_script
from raysopt.spec.jobfile import read_job
from raysopt.spec.slurm import Slurm

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="A login node runs Linux.")
SECRET = "made-up-secret"


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder with a home, the stubs, the file `calls`, and the file `queue` that squeue shows."""
    answers = {"scontrol": "echo ClusterName = stub", "squeue": f"cat {tmp_path}/queue"}
    for folder in ("bin", "home", "job"):
        (tmp_path / folder).mkdir()
    for name in ("sbatch", "scancel", "scontrol", "squeue"):
        stub = tmp_path / "bin" / name
        stub.write_text(f'#!/bin/sh\necho {name} "$@" >>{tmp_path}/calls\n{answers.get(name, "")}')
        stub.chmod(0o755)
    (tmp_path / "queue").touch()
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "job")
    shell_at.cache_clear()
    umask = os.umask(0o002)
    yield tmp_path
    os.umask(umask)
    shell_at("slurm://").close()
    shell_at.cache_clear()


def submit(**slurm):
    job = {"kind": "evaluate", "problem": "newsvendor", "points": {"grid": 2}, "replications": 2}
    return ro.submit(job, slurm=slurm, address="slurm://", install=False)


def test_all_that_is_written_is_private_and_no_command_line_has_a_secret(site):
    Path("keys.txt").write_text(SECRET)
    (site / "home/raysopt-results").mkdir()  # open to all, as it may be from earlier days
    submit(setup=f"export A={SECRET}", options=[f"--export=ALL,B={SECRET}"])
    written = [path for path in (site / "home").rglob("*") if not path.is_symlink()]
    assert {"keys.txt", "job.sh", "log", "raysopt-results"} <= {path.name for path in written}
    shared = [path.name for path in written if path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)]
    assert not shared
    assert SECRET not in (site / "calls").read_text()


def test_messages_have_no_secret(site):
    url = f"https://me:{SECRET}@packages.invalid/simple"  # never contacted
    for attempt in (
        lambda: submit(setup=f"cd {url}"),  # which bash quotes in its complaint
        lambda: ro.submit("quickstart", requirements=[f"--index-url {url}"]),
        lambda: ro.submissions(f"ftp://me:{SECRET}@127.0.0.1"),
    ):
        with pytest.raises(ro.RaysoptError, match=r"://\*\*\*@") as refusal:
            attempt()
        assert SECRET not in str(refusal.value)
    job = read_job("quickstart").changed(slurm={"setup": f"export N=4 API_TOKEN={SECRET}"})
    assert "export N=4 API_TOKEN=***" in slurm_script(job, "slurm://")


def test_the_drivers_log_and_status_have_no_secret_setting(site):
    Path("model.py").write_text("def day(x, rng, api_key):\n    raise OSError(f'Bad: {api_key}')")
    problem = {"use": "model.py:day", "variables": {"a": {"real": [0, 1]}}}
    job = {"kind": "evaluate", "problem": problem | {"with": {"api_key": SECRET}}, "points": [[0]]}
    id = ro.submit(job, replications=2, address="slurm://", install=False).id
    folder = site / "home/raysopt-jobs" / id
    code = "from raysopt.cluster.driver import *; drive(JobRequest.read(), Path.cwd(), Path.home())"
    log = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    for text in (log.stdout + log.stderr, (folder / "status.json").read_text()):
        assert "Bad: ***" in text
        assert SECRET not in text
    assert (folder / "results").stat().st_mode & 0o77 == 0


def test_the_controller_is_asked_once_a_minute_unless_the_folder_has_news(site, monkeypatch):
    job, clock = submit(), [0.0]
    monkeypatch.setattr(jobs, "monotonic", lambda: clock[0])
    (site / "queue").write_text(f"PENDING|{job.id}|Priority\n")
    for second in range(0, 300, 10):
        clock[0] = second
        assert job.status().state == "queued"
    assert 5 <= (site / "calls").read_text().count("squeue") <= 10

    (site / "queue").write_text("")
    (site / f"home/raysopt-jobs/{job.id}/ending").write_text("0")
    assert job.status().state == "done"


def test_an_unknown_job_is_explained_in_slurms_terms(site):
    with pytest.raises(ro.RaysoptError, match=r"Unknown job.*`scratch`") as refusal:
        ro.Submission("lost", "slurm://")
    assert "Ray" not in str(refusal.value)


@pytest.mark.parametrize(
    ("keys", "memory"),
    [
        ({}, ["--mem=0"]),
        ({"memory": "8G"}, ["--mem=8G"]),
        ({"cpus": 2}, []),
        ({"options": ["--mem-per-cpu=1G"]}, ["--mem-per-cpu=1G"]),
    ],
)
def test_whole_nodes_come_with_all_their_memory(keys, memory):
    assert [option for option in options("id", Slurm(**keys)) if "--mem" in option] == memory


@pytest.mark.parametrize(("given", "seen"), [("2,5", ["0", "1"]), ("", []), ("NoDevFiles", [])])
def test_ray_accepts_the_amd_gpus_that_slurm_names(given, seen, monkeypatch):
    from ray._private.accelerators import AMDGPUAcceleratorManager

    from raysopt.cluster.slurm.node import amd_variables

    monkeypatch.setenv("ROCR_VISIBLE_DEVICES", given)
    for name, value in amd_variables(os.environ).items():
        monkeypatch.setenv(name, value)
    assert AMDGPUAcceleratorManager.get_current_process_visible_accelerator_ids() == seen


def test_a_node_takes_no_more_cpus_than_its_open_files_allow(monkeypatch, capsys):
    from raysopt.cluster.slurm.node import _share

    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "256")
    assert (_share(65536)["num_cpus"], capsys.readouterr().out) == (256, "")
    assert 5 * _share(1024)["num_cpus"] < 1024
    assert "only 1,024 open files" in capsys.readouterr().out
