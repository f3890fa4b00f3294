"""All outputs of a job's replications in memory, with each series as its mean and a checksum."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.observations import pieces_by_point
from raysopt.engine.request import Outcome
from raysopt.model.reductions import reduced
from raysopt.model.shapes import Series
from raysopt.stats.terms import Term
from raysopt.store.description import Labels
from raysopt.store.frames import natural_order, value_name
from raysopt.store.schema import outputs_from
from raysopt.store.shaped import shaped_from

_MOST_SHARES = 12


@dataclass(frozen=True)
class Replications:
    #: By a point's row in `points`, the places of its replications in the arrays below.
    places: dict[int, np.ndarray]
    #: Each replication's number at its point.
    numbers: np.ndarray
    #: Its `outputs` have each series' mean, and its `shaped` the labels and the series' checksums.
    outcome: Outcome
    #: The names of the numbers and the series, and of the shares of the commonest labels.
    outputs: list[str]

    def values(self, output: str, places: np.ndarray) -> np.ndarray | None:
        """None if the job has no such output. A label that never came up has the share 0."""
        if output in self.outcome.outputs:
            return self.outcome.outputs[output][places]
        name, _, label = output.partition(' == "')
        if not label or name not in self.outcome.shaped:
            return None
        items = self.outcome.shaped[name][places]
        return np.where(pd.isna(items), np.nan, items == label[:-1])

    def digest(self, output: str, places: np.ndarray) -> list[int] | None:
        items = self.outcome.shaped.get(output)
        return None if items is None else items[places].tolist()


def replications_of_pair(data: Dataset, labels: Labels) -> Replications:
    entry, points, numbers, parts = data.study["problems"][labels[0]], [], [], []
    for at, rows in pieces_by_point(data, ["value", "outputs", "labels", "series"]):
        own = pc.and_(pc.equal(rows["problem"], labels[0]), pc.equal(rows["solver"], labels[1]))
        points.append(at[own.to_numpy()])
        rows = rows.filter(own)
        numbers.append(rows["replication"].to_numpy())
        part = Outcome(rows["value"].to_numpy(), outputs_from(rows["outputs"]), {})
        for name, items in shaped_from(rows).items():
            part.shaped[name] = items
            if Series in map(type, items):
                part.outputs[name] = np.array([_mean(name, item) for item in items])
                part.shaped[name] = np.array([*map(_checksum, items)], object)
        parts.append(part)
    whole = Outcome.joined(parts)
    outputs = {name: whole.outputs[name] for name in sorted(whole.outputs, key=natural_order)}
    if not np.isnan(whole.values).all() and (objective := value_name(entry, outputs)):
        outputs = {objective: whole.values} | outputs
    shares = [
        Term(name, "is", label).text
        for name, items in whole.shaped.items()
        for label, _ in Counter(i for i in items if isinstance(i, str)).most_common(_MOST_SHARES)
    ]
    point, number = (np.concatenate([np.empty(0, int), *own]) for own in (points, numbers))
    places = pd.Series(point).groupby(point).indices
    names = list(dict.fromkeys([*outputs, *sorted(shares)]))
    return Replications(places, number, replace(whole, outputs=outputs), names)


def _mean(name: str, item: object) -> float:
    return reduced(Term(name, "mean"), item) if isinstance(item, Series) else np.nan


def _checksum(item: object) -> int | None:
    """Good within one process."""
    if not isinstance(item, Series):
        return None
    index = tuple(item.index) if item.index.dtype == object else item.index.tobytes()
    return hash((index, item.values.tobytes()))
