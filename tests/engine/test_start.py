"""Work starts on local processes, and Ray takes over only a job that lasts."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from support import BOWL, SMALL_SMRAS, assert_same, bowl, is_alive, study, wait_until

import raysopt as ro

pytestmark = pytest.mark.usefixtures("no_report")


def run_script(code, **variables):
    variables = {k: v for k, v in os.environ.items() if k != "OMP_NUM_THREADS"} | variables
    return subprocess.check_output([sys.executable, "-c", code], env=variables, text=True).split()


@pytest.fixture
def without_ray():
    connection = pytest.importorskip("raysopt.engine.ray.connection")
    connection.disconnect()
    yield connection
    connection.disconnect()


SHORT = """
import os, sys
import raysopt as ro

def simulate(x, rng):
    heavy = [name for name in "ray numba pandas matplotlib".split() if name in sys.modules]
    print(hash("ward"), os.environ["OMP_NUM_THREADS"], *heavy)
    return rng.random()

ro.evaluate(ro.Problem(simulate, ro.Box([0], [1])), [[0]], 1)
print("driver", *(name for name in ("ray", "numba", "matplotlib") if name in sys.modules))
"""


def test_a_short_script_has_steady_workers_and_loads_only_what_it_uses():
    steady = run_script("print(hash('ward'))", PYTHONHASHSEED="0")
    assert run_script(SHORT, PYTHONHASHSEED="random") == [*steady, "1", "driver"]


LATE_IMPORT = """
import raysopt as ro

def simulate(x, rng):
    import numba, numpy as np
    return numba.njit(lambda: np.random.random())()

problem = ro.Problem(simulate, ro.Box([0], [1]))
print(*(ro.observe(problem, [0], replication=i) for i in (0, 1, 0)))
"""


def test_numbas_generators_are_seeded_before_a_simulator_imports_it():
    first, second, again = run_script(LATE_IMPORT)
    assert first == again != second


@pytest.mark.parametrize("placement", ["runs", "batches"])
def test_ray_takes_over_without_changing_a_bit(monkeypatch, tmp_path, without_ray, placement):
    def simulate(x, rng):
        (tmp_path / ("on Ray" if "RAY_RAYLET_PID" in os.environ else str(os.getpid()))).touch()
        if not (tmp_path / "on Ray").exists():
            time.sleep(0.1)
        return bowl(x, rng)

    monkeypatch.setattr("raysopt.engine.handover.RAY_AFTER_SECONDS", 0)
    job = study(solvers=[{"use": "smras", "with": {"n0": 4, "m": 1}}], runs=100, budget=20)
    job |= {"record": "all", "post_replications": 2}
    problem = ro.Problem(simulate, BOWL.space, name="bowl")
    results = ro.run(job, problems=[problem], workers=2, placement=placement)
    *local, last = sorted(os.listdir(tmp_path))
    assert (len(local), last) == (2, "on Ray")
    wait_until(lambda: not any(is_alive(int(pid)) for pid in local), 30)
    assert_same(results, ro.run(job, workers=0))


def test_a_job_goes_on_if_ray_cannot_start(monkeypatch, without_ray):
    monkeypatch.setattr("raysopt.engine.handover.RAY_AFTER_SECONDS", 0)
    monkeypatch.setattr("raysopt.engine.ray.node._serve", repr)  # a process that ends at once
    monkeypatch.setattr("raysopt.engine.ray.node.EmbeddedNode.has_answered", lambda self: True)
    job = study(solvers=[SMALL_SMRAS])
    assert_same(ro.run(job, workers=2), ro.run(job, workers=0))
    with pytest.raises(ro.RaysoptError, match="Ray did not start"):
        without_ray.connect(2, None)


def test_a_simulator_that_calls_ray_is_given_ours(without_ray):
    def simulate(x, rng):
        import ray

        return float(ray.is_initialized())

    assert ro.evaluate(ro.Problem(simulate, BOWL.space), [[0, 0]], 1, workers=1)["mean"][0] == 1


BUSY = """
import subprocess, sys, traceback
import raysopt as ro

def simulate(x, rng):
    program = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(600)"])
    print(program.pid)
    program.wait()

problem = ro.Problem(simulate, ro.Box([0], [1]), resources={"cpus": float(sys.argv[1])})
try:
    ro.evaluate(problem, [[0]], 1, workers=1, progress=False)
except KeyboardInterrupt:
    print("/ray/" in traceback.format_exc(), flush=True)
    sys.stdin.read()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
@pytest.mark.parametrize(("how", "cpus"), [("SIGINT", "1"), ("SIGKILL", "1"), ("SIGINT", "0.5")])
def test_workers_and_their_programs_end_with_the_job_and_in_silence(how, cpus):
    """Half a CPU takes Ray, which stays up after an interrupt."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    code = "import signal; signal.signal(2, signal.default_int_handler)" + BUSY
    command = [sys.executable, "-u", "-c", code, cpus]
    with subprocess.Popen(command, start_new_session=True, **pipes) as driver:
        program = int(driver.stdout.readline().split()[-1])
        family = [child.pid for child in psutil.Process(driver.pid).children(recursive=True)]
        assert program in family
        os.killpg(driver.pid, getattr(signal, how))  # as a terminal or a notebook does
        wait_until(lambda: not any(map(is_alive, family if cpus == "1" else [program])), 60)
        assert driver.communicate() == (b"False\n" if how == "SIGINT" else b"", b"")
