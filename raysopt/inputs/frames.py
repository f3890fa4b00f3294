"""Reads the formats that name their own columns, as a DataFrame: Parquet, JSON and XML."""

import json
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from raysopt.errors import RaysoptError
from raysopt.inputs import formats
from raysopt.inputs.files import read_bytes, read_text
from raysopt.inputs.headers import plain

MAX_BYTES = 500_000_000
MAX_CELLS = 200_000_000


def read_frame(path: Path, names: Sequence[str]) -> pd.DataFrame | None:
    """By the file's ending. None if that is another."""
    ending = path.suffix.lower()
    if path.is_dir() or ending in formats.PARQUET:
        return parquet_frame(path, MAX_CELLS)
    if ending in (".json", ".jsonl", ".ndjson"):
        return _json_frame(read_text(path, MAX_BYTES, "a JSON file"), str(path))
    return _xml_frame(path, names) if ending == ".xml" else None


def parquet_frame(path: Path, max_cells: int) -> pd.DataFrame:
    """Read a Parquet file, or a folder of them, as a DataFrame."""
    try:
        dataset = pq.ParquetDataset(path)
        if sum(part.count_rows() for part in dataset.fragments) * len(dataset.schema) > max_cells:
            raise RaysoptError(f"{path} has over {max_cells:,} cells, the limit for a table.")
        return dataset.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise RaysoptError(f"{path} cannot be read as Parquet ({str(error)[:200]}).") from None


def _json_frame(text: str, name: str) -> pd.DataFrame:
    """From objects that are rows, or from one object of columns or with a list of rows."""
    values = list(formats.json_values(text, name, json.JSONDecoder()))
    try:
        if len(values) == 1 and isinstance(values[0], dict):
            parts = list(values[0].values())
            lists = [p for p in parts if isinstance(p, list) and p and isinstance(p[0], dict)]
            if len(lists) == 1:
                return pd.json_normalize(lists[0])
            if all(isinstance(part, list | dict) for part in parts):
                return pd.DataFrame(values[0])
        if all(isinstance(value, dict) for value in values):
            return pd.json_normalize(values)
        return pd.DataFrame(values[0] if len(values) == 1 else values)
    except (ValueError, TypeError, AttributeError, RecursionError):
        raise RaysoptError(f"{name} is no table. Give a list with an object for a row.") from None


def _xml_frame(path: Path, names: Sequence[str]) -> pd.DataFrame:
    """From the kind of element that has most of the names, or else the commonest."""
    kinds: dict[str, list[dict[str, str]]] = {}
    for tag, record in formats.xml_records(read_bytes(path, MAX_BYTES, "a table"), str(path)):
        kinds.setdefault(tag, []).append(record)
    wanted = set(map(plain, names))

    def likeness(records: list[dict[str, str]]) -> tuple[int, int]:
        return len(wanted & set(map(plain, records[0]))), len(records)

    return pd.DataFrame(max(kinds.values(), key=likeness, default=[]))
