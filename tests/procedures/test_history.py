"""Earlier evaluations guide a search, and never answer for the simulator."""

import io

import numpy as np
import pandas as pd
import pytest

import raysopt as ro
from raysopt.spec.history_tables import read_history

HERE = {"workers": 0, "progress": False}
BEAM = ro.Variables(depth=ro.Integer(1, 12))
pytestmark = pytest.mark.usefixtures("no_report")


def beam(x, factor=1.0):
    return {"mass": 3.0 * x["depth"], "stress": factor * 600 / x["depth"]}


def beam_problem(simulate=beam, space=BEAM, **keys):
    keys = {"objective": "mass", "constraints": ["stress <= 100"], "deterministic": True} | keys
    return ro.Problem(simulate, space, name="beam", **keys)


class Sweep(ro.Solver):
    """Asks for every point in order."""

    handles_constraints = True

    def search(self, search):
        for x in search.space.points:
            yield ro.Batch([x])


def rows_of(best, purpose):
    rows = best.results.observations
    return rows[rows.purpose == purpose]


def table_of(depths, factor=1.0):
    return pd.DataFrame([{"depth": d} | beam({"depth": d}, factor) for d in depths])


@pytest.mark.parametrize(
    ("history", "first", "calls"),
    [
        (table_of(range(1, 13)).round(1), [6], 1),
        (table_of(range(1, 13)).replace({"stress": {300: 30}}), [2, 6], 12),
        (table_of(range(1, 13), factor=0.3), [2, 3, 4], 12),
    ],
    ids=["true", "a typing error", "a coarser model"],
)
def test_the_answer_is_simulated_and_if_it_disagrees_the_search_goes_on(
    history, first, calls, tmp_path
):
    best = ro.optimize(beam_problem(), Sweep(), budget=30, history=history, out=tmp_path, **HERE)
    assert (best.x, best.verdict, best.outputs["stress"]) == ({"depth": 6}, "met", 100)
    simulated = rows_of(best, "search").depth.tolist()
    assert (simulated[: len(first)], len(simulated)) == (first, calls)


@pytest.mark.filterwarnings("ignore:No point of beam")
def test_a_budget_of_one_does_not_believe_the_history():
    best = ro.optimize(beam_problem(), budget=1, history=table_of([2, 8], factor=0.3), **HERE)
    assert (best.observations, best.verdict, best.outputs["stress"]) == (1, "broken", 300)


def test_another_model_answers_for_no_point_even_if_its_best_agrees(tmp_path):
    def stiffened(x):
        return beam(x, 0.3 if x["depth"] == 2 else 1)

    ro.optimize(beam_problem(), Sweep(), budget=30, out=tmp_path, **HERE)
    with pytest.warns(ro.RaysoptWarning, match="another model"):
        best = ro.optimize(beam_problem(stiffened), Sweep(), budget=30, history=tmp_path, **HERE)
    assert best.x == {"depth": 2}


def test_a_tradeoff_checks_the_history_for_each_limit():
    history = table_of(range(1, 13), factor=0.3)
    table = ro.tradeoff(
        beam_problem(), "stress", [100, 200], Sweep(), budget=60, history=history, **HERE
    )
    assert table.depth.tolist() == [6, 3]


@pytest.mark.parametrize(
    ("before", "now"),
    [(ro.Integer(2, 7), ro.Choice([12, 6, 3])), (ro.Choice([12, 6, 3]), ro.Real(1, 7))],
)
def test_a_variable_may_change_its_kind(tmp_path, before, now):
    first = beam_problem(space=ro.Variables(depth=before))
    ro.optimize(first, Sweep(), budget=30, out=tmp_path, **HERE)
    second = beam_problem(space=ro.Variables(depth=now))
    rows = rows_of(ro.optimize(second, budget=2, history=tmp_path, **HERE), "history")
    assert sorted(zip(rows.depth.astype(float), rows.value, strict=True)) == [(3, 9), (6, 18)]


def test_rows_that_come_by_two_ways_count_once(tmp_path):
    problem = ro.Problem(lambda x, rng: rng.normal(), BEAM)
    one, two = tmp_path / "one", tmp_path / "two"
    ro.optimize(problem, Sweep(), budget=12, out=one, **HERE)
    ro.optimize(problem, Sweep(), budget=5, history=one, out=two, **HERE)
    best = ro.optimize(problem, Sweep(), budget=2, warm_start=two, history=one, **HERE)
    assert len(rows_of(best, "history")) == 17


