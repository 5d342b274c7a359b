"""Turning one column of any dtype into doubles, with NaN where it is not observed."""

import re
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.data.dates import is_dated, looks_like_date, show
from copulamodels.data.layouts import are_same_dates, long_table, own_dates
from copulamodels.exceptions import DataError

_PLAIN_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)
_WITH_SEPARATORS = re.compile(r"[+-]?\d[\d.,'\s]*|[+-]?,\d+")
_WITH_UNIT = re.compile(r"[+-]?[$€£¥]\s*[+-]?[\d.,]+|[+-]?[\d.,]+\s*([%$€£¥]|[A-Z]{3})")


def _number(value: object, dummies: bool) -> float | None:
    """One cell as a number, NaN if it is empty, and None if it is anything else."""
    if isinstance(value, bool | np.bool_):
        return float(value) if dummies else None
    if isinstance(value, Real | Decimal):
        return float(value)
    if isinstance(value, str):
        text = value.strip()
        return float(text) if _PLAIN_NUMBER.fullmatch(text) else (None if text else np.nan)
    return np.nan if value is None or value is pd.NA or value is pd.NaT else None


def _separator_remedy(text: str) -> str:
    other = re.search(r"['\s]", text)
    if other or re.search(r",\d{3}[.,]", text):
        thousands = other.group() if other else ","
        decimal = " and decimal=','" if other and "," in text else ""
        return f"Read the file with thousands={thousands!r}{decimal}."
    european = "read the file with decimal=',' and thousands='.'."
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        return (
            f"If the comma is a decimal mark, {european} If it separates thousands, read it with "
            "thousands=','."
        )
    return european.capitalize()


def _remedy(bad: list[object], column: pd.Series, n_filled: int, index: pd.Index) -> str:
    """What to do about the ``bad`` cells of a column that has ``n_filled`` cells with content."""
    first, is_whole, label = bad[0], len(bad) == n_filled, column.name
    text = first.strip() if isinstance(first, str) else ""
    if re.fullmatch(r"\([\d.,]+\)", text):
        remedy = f"data[{label!r}].str.replace('(', '-').str.rstrip(')')"
        return f"Parentheses mark a negative number: {remedy}."
    if re.fullmatch(r"[\u2010-\u2015\u2212]\s?[\d.,]+", text):
        return f"Its sign is not a plain minus: data[{label!r}].str.replace({text[0]!r}, '-')."
    if _WITH_UNIT.fullmatch(text):
        unit = re.sub(r"[\d.,+\-\s]", "", text)
        return f"Remove the unit, as in data[{label!r}].str.replace({unit!r}, '')."
    if looks_like_date(first) and is_whole:
        if is_dated(index) and not are_same_dates(index, column):
            return own_dates([label])
        if is_dated(index):
            return (
                f"The rows have these dates already, so remove it: data.drop(columns=[{label!r}])."
            )
        return f"The column holds dates. Make it the index, as read_csv(index_col={label!r}) does."
    if looks_like_date(first):
        return "A date stands among the numbers. Correct that cell, or set it to NaN."
    if _WITH_SEPARATORS.fullmatch(text):
        return _separator_remedy(text)
    is_repeated = index.has_duplicates or not is_dated(index)
    if is_whole and is_repeated and 1 < column.nunique() <= n_filled / 2:
        return long_table(label)
    marks = list(dict.fromkeys(cell for cell in bad if isinstance(cell, str)))
    marks = [mark for mark in marks if not _WITH_SEPARATORS.fullmatch(mark.strip())]
    if len(marks) > 8 and any(character.isdigit() for character in text):
        return "These cells hold numbers with other characters. Remove those characters."
    if text and not is_whole:
        return (
            "If it marks a missing value or a failed formula, read the file with "
            f"na_values={marks[0] if len(marks) == 1 else marks[:8]!r}."
        )
    if is_whole:
        return f"The column has no numbers, so remove it: data.drop(columns=[{label!r}])."
    return "Correct that cell, or set it to NaN."


def read_values(column: pd.Series, index: pd.Index, dummies: bool) -> Array:
    """The column as doubles. ``index`` says where a bad cell is, and ``dummies`` allows True and
    False."""
    if column.dtype.kind in ("iufb" if dummies else "iuf"):
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    cells = column.to_numpy(dtype=object)
    numbers = [_number(cell, dummies) for cell in cells]
    bad = [row for row, number in enumerate(numbers) if number is None]
    if bad:
        cell = cells[bad[0]]
        kind = "the text" if isinstance(cell, str) else f"the {type(cell).__name__}"
        shown = repr(cell) if isinstance(cell, str) else show(cell)
        place = "a row with no date" if pd.isna(index[bad[0]]) else show(index[bad[0]])
        n_filled = sum(number is None or not np.isnan(number) for number in numbers)
        raise DataError(
            f"There is {kind} {shown} in column {column.name!r} at {place}, where a number "
            f"should be ({len(bad)} in all). " + _remedy(list(cells[bad]), column, n_filled, index)
        )
    return np.array(numbers, dtype=float)
