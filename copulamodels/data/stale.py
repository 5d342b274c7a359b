"""The returns that prices give when they are carried forward over dates without a trade."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.messages import listed, quoted
from copulamodels.data.dates import show
from copulamodels.data.panel import Column, row_flags
from copulamodels.data.quality import ColumnCheck, Finding

# The shortest suspect run of one value. Liquid prices have stood still for ten days in the past.
# A run at the end needs less, since it sets the variance that a forecast starts from.
_RUN, _FINAL_RUN = 12, 5
# Among the last dates, returns that differ by this share of what is usual hardly vary.
_END, _USUAL, _STILL = 60, 500, 0.02
_REMEDY = (
    "If prices were carried forward, cm.log_returns(prices, stale='drop') leaves those dates out "
    "and keeps every move, as returns.mask(returns == 0) does for returns."
)


def _long_runs(values: Array) -> list[slice]:
    """The stretches of one repeated value that are too long to be chance, in time order."""
    changes = np.flatnonzero(values[1:] != values[:-1])
    if changes.size + _FINAL_RUN > values.size:
        return []
    edges, runs = np.concatenate([[0], changes + 1, [values.size]]), []
    for i in np.flatnonzero(np.diff(edges) >= _FINAL_RUN):
        start, stop = edges[i : i + 2].tolist()
        length, is_final = stop - start, stop == values.size
        # In discrete data a value is common, and its runs are long by chance.
        share = ((values == values[start]).sum() - length) / max(values.size - length, 1)
        chance = share**length * (1 if is_final else values.size)
        if length >= 20 or (chance < 1e-3 and (is_final or length >= _RUN)):
            runs.append(slice(start, stop))
    return runs


def _still_end(column: Column, index: pd.Index) -> Finding | None:
    """A stretch near the end in which the returns hardly differ, though they are not equal."""
    changes = np.abs(np.diff(column.values[-_USUAL - _END :]))
    if changes.size < 2 * _END:
        return None
    windows = np.lib.stride_tricks.sliding_window_view(changes[-_END:], _RUN)
    usual = np.partition(changes, 3 * changes.size // 4)[3 * changes.size // 4]
    limit = _STILL * usual
    still = np.flatnonzero((windows < limit).sum(axis=1) >= _RUN - 3)
    if not still.size or np.unique(column.values[-_USUAL:]).size < 20:  # discrete data stand still
        return None
    small = np.abs(np.diff(column.values)) < limit
    last = small.size - _END + still[-1] + _RUN
    first = last - 1 - int(np.argmax(np.cumsum(small[last - 1 :: -1] - 0.5)))
    span = f"from about {show(index[column.rows[first]])} to {show(index[column.rows[last]])}"
    return Finding(
        f"hardly varies {span}, as filled-in prices or other units would",
        span,
        last - first,
        column.rows[first : last + 1],
    )


def _run(column: Column, index: pd.Index) -> Finding | None:
    runs = _long_runs(column.values)
    if not runs:
        return None
    longest, final = max(runs, key=lambda run: run.stop - run.start), runs[-1]
    spans = []
    for run in [longest] if final == longest else [longest, final]:
        span = f"{run.stop - run.start} dates from {show(index[column.rows[run.start]])}"
        if run.stop == column.values.size:
            spans.append(f"its last {span}")
        elif run == longest:
            spans.append(span)
    briefly = " and ".join(spans)
    if len(runs) > len(spans):
        briefly += f"; {len(runs)} such runs in all"
    predicate = f"repeats the value {column.values[longest.start]:g} on {briefly}"
    rows = np.concatenate([column.rows[run] for run in runs])
    return Finding(predicate, briefly, longest.stop - longest.start, rows)


def _stale_value(column: Column) -> tuple[float, Array]:
    """The value that an unchanged price gives, and its rows outside the long runs.

    That value is zero unless a constant, such as the mean, was taken from the returns. It must be
    twice as common as any other, which it is not in discrete data.
    """
    values = column.values
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max(initial=0) < 10:
        return 0.0, column.rows[:0]
    value, counts = float(distinct[counts.argmax()]), np.sort(counts)
    stale = values == value
    for run in _long_runs(values):
        stale[run] = False
    is_central = value == 0 or values.min() < value < values.max()
    stands_out = stale.sum() >= max(10, 2 * counts[:-1].max(initial=0) + 1)
    return value, column.rows[stale & (is_central and stands_out)]


def _often_stale(column: Column, index: pd.Index) -> Finding | None:
    (value, rows), n = _stale_value(column), column.rows.size
    # Liquid prices stand still on up to 3% of their dates, and more often in a short calm spell.
    if rows.size < min(0.2 * n, 0.04 * n + 35):
        return None
    first, shown = f"first on {show(index[rows[0]])}", f"{value:g}" if value else "zero"
    predicate = f"is exactly {shown} on {rows.size} of its {n} dates, {first}"
    return Finding(predicate, f"{rows.size / n:.0%}, {first}", rows.size / n, rows)


RUNS = ColumnCheck(
    "stale run",
    _run,
    "repeat one value for long",
    f"A run makes the variance, and a forecast after it, far too small. {_REMEDY}",
)
STILL_END = ColumnCheck(
    "hardly varies",
    lambda column, index: None if _long_runs(column.values[-_END:]) else _still_end(column, index),
    "hardly vary near their end",
    "That makes the variance, and every forecast, far too small. Correct the units, or set the "
    "returns on those dates to NaN.",
)
_DISTORT = f"Such dates distort the tails. {_REMEDY}"
_OFTEN_STALE = ColumnCheck("stale", _often_stale, "are often unchanged", _DISTORT)
# Without so large a share of its dates, a series' step is no longer one date, but a forecast counts
# it as one.
_THIN = 0.2
_SELDOM = (
    "Such dates distort the tails, and are too many to leave out. Returns over longer periods, "
    "such as cm.log_returns(prices, freq='W-WED'), have fewer."
)
CHECKS = (RUNS, STILL_END, _OFTEN_STALE)


def _closed_dates(columns: Sequence[Column], index: pd.Index) -> tuple[Array, Array, bool]:
    """Flags of the stale values; the rows on which markets seem closed; and whether all were."""
    stale = row_flags([_stale_value(column)[1] for column in columns], len(index))
    still = stale.sum(axis=0)
    observed = row_flags([column.rows for column in columns], len(index)).sum(axis=0)
    dates = np.flatnonzero((observed > 1) & (still == observed))
    if dates.size >= max(10, 0.02 * (observed > 1).sum()):
        return stale, dates, True
    dates = np.flatnonzero((still >= 10) & (still >= 0.25 * observed))
    return stale, dates if dates.size >= 10 else dates[:0], False


def closed_market_rows(columns: Sequence[Column], index: pd.Index) -> list[Array]:
    """For each series, the rows on which it is unchanged together with a whole market."""
    stale, dates, _ = _closed_dates(columns, index)
    return [dates[flags[dates]] for flags in stale]


def _scattered_warnings(columns: Sequence[Column], index: pd.Index) -> list[str]:
    """A warning of single stale dates: in all series at once, in one series, or in one market."""
    stale, dates, all_closed = _closed_dates(columns, index)
    if not stale.any():
        return []
    if all_closed:
        first = show(index[dates[0]])
        return [f"Every series is unchanged on {dates.size} dates, first on {first}. {_DISTORT}"]
    found = [text.removesuffix(_DISTORT) for text in _OFTEN_STALE.warnings(columns, index)]
    if dates.size:
        counts = stale[:, dates].sum(axis=1)
        names = [columns[j].name for j in np.argsort(-counts) if counts[j] >= 0.2 * dates.size]
        found.append(
            f"On {dates.size} dates, over a quarter of the series are unchanged, as when a "
            "closed market's prices are filled in: "
            f"{listed([show(index[row]) for row in dates], 8)}. The series that are most often "
            f"among them are {quoted(names)}. "
        )
    is_thin = (stale.sum(axis=1) > _THIN * np.array([c.rows.size for c in columns])).any()
    return ["".join(found) + (_SELDOM if is_thin else _DISTORT)] if found else []


def stale_warnings(columns: Sequence[Column], index: pd.Index) -> list[str]:
    """Warnings for returns whose prices seem to have been carried forward."""
    in_runs = RUNS.warnings(columns, index) + STILL_END.warnings(columns, index)
    return in_runs + _scattered_warnings(columns, index)
