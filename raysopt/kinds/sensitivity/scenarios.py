"""A scenario is stored as a problem of its own. Here it becomes a row beside its base point."""

from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import Entry, known_of, objective_of, of_pair, sign_of
from raysopt.model.expressions import read_statistic
from raysopt.model.failures import with_stand_in
from raysopt.stats.replications import Replications
from raysopt.stats.statistic import Statistic
from raysopt.store.description import Labels, labels_of
from raysopt.store.estimates import difference_columns, named_columns
from raysopt.store.frames import value_name
from raysopt.store.schema import KEYS, matrix_from, outputs_from


def scenario_rows(data: Dataset, labels: Labels) -> pa.Table:
    """The scenarios of a pair's base point as rows of `points`, with differences from it."""
    points, rows = data._point_rows, []
    pairs = [pair for pair in data.study["pairs"] if pair.get("scenario_of") == labels[0]]
    bases = of_pair(points, labels).filter(pc.field("status") == "base").to_pylist()
    if pairs and bases:
        seen = data._table("observations", [*KEYS, "replication", "x", "value", "outputs"])
        correlated = any(pair.get("correlated") for pair in pairs)
        base = _observed(data, seen, bases[0], correlated)
        for pair in pairs:
            for row in of_pair(points, labels_of(pair)).to_pylist():
                if row["x"] == bases[0]["x"]:
                    scenario = _observed(data, seen, row, correlated)
                    found = _differences(data.study["problems"][labels[0]], row, scenario, base)
                    rows.append(row | found | {"problem": labels[0]})
    return pa.Table.from_pylist(rows, points.schema)


def _observed(data: Dataset, seen: pa.Table, point: Entry, correlated: bool) -> Replications:
    problem = data.study["problems"][point["problem"]]
    rows = of_pair(seen, (point["problem"], point["solver"]))
    if len(rows):
        rows = rows.filter((matrix_from(rows["x"]) == point["x"]).all(axis=1))
    rows = rows.sort_by("replication")
    outputs = outputs_from(rows["outputs"])
    values = with_stand_in(rows["value"].to_numpy(), problem["fingerprint"].get("failure_value"))
    if name := value_name(problem, outputs):
        outputs[name] = values
    return Replications(outputs, partial(known_of, problem), correlated)


def _differences(problem: Entry, row: Entry, scenario: Replications, base: Replications) -> Entry:
    objective = read_statistic(objective_of(problem), sign_of(problem))
    names = [name for name, _ in row["outputs"] or () if name in base.columns]
    outputs = {name: scenario.difference(base, Statistic.of(name)) for name in names}
    found = difference_columns(scenario.difference(base, objective))
    return found | named_columns("outputs_difference", outputs)