EXPORTS = {
    "Optuna": """\
,number,value,duration,params_depth,user_attrs_stress,state
0,0,6.0,0 days 00:00:01,2.0,300,COMPLETE
1,1,0.1,0 days 00:00:01,9.0,66,PRUNED
2,2,,0 days 00:00:01,5.0,,FAIL
3,3,,0 days 00:00:01,,,FAIL
4,4,,,7.0,,RUNNING
5,5,18.0,0 days 00:00:01,6.0,100,COMPLETE
""",
    "Optuna with named objectives": """\
number,values_mass,values_stress,params_depth,state
0,6,300,2,COMPLETE
1,,,5,FAIL
2,18,100,6,COMPLETE
3,,,,WAITING
""",
    "Ax": """\
trial_index,arm_name,trial_status,generation_node,mass,stress,depth
0,0_0,COMPLETED,CenterOfSearchSpace,6,300,2
1,1_0,EARLY_STOPPED,Sobol,0.1,66,9
2,2_0,FAILED,Sobol,0.5,,5
3,3_0,ABANDONED,Sobol,,,7
4,4_0,COMPLETED,MBM,18,100,6
""",
    "Ray Tune": """\
,mass,stress,depth,done,training_iteration,trial_id,config/depth,logdir
0,6,300,77,False,3,fdc9c_00000,2,fdc9c_00000
1,0.1,66,77,True,1,fdc9c_00001,9,fdc9c_00001
2,nan,,77,False,3,fdc9c_00002,5,fdc9c_00002
3,18,100,77,False,3,fdc9c_00003,6,fdc9c_00003
""",
}


@pytest.mark.parametrize("tuner", EXPORTS)
@pytest.mark.filterwarnings("error")
def test_a_tuners_export_gives_its_finished_trials(tmp_path, tuner):
    (tmp_path / "trials.csv").write_text(EXPORTS[tuner])
    for source in (tmp_path / "trials.csv", pd.read_csv(io.StringIO(EXPORTS[tuner]))):
        history = read_history(source, beam_problem())
        rows = np.column_stack([history.points, history.values, history.outputs["stress"]])
        np.testing.assert_equal(rows, [[2, 6, 300], [5, np.nan, np.nan], [6, 18, 100]])


def test_a_study_of_optuna_itself():
    optuna = pytest.importorskip("optuna")
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(lambda trial: 3.0 * trial.suggest_int("depth", 1, 12), n_trials=4)
    study.ask().suggest_int("depth", 1, 12)
    history = read_history(study.trials_dataframe(), beam_problem(constraints=[]))
    assert len(history) == 4 and (history.values == 3 * history.points[:, 0]).all()


def test_rounded_rows_are_put_back_and_others_are_kept_apart():
    space = ro.Variables(**dict.fromkeys("abc", ro.Real(0, 1)))
    problem = ro.Problem(lambda x: 0, space, constraints=["a + b + c == 1"])
    rows = [[0.33, 0.33, 0.33, 1], [0.5, 0.2, 0.2, 2], [0.3333, 0.3333, 0.3233, 3], [2, 0, 0, 4]]
    history = read_history(pd.DataFrame(rows, columns=[*"abcy"]), problem)
    assert history.observed(problem).points == pytest.approx(np.full((1, 3), 1 / 3))
    assert sorted(history.observed(problem, allowed=False).means) == [2, 3, 4]


def test_a_row_with_an_unknown_option_is_left_out_by_name():
    problem = ro.Problem(lambda x: 0, ro.Variables(rule=ro.Choice(["a", "b"])))
    with pytest.warns(ro.RaysoptWarning, match="row 2: rule is empty, or none of its options"):
        assert len(read_history(pd.DataFrame({"rule": [*"acb"], "y": 1.0}), problem)) == 2


def test_another_output_does_not_stand_in_for_the_objective():
    def sale(x, rng):
        return {"cost": x["depth"] + rng.normal(), "value": 777.0}

    problem = ro.Problem(sale, BEAM, objective="cost")
    evaluated = ro.evaluate(problem, [[3], [4]], 2, **HERE)
    assert read_history(evaluated, problem).values.tolist() == evaluated["mean"].tolist()
    for columns, message in [
        (["depth", "value", "price"], "value is another output"),
        (["depth", "value", "y"], "either value or y"),
        (["depth", "cost", "cost"], "2 columns are called cost"),
    ]:
        history = pd.DataFrame([[3, 777, 1]], columns=columns)
        with pytest.raises(ro.RaysoptError, match=message):
            ro.optimize(problem, Sweep(), budget=5, history=history, **HERE)


def test_a_ratio_is_taken_from_its_two_columns():
    problem = beam_problem(objective="stress / mass", constraints=[])
    assert read_history(table_of([2]), problem).observed(problem).means.tolist() == [50]
