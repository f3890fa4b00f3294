"""What whole jobs make of rare, constant, missing and declared outputs."""

import numpy as np
import pytest
from report_jobs import QUIET

import raysopt as ro
from raysopt.analysis import figures
from raysopt.analysis.report.kind_page import page_of
from raysopt.analysis.report.parts import Listing

pytestmark = pytest.mark.filterwarnings(
    "ignore::raysopt.RaysoptWarning", "error:.*could not be", "error::RuntimeWarning"
)
STAFF = ro.Variables(staff=ro.Integer(1, 9))


def day(x, rng):
    loss = rng.exponential(50) if x["staff"] == 1 else 0
    cost = 10 * x["staff"] + rng.normal()
    return {"objective": cost, "wages": 200 * x["staff"], "loss": loss, "late": False}


class Stay(ro.Solver):
    handles_constraints = True
    again: bool = False

    def search(self, search):
        yield ro.Batch([search.start], 5)
        while self.again:
            yield ro.Batch([search.start], 5)


def problem(*constraints, simulate=day, **keys):
    return ro.Problem(simulate, STAFF, constraints=constraints, start={"staff": 5}, **keys)


def words(results):
    """A page's sentences and the rows of its tables, a line each."""
    lines = []
    for part in (part for section in page_of(results).sections() for part in section.parts):
        if isinstance(part, Listing):
            lines += map(" ".join, part.groups()[0].rows)
        else:
            lines.append(part if isinstance(part, str) else getattr(part, "text", ""))
    return "\n".join(lines)


def verdict(limit, n, points=([5],), **outputs):
    return ro.evaluate(problem(limit, outputs=outputs), list(points), n, **QUIET).verdict[0]


def test_a_constant_decides_after_a_hundred_replications_or_if_declared():
    assert [verdict("wages <= 1000", n) for n in (99, 100)] == ["undecided", "met"]
    assert verdict("wages <= 1000", 50, [[5], [6]]) == "undecided"  # the same random numbers
    assert verdict("wages <= 1000", 2, wages=ro.Output(deterministic=True)) == "met"
    assert verdict("wages <= 999", 2, wages=ro.Output(deterministic=True)) == "broken"


def test_a_search_counts_towards_those_hundred():
    class Singly(Stay):
        def search(self, search):
            while True:
                yield ro.Batch([search.start])

    keys = {"final_replications": 20, **QUIET}
    found = [ro.optimize(problem("wages <= 1000"), Singly(), budget=n, **keys) for n in (90, 110)]
    assert [best.verdict for best in found] == ["undecided", "met"]


def test_an_unseen_event_needs_a_size():
    assert verdict("late <= 0.1", 40) == "met" and verdict("late <= 0.05", 40) == "undecided"
    assert verdict("loss <= 50", 40) == "undecided"
    assert verdict("loss <= 50", 40, loss=ro.Output(upper=500)) == "met"
    assert verdict("loss <= 50", 40, [[5], [1]]) == "met"  # the other point shows its size


@pytest.mark.parametrize(
    ("output", "message"),
    [(ro.Output(upper=20), "Widen those bounds"), (ro.Output(deterministic=True), "differed by")],
)
def test_a_false_declaration_is_refused(output, message):
    with pytest.raises(ro.RaysoptError, match=message):
        verdict("loss <= 50", 20, [[1]], loss=output)


def test_a_mistyped_declaration_is_told():
    with pytest.warns(ro.RaysoptWarning, match="declares los, .* Did you mean loss"):
        verdict("loss <= 50", 5, los=ro.Output(upper=9))


def test_a_job_declares_outputs():
    entry = {"use": day, "variables": {"staff": {"integer": [1, 9]}}, "constraints": "loss <= 50"}
    job = {"kind": "evaluate", "points": [[5]], "replications": 40}
    results = ro.run(job, problem=entry | {"outputs": {"loss": {"upper": "500"}}}, **QUIET)
    assert results.points.loss_ci_high[0] == pytest.approx(500 * (1 - 0.025 ** (1 / 40)))
    with pytest.raises(ro.RaysoptError, match="Did you mean 'upper'"):
        ro.run(job, problem=entry | {"outputs": {"loss": {"uper": 5}}}, **QUIET)


def test_an_output_may_share_a_constrained_variables_name_only_if_they_agree():
    def left(gone):
        simulate = lambda x, rng: {"objective": rng.normal(), "staff": x["staff"] - gone}  # noqa: E731
        return ro.evaluate(problem("staff >= 5", simulate=simulate), [[5]], 5, **QUIET)

    assert left(0).verdict[0] == "met"
    with pytest.raises(ro.RaysoptError, match="variable, which was 5, or the output, which was 3"):
        left(2)


