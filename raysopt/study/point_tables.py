"""Points from a table: a DataFrame, a Parquet file or a CSV file."""

from pathlib import Path
from typing import Any

import pandas as pd

from raysopt.errors import RaysoptError
from raysopt.model.spaces import Space


def rows_of(source: Any, space: Space) -> list[tuple[str, Any]]:
    """Each row's place, for error messages, and its point as `space.encode` takes it."""
    if not hasattr(source, "columns"):
        path = Path(source)
        if not path.is_file():
            raise RaysoptError(f"There is no file {path}. Check the path.")
        source = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)
    rows = source[list(space.names)].to_dict("records")
    return [(f"Row {i + 1}", row) for i, row in enumerate(rows)]
