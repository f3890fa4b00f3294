"""Another term's or point's noise must not hide that something has hardly varied."""

import pytest
from report_jobs import QUIET

import raysopt as ro

pytestmark = [
    pytest.mark.usefixtures("no_report"),
    pytest.mark.filterwarnings("ignore::raysopt.RaysoptWarning"),
]
LINE = ro.Box([0], [99])


def day(x, rng):
    loss = 100.0 * (rng.random() < 0.05)
    outputs = {"base": rng.normal(10), "loss": loss, "bill": 10 + loss, "tonnes": rng.uniform(1, 3)}
    return outputs | {"objective": rng.normal()}


@pytest.mark.parametrize(
    ("objective", "truth"),
    [
        ("base + loss", 15),
        ("(base + loss) / tonnes", 7.5),
        ("bill / tonnes", 7.5),
        ("loss / tonnes", 2.5),
    ],
)
def test_a_rare_term_is_allowed_for(objective, truth):
    problem = ro.Problem(day, LINE, objective=objective)
    table = ro.evaluate(problem, [[i] for i in range(60)], 20, crn=False, **QUIET)
    assert (table.ci_high < truth).sum() <= 3  # a third of them see no loss


def test_a_sum_of_noisy_terms_keeps_its_width():
    problem = ro.Problem(day, LINE, objective="base + objective")
    row = ro.evaluate(problem, [[0]], 50, **QUIET).iloc[0]
    assert row.ci_high - row.ci_low == pytest.approx(4.02 * row.std_error, rel=0.1)


def plans(x, rng):
    """The first costs 130 on average, and mostly 100. The second costs 110."""
    if x[0] == 0:
        return 100 + 1000.0 * (rng.random(10) < 0.03)
    return rng.normal(110, 5, 10)


def test_a_difference_from_a_noisy_point():
    problem = ro.Problem(plans, LINE, block=10)
    job = {"kind": "evaluate", "problem": problem, "points": [[0], [1]], "replications": 20}
    tables = [ro.run(job, seed=seed, **QUIET).points for seed in range(6)]
    noisy = [table.iloc[1] for table in tables if table["mean"][0] == 100]
    assert noisy and all(row.difference_ci_low < -20 for row in noisy)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_a_selection_against_a_noisy_rival(sense):
    problem = ro.Problem(plans, LINE, block=10, sense=sense)
    picks = [ro.select_best(problem, [[0], [1]], 10, seed=seed, **QUIET) for seed in range(5)]
    assert all(pick.guaranteed for pick in picks)
    assert [pick.index for pick in picks] == [int(sense == "min")] * 5


@pytest.mark.parametrize(("n", "verdict"), [(50, "undecided"), (300, "met")])
def test_a_ratio_of_amounts_is_not_taken_for_a_share(n, verdict):
    def calm(x, rng):
        return day(x, rng) | {"loss": 0}

    problem = ro.Problem(calm, LINE, constraints=["loss / tonnes <= 1"])
    assert ro.evaluate(problem, [[0]], n, **QUIET).verdict[0] == verdict
