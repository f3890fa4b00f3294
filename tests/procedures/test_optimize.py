import numpy as np
import pytest
from support import BOWL, bowl

import raysopt as ro

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.mark.parametrize(
    ("budget", "final", "made"), [(1000, None, 50), (1000, 8, 8), (60, None, 0)]
)
def test_the_budget_covers_the_final_estimate(tmp_path, budget, final, made):
    calls = []
    problem = ro.Problem(lambda x, rng: calls.append(x) or bowl(x, rng), BOWL.space)
    best = ro.optimize(
        problem, "spsa", budget=budget, final_replications=final, workers=0, out=tmp_path
    )
    seen = best.results.observations
    assert len(calls) == len(seen) == best.observations == budget
    fresh = seen[seen.purpose == "score"]
    assert len(fresh) == made
    assert (fresh.x0 == best.x[0]).all()
    np.testing.assert_allclose(best.estimate, fresh.value.mean())


def test_the_interval_covers_the_truth_at_the_recommended_point():
    solver = ro.get_solver("smras", n0=10, m=1)
    covered = 0
    for seed in range(150):
        best = ro.optimize(BOWL, solver, budget=40, final_replications=5, seed=seed, workers=0)
        covered += best.interval[0] <= ((best.x - 1) ** 2).sum() <= best.interval[1]
    assert 135 <= covered <= 148  # 142.5, give or take 2.7


def test_a_study_is_scored_by_observations_that_the_search_never_saw():
    job = {"problems": [BOWL], "solvers": ["spsa"], "budget": 40, "runs": 200, "checkpoints": 1}
    runs = ro.run(job, post_replications=30, workers=0).runs
    errors = (runs.objective - (runs.x0 - 1) ** 2 - (runs.x1 - 1) ** 2) / runs.objective_se
    assert abs(errors.mean()) < 0.22
    assert errors.std() == pytest.approx(1.036, abs=0.16)  # Student's t with 29 degrees
    assert (runs.observations == 40).all()
    assert (runs.scoring_observations == 60).all()


def test_a_warm_start_goes_on_from_the_earlier_result_with_fresh_numbers(tmp_path):
    def night(name, **keys):
        return ro.optimize(BOWL, "spsa", budget=200, workers=0, out=tmp_path / name, **keys)

    def noise(best):
        seen = best.results.observations
        return ((seen.value - (seen.x0 - 1) ** 2 - (seen.x1 - 1) ** 2) / (1 + seen.x0.abs())).round(
            9
        )

    first = night("first")
    second = night("second", warm_start=tmp_path / "first")
    third = night("third", warm_start=tmp_path / "second")
    assert second.trace.x[0].tolist() == first.x.tolist()
    assert len({*noise(first), *noise(second), *noise(third)}) == 600


def test_a_batch_that_never_fits_is_remarked_on():
    with pytest.warns(ro.RaysoptWarning, match="budget is 50, and its first batch has 5,000"):
        ro.optimize(BOWL, "smras", budget=50, workers=0)


def test_a_long_call_without_a_folder_warns(monkeypatch):
    monkeypatch.setattr("raysopt.runner.recorder._UNSAVED_WARNING_SECONDS", 0)
    with pytest.warns(ro.RaysoptWarning, match="cannot be resumed"):
        ro.optimize(BOWL, "spsa", budget=10, workers=0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"budget": 0}, "budget cannot be 0"),
        ({"solver": "spas"}, "Did you mean 'spsa'"),
        ({"solver": "ucb"}, "These can: auto, gp, smras, spsa"),
        ({"final_replications": 10}, "must leave some of the budget"),
        ({"max_tiem": 5}, "Did you mean 'max_time'"),
        ({"workers": -1}, "workers should be"),
        ({"problem": bowl}, r"ro.Problem\(simulate, space\)"),
        ({"warm_start": "nowhere"}, "no results in nowhere"),
    ],
)
def test_mistakes_are_refused_before_any_work(keys, message):
    with pytest.raises(ro.RaysoptError, match=message):
        ro.optimize(**{"problem": BOWL, "budget": 10, "workers": 0} | keys)


def test_a_switching_problem_is_estimated_in_the_regime_where_the_search_ended():
    regimes = [ro.Problem(lambda x, rng, c=c: c + x[0], ro.Finite([0, 1])) for c in (0, 100)]
    problem = ro.Switching(regimes=regimes, jumps=[50])
    assert ro.optimize(problem, "ucb", budget=200, workers=0).estimate >= 100
