"""A small search runs as plain Python, to save compiling. Nobody may be able to tell."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import raysopt as ro
from raysopt.model.jit import _without_warnings

schedules = st.none() | st.one_of(
    st.floats(0.01, 5),
    st.fixed_dictionaries({"exponent": st.sampled_from([-1, -0.602, -0.5, -0.25, 0.5, 2, 400])}),
    st.fixed_dictionaries({"start": st.floats(0.1, 9), "ratio": st.sampled_from([0.9, 1e-9, 1e9])}),
)
SETTINGS = {
    "spsa": {"gain": schedules, "perturbation": schedules, "q": st.integers(1, 3)},
    "annealing": {
        "temperature": schedules,
        "radius": schedules,
        "recommend": st.sampled_from(["current", "best"]),
    },
}


def plain(steps):
    return lambda *arguments: _without_warnings(steps.py_func(*arguments))


@numba.njit
def bowl(x, rng, scale, fails_above):
    return np.nan if x[0] > fails_above else scale * ((x * x).sum() + rng.normal())


@pytest.mark.filterwarnings("ignore::raysopt.RaysoptWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.parametrize("simulate", [bowl, bowl.py_func], ids=["numba", "python"])
@settings(max_examples=15, phases=[Phase.generate])
@given(data=st.data())
def test_plain_and_compiled_searches_have_the_same_bits(name, simulate, data):
    shared = {"replications": st.integers(1, 3), "crn": st.booleans()}
    solver = ro.get_solver(name, **data.draw(st.fixed_dictionaries(SETTINGS[name] | shared)))
    fails_above = data.draw(st.sampled_from([9.0, 9.0, 0.0, -4.0]))
    problem = ro.Problem(
        simulate,
        ro.Box([-5, -3, 0], [5, 9, 1]),
        args=(data.draw(st.sampled_from([1.0, 1e300])), fails_above),
        feasible=data.draw(st.sampled_from([None, lambda x: x[0] <= x[1]])),
    )
    keys = {"budget": 400, "seed": data.draw(st.integers(0, 99)), "checkpoints": 40}
    keys |= {"on_error": "skip" if fails_above < 9 else "raise", "max_failure_rate": 1}

    def search(is_compiled):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(
                f"raysopt.solvers.{name}.compiled_if_it_pays",
                lambda steps, work: steps if is_compiled else plain(steps),
            )
            try:
                trace = ro.optimize(problem, solver, workers=0, progress=False, **keys).trace
            except ro.RaysoptError as error:
                return str(error)
        return np.stack(trace.x).tobytes(), trace.estimate.to_numpy().tobytes()

    assert search(is_compiled=False) == search(is_compiled=True)


def test_a_small_search_compiles_no_solver(tmp_path):
    program = """
import raysopt as ro
ro.optimize(ro.Problem(lambda x, rng: x[0] + rng.normal(), ro.Box([0], [1])), "spsa", budget=500,
            workers=0)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
    compiled = {path.name.split(".")[0] for path in tmp_path.rglob("*.nbi")}
    assert compiled and "spsa" not in compiled
