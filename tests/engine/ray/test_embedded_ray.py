"""The embedded Ray keeps to this machine, and leaves nothing behind."""

import ipaddress
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from support import is_alive, wait_until

DRIVER = """
import sys
import raysopt as ro

problem = ro.Problem(lambda x: 0.0, ro.Binary(1), resources={"cpus": 0.5})  # which takes Ray
ro.evaluate(problem, [0], 1, workers=int(sys.argv[1]))
print("ray" in sys.modules, flush=True)
sys.stdin.read()
"""


@pytest.mark.parametrize("killed", [False, True])
def test_it_is_quiet_and_ends_with_its_driver(killed):
    command = [sys.executable, "-c", DRIVER, "1"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as driver:
        assert driver.stdout.readline() == b"True\n"
        family = psutil.Process(driver.pid).children(recursive=True)
        commands = " ".join(" ".join(process.cmdline()) for process in family)
        assert "gcs_server" in commands
        assert "dashboard.py" not in commands  # the API server, which probes cloud metadata
        folder = Path(re.search(r"--log_dir=(\S+)/ray/", commands)[1])
        assert folder.stat().st_mode & 0o077 == 0
        sockets = [s for p in [psutil.Process(driver.pid), *family] for s in p.net_connections()]
        assert sum(s.status == psutil.CONN_LISTEN for s in sockets) >= 3
        for end in (end for s in sockets for end in (s.laddr, s.raddr) if end):
            assert ipaddress.ip_address(end.ip.removeprefix("::ffff:")).is_loopback
        if killed:
            driver.send_signal(signal.SIGKILL)
    wait_until(lambda: not any(is_alive(process.pid) for process in family), 30)
    assert killed or not folder.exists()
    shutil.rmtree(folder, ignore_errors=True)


def test_no_workers_means_no_ray():
    output = subprocess.check_output([sys.executable, "-c", DRIVER, "0"], input=b"")
    assert output == b"False\n"


AWKWARD_HOST = """
import os, signal, sys, threading, time
import raysopt as ro
from raysopt.engine.ray import connection

def simulate(x):
    return {"objective": float(os.environ.get("DEMAND", 0)), "hash": hash("ward") % 2**30}

def seen():
    problem = ro.Problem(simulate, ro.Binary(1), resources={"cpus": float(sys.argv[1])})
    row = ro.evaluate(problem, [0], 1, workers=1, progress=False)
    print(int(row["mean"][0]), int(row["hash"][0]), flush=True)

signal.signal(signal.SIGTERM, lambda *_: print("terminated"))
os.environ["DEMAND"] = "1"
thread = threading.Thread(target=seen)
thread.start()
thread.join()
os.environ["DEMAND"] = "2"
seen()
del os.environ["DEMAND"]
seen()
if sys.argv[1] != "1":
    connection.connect(2, None)  # from the main thread, where Ray installs its handlers
signal.raise_signal(signal.SIGTERM)
"""


@pytest.mark.parametrize("cpus", ["1", "0.5"], ids=["local", "ray"])
def test_it_fits_into_the_callers_process(tmp_path, cpus):
    """Started by a thread that ends, under a long TMPDIR, beside a handler of SIGTERM."""
    folder = tmp_path / ("long" * 20)
    folder.mkdir()
    env = os.environ | {"TMPDIR": str(folder), "PYTHONHASHSEED": "random"}
    printed = subprocess.check_output(
        [sys.executable, "-c", AWKWARD_HOST, cpus], env=env, timeout=600
    )
    code = "print(hash('ward') % 2**30)"
    steady = int(
        subprocess.check_output([sys.executable, "-c", code], env=env | {"PYTHONHASHSEED": "0"})
    )
    assert printed.decode().splitlines() == [*(f"{n} {steady}" for n in (1, 2, 0)), "terminated"]
