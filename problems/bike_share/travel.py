"""Who wants to ride where, and when. The rates in trips.csv are invented."""

from pathlib import Path

import numpy as np
import pandas as pd

STATIONS = ["station", "campus", "harbour", "hills"]


class Demand:
    """Poisson streams of riders. Reading them takes longer than simulating a day does."""

    def __init__(self, file: Path) -> None:
        table = pd.read_csv(file)
        self.begin = table["from_hour"].to_numpy(float)
        self.hours = table["to_hour"].to_numpy(float) - self.begin
        self.mean = table["per_hour"].to_numpy(float) * self.hours
        self.routes = table[["origin", "destination"]].map(STATIONS.index).to_numpy()

    def draw(self, rng: np.random.Generator) -> list[tuple[float, int, int]]:
        """A day's riders in order: the hour, the origin and the destination."""
        rows = np.repeat(np.arange(len(self.mean)), rng.poisson(self.mean))
        times = self.begin[rows] + self.hours[rows] * rng.random(len(rows))
        return sorted(zip(times.tolist(), *self.routes[rows].T.tolist(), strict=True))
