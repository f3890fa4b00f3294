"""A folder's observations of one problem, for a model to be fitted to."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import Entry, is_deterministic
from raysopt.engine.request import Outcome
from raysopt.errors import RaysoptError
from raysopt.store.frames import value_name
from raysopt.store.schema import matrix_from, outputs_from
from raysopt.store.shaped import shaped_from


@dataclass(frozen=True)
class StoredCalls:
    #: The problem's label, and its entry in study.json.
    label: str
    problem: Entry
    points: np.ndarray
    #: The objective's output is among its `outputs`.
    outcome: Outcome
    #: Whether each call's noise is its own. Of those on common random numbers, only the first is.
    independent: np.ndarray


def stored_calls(results: Dataset, label: str | None = None) -> StoredCalls:
    """`label` chooses the problem, if the folder has several."""
    labels = list(results.study["problems"])
    if label not in labels and len(labels) != 1:
        raise RaysoptError(
            f"These results have the problems {', '.join(labels)}. Give the problem that is meant, "
            "under its label there."
        )
    if label is None or label not in labels:
        label = labels[0]
    pairs = [pair for pair in results.study["pairs"] if pair["problem"] == label]
    complete = [pair["solver"] for pair in pairs if pair["record"] == "all"]
    own = (pc.field("problem") == label) & pc.field("solver").isin(complete or [""])
    rows = results._table("observations").filter(own & (pc.field("purpose") != "history"))
    if not len(rows):
        raise RaysoptError(
            "These results hold no observations. A job keeps them with `record: all`."
        )
    problem, values = results.study["problems"][label], rows["value"].to_numpy()
    outputs = outputs_from(rows["outputs"])
    if not np.isnan(values).all() and (name := value_name(problem, outputs)):
        outputs[name] = values
    addresses = rows.select(["run", "purpose", "stream", "replication"]).to_pandas()
    independent = ~addresses.duplicated().to_numpy() | is_deterministic(problem)
    outcome = Outcome(values, outputs, {}, shaped=shaped_from(rows))
    return StoredCalls(label, problem, matrix_from(rows["x"]), outcome, independent)


def digest_of_calls(points: np.ndarray, outcome: Outcome) -> str:
    numbers = [points, *(outcome.outputs[name] for name in sorted(outcome.outputs))]
    digest = hashlib.sha256(b"".join(np.nan_to_num(a, nan=np.inf).tobytes() for a in numbers))
    for i in range(0, len(points), -(-len(points) // 100)):
        digest.update(repr(sorted(outcome.digests(i).items())).encode())
    return digest.hexdigest()[:16]
