"""The points that a study's solvers recommend."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import sign_of
from raysopt.analysis.report.parts import Listing
from raysopt.store.standing import point_text


def recommended(data: Dataset) -> Iterator[Listing]:
    runs, rows = data._outcomes, []
    runs = runs[runs["scored"] & runs["objective"].notna()]
    for (label, solver), own in runs.groupby(["problem", "solver"], sort=False):
        problem = data.study["problems"][label]
        ranked = own.iloc[
            np.lexsort((sign_of(problem) * own["objective"], own.verdict == "broken"))
        ]
        places = {"best": 0, "median": len(own) // 2} if len(own) > 1 else {"only": 0}
        for which, place in places.items():
            run = ranked.iloc[place]
            x = data._run_rows["x"][run.name].as_py()
            rows.append(
                {"problem": label, "solver": solver, "which": which, "run": run["run"]}
                | {"objective": run["objective"], "constraints": run["verdict"]}
                | {"point": point_text(problem["space"]["variables"], x)}
            )
    if rows:
        caption = (
            "Where each solver's best run and its median run ended. An estimated score of a best "
            "run is optimistic, because the run was chosen for it. results.runs has every point."
        )
        yield Listing("recommended", pd.DataFrame(rows).dropna(axis=1, how="all"), caption)
