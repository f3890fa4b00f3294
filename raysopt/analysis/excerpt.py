"""A part of a job's replications, for what needs few of them and must stay quick."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.observations import pieces_by_point

_MOST_HELD_BYTES = 10**8


class Excerpt(Dataset):
    """The same job, with only the first `most` replications of some rows of `points`.

    Its observations are read once, and only as far as needed. If they are large, they are not held.
    """

    def __init__(
        self, whole: Dataset, points: Sequence[int] | np.ndarray, most: int, series: bool
    ) -> None:
        super().__init__(whole._reader)
        self.study, self._point_rows = whole.study, whole._point_rows
        self._whole, self._points, self.most = whole, np.asarray(points, int), most
        self._columns = ["value", "outputs", "labels", *["series"] * series]
        self._held: list[pa.Table] | None = None
        made = self._point_rows["n"].to_numpy() + self._point_rows["failures"].to_numpy()
        self._size = int(np.minimum(made[self._points], most).sum())
        #: Whether some replications of these points are left out.
        self.is_cut = bool((made[self._points] > most).any())

    def _pieces(self, name: str, columns: Sequence[str]) -> Iterator[pa.Table]:
        for rows in self._read() if self._held is None else self._held:
            yield rows.select([column for column in columns if column in rows.column_names])

    def _read(self) -> Iterator[pa.Table]:
        held: list[pa.Table] = []
        size = count = 0
        for places, rows in pieces_by_point(self._whole, self._columns):
            wanted = np.isin(places, self._points) & (rows["replication"].to_numpy() < self.most)
            rows = rows if wanted.all() else rows.filter(wanted)
            size, count = size + rows.nbytes, count + len(rows)
            if len(rows):
                held = [*held, rows] if size <= _MOST_HELD_BYTES else []
                yield rows
            if self.is_cut and count >= self._size:
                break
        self._held = held if size <= _MOST_HELD_BYTES else None
