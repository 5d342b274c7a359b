"""Checks that the series can be modelled together."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.limits import check_size
from copulamodels.data.dates import show
from copulamodels.data.layouts import check_no_time_column
from copulamodels.data.panel import Panel
from copulamodels.exceptions import DataError

# The fewest dates on which a series, a pair or a segment is estimated.
MIN_DATES = 20
# A series that lacks more dates in a row than this has stopped, for a time or for good.
LONGEST_HOLIDAY = 10
USE_PARTIAL = 'Pass overlap="partial" to use every date that has two or more series.'


def check_several_series(panel: Panel) -> None:
    """Raise unless there are two or more series."""
    if len(panel.labels) < 2:
        raise DataError(
            f"A copula needs at least two series, but the data have only {panel.names[0]!r}. "
            "Give one column for each series. To fit one series alone, use margin.fit(series)."
        )


def check_one_series(panel: Panel) -> None:
    """Raise unless there is just one series, and it is long enough for a fit."""
    if len(panel.labels) > 1:
        raise DataError(
            f"A margin is fitted to one series, but the data have {len(panel.labels)} columns. "
            f"Pick one, as in returns[{panel.labels[0]!r}]. cm.select_margins takes a whole table."
        )
    if len(panel.index) < MIN_DATES:
        raise DataError(
            f"Column {panel.names[0]!r} has {len(panel.index)} values, and a fit needs at least "
            f"{MIN_DATES}."
        )


def check_values_vary(panel: Panel) -> None:
    """Raise unless the series run down the columns, each with values that vary."""
    k, n = panel.values.shape
    if n < MIN_DATES <= k:
        raise DataError(f"The data have {n} rows and {k} columns. Transpose them: a row per date.")
    check_size("series", k, "The number of series")
    check_no_time_column(panel.index, panel.values, panel.labels)
    for name, values in zip(panel.names, panel.values, strict=True):
        observed = values[~np.isnan(values)]
        if not observed.size:
            raise DataError(f"Column {name!r} has no values. Remove it.")
        if observed.size > 1 and _is_constant(observed):
            raise DataError(
                f"Column {name!r} is constant (always {observed[0]:g}), so it has no dependence "
                "to measure. Remove it."
            )


def _is_constant(values: Array) -> bool:
    low, high = values.min(), values.max()
    return bool(high - low <= 1e-12 * max(abs(low), abs(high)))


def common_rows(row_sets: Sequence[Array], needed: int | None = None) -> Array:
    """The rows that are in every one of the sorted sets, or in ``needed`` of them."""
    if all(rows.size == row_sets[0].size == rows[-1] + 1 for rows in row_sets):
        return row_sets[0]
    return np.flatnonzero(np.bincount(np.concatenate(row_sets)) >= (needed or len(row_sets)))


def check_overlap(
    names: Sequence[str],
    row_sets: Sequence[Array],
    overlap: Array,
    index: pd.Index,
    is_partial: bool,
) -> None:
    """Raise unless the copula has enough dates."""
    needed = MIN_DATES if is_partial else max(MIN_DATES, len(names) + 1)
    if overlap.size >= needed:
        return
    shortest = sorted(zip(names, row_sets, strict=True), key=lambda item: item[1].size)[:6]
    spans = "; ".join(
        f"{name!r} has {rows.size} from {show(index[rows[0]])} to {show(index[rows[-1]])}"
        for name, rows in shortest
    )
    remedy = "Remove the series that limits the overlap, or use longer samples."
    if len(names) > 2 and not is_partial:
        remedy = f"{USE_PARTIAL} Or {remedy.lower()}"
    raise DataError(
        f"Too little overlap: the series share {overlap.size} dates, and at least {needed} are "
        f"needed ({spans}). {remedy}"
    )


def check_distinct_movement(names: Sequence[str], values: Array) -> None:
    """Raise if, on the overlap, a series is constant or a monotone function of another.

    ``values`` has NaN where a series is absent.
    """
    absent = np.isnan(values)
    is_ragged = absent.any()
    for name, row, gaps in zip(names, values, absent, strict=True):
        if _is_constant(row[~gaps] if is_ragged else row):
            raise DataError(
                f"Column {name!r} is constant on the dates that it shares with the other series."
            )
    # Perfectly dependent series never change in opposite directions, or never in the same one.
    changes = np.sign(np.nan_to_num(np.diff(values if is_ragged else values[:, :200], axis=1)))
    agreement, moving = changes @ changes.T, np.abs(changes) @ np.abs(changes).T
    for i, j in zip(*np.nonzero(np.triu(np.abs(agreement) == moving, 1)), strict=True):
        first, second = values[[i, j]][:, ~(absent[i] | absent[j])]
        if first.size < MIN_DATES:
            continue
        for sign, kind in ((1.0, "an increasing"), (-1.0, "a decreasing")):
            if (np.diff(sign * second[np.lexsort((sign * second, first))]) >= 0).all():
                raise DataError(
                    f"Columns {names[i]!r} and {names[j]!r} are perfectly dependent: one is "
                    f"{kind} function of the other, so their copula has no density. Remove one."
                )
