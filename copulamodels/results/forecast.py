"""What follows from simulated paths of the next dates."""

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copulamodels._messages import quoted, warn, warn_of
from copulamodels._options import count, probability
from copulamodels._typing import Array
from copulamodels.data.dates import show
from copulamodels.data.panel import positions
from copulamodels.exceptions import InferenceWarning
from copulamodels.forecasting import risk
from copulamodels.forecasting.paths import Paths
from copulamodels.forecasting.risk import Portfolio, Simulated


class ForecastResults:
    """What :meth:`CopulaResults.forecast` returns, in the units of the data.

    Every method describes the series summed over the first ``horizon`` dates, by default all of
    them. Losses are positive, and ``level`` is the probability of the tail. A series that has
    ended is left out.

    Attributes
    ----------
    origin : label
        The last date of the data.
    horizon, n_paths : int
    """

    def __init__(self, paths: Paths) -> None:
        self._paths, self._labels, self.origin = paths, paths.labels, paths.origin
        self._ended = [label for label in paths.last_dates if label not in paths.labels]
        _, self.horizon, self.n_paths = paths.values.shape

    def __repr__(self) -> str:
        ended = f"; {quoted(self._ended)} ended earlier" * bool(self._ended)
        return (
            f"<ForecastResults: {self.n_paths} paths of [{quoted(self._labels)}], {self.horizon} "
            f"dates after {show(self.origin)}{ended}>"
        )

    def _refuse_ended(self, labels: Iterable[Hashable]) -> None:
        for label in (label for label in labels if label in self._ended):
            raise ValueError(
                f"{label!r} ended at {show(self._paths.last_dates[label])}, so it has no forecast. "
                "Leave it out, or give it a weight of zero."
            )

    def _live_weights(self, weights: Any) -> Any:
        """``weights`` without the series that have ended, which may only have a weight of zero."""
        named = isinstance(weights, Mapping | pd.Series)
        if self._ended and not named and np.shape(weights) == (len(self._paths.last_dates),):
            weights, named = dict(zip(self._paths.last_dates, weights, strict=True)), True
        if not (self._ended and named):
            return weights
        self._refuse_ended(label for label, weight in weights.items() if weight != 0)
        return {label: weight for label, weight in weights.items() if label not in self._ended}

    def _warn_if_beyond(self, level: float, labels: Iterable[Hashable]) -> None:
        smallest = self._paths.smallest_levels
        warn_of(risk.beyond_the_sample(level, {label: smallest[label] for label in labels}))

    @property
    def paths(self) -> Array:
        """Each date's own value, of shape ``(n_paths, horizon, series)``. It is read-only."""
        view = self._paths.values.T
        view.flags.writeable = False
        return view

    def _by_step(self, values: Array, columns: Sequence[Hashable]) -> pd.DataFrame:
        steps = pd.RangeIndex(1, self.horizon + 1, name="horizon")
        return pd.DataFrame(values, index=steps, columns=list(columns), copy=True)

    @property
    def mean(self) -> pd.DataFrame:
        """The mean of each date's own value. It is exact one date after a series' last."""
        return self._by_step(self._paths.mean.T, self._labels)

    @property
    def variance(self) -> pd.DataFrame:
        """The variance of each date's own value. It is exact one date after a series' last."""
        return self._by_step(self._paths.variance.T, self._labels)

    @property
    def residual_variance(self) -> pd.DataFrame:
        """The expected conditional variance on each date, which ``arch`` names so."""
        return self._by_step(self._paths.residual_variance.T, self._labels)

    @property
    def copula_params(self) -> pd.DataFrame:
        """The copula's parameters on each date, averaged over the paths."""
        return self._by_step(self._paths.copula_params, self._paths.copula_names)

    def _sums(self, horizon: int | None) -> Array:
        if horizon is not None and count("horizon", horizon, 1) > self.horizon:
            raise ValueError(
                f"This forecast has {self.horizon} dates, so horizon={horizon} is too far."
            )
        return self._paths.values[:, :horizon].sum(axis=1)

    def returns(self, *, horizon: int | None = None) -> pd.DataFrame:
        """Each series summed over the dates, with a row for each path."""
        return pd.DataFrame(self._sums(horizon).T, columns=self._labels)

    def quantile(self, q: ArrayLike, *, horizon: int | None = None) -> pd.Series | pd.DataFrame:
        """Each series' quantile at ``q``, or a row for each of several. These are not losses."""
        levels = [probability("q", level) for level in np.ravel(np.array(q, dtype=object))]
        rarest = min((min(level, 1.0 - level) for level in levels), default=0.5)
        risk.check_enough(self.n_paths, rarest)
        self._warn_if_beyond(rarest, self._labels)
        return self.returns(horizon=horizon).quantile(q)

    def cov(self, *, horizon: int | None = None) -> pd.DataFrame:
        """The covariance matrix of the series."""
        return pd.DataFrame(np.cov(self._sums(horizon)), self._labels, self._labels)

    def corr(self, *, horizon: int | None = None) -> pd.DataFrame:
        """Their linear correlation matrix."""
        return pd.DataFrame(np.corrcoef(self._sums(horizon)), self._labels, self._labels)

    def _tail(
        self, weights: Any, level: float, horizon: int | None, units: str | None
    ) -> tuple[Simulated, Simulated]:
        portfolio = Portfolio.read(
            self._live_weights(weights), self._labels, units, self._paths.values[:, 0]
        )
        losses = -portfolio.returns(self._sums(horizon))
        measures = risk.tail_measures(losses, risk.tail_level("level", level))
        self._warn_if_beyond(level, itertools.compress(self._labels, portfolio.weights))
        return measures

    def value_at_risk(
        self,
        weights: Any,
        level: float = 0.05,
        *,
        horizon: int | None = None,
        units: str | None = None,
    ) -> Simulated:
        """The portfolio's loss that is exceeded with probability ``level``.

        Parameters
        ----------
        weights : sequence, dict or Series
            By position, or by name with zero for a series left out. They need not sum to one.
        level : float
            0.01 gives the 99% value at risk.
        horizon : int, optional
            The number of dates that the portfolio is held.
        units : {"log_percent", "log"}, optional
            By default the portfolio's return is the weighted sum of the series. If they are log
            returns, in percent or not, this turns each into a simple return first, which is exact.

        Returns
        -------
        Simulated
            A float with a ``std_err``.
        """
        return self._tail(weights, level, horizon, units)[0]

    def expected_shortfall(
        self,
        weights: Any,
        level: float = 0.05,
        *,
        horizon: int | None = None,
        units: str | None = None,
    ) -> Simulated:
        """The mean loss beyond :meth:`value_at_risk`, whose arguments it has."""
        return self._tail(weights, level, horizon, units)[1]

    def probability(
        self,
        *,
        below: Mapping[Any, float] | None = None,
        above: Mapping[Any, float] | None = None,
        horizon: int | None = None,
    ) -> Simulated:
        """The probability that all the named series end ``below`` or ``above`` their values.

        ``probability(below={"oil": -5, "sp500": -2})`` is that of a joint crash.
        """
        sums, conditions = self._sums(horizon), []
        for name, limits, compare in (("below", below, np.less), ("above", above, np.greater)):
            if limits is not None and not isinstance(limits, Mapping | pd.Series):
                raise TypeError(f"{name} must be a dict of values by series; got {limits!r}.")
            for label, limit in () if limits is None else limits.items():
                self._refuse_ended([label])
                if np.isnan(float(limit)):
                    raise ValueError(f"{name} has NaN for {label!r}.")
                conditions.append(compare(sums[positions(self._labels, [label])[0]], limit))
        if not conditions:
            raise ValueError("Give the event as below= or above=, each a dict of values by series.")
        share = float(np.all(conditions, axis=0).mean())
        if not share:
            text = "The event is on none of the paths. Its probability may still be up to "
            text += f"{3 / self.n_paths:.1g}."
            warn(text, InferenceWarning)
        return Simulated(share, np.sqrt(share * (1.0 - share) / self.n_paths) or np.nan)

    def co_value_at_risk(
        self,
        series: Hashable,
        given: Hashable,
        level: float = 0.05,
        distress: float = 0.05,
        *,
        horizon: int | None = None,
    ) -> Simulated:
        """CoVaR: the value at risk of ``series`` at ``level``, when ``given`` is in distress.

        Distress is a return at or below that series' quantile at ``distress``, as Girardi and
        Ergün define it.
        """
        self._refuse_ended([series, given])
        pair = positions(self._labels, [series, given], (2,))
        at_risk, other = self._sums(horizon)[pair]
        level, distress = risk.tail_level("level", level), risk.tail_level("distress", distress)
        found = risk.conditional_quantile(-at_risk, other, level, distress)
        self._warn_if_beyond(level * distress, [self._labels[pair[0]]])
        return found