def test_a_ratio_of_means_can_be_the_objective():
    def orders(x, rng):
        """The mean of the ratios is lowest at 1, and the ratio of the means at 2."""
        count = rng.choice([1, 9])
        return {"cost": count**2 if x[0] == 1 else 30, "orders": count}

    ratio = ro.Problem(orders, ro.Finite([1, 2]), objective="cost / orders")
    best = ro.optimize(ratio, budget=2000, **QUIET)
    assert best.x[0] == 2 and best.interval[0] < 6 < best.interval[1]


def test_an_objective_that_is_an_outputs_name_means_that_output():
    def trip(x, rng):
        return {"km/h": 50, "a-b": 7, "a": 1, "b": 2, "km": 1, "h": 4}

    names = {"km/h": 50, "km / h": 0.25, "a-b": 7, "a - b": -1}
    for objective, mean in names.items():
        own = problem(simulate=trip, objective=objective, deterministic=True)
        assert ro.evaluate(own, [[5]], **QUIET)["mean"][0] == mean


def test_a_cvar_can_be_a_constraint():
    def year(x, rng):
        return {"objective": x[0] + rng.normal(), "loss": rng.normal(10 - x[0])}

    careful = ro.Problem(year, ro.Finite(range(10)), constraints=["cvar(loss, 0.9) <= 5.4"])
    best = ro.optimize(careful, budget=5000, **QUIET)
    assert best.x[0] == 7 and best.verdict == "met"  # the cvar is 10 - x + 1.755


def test_a_page_says_what_was_seen_and_what_would_help():
    limits = problem("loss <= 50", "late <= 0", "wages <= 2000")
    best = ro.optimize(limits, Stay(), budget=50, final_replications=40, **QUIET)
    text = words(best.results)
    assert "not once in 40 replications, so in under 8.8% of them" in text
    assert "Declare its bounds under `outputs`, or give it 300 replications" in text
    assert "No sample shows that a thing never happens" in text
    assert "the same in all 40 replications" in text and "at least 0" in text


def test_a_point_has_one_verdict_on_its_page():
    keys = {"budget": 300, "sensitivity": True, "baseline": {"staff": 7}, **QUIET}
    for final, again in ((240, 10), (20, 120)):
        limit = problem("late <= 0.05")
        best = ro.optimize(limit, Stay(), final_replications=final, replications=again, **keys)
        assert best.verdict == best.constraints.verdict[0] == "met"
        assert best.results.summary().verdict.tolist() == ["met"]
        [base] = (line for line in words(best.results).splitlines() if line.startswith("base "))
        assert " met " in base
        assert "The baseline m" in words(best.results)


def test_no_change_is_said_only_of_what_cannot_change():
    def changes(simulate, **keys):
        own = problem(simulate=simulate, **keys)
        return ro.sensitivity(own, [5], on_error="skip", **QUIET).change.tolist()[1:]

    assert changes(lambda x, rng: rng.normal()) == ["the same in all 100"] * 2
    assert changes(lambda x: 3, deterministic=True) == ["no change"] * 2
    assert changes(lambda x, rng: rng.normal() + 1 / (x["staff"] - 6)) == ["worse", "worse"]


def test_an_open_side_is_drawn_as_an_arrow():
    job = {"kind": "evaluate", "points": [[5]], "replications": 20}
    results = ro.run(job, problem=problem(objective="loss"), **QUIET)
    [ax] = figures.ranking(results).axes
    assert ax.collections[-1].get_offsets().tolist() == [[ax.get_xlim()[1], 0]]


def test_runs_that_are_too_short_are_not_ranked():
    walk = problem(simulate=lambda x, rng, at: (at, at + rng.normal()), state=lambda rng: 0.0)
    results = ro.run(
        {"kind": "evaluate", "points": [[1], [2]]}, problem=walk, replications=200, **QUIET
    )
    assert results.points.ci_high.isna().all() and "cannot be ranked" in words(results)


@pytest.mark.parametrize(("target", "share"), [(4.9, 0), (40, 1)])
def test_a_target_is_reached_only_if_it_is_true(target, share):
    def losses(x, rng):
        return (rng.random(5) < 0.2) * rng.exponential(25, 5)

    job = {"problems": [problem(simulate=losses, block=5)], "solver": Stay(again=True)}
    runs = ro.run(job, budget=600, target=target, runs=20, post_replications=5, **QUIET).runs
    assert np.mean(runs.ended_by == "target") == pytest.approx(share, abs=0.1)


