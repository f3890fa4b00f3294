"""SimOpt's solvers here, against themselves in SimOpt."""

import inspect
from importlib.util import find_spec

import numpy as np
import pytest

import raysopt as ro
from raysopt.adapters.simopt import generator_states
from raysopt.model.streams import generator, stream_key

pytestmark = [
    pytest.mark.skipif(not find_spec("mrg32k3a"), reason="needs the extra simopt"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning:simopt"),
]


def in_simopt(solver, name, budget, **factors):
    """SimOpt's own run, with every generator in the state that run 0 of seed 0 gives it here."""
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.directory import problem_directory, solver_directory

    problem = problem_directory[name](fixed_factors={"budget": budget})
    problem.model.model_created()
    n, key = problem.model.n_rngs, stream_key(0, name, 0, "search")

    class Addressed(MRG32k3a):
        """It jumps to our addresses where SimOpt's jumps to its next stream or replication."""

        def at(self, which, substream, replication):
            self.address = (which, substream, replication)
            rng = generator(key, -1 - substream // n, replication)
            self._current_state = generator_states(rng, n)[which]
            return self

        def advance_substream(self):
            self.at(self.address[0], self.address[1] + 1, 0)

        def advance_subsubstream(self):
            self.at(*self.address[:2], self.address[2] + 1)

        def __deepcopy__(self, memo):
            return Addressed().at(*self.address)

    rng = generator(stream_key(0, name, 0, "solver"))
    theirs = solver_directory[solver](fixed_factors=factors)
    theirs.attach_rngs([MRG32k3a(state) for state in generator_states(rng, 3)])
    theirs.solution_progenitor_rngs = [Addressed().at(i, 0, 0) for i in range(n)]
    return theirs.run(problem)


def study(tmp_path, **job):
    return ro.run({"post_replications": 2} | job, out=tmp_path, workers=0, progress=False)


@pytest.mark.parametrize(
    ("solver", "name", "budget", "factors", "gradients"),
    [
        ("ASTRODF", "CNTNEWS-1", 500, {}, True),
        ("ASTRODF", "PARAMESTI-1", 500, {}, False),
        ("ASTRODF", "SAN-1", 300, {}, True),
        ("ASTRODF", "SSCONT-1", 200, {"crn_across_solns": False, "lambda_min": 3}, False),
        ("ASTRODF", "EXAMPLE-1", 200, {"use_gradients": False}, False),
        ("NELDMD", "PARAMESTI-1", 400, {"r": 10}, False),
        ("NELDMD", "SSCONT-1", 200, {"r": 5}, False),
        ("NELDMD", "AMBULANCE-1", 40, {"r": 2}, False),
        ("STRONG", "PARAMESTI-1", 500, {}, False),
        # One variable, with an open range and a start on its bound.
        ("SPSA", "CNTNEWS-1", 300, {"n_reps": 5}, False),
        ("ADAM", "CNTNEWS-1", 200, {"r": 10}, True),
        ("RNDSRCH", "CNTNEWS-1", 200, {"sample_size": 3}, False),
        ("SPSA", "SSCONT-1", 200, {"n_reps": 5}, False),
        ("ADAM", "FIXEDSAN-1", 200, {"r": 10}, True),
        ("ALOE", "EXAMPLE-1", 200, {"r": 10}, True),
        ("RNDSRCH", "SSCONT-1", 100, {"sample_size": 3}, False),
        ("RNDSRCH", "CONTAM-2", 600, {"sample_size": 3}, False),
        ("FCSA", "SAN-2", 200, {"r": 10}, True),
        ("DASSO", "EXAMPLE-2", 800, {"sample_size": 4}, False),
    ],
)
def test_every_recommendation_is_simopts_own_to_the_bit(
    solver, name, budget, factors, gradients, tmp_path, no_report
):
    ours = study(
        tmp_path,
        problem=f"simopt:{name}",
        solver={"use": f"simopt:{solver}", "with": factors},
        budget=budget,
        checkpoints=25,
    )
    theirs = in_simopt(solver, name, budget, **factors)
    assert len({tuple(x) for x in theirs.solution}) > 1
    for spent, x in zip(ours.trace.observations, ours.trace.x, strict=True):
        so_far = [ours.trace.x.iloc[0], *theirs.solution[theirs.budget <= spent]]
        assert list(x) == list(so_far[-1])
    assert ours.runs.gradients.tolist() == [gradients]


def test_every_solver_is_here_and_those_that_can_take_gradients_get_them():
    from simopt.directory import solver_directory

    problem = ro.get_problem("simopt:SAN-1")
    for name, kind in solver_directory.items():
        prepared = ro.get_solver(f"simopt:{name}")._prepare(problem)
        assert prepared.args[0] == ("problem.gradient_available" in inspect.getsource(kind))


def test_wildcards_skip_what_cannot_run_and_take_simopts_budgets(tmp_path, no_report):
    solver = {"use": "simopt:DASSO", "with": {"sample_size": 1000}}  # so that it ends at once
    results = study(tmp_path, problem="simopt:*", solver=solver)
    budgets = {pair["problem"]: pair["budget"] for pair in results.study["pairs"]}
    assert budgets["EXAMPLE-2"] == 1000
    reasons = {pair["problem"]: pair["reason"] for pair in results.study["skipped"]}
    assert "real variables" in reasons["SAN-1"]
    assert "at most 2,000" in reasons["HOTEL-1"]
    with pytest.raises(ro.RaysoptError, match="cannot search SAN-1"):
        study(tmp_path / "named", problem="simopt:SAN-1", solver="simopt:DASSO")


@pytest.mark.parametrize("start", [[0.95, 0.5, 0.2], [0, 1, 0.5]])
def test_nelder_mead_starts_at_or_near_a_bound(start):
    problem = ro.Problem(lambda x: ((x - 0.7) ** 2).sum(), ro.Box([0] * 3, [1] * 3), start=start)
    session = ro.get_solver("simopt:NELDMD", r=1).start(problem, budget=150)
    while batch := session.ask():
        session.tell([problem.simulate(x) for x in batch.points])
    assert session.x == pytest.approx([0.7] * 3, abs=0.01)


def test_a_vectorised_simulator_gives_each_replication_once():
    problem = ro.Problem(lambda x, rng: x[0] + rng.normal(size=4), ro.Box([0], [1]), block=4)
    session, asked = ro.get_solver("simopt:ASTRODF").start(problem, budget=200), []
    rng = np.random.default_rng(0)
    while batch := session.ask():
        asked.append((batch.first[0], batch.size))
        session.tell(5 * rng.normal(size=batch.size))
    assert any(first > 0 for first, _ in asked)
    assert all(first % 4 == size % 4 == 0 for first, size in asked)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"lamda_min": 4}, "Did you mean 'lambda_min'"), ({"lambda_min": 1}, "greater than 2")],
)
def test_mistakes_in_factors_are_refused(settings, message):
    with pytest.raises(ro.RaysoptError, match=message):
        ro.get_solver("simopt:ASTRODF", **settings)
