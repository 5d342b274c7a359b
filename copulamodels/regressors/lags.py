"""Lags of the model's own series."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.groups import ByColumn, in_order, read_groups
from copulamodels.common.labels import positions
from copulamodels.common.options import each_lag
from copulamodels.data.panel import Panel
from copulamodels.regressors.history import Combination, History, MadeRegressor, ModelData, Recipe


@dataclass(frozen=True)
class LagRegressor(MadeRegressor):
    """The sum of a source from the ``lag``-th last of a series' own dates up to its next one."""

    label: str
    source: Combination
    lag: int = 1
    squared: bool = False

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"L{self.lag}.{self.label}{'_sq' if self.squared else ''}"

    def spans(self, history: History, own: Array, rows: Array) -> tuple[Array, Array, Array]:
        first = np.searchsorted(own, rows) - self.lag
        start = np.where(first < 0, rows, own[np.maximum(first, 0)])
        stop = rows if self.lag == 1 else np.where(first < 0, rows, own[np.maximum(first + 1, 0)])
        return np.zeros(rows.size), start, stop


class Lags(Recipe):
    """Lags of the model's own series, as regressors in a margin's ``x`` or ``vol_x``.

    ``ArchMargin(mean="LS", x=Lags(1))`` on every column is a VAR(1)::

        y[i,t] = mu[i] + sum_j A[i,j] y[j,t-1] + e[i,t]

    ``A[i,j]`` is named ``i.L1.j``. The package makes the lags itself, so in a forecast or a
    simulation each series responds to the others' simulated past.

    Where calendars differ, the first lag of ``j`` in the equation of ``i`` is the sum of the values
    of ``j`` from the previous date of ``i`` up to, but not including, this one. It is zero if there
    are none. So a series loses only its first ``lags`` dates, as under an AR mean.

    Parameters
    ----------
    lags : int or list of int
        The longest lag, or a list of the lags. A series' own lag is left out if its margin has that
        lag already: in an AR or HAR mean, or for a squared lag in the variance as an ARCH term.
    series : label or list of labels, optional
        The columns to lag; by default all.
    groups : dict, Series or list, optional
        Each column's group, such as its market, as ``{"AAPL": "US", "Toyota": "JP"}`` or as a list
        in the order of the columns. The lags are then of each group's mean over the members that
        are observed, and are named after the group, as in ``nikkei.L1.US``.
    squared : bool
        Whether to square each lag, as a spillover of volatility in ``vol_x`` needs. The names then
        end in ``_sq``.

    Examples
    --------
    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.oil_and_stocks()).loc["2010":]
    >>> margin = cm.ArchMargin(mean="LS", x=cm.Lags(1), vol_x=cm.Lags(1, squared=True))
    >>> cm.CopulaModel(returns, cm.families.Gaussian(), margin).param_names[:7]
    ['oil.mu', 'oil.L1.oil', 'oil.L1.sp500', 'oil.omega', 'oil.alpha[1]', 'oil.beta[1]', \
'oil.L1.sp500_sq']
    """

    def __init__(
        self,
        lags: int | Sequence[int] = 1,
        series: Hashable | Sequence[Hashable] | None = None,
        groups: Any = None,
        squared: bool = False,
    ) -> None:
        self._lags = np.asarray(lags).tolist()
        self._each = each_lag("lags", self._lags)
        if not self._each:
            raise ValueError(f"lags must be at least 1, or a list of lags; got {lags!r}.")
        if not isinstance(squared, bool | np.bool_):
            raise TypeError(f"squared must be True or False, not {squared!r}.")
        is_list = np.iterable(series) and not isinstance(series, str | tuple)
        self._series = list(series) if is_list else series  # type: ignore[arg-type]
        if isinstance(groups, str):
            raise TypeError(f"groups must be a dict from each column to its group; got {groups!r}.")
        self._groups, self._squared = read_groups(groups), bool(squared)
        self._hold_back = self._each[-1]

    def _spec(self) -> dict[str, Any]:
        others = {"series": self._series, "groups": self._groups, "squared": self._squared or None}
        return {"lags": self._lags} | {n: value for n, value in others.items() if value is not None}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._spec().items())
        return f"Lags({arguments})"

    def _portable(self, panel: Panel) -> "Lags":
        if not isinstance(self._groups, tuple):
            return self
        groups = dict(zip(panel.names, self._groups, strict=True))
        return Lags(self._lags, self._series, groups, self._squared)

    def _sources(self, panel: Panel) -> dict[str, Combination]:
        names, members = panel.names, dict[str, list[int]]()
        chosen = positions(panel.labels, panel.labels if self._series is None else self._series)
        labels = [names[j] for j in chosen]
        if isinstance(self._groups, ByColumn):
            labels = list(in_order(self._groups, labels) or ())
        elif isinstance(self._groups, tuple):
            labels = [list(in_order(self._groups, names) or ())[j] for j in chosen]
        for j, label in zip(chosen, labels, strict=True):
            members.setdefault(label, []).append(j)
        return {label: Combination(tuple(sorted(columns))) for label, columns in members.items()}

    def _terms(self, data: ModelData, earlier: Sequence[MadeRegressor]) -> list[MadeRegressor]:
        sources = self._sources(data.whole)
        present = {(term.source, term.lag, term.squared) for term in earlier}
        return [
            LagRegressor(label, source, lag, self._squared)
            for lag in self._each
            for label, source in sources.items()
            if (source, lag, self._squared) not in present
        ]
