"""Checks that the series can be modelled together."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from copulamodels._typing import Array
from copulamodels.data.dates import is_dated, show
from copulamodels.data.panel import Column, Panel
from copulamodels.exceptions import DataError

MIN_OVERLAP = 20
_DAILY_STAMPS = (
    "For daily data from different time zones or hours, reduce each series to its own calendar "
    "days before joining them: s.index.tz_localize(None).normalize()."
)


def check_shape(panel: Panel) -> None:
    """Raise unless there are two or more series, each with values that vary."""
    k, n = panel.values.shape
    if k < 2:
        raise DataError(
            f"A copula needs at least two series, but the data have only {panel.names[0]!r}. "
            "Give one column for each series."
        )
    if n < MIN_OVERLAP <= k:
        raise DataError(f"The data have {n} rows and {k} columns. Transpose them: a row per date.")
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


def common_rows(row_sets: Sequence[Array]) -> Array:
    """The rows that are in every one of the sorted sets."""
    if all(rows.size == row_sets[0].size == rows[-1] + 1 for rows in row_sets):
        return row_sets[0]
    return np.flatnonzero(np.bincount(np.concatenate(row_sets)) == len(row_sets))


def check_overlap(
    names: Sequence[str], row_sets: Sequence[Array], overlap: Array, index: pd.Index
) -> None:
    """Raise unless the series share enough dates."""
    needed = max(MIN_OVERLAP, len(names) + 1)
    if overlap.size >= needed:
        return
    shortest = sorted(zip(names, row_sets, strict=True), key=lambda item: item[1].size)[:6]
    spans = "; ".join(
        f"{name!r} has {rows.size} from {show(index[rows[0]])} to {show(index[rows[-1]])}"
        for name, rows in shortest
    )
    remedy = "Remove the series that limits the overlap, or use longer samples."
    if isinstance(index, pd.DatetimeIndex) and (index != index.normalize()).any():
        remedy += f" {_DAILY_STAMPS}"
    raise DataError(
        f"Too little overlap: the series share {overlap.size} dates, and at least {needed} are "
        f"needed ({spans}). {remedy}"
    )


def check_distinct_movement(names: Sequence[str], values: Array) -> None:
    """Raise if, on the overlap, a series is constant or a monotone function of another."""
    for name, row in zip(names, values, strict=True):
        if _is_constant(row):
            raise DataError(
                f"Column {name!r} is constant on the dates that all series share. Remove it, or "
                "set its filled-in values to NaN."
            )
    # Perfectly dependent series never change in opposite directions, or never in the same one.
    changes = np.sign(np.diff(values[:, :200], axis=1))
    agreement, moving = changes @ changes.T, np.abs(changes) @ np.abs(changes).T
    for i, j in zip(*np.nonzero(np.abs(agreement) == moving), strict=True):
        if i >= j:
            continue
        for sign, kind in ((1.0, "an increasing"), (-1.0, "a decreasing")):
            second = sign * values[j]
            if (np.diff(second[np.lexsort((second, values[i]))]) >= 0).all():
                raise DataError(
                    f"Columns {names[i]!r} and {names[j]!r} are perfectly dependent: one is "
                    f"{kind} function of the other, so their copula has no density. Remove one."
                )


def looks_like_levels(column: Column) -> str | None:
    """A warning if the series wanders as a price does."""
    centred = column.values - column.values.mean()
    persistence = 1.0 - 0.5 * np.square(np.diff(centred)).sum() / (centred @ centred)
    if persistence < (0.9 if column.values.min() > 0 else 0.98):
        return None
    return (
        f"Column {column.name!r} looks like price levels: its autocorrelation is "
        f"{persistence:.3f}. If it is, model cm.log_returns(prices) instead."
    )


def many_ties(column: Column) -> str | None:
    """A warning if the series is too discrete for ranks."""
    sizes, n = np.unique(column.values, return_counts=True)[1], column.values.size
    tied = sizes @ (sizes - 1.0) / (n * (n - 1.0))
    if tied <= 0.05:
        return None
    return (
        f"Column {column.name!r} has only {sizes.size} distinct values, and {tied:.0%} of its "
        "pairs are tied. Rank methods assume continuous data, so the estimates are biased."
    )


def looks_uniform(column: Column) -> str | None:
    """A warning if the series has already been transformed to (0, 1)."""
    values = column.values
    if values.min() < 0 or values.max() > 1 or abs(values.mean() - 0.5) > 0.2 or values.std() < 0.2:
        return None
    return (
        f"Column {column.name!r} looks like uniforms, but is given a margin for returns. If it "
        "is already transformed to (0, 1), use margins='uniform'."
    )


def _stray_zeros(column: Column) -> Array:
    """The rows of a column's zeros, unless other values repeat as well, as in discrete data."""
    zero = column.values == 0
    if zero.sum() < 10:
        return column.rows[:0]
    repeats = np.unique(column.values[~zero], return_counts=True)[1].max(initial=0)
    return column.rows[zero & (zero.sum() > 2 * repeats)]


def _filled_days(columns: Sequence[Column], index: pd.Index) -> list[str]:
    """A warning if there are as many zero returns as prices carried over closed days give."""
    zeros = [_stray_zeros(column) for column in columns]
    effect = "Such dates distort the tails. If prices were carried forward, leave those dates out."
    if all(rows.size for rows in zeros):
        still, shared = common_rows(zeros), common_rows([column.rows for column in columns])
        if still.size >= max(10, 0.02 * shared.size):
            return [
                f"Every series is exactly zero on {still.size} of the {shared.size} shared dates, "
                f"first on {show(index[still[0]])}. {effect}"
            ]
    return [
        f"Column {column.name!r} is exactly zero on {rows.size} of its {column.rows.size} dates, "
        f"first on {show(index[rows[0]])}. {effect}"
        for column, rows in zip(columns, zeros, strict=True)
        if rows.size >= 0.2 * column.rows.size
    ]


def alignment_warnings(columns: Sequence[Column], index: pd.Index) -> list[str]:
    """Warnings for series that seem to be filled in, or to be on different calendars."""
    found = []
    for column in columns:
        changes = np.flatnonzero(column.values[1:] != column.values[:-1])
        if changes.size + MIN_OVERLAP <= column.values.size:
            edges = np.concatenate([[-1], changes, [column.values.size - 1]])
            longest = int(np.argmax(np.diff(edges)))
            first, length = edges[longest] + 1, edges[longest + 1] - edges[longest]
            if length >= MIN_OVERLAP:
                found.append(
                    f"Column {column.name!r} repeats the value {column.values[first]:g} on "
                    f"{length} dates from {show(index[column.rows[first]])}. If those were "
                    "filled in, set them to NaN."
                )
    found = found or _filled_days(columns, index)
    shared = common_rows([column.rows for column in columns]) if is_dated(index) else None
    if shared is not None:
        counts = [np.ptp(np.searchsorted(column.rows, shared[[0, -1]])) + 1 for column in columns]
        if shared.size < 0.6 * max(counts):
            found.append(
                f"From {show(index[shared[0]])} to {show(index[shared[-1]])}, column "
                f"{columns[int(np.argmax(counts))].name!r} has {max(counts)} dates, of which all "
                f"series share {shared.size}. Check that they have one frequency. {_DAILY_STAMPS}"
            )
    return found
