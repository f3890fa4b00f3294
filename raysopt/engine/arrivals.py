"""The order in which an asynchronous run took its results, as rows of the journal.

Each row has the purpose "arrival", its place in that order as `replication`, and the batch's ticket
as `stream`. So the order travels wherever the observations do, and a replay follows it.
"""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from raysopt.store.schema import LOG, conform

_PURPOSE = "arrival"


def arrival_rows(tickets: Sequence[int], first: int = 0) -> pa.Table:
    """Rows for the tickets that were taken from the place `first` on."""
    columns = {
        "purpose": [_PURPOSE] * len(tickets),
        "stream": tickets,
        "replication": range(first, first + len(tickets)),
    }
    return conform(pa.table(columns), LOG)


def split_arrivals(log: pa.Table) -> tuple[dict[int, int], pa.Table]:
    """A log's tickets, by their places, and its observations."""
    is_arrival = pc.equal(log["purpose"], _PURPOSE)
    rows = log.filter(is_arrival)
    tickets = dict(zip(rows["replication"].to_pylist(), rows["stream"].to_pylist(), strict=True))
    return tickets, log.filter(pc.invert(is_arrival)) if tickets else log
