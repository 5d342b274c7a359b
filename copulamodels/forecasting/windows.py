"""The fits of a backtest: each one's rows and series, and the rows that it forecasts."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.data.checks import LONGEST_HOLIDAY, MIN_DATES
from copulamodels.forecasting.closed import is_live
from copulamodels.likelihood.breaks import as_label
from copulamodels.likelihood.structure import Structure

# Under a partial overlap, the dates that a series needs in a window, or half of a shorter window.
_HISTORY = 250


@dataclass(frozen=True)
class Window:
    """A fit of ``columns`` on the rows from ``start`` up to ``stop``, to forecast ``rows``."""

    start: int
    stop: int
    rows: Array
    columns: Array

    def sample(self, structure: Structure, stop: int | None = None) -> Structure:
        """The model on the rows that are fitted, or on to a later ``stop``."""
        return structure.of_columns(self.columns).between(self.start, stop or self.stop)


def _usable(window: Window, observed: Array, history: int) -> Array:
    """Flags the series that a partial ``window`` can fit."""
    sample = observed[:, window.start : window.stop]
    return (sample.sum(axis=1) >= history) & sample[:, -LONGEST_HOLIDAY - 1 :].any(axis=1)


@dataclass(frozen=True)
class Scheme:
    """Fits of ``size`` dates, or of all earlier ones if ``expanding``, ``every`` dates apart."""

    size: int
    every: int
    expanding: bool
    start: Hashable | None
    horizon: int

    def __str__(self) -> str:
        kind = "expanding from" if self.expanding else "rolling,"
        return f"{kind} {self.size} dates, every {self.every}"

    def windows(
        self, structure: Structure, observed: Array, needed: Array, keeps_closed: bool
    ) -> list[Window]:
        """The fits. A row is forecast only if it has the series that ``needed`` flags on it.

        If the scheme ``keeps_closed`` dates, those series need only be live, and one observed.
        """
        rows, size, first, k = structure.observed_together, self.size, self.size, len(observed)
        counted = (
            "dates with two or more series" if structure.is_partial else "dates with every series"
        )
        if self.start is not None:
            start = as_label(self.start, structure.index, "The start")
            first = int((structure.index[rows] < start).sum())
        if first < size:
            raise ValueError(f"Only {first} {counted} come before start, and window is {size}.")
        if rows.size - first < self.horizon + 1:
            raise ValueError(
                f"The data have {rows.size} {counted}, and the first {first} are fitted, "
                "which leaves too few to forecast. Give a smaller window or an earlier start."
            )
        rows = rows[: rows.size + 1 - self.horizon]  # the later outcomes are not complete
        windows, history = [], max(min(_HISTORY, size // 2), MIN_DATES)
        available = is_live(observed) if keeps_closed else observed
        for i in range(first, rows.size, self.every):
            own, usable = rows[i : i + self.every], np.ones(k, dtype=bool)
            if keeps_closed:
                own = np.arange(own[0], np.append(rows, rows[-1] + 1)[i + own.size])
            window = Window(0 if self.expanding else int(rows[i - size]), int(rows[i]), own, usable)
            if structure.is_partial and k > 2:
                usable = _usable(window, observed, history)
            present, wanted = available[:, own] & usable[:, None], needed[:, own]
            is_open = (present & observed[:, own] & (wanted | ~wanted.any(axis=0))).any(axis=0)
            own = own[(present >= wanted).all(axis=0) & (present.sum(axis=0) > 1) & is_open]
            if own.size:
                windows.append(replace(window, rows=own, columns=np.flatnonzero(usable)))
        if sum(window.rows.size for window in windows) < 2:
            raise ValueError(
                "No date can be forecast: none has every series of the portfolio, each with "
                f"{history} earlier dates in its window."
            )
        return windows
