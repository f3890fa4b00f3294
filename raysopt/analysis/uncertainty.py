"""How sure an answer is, given its problem's uncertain inputs."""

import json
from collections.abc import Iterator
from typing import Any

import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import Entry, main_pairs, of_pair
from raysopt.store.description import Labels

_NUMBERS = ["chance", "chance_low", "chance_high", "input_sd", "noise_sd"]
_NUMBERS += ["removable", "removable_low", "removable_high"]


def uncertain_inputs(problem: Entry) -> dict[str, str]:
    """What each input, or each group that is drawn together, is drawn from."""
    found = problem["fingerprint"].items()
    return {key.partition(" ")[2]: text for key, text in found if key.startswith("uncertain ")}


def nested_findings(data: Dataset, labels: Labels) -> dict[str, Any]:
    stored = of_pair(data._run_rows, labels)["findings"].to_pylist()
    found = json.loads(stored[0]) if stored and stored[0] else {}
    return found if "uncertainty" in found else {}


def uncertainty(data: Dataset, labels: Labels | None = None) -> pd.DataFrame:
    """A row for the objective, and one for each limit. By default, of the first run."""
    rows = nested_findings(data, labels or main_pairs(data.study)[0]).get("uncertainty", [])
    table = pd.DataFrame(rows, columns=["statistic", *_NUMBERS])
    return table.astype(dict.fromkeys(_NUMBERS, float))


def chances(data: Dataset, labels: Labels) -> Iterator[str]:
    """A sentence for each limit."""
    for row in uncertainty(data, labels).dropna(subset="chance").itertuples():
        yield (
            f"Given the uncertain inputs, the chance that {row.statistic} truly holds is "
            f"{percent(row.chance)} (95% interval {percent(row.chance_low)} to "
            f"{percent(row.chance_high)})."
        )


def all_chances(data: Dataset) -> Iterator[str]:
    """Those of each of a job's answers."""
    pairs = main_pairs(data.study)
    for labels in pairs:
        if not uncertain_inputs(data.study["problems"][labels[0]]):
            continue
        for text in chances(data, labels):
            yield text if len(pairs) == 1 else f"{', '.join(labels)}: {text}"


def remedies(table: pd.DataFrame) -> Iterator[str]:
    """For each statistic, what could remove the doubt about it."""
    for row in table.dropna(subset="removable").itertuples():
        if row.removable == 1:
            yield (
                f"The inputs were not seen to move {row.statistic}. More replications could remove "
                f"at least {row.removable_low:.0%} of the doubt about it, and more "
                "nested_replications would tell how much."
            )
        else:
            yield (
                f"More replications could remove {percent(row.removable)} of the doubt about "
                f"{row.statistic}. The rest needs better knowledge of the inputs."
            )


def percent(share: float) -> str:
    """A sample cannot show that something is certain."""
    return "under 1%" if share < 0.005 else "over 99%" if share > 0.995 else f"{share:.0%}"
