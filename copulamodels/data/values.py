"""Turning one column of any dtype into doubles, with NaN where it is not observed."""

import re
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from copulamodels._typing import Array
from copulamodels.data.dates import show
from copulamodels.exceptions import DataError

_PLAIN_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)


def _number(value: object) -> float | None:
    """One cell as a number, NaN if it is empty, and None if it is anything else."""
    if isinstance(value, bool | np.bool_):
        return None
    if isinstance(value, Real | Decimal):
        return float(value)
    if isinstance(value, str):
        text = value.strip()
        return float(text) if _PLAIN_NUMBER.fullmatch(text) else (None if text else np.nan)
    return np.nan if value is None or value is pd.NA or value is pd.NaT else None


def _remedy(value: object) -> str:
    if not isinstance(value, str):
        return "Remove the column, or make it the index if it holds the dates."
    if any(character.isdigit() for character in value):
        return (
            "If it is a number, tell read_csv its format with decimal= and thousands=, and strip "
            "any unit. Otherwise remove the column."
        )
    return (
        f"If it marks a missing value, read the file with na_values={value!r}. Otherwise remove "
        "the column."
    )


def read_values(column: pd.Series, owner: str, index: pd.Index) -> Array:
    """The column as doubles. ``owner`` and ``index`` say where a bad cell is."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    cells = column.to_numpy(dtype=object)
    numbers = [_number(cell) for cell in cells]
    bad = [row for row, number in enumerate(numbers) if number is None]
    if bad:
        cell = cells[bad[0]]
        kind = "the text" if isinstance(cell, str) else f"the {type(cell).__name__}"
        place = "a row with no date" if pd.isna(index[bad[0]]) else show(index[bad[0]])
        raise DataError(
            f"There is {kind} {cell!r} in {owner} at {place}, where a number "
            f"should be ({len(bad)} such cells in all). {_remedy(cell)}"
        )
    return np.array(numbers, dtype=float)
