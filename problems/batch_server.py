"""Mixed Variables: a Choice, an Integer and a Real on a log scale, tied by a `feasible` rule."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

import raysopt as ro

#: Milliseconds to start a batch and per request in it, the largest batch, and the rent, which is
#: counted in milliseconds of latency.
MACHINES = {
    "small": (8.0, 1.5, 8, 0.0),
    "medium": (6.0, 0.6, 24, 5.0),
    "large": (5.0, 0.2, 64, 15.0),
}
REQUESTS = 500


def batch_server(
    rate: Annotated[float, Field(gt=0, description="Requests per millisecond.")] = 0.8,
) -> ro.Problem:
    """A server's machine, batch size and patience, for the least latency plus rent."""
    return ro.Problem(
        _serve,
        ro.Variables(
            machine=ro.Choice(list(MACHINES)),
            batch=ro.Integer(1, 64),
            patience=ro.Real(0.01, 100, log=True),
        ),
        name="batch-server",
        objective="cost",
        feasible=_fits_in_memory,
        args=(rate,),
    )


def _fits_in_memory(x: dict[str, Any]) -> bool:
    return x["batch"] <= MACHINES[x["machine"]][2]


def _serve(x: dict[str, Any], rng: np.random.Generator, rate: float) -> dict[str, float]:
    """A free machine starts a batch once it is full, or its first request has lost patience."""
    start_up, each, _, rent = MACHINES[x["machine"]]
    arrivals = rng.exponential(1 / rate, REQUESTS).cumsum()
    finished = np.empty(REQUESTS)
    first, free, batches = 0, 0.0, 0
    while first < REQUESTS:
        waiting = arrivals[first : first + x["batch"]]
        full = waiting[-1] if len(waiting) == x["batch"] else np.inf
        begin = max(free, min(full, waiting[0] + x["patience"]))
        size = int(waiting.searchsorted(begin, "right"))
        finished[first : first + size] = free = begin + start_up + each * size
        first, batches = first + size, batches + 1
    latency = (finished - arrivals).mean()
    return {"cost": latency + rent, "latency": latency, "mean_batch": REQUESTS / batches}