def test_patience_does_not_end_on_a_sample_that_never_varied():
    class Climb(ro.Solver):
        def search(self, search):
            for x in range(1000):
                search.recommend([x])
                yield ro.Batch([[x]])

    def losses(x, rng):
        """Every step is a gain, which shows in one replication of twenty."""
        return (rng.random() < 0.05) * (1000 - x[0])

    rare = ro.Problem(losses, ro.Box([0], [1000]))
    assert ro.optimize(rare, Climb(), budget=1000, patience=50, **QUIET).ended_by == "budget"


def test_patience_waits_for_a_gain_in_flight():
    class InTurn(ro.Solver):
        def search(self, search):
            for x in range(100):
                yield ro.Batch([[x]], wait=False)
                if search.outstanding == 8:
                    yield search.oldest()

    steps = ro.Problem(
        lambda x: -int(x[0] >= 14) - int(x[0] >= 22), ro.Box([0], [99]), deterministic=True
    )
    best = ro.optimize(steps, InTurn(), budget=100, patience=10, **QUIET)
    assert (best.estimate, best.ended_by) == (-2, "patience") and best.observations < 50


def drifting(x, rng, at):
    """With 1 member of staff the cost starts at 0 and grows without end. Otherwise it is steady."""
    return (at / 100 if x["staff"] == 1 else x["staff"] + rng.normal()), at + 1


class Either(ro.Solver):
    staff: list[int]

    def search(self, search):
        search.recommend([search.rng.choice(self.staff)])
        yield ro.Batch([search.x])


@pytest.mark.parametrize(
    ("first", "sense", "post_replications", "verdicts"),
    [
        ([3], "min", 100, ["best", "worse"]),
        ([3], "min", 1, ["too short", "too short"]),
        ([1], "min", 100, ["too short", "too short"]),
        ([1, 3, 3, 3], "min", 100, ["too short", "too short"]),
        ([1], "max", 100, ["too short", "best"]),
    ],
)
def test_a_study_ranks_only_settled_scores(first, sense, post_replications, verdicts):
    solvers = [{"use": Either(staff=s), "label": str(s)} for s in (first, [5])]
    job = {"problems": [problem(simulate=drifting, state=lambda rng: 0, sense=sense)], "budget": 1}
    results = ro.run(job, solvers=solvers, runs=16, post_replications=post_replications, **QUIET)
    assert results.summary().verdict.tolist() == verdicts


def test_failures_do_not_make_a_study_too_short():
    fragile = problem(simulate=lambda x, rng: np.nan if rng.random() < 0.45 else rng.normal())
    job = {"problems": [fragile], "solvers": [Stay()], "budget": 5, "on_error": "skip"}
    results = ro.run(job, runs=12, post_replications=2, **QUIET)
    assert results.runs.objective_se.isna().mean() > 0.5
    assert np.isfinite(results.summary().ci_low[0])


def cut_off(x, rng):
    """The mean is 10, and 5.7 over the calls that work."""
    wait = rng.exponential(10)
    return {"objective": wait if wait < 15 else np.nan, "wait": wait}


def filling(x, rng, at):
    return {"objective": rng.normal(), "wait": at / 20 + rng.random()}, at + 1


@pytest.mark.parametrize(
    ("broken", "post_replications"),
    [
        (problem("wait <= 7", simulate=cut_off), 100),
        (problem("wait <= 7", simulate=filling, state=lambda rng: 0), 100),
        (problem("cvar(objective, 0.99) <= 2.2", simulate=lambda x, rng: rng.normal()), 10),
    ],
    ids=["failures", "state", "tail"],
)
def test_many_biased_scores_do_not_show_feasibility(broken, post_replications):
    job = {"problems": [broken], "solvers": [Stay()], "budget": 5, "on_error": "skip"}
    row = ro.run(job, runs=20, post_replications=post_replications, **QUIET).summary().iloc[0]
    assert row.feasible == 0 and row.undecided > 0.8


def test_failures_do_not_reach_a_target():
    job = {"problems": [problem(simulate=cut_off)], "solver": Stay(again=True), "budget": 300}
    runs = ro.run(job, target=9, runs=3, post_replications=5, on_error="skip", **QUIET).runs
    assert "target" not in set(runs.ended_by)
