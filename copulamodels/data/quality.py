"""What looks wrong in data that can still be used. One cause gives one warning, for all series."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from copulamodels._messages import listed, quoted
from copulamodels._typing import Array
from copulamodels.data.checks import DAILY_STAMPS, MIN_OVERLAP
from copulamodels.data.dates import is_dated, show
from copulamodels.data.panel import Column
from copulamodels.numerics.terms import Terms

# The most series that one warning names.
_MOST_NAMED = 60
# In a calm sample the crash of 1987 is fifty times the usual move. A return is never this large.
_NEVER_REAL = 70.0


class Finding(NamedTuple):
    """What is wrong with one series: as the predicate of a sentence, and ``briefly`` for a list."""

    predicate: str
    briefly: str
    severity: float


@dataclass(frozen=True)
class ColumnCheck:
    """``find`` looks at one series. ``heading`` is what several series with a finding do."""

    find: Callable[[Column, pd.Index], Finding | None]
    heading: str
    advice: str

    def warnings(self, columns: Iterable[Column], index: pd.Index) -> list[str]:
        """One text for all the series with a finding, the worst first; no text if there is none."""
        found = [(finding, c.name) for c in columns if (finding := self.find(c, index))]
        if not found:
            return []
        found.sort(key=lambda item: -item[0].severity)
        text = " ".join(f"Column {name!r} {finding.predicate}." for finding, name in found[:2])
        if len(found) > 2:
            others = listed([f"{n!r} ({finding.briefly})" for finding, n in found[2:]], _MOST_NAMED)
            text = f"{len(found)} columns {self.heading}. {text} Likewise {others}."
        return [f"{text} {self.advice}"]


def _levels(column: Column, index: pd.Index) -> Finding | None:
    centred = column.values - column.values.mean()
    persistence = 1.0 - 0.5 * np.square(np.diff(centred)).sum() / (centred @ centred)
    if persistence < (0.9 if column.values.min() > 0 else 0.98):
        return None
    predicate = f"looks like price levels: its autocorrelation is {persistence:.3f}"
    return Finding(predicate, f"{persistence:.3f}", persistence)


def _ties(column: Column, index: pd.Index) -> Finding | None:
    sizes, n = np.unique(column.values, return_counts=True)[1], column.values.size
    tied = float(sizes @ (sizes - 1.0)) / (n * (n - 1.0))
    predicate = f"has only {sizes.size} distinct values, and {tied:.0%} of its pairs are tied"
    return Finding(predicate, f"{tied:.0%}", tied) if tied > 0.05 else None


def _uniforms(column: Column, index: pd.Index) -> Finding | None:
    values = column.values
    if values.min() < 0 or values.max() > 1 or abs(values.mean() - 0.5) > 0.2 or values.std() < 0.2:
        return None
    predicate = "looks like uniforms, but is given a margin for returns"
    return Finding(predicate, f"mean {values.mean():.2f}", 0.0)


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
    if values.size < 41:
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
    # In percent log returns, the smallest usual split, three for two, is a move of 40.5.
    return _suspects(
        column, index, lambda values, multiples: (np.abs(values) > 38.0) | (multiples > _NEVER_REAL)
    )


def _long_gap(column: Column, index: pd.Index) -> Finding | None:
    if column.rows.size < 3:
        return None
    gaps, holiday = np.diff(column.rows).astype(float), 20.0
    if is_dated(index):
        stamps = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        gaps = np.diff((stamps[column.rows] - stamps[0]) / pd.Timedelta(days=1))
    long = np.flatnonzero(gaps > max(holiday, 5.0 * np.median(gaps)))
    if not long.size:
        return None
    long = long[np.argsort(-gaps[long])]
    start, ends = show(index[column.rows[long[0]]]), [show(index[r]) for r in column.rows[long + 1]]
    predicate = (
        f"has no price between {start} and {ends[0]}, so its return on {ends[0]} covers that whole "
        "gap"
    )
    predicate += f", as do its returns on {listed(ends[1:], 8)}" * (long.size > 1)
    return Finding(predicate, listed(ends, 4), gaps[long[0]])


def _longest_run(column: Column) -> slice | None:
    """The longest stretch of one repeated value, if it is long enough to be no accident."""
    changes = np.flatnonzero(column.values[1:] != column.values[:-1])
    if changes.size + MIN_OVERLAP > column.values.size:
        return None
    edges = np.concatenate([[0], changes + 1, [column.values.size]])
    longest = int(np.argmax(np.diff(edges)))
    start, stop = edges[longest : longest + 2]
    return slice(start, stop) if stop - start >= MIN_OVERLAP else None


def _run(column: Column, index: pd.Index) -> Finding | None:
    if (run := _longest_run(column)) is None:
        return None
    span = f"{run.stop - run.start} dates from {show(index[column.rows[run.start]])}"
    return Finding(
        f"repeats the value {column.values[run.start]:g} on {span}", span, run.stop - run.start
    )


def _stray_zeros(column: Column) -> Array:
    """The rows of a column's zeros outside a long run, unless other values repeat as well."""
    zero = column.values == 0
    if zero.sum() < 10:
        return column.rows[:0]
    repeats = np.unique(column.values[~zero], return_counts=True)[1].max(initial=0)
    zero[_longest_run(column) or slice(0)] = False
    return column.rows[zero & (zero.sum() > 2 * repeats)]  # discrete data repeat other values too


