import numpy as np
import pytest

import raysopt as ro


@pytest.mark.parametrize(("rate", "value"), [(1.5, 3.5), (2, 3), (5, 5.25)])
def test_a_long_run_agrees_with_the_steady_state(rate, value):
    problem, rng, x = ro.get_problem("mm1"), np.random.default_rng(1), np.array([rate], float)
    state, costs = problem.state(rng), np.empty(60_000)
    for i in range(len(costs)):
        costs[i], state = problem.simulate.py_func(x, rng, state)
    batches = costs.reshape(30, -1).mean(axis=1)
    assert problem.exact(x) == pytest.approx(value)
    assert abs(batches.mean() - value) < 4 * batches.std(ddof=1) / np.sqrt(30)
    assert np.corrcoef(costs[1:], costs[:-1])[0, 1] > 0.1  # the state is really carried
