"""What Ray gives a task, and what it refuses."""

import os

import pytest
import ray
from support import wait_until

import raysopt as ro
from raysopt.engine.ray import connection

LINE = ro.Box([0], [1])


@pytest.fixture(scope="module", autouse=True)
def two_gpus():
    """Ray takes the number on trust."""
    connection.disconnect()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAY_OVERRIDE_RESOURCES", '{"GPU": 2}')
        connection.connect(1, None)
    yield
    connection.disconnect()


def test_a_set_up_saw_the_gpu_that_its_call_is_given():
    class Twice(ro.Solver):
        def search(self, search):
            yield ro.Batch(search.start[None])
            wait_until(lambda: ray.available_resources().get("GPU") == 2)
            other_user = ray.util.placement_group([{"GPU": 1}])  # takes the first GPU
            other_user.wait(60)
            yield ro.Batch(search.start[None])
            ray.util.remove_placement_group(other_user)

    def setup():
        return int(os.environ["CUDA_VISIBLE_DEVICES"])

    def simulate(x, rng, gpu):
        return {"objective": gpu, "worker": os.getppid()}

    problem = ro.Problem(simulate, LINE, setup=setup, resources={"gpus": 1})
    job = {"problems": [problem], "solvers": [Twice()], "budget": 2, "post_replications": 0}
    seen = ro.run(job, workers=1, placement="batches", record="all").observations
    assert (seen.value.tolist(), seen.worker.nunique()) == ([0, 1], 1)


@pytest.mark.parametrize("resources", [{"cpus": 1e-5}, {"gpus": 1.5}])
def test_an_amount_that_ray_cannot_give_is_refused(resources):
    with pytest.raises(ro.RaysoptError, match=r"Ray cannot give .* Change its `resources`"):
        ro.evaluate(ro.Problem(lambda x: 0, LINE, resources=resources), [[0]], 1, workers=1)


def test_an_error_of_rays_own_is_no_lost_worker(monkeypatch):
    """A runtime environment that cannot be made, here because its folder does not exist."""
    options = ray.remote_function.RemoteFunction.options
    broken = {"working_dir": "file:///nowhere/code.zip"}
    monkeypatch.setattr(
        ray.remote_function.RemoteFunction,
        "options",
        lambda self, **keys: options(self, **keys, runtime_env=broken),
    )
    with pytest.raises(
        ro.RaysoptError, match=r"(?s)Ray could not run a task.*runtime env"
    ) as caught:
        ro.evaluate(ro.Problem(lambda x: 0, LINE), [[0]], 1, workers=1)
    assert "memory" not in str(caught.value)


def test_a_whole_run_on_a_worker_hears_that_the_user_has_stopped_the_job(monkeypatch):
    def progressed(self, series, run, usage):
        self.stopping = True

    monkeypatch.setattr("raysopt.runner.recorder.Recorder.progressed", progressed)
    problem = ro.Problem(lambda x, rng: x[0] + rng.normal(), LINE)
    solver = ro.get_solver("smras", n0=10, m=1, alpha=1)
    with pytest.warns(ro.RaysoptWarning, match="results so far"):
        best = ro.optimize(problem, solver, budget=10**9, workers=1, placement="runs")
    assert best.status == "stopped"
