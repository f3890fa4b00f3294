"""How sure an answer is, given its problem's uncertain inputs."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import main_pairs, of_pair
from raysopt.store.description import Labels

_NUMBERS = ["chance", "chance_low", "chance_high", "input_sd", "noise_sd"]
_NUMBERS += ["removable", "removable_low", "removable_high"]


def nested_findings(data: Dataset, labels: Labels) -> dict[str, Any]:
    stored = of_pair(data._run_rows, labels)["findings"].to_pylist()
    found = json.loads(stored[0]) if stored and stored[0] else {}
    return found if "uncertainty" in found else {}


def uncertainty(data: Dataset, labels: Labels | None = None) -> pd.DataFrame:
    """A row for the objective, and one for each limit. By default, of the first run."""
    rows = nested_findings(data, labels or main_pairs(data.study)[0]).get("uncertainty", [])
    table = pd.DataFrame(rows, columns=["statistic", *_NUMBERS])
    return table.astype(dict.fromkeys(_NUMBERS, float))


def in_words(table: pd.DataFrame) -> Iterator[str]:
    """A sentence or two for each row that has something to tell, the limits first."""
    rows = table.to_dict("records")
    for row in rows[1:] + rows[:1]:
        words, subject = [], row["statistic"]
        if not np.isnan(row["chance"]):
            words.append(
                f"The chance that {subject} truly holds is {percent(row['chance'])} (95% interval "
                f"{percent(row['chance_low'])} to {percent(row['chance_high'])})."
            )
            subject = "its true level"
        if row["removable"] == 1:
            words.append(
                f"The uncertain inputs were not seen to move {subject}, and more replications "
                f"could remove from {percent(row['removable_low'])} to all of the doubt about it."
            )
        elif not np.isnan(row["removable"]):
            words.append(
                f"More replications could remove {percent(row['removable'])} of the doubt about "
                f"{subject}. The rest needs better knowledge of the inputs."
            )
        if words:
            yield " ".join(words)


def percent(share: float) -> str:
    """A sample cannot show that something is certain."""
    return "under 1%" if share < 0.005 else "over 99%" if share > 0.995 else f"{share:.0%}"
