"""The returns that a wrong price, an unadjusted split or a misread separator would give."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import ndimage

from copulamodels._messages import listed
from copulamodels._typing import Array
from copulamodels.data.dates import show
from copulamodels.data.panel import Column
from copulamodels.data.quality import ColumnCheck, Finding

# In a calm sample the crash of 1987 is fifty times the usual move. A return is never this large.
_NEVER_REAL = 70.0
# Percent log returns: the smallest usual split, three for two, less a day's move; and a price
# that is multiplied or divided by 1000.
_SPLIT, _THOUSANDFOLD = 38.0, 100.0 * np.log(1000.0)


def _suspects(
    column: Column, index: pd.Index, is_jump: Callable[[Array, Array], Array]
) -> Finding | None:
    """The returns that a wrong price would give.

    A return's multiple is its size over the robust standard deviation of the 41 returns around it,
    or of all the returns if that is larger, so that a crisis and the end of a peg pass. A suspect
    has a multiple above 15. It is either a jump, or is undone to within a fifth by one of the next
    five returns, with little movement in between.
    """
    moving = column.values != 0
    values, rows = column.values[moving], column.rows[moving]
    if values.size < 15:
        return None
    values = values - np.median(values)
    scale = 1.4826 * ndimage.median_filter(np.abs(values), 41, mode="mirror")
    scale = np.maximum(scale, 1.4826 * np.median(np.abs(values)))
    multiples = np.abs(values) / np.where(scale > 0, scale, np.inf)
    suspect = (multiples > 15.0) & is_jump(values, multiples)
    for t in np.flatnonzero(multiples > 15.0):
        later = values[t + 1 : t + 6] / values[t]
        large = later[np.abs(later) > 0.15]
        suspect[t] |= bool(large.size) and abs(1.0 + large[0]) < 0.2
    found = np.flatnonzero(suspect)
    if not found.size:
        return None
    found = found[np.argsort(-multiples[found])]
    value, dates = column.values[moving][found[0]], [show(index[row]) for row in rows[found]]
    predicate = (
        f"moves by {value:.3g} on {dates[0]}, {multiples[found[0]]:.0f} times its usual size"
    )
    briefly = f"{value:.3g} on {dates[0]}"
    if found.size > 1:
        predicate += f", and implausibly also on {listed(dates[1:], 8)}"
        briefly += f"; {found.size} dates in all"
    return Finding(predicate, briefly, multiples[found[0]])


def _wrong_values(column: Column, index: pd.Index) -> Finding | None:
    return _suspects(column, index, lambda values, multiples: multiples > _NEVER_REAL)


def _wrong_prices(column: Column, index: pd.Index) -> Finding | None:
    return _suspects(
        column, index, lambda values, multiples: (abs(values) > _SPLIT) | (multiples > _NEVER_REAL)
    )


def _thousandfold(column: Column, index: pd.Index) -> Finding | None:
    found = np.flatnonzero(np.abs(np.abs(column.values) - _THOUSANDFOLD) < _SPLIT)
    if not found.size:
        return None
    dates = [show(index[row]) for row in column.rows[found]]
    predicate = f"has a price that changes about a thousandfold on {listed(dates, 8)}"
    return Finding(predicate, listed(dates, 3), found.size)


_SUSPECT = "have moves that look like a wrong price or an unadjusted split"
_REMOVE = (
    "A single such value can distort a margin and every correlation. Check the prices there, and "
    "set each return that is not real to NaN."
)
WRONG_VALUES = ColumnCheck(_wrong_values, _SUSPECT, _REMOVE)
_WRONG_PRICES = ColumnCheck(_wrong_prices, _SUSPECT, _REMOVE)
_THOUSANDS = ColumnCheck(
    _thousandfold,
    "have prices that change a thousandfold",
    "If the file separates thousands with a point, as in 1.283 for 1283, read it with "
    "read_csv(..., thousands='.', decimal=','). If a comma does so, use thousands=',' and "
    "decimal='.'. Otherwise check the prices there.",
)


def price_warnings(returns: list[Column], index: pd.Index) -> list[str]:
    """Warnings of wrong prices, from their log ``returns`` in percent."""
    others = [column for column in returns if _thousandfold(column, index) is None]
    return _THOUSANDS.warnings(returns, index) + _WRONG_PRICES.warnings(others, index)