def _many_zeros(column: Column, index: pd.Index) -> Finding | None:
    zeros, n = _stray_zeros(column), column.rows.size
    if zeros.size < 0.2 * n:
        return None
    first = f"first on {show(index[zeros[0]])}"
    predicate = f"is exactly zero on {zeros.size} of its {n} dates, {first}"
    return Finding(predicate, f"{zeros.size / n:.0%}, {first}", zeros.size / n)


_SUSPECT = "have moves that look like a wrong price or an unadjusted split"
_REMOVE = (
    "A single such value can distort a margin and every correlation. Check the prices there, and "
    "set each return that is not real to NaN."
)
_CARRIED = "Such dates distort the tails. If prices were carried forward, leave those dates out."
LEVELS = ColumnCheck(
    _levels, "look like price levels", "If so, model cm.log_returns(prices) instead."
)
TIES = ColumnCheck(
    _ties, "have many ties", "Rank methods assume continuous data, so the estimates are biased."
)
UNIFORMS = ColumnCheck(
    _uniforms,
    "look like uniforms",
    "For data that are already transformed to (0, 1), use margins='uniform'.",
)
WRONG_VALUES = ColumnCheck(_wrong_values, _SUSPECT, _REMOVE)
WRONG_PRICES = ColumnCheck(_wrong_prices, _SUSPECT, _REMOVE)
LONG_GAPS = ColumnCheck(
    _long_gap,
    "have a return that spans a long gap",
    "Set each such return to NaN unless that is what you want.",
)
_RUNS = ColumnCheck(_run, "repeat one value for long", "If those were filled in, set them to NaN.")
_ZEROS = ColumnCheck(_many_zeros, "are often exactly zero", _CARRIED)


def _flags(row_sets: Sequence[Array], size: int) -> Array:
    out = np.zeros((len(row_sets), size), dtype=bool)
    for flags, rows in zip(out, row_sets, strict=True):
        flags[rows] = True
    return out


def _filled_days(columns: Sequence[Column], index: pd.Index) -> list[str]:
    """A warning if there are as many zero returns as prices carried over closed days give."""
    zero_rows = [_stray_zeros(column) for column in columns]
    if not any(rows.size for rows in zero_rows):
        return []
    zeros = _flags(zero_rows, len(index))
    still, observed = zeros.sum(axis=0), np.bincount(np.concatenate([c.rows for c in columns]))
    shared = observed > 1
    dates = np.flatnonzero(shared & (still == observed))
    if dates.size >= max(10, 0.02 * shared.sum()):
        return [
            f"Every series is exactly zero on {dates.size} of the {shared.sum()} shared dates, "
            f"first on {show(index[dates[0]])}. {_CARRIED}"
        ]
    found = _ZEROS.warnings(columns, index)
    dates = np.flatnonzero((still >= 10) & (still >= 0.25 * observed))  # one market was closed
    if dates.size >= 10:
        counts = zeros[:, dates].sum(axis=1)
        names = [columns[j].name for j in np.argsort(-counts) if counts[j] >= 0.2 * dates.size]
        found.append(
            f"On {dates.size} dates, over a quarter of the series are exactly zero, as when a "
            "closed market's prices are filled in: "
            f"{listed([show(index[row]) for row in dates], 8)}. The series that are most often "
            f"among them are {quoted(names)}. {_CARRIED}"
        )
    return found


def _other_calendars(columns: Sequence[Column], index: pd.Index) -> list[str]:
    """A warning if two series that run side by side share few of their dates."""
    if not is_dated(index) or all(column.rows.size == len(index) for column in columns):
        return []
    observed = _flags([column.rows for column in columns], len(index))
    shared, before = Terms(observed).pair_counts, np.pad(observed.cumsum(axis=1), ((0, 0), (1, 0)))
    firsts, lasts = np.transpose([column.rows[[0, -1]] for column in columns])
    start, end = np.maximum.outer(firsts, firsts), np.minimum.outer(lasts, lasts)
    series = np.arange(len(columns))[:, None]
    counts = before[series, end + 1] - before[series, start]  # the row's dates in the common span
    apart = (shared < 0.6 * counts) & (counts >= MIN_OVERLAP)
    if not apart.any():
        return []
    i, j = divmod(int(np.argmax(np.where(apart, counts - shared, 0))), len(columns))
    more = np.triu(apart | apart.T).sum() - 1
    return [
        f"From {show(index[start[i, j]])} to {show(index[end[i, j]])}, column {columns[i].name!r} "
        f"has {counts[i, j]} dates, of which it and {columns[j].name!r} share {shared[i, j]}"
        + f", and {more} more pairs share as few" * bool(more)
        + f". Check that they have one frequency. {DAILY_STAMPS}"
    ]


def alignment_warnings(columns: Sequence[Column], index: pd.Index) -> list[str]:
    """Warnings for series that seem to be filled in, or to be on different calendars."""
    return (
        _RUNS.warnings(columns, index)
        + _filled_days(columns, index)
        + _other_calendars(columns, index)
    )
