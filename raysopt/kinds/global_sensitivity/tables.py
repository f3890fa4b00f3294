"""A global sensitivity's table: each input's indices for each output."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from raysopt.analysis.findings import findings_of
from raysopt.analysis.kind_tables import Tables, stacked
from raysopt.procedures.record import Row

#: If a larger share of the variance may have been missed, the reader is told.
MUCH_MISSED = 0.3


class GlobalSensitivityTables(Tables):
    def summary(self) -> pd.DataFrame:
        found = findings_of(self.data)
        tables = [indices(own).assign(problem=label) for label, own in found.items()]
        return stacked([table[["problem", *table.columns[:-1]]] for table in tables])

    def printed(self, summary: pd.DataFrame) -> pd.DataFrame:
        shown = summary.round(3)
        return shown.drop(columns="problem") if summary["problem"].nunique() == 1 else shown


def indices(found: Row) -> pd.DataFrame:
    """A row for each output and input, with each output's largest total index first."""
    tables = []
    for output in found["outputs"]:
        columns = {"output": output["name"], "input": [each["name"] for each in found["inputs"]]}
        for index in ("first_order", "total"):
            columns |= zip([index, f"{index}_low", f"{index}_high"], output[index], strict=True)
        table = pd.DataFrame(
            columns | {"noise": np.nan if output["noise"] is None else output["noise"]}
        )
        tables.append(table.sort_values("total", ascending=False, kind="stable"))
    return pd.concat(tables, ignore_index=True)


def doubts(found: Row) -> Iterator[str]:
    """Why some outputs' intervals are wide."""
    for output in found["outputs"]:
        name, missed = output["name"], output["unexplained"]
        if missed is None or missed <= MUCH_MISSED:
            continue
        if output["noise"] is None:
            cause = "no point was repeated, so noise cannot be told from signal. Add replications"
        elif output["noise"] > 0.7:
            cause = f"{output['noise']:.0%} of its variance is noise. More calls would help"
        elif output["missing"] > 0.05:
            cause = f"{output['missing']:.0%} of the points have no value. Narrow the bounds"
        else:
            cause = "it is too rough for so few calls. More calls or fewer inputs would help"
        yield f"The indices of {name} are unsure, as their intervals show: {cause}."
