"""Series whose dates do not line up: other stamps, other weeks, other frequencies and gaps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.messages import listed
from copulamodels.data.checks import LONGEST_HOLIDAY, MIN_DATES
from copulamodels.data.dates import DAILY_STAMPS, as_stamps, is_dated, show
from copulamodels.data.panel import Column, row_flags
from copulamodels.data.quality import ColumnCheck, Finding
from copulamodels.exceptions import DataError

# Each of pandas' periods: its name, and the range of a series' median step in days.
_PERIODS = {
    "D": ("day", 0.9, 1.1),
    "W": ("week", 6.0, 8.0),
    "M": ("month", 27.0, 33.0),
    "Q": ("quarter", 85.0, 97.0),
    "Y": ("year", 355.0, 375.0),
}
# The share of a pair's returns that may cover different spans. National holidays give up to 4%,
# and weekends 20%.
_TOLERATED_SPANS = 0.12


def _days(index: pd.Index) -> Array:
    """Each date as days after the first."""
    stamps = as_stamps(index)
    return np.asarray((stamps - stamps[0]) / pd.Timedelta(days=1))


def _pair_counts(flags: Array, others: Array | None = None) -> Array:
    """For each row of ``flags`` and each of ``others``, by default the same rows, the number of
    places where both are true."""
    numbers = flags.astype(float)
    return (numbers @ (numbers if others is None else others.astype(float)).T).astype(int)


def _worst_pair(scores: Array) -> tuple[int, int]:
    return divmod(int(np.argmax(scores)), len(scores))


def _other_pairs(flags: Array, predicate: str) -> str:
    more = np.triu(flags | flags.T).sum() - 1
    return f", and {more} more pairs {predicate}" if more else ""


def _long_gap(column: Column, index: pd.Index) -> Finding | None:
    if column.rows.size < 3:
        return None
    gaps = np.diff(_days(index)[column.rows] if is_dated(index) else column.rows)
    long = np.flatnonzero(gaps > max(20.0, 5.0 * np.median(gaps)))
    if not long.size:
        return None
    long = long[np.argsort(-gaps[long])]
    start, ends = show(index[column.rows[long[0]]]), [show(index[r]) for r in column.rows[long + 1]]
    predicate = (
        f"has no price between {start} and {ends[0]}, so its return on {ends[0]} covers that whole "
        "gap"
    )
    if long.size > 1:
        predicate += f", as do its returns on {listed(ends[1:], 8)}"
    return Finding(predicate, listed(ends, 4), gaps[long[0]], column.rows[long + 1])


LONG_GAPS = ColumnCheck(
    "long gap",
    _long_gap,
    "have a return that spans a long gap",
    "cm.check_prices(prices) lists the dates. Set each such return to NaN unless you want it.",
)


class PairFinding(NamedTuple):
    """A message on two series, with the name of one and a row that shows the fault."""

    name: str
    row: int
    text: str


class _OtherStamps(NamedTuple):
    """Two series of one frequency: the periods and the stamps that they share, and a message."""

    periods: int
    stamps: int
    finding: PairFinding


def _other_stamps(columns: Sequence[Column], index: pd.Index) -> _OtherStamps | None:
    """The pair that loses most of its days, weeks or months by stamping them differently."""
    if not isinstance(index, pd.DatetimeIndex):
        return None
    days = _days(index)
    steps = [np.median(np.diff(days[c.rows])) if c.rows.size > 2 else 0.0 for c in columns]
    for code, (unit, low, high) in _PERIODS.items():
        group = [c for c, step in zip(columns, steps, strict=True) if low <= step <= high]
        if len(group) < 2:
            continue
        period, distinct = pd.factorize(index.tz_localize(None).to_period(code).asi8)
        if distinct.size == len(index):
            continue
        by_stamp = _pair_counts(row_flags([c.rows for c in group], len(index)))
        by_period = _pair_counts(row_flags([period[c.rows] for c in group], distinct.size))
        i, j = _worst_pair(by_period - by_stamp)
        if by_period[i, j] <= by_stamp[i, j]:
            continue
        first, second = (np.setdiff1d(group[a].rows, group[b].rows) for a, b in ((i, j), (j, i)))
        _, at_first, at_second = np.intersect1d(period[first], period[second], return_indices=True)
        remedy = (
            f"If the stamps stand for whole {unit}s, convert each series with "
            f"s.to_period({code!r}), or a table with data.groupby(data.index.to_period({code!r}))"
            ".last()."
        )
        if index.tz is not None or (index != index.normalize()).any():
            remedy = f"{DAILY_STAMPS} Only then: {remedy[0].lower()}{remedy[1:]}"
        text = (
            f"Columns {group[i].name!r} and {group[j].name!r} have {by_period[i, j]} {unit}s in "
            f"common, but stamp only {by_stamp[i, j]} of them alike, and the others are not "
            f"paired. The first of those is {show(index[first[at_first[0]]])} against "
            f"{show(index[second[at_second[0]]])}. {DAILY_STAMPS if code == 'D' else remedy}"
        )
        return _OtherStamps(
            by_period[i, j],
            by_stamp[i, j],
            PairFinding(group[i].name, int(first[at_first[0]]), text),
        )
    return None


def _is_aligned(columns: Sequence[Column], index: pd.Index) -> bool:
    return all(column.rows.size == len(index) for column in columns)


def check_stamps(columns: Sequence[Column], index: pd.Index) -> None:
    """Raise if two series would overlap, but for the way in which their dates are stamped."""
    found = None if _is_aligned(columns, index) else _other_stamps(columns, index)
    if found is not None and found.stamps < MIN_DATES <= found.periods:
        raise DataError(f"Too little overlap. {found.finding.text}")


def stamp_findings(columns: Sequence[Column], index: pd.Index) -> list[PairFinding]:
    """A finding if two series of one frequency stamp some of their periods differently."""
    found = _other_stamps(columns, index)
    return [] if found is None else [found.finding]


def _frequency_warnings(columns: Sequence[Column], index: pd.Index) -> list[str]:
    """A warning if two series that run side by side share few of their dates."""
    observed = row_flags([column.rows for column in columns], len(index))
    under_way = observed.copy()
    for flags, rows in zip(under_way, [c.rows for c in columns], strict=True):
        if rows.size > 1:
            steps = np.diff(rows)
            longest = max(LONGEST_HOLIDAY + 1, 5 * np.median(steps))
            flags[rows[0] : rows[-1]] |= np.repeat(steps <= longest, steps)
    shared, counts = _pair_counts(observed), _pair_counts(observed, under_way)
    apart = (shared < 0.6 * counts) & (counts >= MIN_DATES)
    if not apart.any():
        return []
    i, j = _worst_pair(np.where(apart, counts - shared, 0))
    start, end = index[np.flatnonzero(under_way[i] & under_way[j])[[0, -1]]]
    return [
        f"From {show(start)} to {show(end)}, column {columns[i].name!r} "
        f"has {counts[i, j]} dates, of which it and {columns[j].name!r} share {shared[i, j]}"
        f"{_other_pairs(apart, 'share as few')}. They may not have one frequency. To take every "
        'return between dates that all the series have, use cm.log_returns(prices, dates="shared").'
    ]


def _unequal_spans(columns: Sequence[Column], index: pd.Index, among: Array) -> PairFinding | None:
    """A sentence on the pair, of those flagged in ``among``, whose values most often follow
    different dates. None if no pair does so often."""
    spans = np.zeros((len(columns), len(index)), dtype=int)  # rows since the series' last value
    for j, column in enumerate(columns):
        spans[j, column.rows[1:]] = np.diff(column.rows)
    shared = _pair_counts(spans > 0)
    unequal = shared.copy()
    for length in np.unique(spans[spans > 0]):
        has_length = spans == length
        unequal -= _pair_counts(has_length[:, has_length.any(axis=0)])
    often = among & (unequal >= np.maximum(10, _TOLERATED_SPANS * shared))
    if not often.any():
        return None
    i, j = _worst_pair(np.where(often, unequal, 0))
    row = int(np.argmax((spans[i] != spans[j]) & (spans[[i, j]] > 0).all(axis=0)))
    text = (
        f"On {unequal[i, j]} of the {shared[i, j]} dates that {columns[i].name!r} and "
        f"{columns[j].name!r} share, their returns cover different spans"
        f"{_other_pairs(often, 'are like them')}. The returns of {show(index[row])} run from "
        f"{show(index[row - spans[i, row]])} and from {show(index[row - spans[j, row]])}."
    )
    if (complete := int((spans > 0).all(axis=0).sum())) < 0.8 * shared[i, j]:
        remedy = (
            f"Only {complete} dates have every series, so if that pair matters, take weekly "
            'returns, with cm.log_returns(prices, freq="W-WED").'
        )
    else:
        remedy = (
            "Take every return between dates that all the series have, with "
            'cm.log_returns(prices, dates="shared").'
        )
    text += f" That biases their dependence towards zero. {remedy}"
    return PairFinding(columns[i].name, row, text)


def _week_warnings(columns: Sequence[Column], index: pd.Index) -> list[str]:
    """A warning if daily returns have different trading weeks, such as five days and seven.

    Returns do not say where they start. A series that regularly has five or more days of the week
    is taken to run from each of its dates to the next.
    """
    weekday = np.asarray(index.day_of_week)
    counts = np.array([np.bincount(weekday[column.rows], minlength=7) for column in columns])
    trades = counts > 0.5 * counts.max(axis=1, keepdims=True)
    is_daily = (trades.sum(axis=1) >= 5) & (np.median(np.diff(_days(index))) < 4)
    differ = (trades[:, None] != trades).any(axis=2) & np.outer(is_daily, is_daily)
    found = _unequal_spans(columns, index, differ) if differ.any() else None
    if found is None:
        return []
    text = f"The series trade on different days of the week. {found.text}"
    if (trades[:, 6] & ~trades[:, 4] & is_daily).any():
        text += (
            " But a series that runs from Sunday to Thursday only because its dates were taken in "
            "UTC is a day early: use tz_convert to its market's zone before you drop the times."
        )
    return [text]


def calendar_warnings(returns: Sequence[Column], index: pd.Index) -> list[str]:
    """At most one warning, for the likeliest reason that the ``returns`` do not line up."""
    if not is_dated(index) or _is_aligned(returns, index):
        return []
    return (
        [found.text for found in stamp_findings(returns, index)]
        or _frequency_warnings(returns, index)
        or _week_warnings(returns, index)
    )


def span_findings(prices: Sequence[Column], index: pd.Index) -> list[PairFinding]:
    """At most one finding, if the returns on the ``prices`` would often cover different spans."""
    if _is_aligned(prices, index):
        return []
    if stamps := stamp_findings(prices, index):
        return stamps
    found = _unequal_spans(prices, index, np.ones((len(prices),) * 2, dtype=bool))
    return [] if found is None else [found]
