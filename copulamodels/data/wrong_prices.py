"""The returns that a wrong price, an unadjusted split or a misread separator would give."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import ndimage

from copulamodels.common.aliases import Array
from copulamodels.common.messages import listed
from copulamodels.data.dates import show
from copulamodels.data.panel import Column
from copulamodels.data.quality import ColumnCheck, Finding

# In a calm sample the crash of 1987 is fifty times the usual move. A return is never this large.
_NEVER_REAL = 70.0
# The multiple of a return that is looked at, and of one that is suspect if calm dates follow it.
_LARGE, _LONE = 15.0, 40.0
# What data vendors write for a missing value.
_CODES = (99.0, 99.9, 99.99, 999.0, 999.9, 999.99, 9999.0)
# Percent log returns: the smallest usual split, three for two, less a day's move; and a price
# that is multiplied or divided by 50 or by 1000.
_SPLIT, _FIFTYFOLD, _THOUSANDFOLD = 38.0, 100.0 * np.log(50.0), 100.0 * np.log(1000.0)


def _with_corrections(values: Array, multiples: Array, jumps: Array) -> Array:
    """Flags the ``jumps``, the large returns that are soon undone, and the returns that undo them.

    A wrong price spoils two returns, and a remedy needs both.
    """
    suspect = jumps.copy()
    for t in np.flatnonzero(multiples > _LARGE):
        later = values[t + 1 : t + 6] / values[t]
        large = later[np.abs(later) > 0.15]
        suspect[t] |= bool(large.size) and abs(1.0 + large[0]) < 0.3
    for t in np.flatnonzero(suspect):
        near = slice(max(t - 5, 0), t + 6)
        suspect[near] |= (multiples[near] > 0.5 * _LARGE) & (values[near] * values[t] < 0)
    return suspect


def _is_impossible(values: Array, multiples: Array) -> Array:
    """Flags returns that are beyond any crash, that no turmoil follows, or that are a code."""
    following = np.lib.stride_tricks.sliding_window_view(np.pad(multiples[1:], (0, 5)), 5)
    aftermath = following.max(axis=1)
    is_code = np.isin(np.abs(values), _CODES) & (multiples > _LARGE)
    return (multiples > _NEVER_REAL) | ((multiples > _LONE) & (aftermath < 4.0)) | is_code


def _suspects(
    column: Column, index: pd.Index, is_jump: Callable[[Array, Array], Array]
) -> Finding | None:
    """The returns that a wrong price would give.

    A return's multiple is its size over the robust standard deviation of the 41 returns around it,
    or of all the returns if that is larger, so that a crisis and the end of a peg pass.
    """
    moving = column.values != 0
    values, rows = column.values[moving], column.rows[moving]
    if values.size < 15:
        return None
    centred = values - np.median(values)
    scale = 1.4826 * ndimage.median_filter(np.abs(centred), 41, mode="mirror")
    scale = np.maximum(scale, 1.4826 * np.median(np.abs(centred)))
    multiples = np.abs(centred) / np.where(scale > 0, scale, np.inf)
    found = np.flatnonzero(_with_corrections(centred, multiples, is_jump(values, multiples)))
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
        briefly += f", and also {listed(dates[1:], 3)}"
    return Finding(predicate, briefly, multiples[found[0]])


def _wrong_values(column: Column, index: pd.Index) -> Finding | None:
    return _suspects(column, index, _is_impossible)


def _wrong_prices(column: Column, index: pd.Index) -> Finding | None:
    def is_jump(values: Array, multiples: Array) -> Array:
        is_split = (abs(values) > _SPLIT) & (multiples > _LARGE)
        return is_split | (abs(values) > _FIFTYFOLD) | (multiples > _NEVER_REAL)

    return _suspects(column, index, is_jump)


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
