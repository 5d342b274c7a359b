"""A weighted mean of a slower series, as a regressor."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.limits import check_size
from copulamodels.common.messages import warn
from copulamodels.common.options import count
from copulamodels.core.chart import LOG
from copulamodels.core.parameter import Parameter, Role
from copulamodels.data.dates import is_dated, show
from copulamodels.data.panel import Panel, read_panel
from copulamodels.exceptions import DataError, DataWarning
from copulamodels.regressors import periods
from copulamodels.regressors.history import Recipe

# Where a search for w starts.
USUAL_SHAPE = 3.0


def weights(lags: int, shape: float) -> tuple[Array, Array]:
    """The weights of the ``lags`` periods, latest first, and their derivatives in the ``shape``."""
    logs = np.log1p(-np.arange(1, lags + 1) / (lags + 1))
    out = np.exp((shape - 1.0) * (logs - logs[0]))
    out /= out.sum()
    return out, out * (logs - out @ logs)


def shape_record(symbol: str, lags: int, coefficient: str) -> Parameter:
    """The record of a w. At its upper bound, the first lag has all but 0.0003 of the weight."""
    upper = 1.0 + 10.0 * lags
    return Parameter(
        symbol,
        1.0,
        upper,
        "[]",
        (0.0, float(np.log(upper))),
        LOG,
        1.0,
        Role.MIDAS_SHAPE,
        "equal weights",
        shapes=coefficient,
    )


def _read(series: Any) -> tuple[pd.Index, Array, str]:
    table = read_panel(series, "the series of Midas", "x", dummies=True)
    if len(table.labels) != 1:
        raise DataError(
            f"Midas takes one series, and this table has {len(table.labels)}. Give a list with a "
            "Midas for each."
        )
    return table.index, table.values[0], table.names[0]


class Midas(Recipe):
    """A weighted mean of the periods before each date's own, as a regressor (mixed data sampling).

    With ``X`` the series and ``p`` the period of date ``t``, the regressor is::

        x[t] = sum(phi[k] X[p - delay - k] for k in 1, ..., lags)

    The weights ``phi[k]`` sum to one, and are proportional to ``(1 - k / (lags + 1))**(w - 1)``.
    The shape ``w`` is estimated, as ``w[<name>]``. At 1 the weights are equal, and a larger ``w``
    favours the latest periods. The dates that lack a lag are left out of the likelihood, so let the
    series begin before the data if you can.

    It goes in the ``x`` of a dynamics, and in a margin's ``x``, ``vol_x`` or ``long_run``.

    Parameters
    ----------
    series : Series
        One value for each year, quarter, month, week or day. The periods are those of a
        ``PeriodIndex``, or follow from the distance between the dates. A weekly value's date is
        read as the last day of its week.
    lags : int
        The number of periods in the mean.
    delay : int
        The number of latest periods to skip. Give 1 for a monthly figure that is published during
        the next month.

    Examples
    --------
    The oil market's variance in the last twelve months, as the long-run variance of stocks:

    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.oil_and_stocks())
    >>> variance = (returns["oil"] ** 2).resample("ME").mean().rename("rv")
    >>> margin = cm.ArchMargin(long_run=cm.Midas(variance, 12))
    >>> margin.fit(returns["sp500"]).params.index.tolist()
    ['mu', 'level', 'alpha[1]', 'beta[1]', 'x[rv]', 'w[rv]']
    """

    def __init__(self, series: Any, lags: int, delay: int = 0) -> None:
        self._lags, self._delay = count("lags", lags, 1), count("delay", delay, 0)
        check_size("terms", self._lags, "lags")
        check_size("lag", self._delay, "delay")
        index, values, self._name = _read(series)
        if values.size < max(self._lags, 2):
            raise DataError(
                f"The MIDAS series {self._name!r} has {values.size} values, too few for its lags."
            )
        freq = getattr(getattr(series, "index", None), "freq", None)
        if isinstance(freq, pd.offsets.Week) and isinstance(index, pd.DatetimeIndex):
            index = index.to_period(freq)
        self._series = pd.Series(values, periods.as_periods(index, self._name), name=self._name)
        periods.refuse_repeated(self._series)

    def _spec(self) -> dict[str, Any]:
        return {"series": self._series.to_frame(), "lags": self._lags, "delay": self._delay}

    def __repr__(self) -> str:
        delay = f", delay={self._delay}" if self._delay else ""
        return f"Midas(<{self._name}>, lags={self._lags}{delay})"

    def _in_words(self) -> str:
        kind = periods.period_in_words(self._series.index)
        skipped = f", after a delay of {self._delay}" if self._delay else ""
        return f"{self._name!r} has {self._lags} of the {kind} before each date's own{skipped}"

    def _agrees_with(self, other: "Midas") -> bool:
        """Whether the two series can be one."""
        ours, theirs = self._series, other._series
        if ours.index.dtype != theirs.index.dtype:
            return False
        shared = ours.index.intersection(theirs.index)
        return len(shared) > 0 and np.allclose(ours[shared], theirs[shared])

    def _places(self, dates: pd.Index) -> Array:
        steps = self._delay + np.arange(1, self._lags + 1)
        return periods.places_before(
            periods.first_days(dates), self._series.index, steps, self._name
        )

    def _values(self, index: pd.Index, rows: Array | list[int]) -> Array:
        """The lags on these ``rows``. A date with one before the series' start has NaN."""
        places, dates = self._places(index)[rows], index[rows]
        is_early, known = (places == periods.BEFORE_FIRST).any(axis=1), self._series.index
        if is_early.all():
            raise DataError(
                f"The MIDAS series {self._name!r} starts at {show(known[0])}, which leaves no date "
                f"with its {self._lags} lags."
            )
        if (missing := np.argwhere((places == periods.MISSING) & ~is_early[:, None])).size:
            row, lag = missing[0].tolist()
            own, known = periods.period_of(
                periods.first_days(index)[[rows[row]]], known, self._name
            )
            lacking = f"for the period before {show(own[0])}"
            if periods.has_calendar(known):
                lacking = f"for {own[0] - self._delay - 1 - lag}"
            raise DataError(
                f"The MIDAS series {self._name!r} has no value {lacking}, which the date "
                f"{show(dates[row])} needs. Its values run from {show(known[0])} to "
                f"{show(known[-1])}. append() takes any later ones as regressors=."
            )
        out = self._series.to_numpy()[places]
        out[is_early] = np.nan
        return out

    def _lagged(self, panel: Panel, rows: Array) -> Array:
        """The lags on these ``rows``, with a column for each."""
        index, own = panel.index, self._series.index
        are_dated = is_dated(index) and is_dated(own)
        if are_dated and periods.days_apart(own) < 0.5 * periods.days_apart(index):
            raise DataError(
                f"The MIDAS series {self._name!r} is more frequent than the data, so its last "
                "values would fall within each date's own return."
            )
        return self._values(index, rows)

    def _with(self, given: Any, index: pd.Index) -> "Midas":
        """The term with ``given`` values for the periods that the dates ``index`` have not read."""
        (dates, values, _), old = _read(given), self._series
        if is_dated(dates) != is_dated(old.index):
            raise DataError(f"The new values of the MIDAS series {self._name!r} need their dates.")
        own, known = periods.period_of(dates, old.index, self._name)
        groups = pd.Series(values, own).groupby(level=0)
        new, old = groups.last(), old.set_axis(known)
        if (repeated := new.index[groups.nunique() > 1]).size:
            raise DataError(
                f"The MIDAS series {self._name!r} needs one value for each period, and has "
                f"several for {show(repeated[0])}."
            )
        read = old.iloc[: max(self._places(index)[-1].max() + 1, 0)]
        shared = read.index.intersection(new.index)
        if (changed := shared[~np.isclose(read[shared], new[shared])]).size:
            raise DataError(
                f"The new values of the MIDAS series {self._name!r} change {show(changed[0])}, "
                f"which the fit has used. Give only the periods after {show(read.index[-1])}."
            )
        last_and_next = index[-1:].append(periods.next_dates(index, 1))
        current = periods.period_of(last_and_next, known, self._name)[0]
        if periods.has_calendar(known) and current[0] == current[1] == known[-1] not in new.index:
            warn(
                f"The MIDAS series {self._name!r} keeps its value for {known[-1]}, a period that "
                "was not over when the data ended. If that value was partial, give it again.",
                DataWarning,
            )
        series = read.combine_first(new).combine_first(old).rename(self._name)
        return Midas(series, self._lags, self._delay)

    def _updated(self, index: pd.Index, newer: Callable[[str], Any]) -> "Midas":
        return self if (given := newer(self._name)) is None else self._with(given, index)

    def _ahead(self, index: pd.Index, size: int, given: Any) -> Array:
        """The lags on ``size`` dates after ``index``: from the values ``given``, or else held at
        the last known ones. The series' own later values would be a look ahead."""
        if given is None:
            dates = index.append(periods.next_dates(index, 1))
            row = -1 if (self._places(dates)[-1] >= 0).all() else -2
            return np.tile(self._values(dates, [row]), (size, 1))
        dates = index.append(periods.next_dates(index, size))
        known = self._series.iloc[: self._places(dates[: len(index) + 1]).max() + 1]
        whole = Midas(known, self._lags, self._delay)._with(given, index)
        return whole._values(dates, np.arange(len(index), len(dates)))
