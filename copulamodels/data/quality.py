"""A check of what looks wrong in data that can still be used, and the checks of a series' kind.

One cause gives one warning, for all series.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from copulamodels.common.messages import listed
from copulamodels.data.panel import Column

# The most series that one warning names.
_MOST_NAMED = 60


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

    def new_warnings(
        self, earlier: Iterable[Column], columns: Iterable[Column], index: pd.Index
    ) -> list[str]:
        """:meth:`warnings` for the ``columns`` whose ``earlier`` part has another finding."""

        def briefly(column: Column) -> str | None:
            finding = self.find(column, index)
            return None if finding is None else finding.briefly

        pairs = zip(earlier, columns, strict=True)
        return self.warnings([new for old, new in pairs if briefly(old) != briefly(new)], index)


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
