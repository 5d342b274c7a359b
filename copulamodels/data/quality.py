"""A check of what looks wrong in data that can still be used, and the checks of a series' kind.

One cause gives one warning, for all series.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.messages import listed
from copulamodels.data.panel import Column

# The most series that one warning names.
_MOST_NAMED = 60
# The 5% point of Dickey and Fuller's n (1 - rho), with a constant.
_DICKEY_FULLER = 14.1


class Finding(NamedTuple):
    """What is wrong with one series: as the predicate of a sentence, and ``briefly`` for a list.

    ``rows`` has the dates at fault, if there are any in particular.
    """

    predicate: str
    briefly: str
    severity: float
    rows: Array = np.empty(0, dtype=int)


@dataclass(frozen=True)
class ColumnCheck:
    """``find`` looks at one series. ``heading`` is what several series with a finding do.

    The ``advice`` may depend on those series.
    """

    fault: str
    find: Callable[[Column, pd.Index], Finding | None]
    heading: str
    advice: str | Callable[[Sequence[Column]], str]

    def warnings(self, columns: Iterable[Column], index: pd.Index) -> list[str]:
        """One text for all the series with a finding, the worst first; no text if there is none."""
        found = [(finding, c) for c in columns if (finding := self.find(c, index))]
        if not found:
            return []
        found.sort(key=lambda item: -item[0].severity)
        text = " ".join(f"Column {c.name!r} {finding.predicate}." for finding, c in found[:2])
        if len(found) > 2:
            others = listed([f"{c.name!r} ({f.briefly})" for f, c in found[2:]], _MOST_NAMED)
            text = f"{len(found)} columns {self.heading}. {text} Likewise {others}."
        advice = self.advice if isinstance(self.advice, str) else self.advice([c for _, c in found])
        return [f"{text} {advice}"]

    def new_warnings(
        self, earlier: Iterable[Column], columns: Iterable[Column], index: pd.Index
    ) -> list[str]:
        """:meth:`warnings` for the ``columns`` whose ``earlier`` part has another finding."""

        def briefly(column: Column) -> str | None:
            finding = self.find(column, index)
            return None if finding is None else finding.briefly

        pairs = zip(earlier, columns, strict=True)
        return self.warnings([new for old, new in pairs if briefly(old) != briefly(new)], index)


def persistence(values: Array) -> float:
    """The first autocorrelation, in the form that a trend does not lower."""
    centred = values - values.mean()
    return float(1.0 - 0.5 * np.square(np.diff(centred)).sum() / (centred @ centred))


def _levels(column: Column, index: pd.Index) -> Finding | None:
    found, is_positive = persistence(column.values), column.values.min() > 0
    if found < (0.9 if is_positive else 0.98):
        return None
    predicate = f"looks like {'price ' if is_positive else ''}levels: its autocorrelation is"
    return Finding(f"{predicate} {found:.3f}", f"{found:.3f}", found)


def _unit_root(column: Column, index: pd.Index) -> Finding | None:
    finding = _levels(column, index)
    is_rejected = finding and column.values.size * (1.0 - finding.severity) > _DICKEY_FULLER
    return None if is_rejected else finding


def _changes(columns: Sequence[Column]) -> str:
    if min(column.values.min() for column in columns) <= 0:
        return "For a yield or a spread, model the changes, series.dropna().diff()."
    return "For prices model cm.log_returns(prices), and for a yield series.dropna().diff()."


def _changes_or_lags(columns: Sequence[Column]) -> str:
    return (
        f"{_changes(columns)} If the levels are stationary, keep them with an AR margin, "
        "cm.ArchMargin(mean='AR', lags=1), or with cov_type='hac'."
    )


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


LEVELS = ColumnCheck("levels", _levels, "look like levels", _changes_or_lags)
# For a mean with lags, which suits stationary levels.
UNIT_ROOT = ColumnCheck("levels", _unit_root, "look like levels", _changes)
TIES = ColumnCheck(
    "ties",
    _ties,
    "have many ties",
    "Rank methods assume continuous data, so the estimates are biased.",
)
UNIFORMS = ColumnCheck(
    "uniforms",
    _uniforms,
    "look like uniforms",
    "For data that are already transformed to (0, 1), use margins='uniform'.",
)
