"""A scenario is stored as a problem of its own. Here it becomes a row beside its base point."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import Entry, is_deterministic, objective_of, of_pair, sign_of
from raysopt.model.expressions import read_statistic
from raysopt.model.failures import with_stand_in
from raysopt.stats.intervals import estimate
from raysopt.store.description import Labels, labels_of
from raysopt.store.schema import KEYS, matrix_from, outputs_from

#: The objective and each output, by replication.
Observed = tuple[np.ndarray, dict[str, np.ndarray]]


def scenario_rows(data: Dataset, labels: Labels) -> pa.Table:
    """The scenarios of a pair's base point as rows of `points`, with differences from it."""
    points, rows = data._point_rows, []
    pairs = [pair for pair in data.study["pairs"] if pair.get("scenario_of") == labels[0]]
    bases = of_pair(points, labels).filter(pc.field("status") == "base").to_pylist()
    if pairs and bases:
        seen = data._table("observations", [*KEYS, "replication", "x", "value", "outputs"])
        base = _observed(data, seen, bases[0])
        for pair in pairs:
            for row in of_pair(points, labels_of(pair)).to_pylist():
                if row["x"] == bases[0]["x"]:
                    found = _differences(data, pair, _observed(data, seen, row), base)
                    rows.append(row | found | {"problem": labels[0]})
    return pa.Table.from_pylist(rows, points.schema)


def _observed(data: Dataset, seen: pa.Table, point: Entry) -> Observed:
    problem = data.study["problems"][point["problem"]]
    rows = of_pair(seen, (point["problem"], point["solver"]))
    if len(rows):
        rows = rows.filter((matrix_from(rows["x"]) == point["x"]).all(axis=1))
    rows = rows.sort_by("replication")
    outputs = outputs_from(rows["outputs"])
    values = with_stand_in(rows["value"].to_numpy(), problem["fingerprint"].get("failure_value"))
    objective = objective_of(problem)
    statistic = read_statistic(objective, sign_of(problem)).given(outputs)
    if statistic.function != "mean":
        outputs[statistic.terms[0].text] = values
    if not statistic.is_mean and not statistic.lacking(outputs):
        return statistic.pseudo_values(outputs), outputs
    return values, outputs


def _differences(data: Dataset, pair: Entry, scenario: Observed, base: Observed) -> Entry:
    certain = is_deterministic(data.study["problems"][pair["problem"]])
    shared = min(len(scenario[0]), len(base[0]))

    def paired(mine: np.ndarray, theirs: np.ndarray) -> tuple[float, float]:
        found = estimate(mine[:shared] - theirs[:shared], pair["correlated"])
        return found.mean, 0.0 if certain else found.std_error

    difference, std_error = paired(scenario[0], base[0])
    outputs = {name: paired(v, base[1][name]) for name, v in scenario[1].items() if name in base[1]}
    return {
        "difference": difference,
        "difference_se": std_error,
        "outputs_difference": {name: mean for name, (mean, _) in outputs.items()},
        "outputs_difference_se": {name: error for name, (_, error) in outputs.items()},
    }
