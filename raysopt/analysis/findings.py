"""What a calibration or a global sensitivity has stored."""

import json
from typing import Any

import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.results import Location, Results, load
from raysopt.errors import RaysoptError
from raysopt.store.frames import variable_columns


def findings_of(results: Dataset, problem: str | None = None) -> dict[str, Any]:
    """The column `findings` of each finished run, by its problem's label, or of that one alone."""
    rows = results._run_rows.select(["problem", "findings"]).to_pylist()
    wanted = [row for row in rows if row["findings"] and problem in (None, row["problem"])]
    return {row["problem"]: json.loads(row["findings"]) for row in wanted}


def draws_of(results: Dataset, problem: str) -> pd.DataFrame:
    """A calibration's equally likely draws, with a column for each variable."""
    points, columns = results.points, variable_columns(results.study["problems"], "points")
    rows = points[(points["problem"] == problem) & (points["status"] == "draw")]
    names = [v["name"] for v in results.study["problems"][problem]["space"]["variables"]]
    return pd.DataFrame({name: rows[columns[name]].to_numpy() for name in names})


def calibrated_draws(given: Location | Results) -> pd.DataFrame:
    """The equally likely draws in a calibration's folder, with a column for each variable."""
    results = given if isinstance(given, Results) else load(given)
    folder = "what was given" if results is given else given
    if results.study["kind"] != "calibrate":
        kind = results.study["kind"]
        raise RaysoptError(f"The job in {folder} is of kind {kind}. Give a calibration's folder.")
    found = findings_of(results)
    if len(found) != 1:
        raise RaysoptError(
            f"There are {len(found)} finished calibrations in {folder}. Give a folder with one, or "
            "run the job again to finish it."
        )
    [(problem, findings)] = found.items()
    if findings["misfits"]:
        raise RaysoptError(
            f"The calibration in {folder} does not fit {', '.join(findings['misfits'])}, so it has "
            "learned nothing. Mend the model or state the data's `error`, and calibrate again."
        )
    return draws_of(results, problem)
