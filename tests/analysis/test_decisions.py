"""The tables and pages that explain an answer, on a model whose truth is known."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from report_jobs import QUIET, Page, study, words
from scipy import stats

import raysopt as ro
from raysopt.analysis import figures
from raysopt.kinds.optimize.tables import comparison
from raysopt.stats.intervals import estimate

pytestmark = pytest.mark.filterwarnings("error:.*could not be", "error::RuntimeWarning")


def desk(constraints=("service >= 0.75",), demand=10.0, noise=0.02, **keys):
    """Each clerk costs 100, and serves one of `demand` customers."""

    def day(x, rng):
        luck = noise * rng.normal(size=2)
        cost = 100 * x["staff"] * (1 + luck[0]) + demand
        return {"cost": cost, "service": x["staff"] / demand + luck[1]}

    space = ro.Variables(staff=ro.Integer(1, 12))
    return ro.Problem(day, space, name="desk", objective="cost", constraints=constraints, **keys)


class Listed(ro.Solver):
    """Recommends the first of its points, and puts the others on the short list."""

    handles_constraints = True
    staff: tuple[int, ...] = (7, 8, 9)

    def search(self, search):
        points = np.array(self.staff, float)[:, None]
        yield ro.Batch(points)
        search.recommend(points[0])
        search.shortlist(points[1:])


def optimize(problem, out, staff=(7, 8, 9), **keys):
    job = {"kind": "optimize", "problems": [problem], "solvers": [Listed(staff=staff)]}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?!.*could not be)", ro.RaysoptWarning)
        return ro.run(job | {"budget": 200, "final_replications": 120} | keys, out=out, **QUIET)


def test_a_managers_page_has_the_whole_decision(tmp_path):
    extras = {"baseline": {"staff": 10}, "sensitivity": True}
    results = optimize(desk(), tmp_path, scenarios={"<b>busy": desk(demand=12)}, **extras)
    page = Page(tmp_path)
    assert "To minimise cost, Listed recommends: staff 8 cost 8" in page.text
    assert "Against the baseline, it lowers cost by 200." in page.text
    assert "staff 10 → 8" in page.text and re.search(r"service >= 0.75 \S+ \[.*?\] met", page.text)
    assert "Under <b>busy, the point breaks service >= 0.75 (estimated at 0.66" in page.text
    assert "none clearly improves cost and is shown to meet the constraints" in page.text
    assert "Runners-up" in page.text and "<b>busy" not in page.source
    assert list(page.figures) == ["sensitivity", "progress", "paths"]
    assert list(results.summary()[["staff", "verdict"]].itertuples(index=False)) == [(8, "met")]


def test_a_better_neighbour_is_named_beside_the_answer():
    from raysopt.analysis.report.kind_page import page_of

    [top, *_] = page_of(optimize(desk(), None, staff=[10], sensitivity=True)).sections()
    assert "The move staff -1 improves cost by" in top.parts[-1].text


def test_a_broken_answer_is_not_recommended(tmp_path):
    optimize(desk(["service >= 2"]), tmp_path)
    text = Page(tmp_path).text
    assert "recommends" not in text and "This one breaks them least: staff 9" in text
    assert "It breaks service >= 2 (estimated at 0." in text


def test_a_tail_that_was_hardly_seen_gives_no_narrow_difference():
    risky = replace(desk(()), objective="cvar(cost, 0.9)")
    for final, bounded in ((40, False), (400, True)):
        keys = {"baseline": {"staff": 10}, "budget": 500, "final_replications": final}
        table = comparison(optimize(risky, None, staff=[8], **keys))
        assert list(table.output) == ["cvar(cost, 0.9)", "cost", "service"]
        assert list(np.isfinite(table.ci_high)) == [bounded, True, bounded]  # service: never varied
    # The worst tenth of a normal law lies 1.755 standard deviations above its mean.
    assert table.ci_low[0] < -200 * (1 + 0.02 * 1.755) < table.ci_high[0]


def test_a_scenarios_difference_is_paired_with_its_base():
    job = {"kind": "sensitivity", "problems": [desk()], "x": {"staff": 8}, "replications": 12}
    results = ro.run(job | {"scenarios": {"wild": desk(noise=0.1)}}, **QUIET)
    seen = results.observations.query("staff == 8")
    base, wild = (rows for _, rows in seen.groupby("problem"))
    table = results.summary().set_index("case")
    paired = estimate(wild.value.to_numpy() - base.value.to_numpy())
    assert list(table.loc["wild", ["ci_low", "ci_high"]]) == pytest.approx(paired[-2:])
    gains = wild.service.to_numpy() - base.service.to_numpy()
    assert table.service_difference_se["wild"] == pytest.approx(stats.sem(gains))
    assert sorted(table.change[1:3]) == ["better", "worse"]
    renamed = results.subset(problems={"desk": "a", "desk: wild": "b"}).summary()
    assert list(renamed.difference) == list(table.difference)


def test_without_noise_every_difference_is_certain():
    exact = {"noise": 0.0, "deterministic": True}
    scenarios = {"busy": desk(demand=12, **exact)}
    table = ro.sensitivity(desk(**exact), {"staff": 8}, scenarios=scenarios, **QUIET)
    assert sorted(table.difference) == [-100, 0, 2, 100]
    assert (table.ci_low == table.difference).all() and table.change.iloc[-1] == "worse"


def test_a_trade_off_gives_the_cost_of_each_tighter_limit(tmp_path):
    job = {"kind": "tradeoff", "problems": [desk()], "solvers": [Listed(staff=(6, 8, 9))]}
    job |= {"output": "service", "limits": [0.88, 0.41, 2, 0.75], "budget": 400}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?!.*could not be)", ro.RaysoptWarning)
        results = ro.run(job, final_replications=240, out=tmp_path, **QUIET)
    table = results.summary()
    assert list(table.staff) == [9, 6, 9, 8] and table.verdict[2] == "broken"
    expected = [1000, np.nan, np.nan, 1000]
    assert list(table.marginal_cost) == pytest.approx(expected, rel=0.02, nan_ok=True)
    assert "No point was found that meets service >= 2" in Page(tmp_path).text
    assert list(table.level) == pytest.approx([0.9, 0.6, 0.9, 0.8], abs=0.01)
    drawn = figures.tradeoff(results).axes[0].lines[0].get_xdata()
    assert list(drawn) == sorted(table.level[table.verdict == "met"])


def test_a_study_never_ranks_an_infeasible_solver_first():
    solvers = [{"use": Listed(staff=[n]), "label": str(n)} for n in (5, 8, 9)]
    results = study([desk(start={"staff": 12})], solvers, post_replications=20)
    table = results.summary()
    assert list(table.feasible) == [0, 1, 1] and table["mean"].idxmin() == 0
    assert list(table.verdict) == ["infeasible", "best", "worse"]
    ends = [line.get_ydata()[-1] for line in figures.solvability_profile(results).axes[0].lines]
    assert ends == [0, 1, 0]
    assert words(results.subset("5")).startswith("No solver is the best")


def test_an_evaluation_ranks_broken_points_last(tmp_path):
    ro.evaluate(desk(), [{"staff": n} for n in (5, 9, 8)], 20, out=tmp_path, **QUIET)
    assert "point 2 has the lowest mean of those that meet the constraints" in Page(tmp_path).text
    assert ro.load(tmp_path).table().splitlines()[-1].startswith("| desk | 0 | 5 |")
