"""A plain function with a sibling module, a data file, a set-up and several outputs.

Where should a town's 40 shared bicycles stand at dawn? Run it with `raysopt run bike-share`.
"""

import heapq
from pathlib import Path

import numpy as np
import travel

import raysopt as ro

TRIPS = Path(__file__).with_name("trips.csv")
RIDE_HOURS = 0.3


def one_day(x: np.ndarray, rng: np.random.Generator, demand: travel.Demand) -> dict[str, int]:
    """`x` is the bicycles at each station, and `demand` is what the set-up returned."""
    parked, served, lost = x.tolist(), 0, 0
    riding: list[tuple[float, int]] = []
    wishes = demand.draw(rng)
    # Drawn for lost riders too, so that every point meets the same day.
    rides = rng.gamma(4, RIDE_HOURS / 4, len(wishes))
    for (time, origin, destination), ride in zip(wishes, rides, strict=True):
        while riding and riding[0][0] <= time:
            parked[heapq.heappop(riding)[1]] += 1
        if parked[origin]:
            parked[origin] -= 1
            served += 1
            heapq.heappush(riding, (time + ride, destination))
        else:
            lost += 1
    return {"lost": lost, "served": served}


problem = ro.Problem(
    one_day,
    ro.Allocation(len(travel.STATIONS), 40, names=travel.STATIONS),
    name="bike-share",
    objective="lost",
    setup=lambda: travel.Demand(TRIPS),
    files=[TRIPS],
)
