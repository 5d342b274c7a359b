"""What follows from simulated paths of the next dates."""

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copulamodels.common.aliases import Array
from copulamodels.common.labels import is_list, positions
from copulamodels.common.messages import held_at_last, quoted, taken_as_known, warn, warn_of
from copulamodels.common.options import choose, count, probability
from copulamodels.data.alignment import by_series
from copulamodels.data.dates import show
from copulamodels.exceptions import InferenceWarning
from copulamodels.forecasting import hedging, optimal, risk
from copulamodels.forecasting.conditional import Distress
from copulamodels.forecasting.contributions import MEASURES, contributions, diversification_benefit
from copulamodels.forecasting.events import Event
from copulamodels.forecasting.paths import Paths
from copulamodels.forecasting.risk import Portfolio, Simulated
from copulamodels.forecasting.scenario import scenario_probability
from copulamodels.forecasting.systemic import CoMeasure, Sides, listed_pairs, on_paths
from copulamodels.results.report.frames import SimulatedSeries


class ForecastResults:
    """Simulated paths of the dates after the sample, and the measures of risk that they give.

    :meth:`CopulaResults.forecast` returns this object. Values are in the units of the data.

    Every method describes the series summed over the first ``horizon`` dates, by default all of
    them. Losses are positive, and ``level`` is the probability of the tail. A series that has
    ended is left out.

    Attributes
    ----------
    origin : label
        The last date before the forecast.
    horizon : int
        The number of dates on each path.
    n_paths : int
        The number of paths.

    Examples
    --------
    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.stock_indices()).loc["2017":]
    >>> res = cm.CopulaModel(returns, cm.families.Gaussian()).fit()
    >>> forecast = res.forecast(horizon=5, n_paths=10_000, rng=0)
    >>> forecast.paths.shape
    (10000, 5, 2)
    >>> portfolio = {"sp500": 0.5, "nasdaq": 0.5}
    >>> forecast.expected_shortfall(portfolio) > forecast.value_at_risk(portfolio) > 0
    True
    """

    def __init__(self, paths: Paths) -> None:
        self._paths, self._labels, self.origin = paths, paths.labels, paths.origin
        self._ended = [label for label in paths.last_dates if label not in paths.labels]
        _, self.horizon, self.n_paths = paths.values.shape

    def __repr__(self) -> str:
        over = [label for label in self._ended if self._paths.last_dates[label] is not None]
        ended = f"; {quoted(over)} ended earlier" if over else ""
        names = self._paths.known_regressors
        known = f"; it {taken_as_known(names)}" if names else ""
        if held := self._paths.held_regressors:
            known += f"; it {held_at_last(held)}"
        if self.scenario_probability is not None:
            known += f"; its scenario has a probability of {self.scenario_probability:.2g}"
        return (
            f"<ForecastResults: {self.n_paths} paths of [{quoted(self._labels)}], {self.horizon} "
            f"dates after {show(self.origin)}{ended}{known}>"
        )

    def _refuse_ended(self, labels: Iterable[Hashable]) -> None:
        if ended := [label for label in labels if label in self._ended]:
            label, last = ended[0], self._paths.last_dates[ended[0]]
            raise ValueError(
                f"{label!r} {'begins later' if last is None else f'ended at {show(last)}'}, so it "
                "has no forecast. Leave it out, or give it a weight of zero."
            )

    def _live_weights(self, weights: Any) -> Any:
        """``weights`` without the series that have ended, which may only have a weight of zero."""
        labels = list(self._paths.last_dates)
        if not self._ended or (
            by_series(weights, labels) is None and np.shape(weights) != (len(labels),)
        ):
            return weights
        values = dict(
            zip(labels, risk.read_weights(weights, labels, may_be_cash=True), strict=True)
        )
        self._refuse_ended(label for label in self._ended if values[label])
        return [values[label] for label in self._labels]

    def _warn_if_beyond(self, level: float, labels: Iterable[Hashable]) -> None:
        smallest = self._paths.smallest_levels
        warn_of(risk.beyond_the_sample(level, {label: smallest[label] for label in labels}))

    def _warn_if_infinite(
        self, gaining: Iterable[Hashable], horizon: int | None, units: str | None
    ) -> None:
        """Warn if a mean of these series' large gains does not exist in these ``units``."""
        if risk.are_logs(units):
            reaches = {label: self._paths.growth_reaches[label] for label in gaining}
            warn_of(risk.infinite_when_compounded(reaches, horizon or self.horizon))

    @cached_property
    def scenario_probability(self) -> Simulated | None:
        """The probability of returns at least as extreme as those ``given``; None without any.

        That is the probability that every held return is as far into its tail, or further. Over
        several dates it is the product of each date's, given the dates before.
        """
        return scenario_probability(self._paths.scenario) if self._paths.scenario else None

    @property
    def paths(self) -> Array:
        """The simulated values, not summed, as a read-only ``(n_paths, horizon, series)`` array."""
        view = self._paths.values.T
        view.flags.writeable = False
        return view

    def _by_step(self, values: Array, columns: Sequence[Hashable]) -> pd.DataFrame:
        steps = pd.RangeIndex(1, self.horizon + 1, name="horizon")
        return pd.DataFrame(values, index=steps, columns=list(columns), copy=True)

    @property
    def mean(self) -> pd.DataFrame:
        """The mean of each series (columns) on each date ahead (rows), not summed over dates.

        The mean is exact one date after a series' last observation, and simulated beyond.
        """
        return self._by_step(self._paths.mean.T, self._labels)

    @property
    def variance(self) -> pd.DataFrame:
        """The variance of each series (columns) on each date ahead (rows), not summed over dates.

        The variance is exact one date after a series' last observation, and simulated beyond.
        """
        return self._by_step(self._paths.variance.T, self._labels)

    @property
    def residual_variance(self) -> pd.DataFrame:
        """The expected conditional variance on each date, which ``arch`` names so."""
        return self._by_step(self._paths.residual_variance.T, self._labels)

    @property
    def copula_params(self) -> pd.DataFrame:
        """The copula's parameters on each date, averaged over the paths."""
        return self._by_step(self._paths.copula_params, self._paths.copula_names)

    def _first(self, horizon: int | None) -> Array:
        if horizon is not None and count("horizon", horizon, 1) > self.horizon:
            raise ValueError(
                f"This forecast has {self.horizon} dates, so horizon={horizon} is too far."
            )
        return self._paths.values[:, :horizon]

    def _sums(self, horizon: int | None) -> Array:
        return self._first(horizon).sum(axis=1)

    def returns(self, *, horizon: int | None = None) -> pd.DataFrame:
        """The simulated series, each summed over the dates.

        Parameters
        ----------
        horizon : int, optional
            The number of dates that the series are summed over; by default all.

        Returns
        -------
        DataFrame
            A row for each path and a column for each series.
        """
        return pd.DataFrame(self._sums(horizon).T, columns=self._labels)

    def quantile(self, q: ArrayLike, *, horizon: int | None = None) -> pd.Series | pd.DataFrame:
        """The quantiles of each series, summed over the dates. These are returns, not losses.

        Parameters
        ----------
        q : float or array_like
            One or more probabilities, strictly between 0 and 1.
        horizon : int, optional
            The number of dates that the series are summed over; by default all.

        Returns
        -------
        Series or DataFrame
            A value for each series. For several ``q``, a row for each ``q`` and a column for each
            series.
        """
        levels = [probability("q", level) for level in np.ravel(np.array(q, dtype=object))]
        rarest = min((min(level, 1.0 - level) for level in levels), default=0.5)
        risk.check_enough(self.n_paths, rarest)
        self._warn_if_beyond(rarest, self._labels)
        return self.returns(horizon=horizon).quantile(q)

    def cov(self, *, horizon: int | None = None) -> pd.DataFrame:
        """The covariance matrix of the series, each summed over the dates.

        Parameters
        ----------
        horizon : int, optional
            The number of dates that the series are summed over; by default all.

        Returns
        -------
        DataFrame
            A row and a column for each series.
        """
        return pd.DataFrame(np.cov(self._sums(horizon)), self._labels, self._labels)

    def corr(self, *, horizon: int | None = None) -> pd.DataFrame:
        """The linear correlation matrix of the series, each summed over the dates.

        Parameters
        ----------
        horizon : int, optional
            The number of dates that the series are summed over; by default all.

        Returns
        -------
        DataFrame
            A row and a column for each series, with NaN for a series that a stress scenario holds
            fixed.
        """
        return self.returns(horizon=horizon).corr()

    def _tail(
        self, weights: Any, level: float, horizon: int | None, units: str | None
    ) -> tuple[Simulated, Simulated]:
        portfolio = Portfolio.read(
            self._live_weights(weights), self._labels, units, self._paths.sizes
        )
        losses = -portfolio.returns(self._first(horizon))
        measures = risk.tail_measures(losses, risk.tail_level("level", level))
        self._warn_if_beyond(level, itertools.compress(self._labels, portfolio.weights))
        if not self._paths.is_clustered:
            return measures
        groups = self._paths.groups
        return (
            risk.jackknifed(lambda kept: risk.tail_values(losses[kept], level)[0], groups),
            risk.jackknifed(lambda kept: risk.tail_values(losses[kept], level)[1], groups),
        )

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
            The probability of the tail: 0.01 gives the 99% value at risk.
        horizon : int, optional
            The number of dates that the portfolio is held; by default all.
        units : {"log_percent", "log", "simple_percent", "simple"}, optional
            What the series are: log or simple returns, in percent or as fractions. Each is then
            compounded over the dates into a simple return, which is exact. By default the series
            are added over the dates and weighted, which understates a short position's loss.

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
        """The portfolio's mean loss beyond its value at risk, ``E[loss | loss > VaR]``.

        Parameters
        ----------
        weights : sequence, dict or Series
            By position, or by name with zero for a series left out. They need not sum to one.
        level : float
            The probability of the tail: 0.01 gives the 99% value at risk.
        horizon : int, optional
            The number of dates that the position is held; by default all.
        units : {"log_percent", "log", "simple_percent", "simple"}, optional
            What the series are: log or simple returns, in percent or as fractions. Each series is
            then compounded into a simple return. By default the values are just added.

        Returns
        -------
        Simulated
            A float, whose ``std_err`` is the simulation's error.
        """
        found = self._tail(weights, level, horizon, units)[1]
        is_short = risk.read_weights(self._live_weights(weights), self._labels) < 0
        self._warn_if_infinite(itertools.compress(self._labels, is_short), horizon, units)
        return found

    def _losses_by_position(
        self, weights: Any, level: float, horizon: int | None, units: str | None
    ) -> tuple[list[Hashable], Array]:
        weights = self._live_weights(weights)
        portfolio = Portfolio.read(weights, self._labels, units, self._paths.sizes)
        held = np.flatnonzero(portfolio.weights)
        labels = [self._labels[j] for j in held]
        risk.check_enough(self.n_paths, risk.tail_level("level", level))
        self._warn_if_beyond(level, labels)
        self._warn_if_infinite(
            itertools.compress(labels, portfolio.weights[held] < 0), horizon, units
        )
        returns = portfolio.units.over_dates(self._first(horizon))[held]
        return labels, -portfolio.weights[held, None] * returns

    def contributions(
        self,
        weights: Any,
        level: float = 0.05,
        measure: str = "shortfall",
        *,
        horizon: int | None = None,
        units: str | None = None,
    ) -> pd.Series:
        """Each position's part in the portfolio's risk. The parts add up to the ``measure``.

        A position's part in the expected shortfall is its mean loss when the portfolio is beyond
        its value at risk. Its part in the value at risk is its mean loss when the portfolio is at
        that value, and its part in the volatility is its covariance with the portfolio, over the
        volatility.

        Parameters
        ----------
        weights : sequence, dict or Series
            By position, or by name with zero for a series left out. They need not sum to one.
        level : float
            The probability of the tail.
        measure : {"shortfall", "value_at_risk", "volatility"}
            The measure that is split.
        horizon : int, optional
            The number of dates that the position is held; by default all.
        units : {"log_percent", "log", "simple_percent", "simple"}, optional
            What the series are: log or simple returns, in percent or as fractions. Each series is
            then compounded into a simple return. By default the values are just added.

        Returns
        -------
        Series
            The part of each series.
        """
        measure = choose("measure", measure, MEASURES)
        labels, losses = self._losses_by_position(
            weights, 0.5 if measure == "volatility" else level, horizon, units
        )
        parts = dict(zip(labels, contributions(losses, level, measure), strict=True))
        index = pd.Index(self._labels, tupleize_cols=False)
        return pd.Series([parts.get(label, 0.0) for label in self._labels], index, name=measure)

    def diversification_benefit(
        self,
        weights: Any,
        level: float = 0.05,
        *,
        horizon: int | None = None,
        units: str | None = None,
    ) -> Simulated:
        """How much of the tail risk the portfolio diversifies away, from 0 to 1.

        With ``A`` the sum of the positions' own expected shortfalls, the benefit is
        ``(A - ES) / (A - VaR)``, as in Christoffersen, Errunza, Jacobs and Langlois (2012).

        Parameters
        ----------
        weights : sequence, dict or Series
            By position, or by name with zero for a series left out. They need not sum to one.
        level : float
            The probability of the tail.
        horizon : int, optional
            The number of dates that the position is held; by default all.
        units : {"log_percent", "log", "simple_percent", "simple"}, optional
            What the series are: log or simple returns, in percent or as fractions. Each series is
            then compounded into a simple return. By default the values are just added.

        Returns
        -------
        Simulated
            A float, whose ``std_err`` is the simulation's error.
        """
        losses = self._losses_by_position(weights, level, horizon, units)[1]
        return risk.jackknifed(
            lambda kept: diversification_benefit(losses[:, kept], level), self._paths.groups
        )

    def hedge_ratio(
        self, series: Hashable, hedge: Any, *, horizon: int | None = None, units: str | None = None
    ) -> Simulated | pd.Series:
        """The units of ``hedge`` to sell for each unit of ``series``, for the least variance.

        Parameters
        ----------
        series : label
            The series that is held.
        hedge : label or list of labels
            The hedging instruments.
        horizon : int, optional
            The number of dates that the position is held; by default all.
        units : {"log_percent", "log", "simple_percent", "simple"}, optional
            What the series are: log or simple returns, in percent or as fractions. Each series is
            then compounded into a simple return. By default the values are just added.

        Returns
        -------
        Simulated or Series
            A float, or for a list a Series. Its ``std_err`` is the simulation's error.
        """
        self._refuse_ended([series, *(hedge if is_list(hedge) else [hedge])])
        columns = hedging.hedged_columns(series, hedge, self._labels)
        values = self._first(horizon)[columns]
        returns = risk.Units.read(units, self._paths.sizes[columns]).over_dates(values)
        if not np.ptp(returns[1:], axis=1).all():
            raise ValueError("An instrument is held in this scenario, so it cannot hedge.")

        def ratio(i: int, kept: Array) -> float:
            return hedging.ratios(np.cov(returns[:, kept]))[i]

        each = enumerate(columns[1:])
        found = {
            self._labels[j]: risk.jackknifed(partial(ratio, i), self._paths.groups) for i, j in each
        }
        return SimulatedSeries.of(found) if is_list(hedge) else found.popitem()[1]

    def probability(
        self,
        below: Mapping[Any, float] | None = None,
        above: Mapping[Any, float] | None = None,
        at_least: int | None = None,
        *,
        horizon: int | None = None,
    ) -> Simulated:
        """The probability that the named series end ``below`` or ``above`` their values.

        ``probability(below={"oil": -5, "sp500": -2})`` is the probability of a joint crash.

        Parameters
        ----------
        below, above : dict, optional
            The thresholds, by series, for the sum over the dates. Give at least one of the two.
        at_least : int, optional
            How many of the conditions must hold; by default all.
        horizon : int, optional
            The number of dates that the series are summed over; by default all.

        Returns
        -------
        Simulated
            A float, whose ``std_err`` is the simulation's error.
        """
        named = (
            limits.keys() for limits in (below, above) if isinstance(limits, Mapping | pd.Series)
        )
        self._refuse_ended(itertools.chain(*named))
        event = Event.read(below, above, at_least, self._labels)
        is_met = event.holds(self._first(horizon)[event.series].sum(axis=1))
        share = float(is_met.mean())
        if share and self._paths.is_clustered:
            return risk.jackknifed(lambda kept: is_met[kept].mean(), self._paths.groups)
        if not share:
            text = "The event is on none of the paths. Its probability may still be up to "
            text += f"{3 / self.n_paths:.1g}."
            warn(text, InferenceWarning)
        return Simulated(share, np.sqrt(share * (1.0 - share) / self.n_paths) or np.nan)

    def _of_sides(
        self, series: Any, given: Any, measure: CoMeasure, horizon: int | None, units: str | None
    ) -> Any:
        if pairs := listed_pairs(series, given, list(self._paths.last_dates)):
            each = {
                key: self._of_sides(*pair, measure, horizon, units) for key, pair in pairs.items()
            }
            return SimulatedSeries.of(each)
        labels = list(self._paths.last_dates)
        weights = Sides.read(series, given, labels).weights
        self._refuse_ended(itertools.compress(labels, np.abs(weights).sum(axis=0)))
        weights = weights[:, positions(labels, self._labels)]
        kind = risk.Units.read(units, self._paths.sizes[weights.any(axis=0)])
        returns = np.array(
            [Portfolio(side, kind).returns(self._first(horizon)) for side in weights]
        )
        if not np.ptp(returns[1]):
            raise ValueError(f"{given!r} is held in this scenario, so it has no tail to be in.")
        found, state = on_paths(measure, returns, self._paths.groups), measure.distress
        self._warn_if_beyond(
            measure.level * state.probability, itertools.compress(self._labels, weights[0])
        )
        if measure.is_mean:
            gaining = weights[0] > 0 if state.is_upper else weights[0] < 0
            self._warn_if_infinite(itertools.compress(self._labels, gaining), horizon, units)
        return found

    def co_value_at_risk(
        self,
        series: Any,
        given: Any,
        level: float = 0.05,
        distress: float = 0.05,
        *,
        tail: str = "lower",
        given_tail: str | None = None,
        condition: str = "beyond",
        horizon: int | None = None,
        units: str | None = None,
    ) -> Simulated | pd.Series:
        """CoVaR: the value at risk of ``series`` at ``level``, when ``given`` is in distress.

        For the lower tail, CoVaR solves ``P(series < -CoVaR | distress) = level``. No path lies
        exactly at a quantile, so ``condition="at"`` takes the paths nearby: at ``distress=0.05``,
        the paths between the 4% and the 6% quantile.

        Parameters
        ----------
        series, given : label, list of labels, or dict of weights
            What is at risk, and what is in distress: a series or a portfolio. A list gives the
            measure for each of its series.
        level : float
            The probability that ``series`` passes its CoVaR, given the distress.
        distress : float
            The probability of the tail of ``given``.
        tail : {"lower", "upper"}
            The tail of ``series``. With "upper" the measure is a gain.
        given_tail : {"lower", "upper"}, optional
            The tail of ``given``; by default the same as ``tail``.
        condition : {"beyond", "at"}
            Whether distress is a return at or beyond the quantile of ``given``, or exactly at it.
        horizon : int, optional
            The number of dates that the position is held; by default all.
        units : {"log_percent", "log", "simple_percent", "simple"}, optional
            What the series are: log or simple returns, in percent or as fractions. Each series is
            then compounded into a simple return. By default the values are just added.

        Returns
        -------
        Simulated or Series
            A float, or for a list a Series. Its ``std_err`` is the simulation's error.
        """
        state = Distress.read(distress, tail, condition, given_tail)
        measure = CoMeasure.read(state, level, is_mean=False)
        return self._of_sides(series, given, measure, horizon, units)

    def delta_co_value_at_risk(
        self,
        series: Any,
        given: Any,
        level: float = 0.05,
        distress: float = 0.05,
        *,
        tail: str = "lower",
        given_tail: str | None = None,
        condition: str = "beyond",
        horizon: int | None = None,
        units: str | None = None,
    ) -> Simulated | pd.Series:
        """Delta CoVaR: CoVaR in distress, less CoVaR at ``distress=0.5``.

        CoVaR is the value at risk of ``series`` when ``given`` is in distress; see
        :meth:`co_value_at_risk`.

        Parameters
        ----------
        series, given : label, list of labels, or dict of weights
            What is at risk, and what is in distress: a series or a portfolio. A list gives the
            measure for each of its series.
        level : float
            The probability that ``series`` passes its CoVaR, given the distress.
        distress : float
            The probability of the tail of ``given``.
        tail : {"lower", "upper"}
            The tail of ``series``. With "upper" the measure is a gain.
        given_tail : {"lower", "upper"}, optional
            The tail of ``given``; by default the same as ``tail``.
        condition : {"beyond", "at"}
            Whether distress is a return at or beyond the quantile of ``given``, or exactly at it.
        horizon : int, optional
            The number of dates that the position is held; by default all.
        units : {"log_percent", "log", "simple_percent", "simple"}, optional
            What the series are: log or simple returns, in percent or as fractions. Each series is
            then compounded into a simple return. By default the values are just added.

        Returns
        -------
        Simulated or Series
            A float, or for a list a Series. Its ``std_err`` is the simulation's error.
        """
        state = Distress.read(distress, tail, condition, given_tail)
        measure = CoMeasure.read(state, level, is_mean=False, is_delta=True)
        return self._of_sides(series, given, measure, horizon, units)

    def co_expected_shortfall(
        self,
        series: Any,
        given: Any,
        level: float = 0.05,
        distress: float = 0.05,
        *,
        tail: str = "lower",
        given_tail: str | None = None,
        condition: str = "beyond",
        horizon: int | None = None,
        units: str | None = None,
    ) -> Simulated | pd.Series:
        """CoES: the mean loss of ``series`` beyond its CoVaR.

        Both the mean and the CoVaR are conditional on the distress of ``given``; see
        :meth:`co_value_at_risk`.

        Parameters
        ----------
        series, given : label, list of labels, or dict of weights
            What is at risk, and what is in distress: a series or a portfolio. A list gives the
            measure for each of its series.
        level : float
            The probability that ``series`` passes its CoVaR, given the distress.
        distress : float
            The probability of the tail of ``given``.
        tail : {"lower", "upper"}
            The tail of ``series``. With "upper" the measure is a gain.
        given_tail : {"lower", "upper"}, optional
            The tail of ``given``; by default the same as ``tail``.
        condition : {"beyond", "at"}
            Whether distress is a return at or beyond the quantile of ``given``, or exactly at it.
        horizon : int, optional
            The number of dates that the position is held; by default all.
        units : {"log_percent", "log", "simple_percent", "simple"}, optional
            What the series are: log or simple returns, in percent or as fractions. Each series is
            then compounded into a simple return. By default the values are just added.

        Returns
        -------
        Simulated or Series
            A float, or for a list a Series. Its ``std_err`` is the simulation's error.
        """
        state = Distress.read(distress, tail, condition, given_tail)
        measure = CoMeasure.read(state, level, is_mean=True)
        return self._of_sides(series, given, measure, horizon, units)

    def marginal_expected_shortfall(
        self,
        series: Any,
        given: Any,
        distress: float = 0.05,
        *,
        tail: str = "lower",
        given_tail: str | None = None,
        condition: str = "beyond",
        horizon: int | None = None,
        units: str | None = None,
    ) -> Simulated | pd.Series:
        """The mean loss of ``series`` when ``given`` is in distress, ``E[-series | distress]``.

        Parameters
        ----------
        series, given : label, list of labels, or dict of weights
            What is at risk, and what is in distress: a series or a portfolio. A list gives the
            measure for each of its series.
        distress : float
            The probability of the tail of ``given``.
        tail : {"lower", "upper"}
            The tail of ``series``. With "upper" the measure is a gain.
        given_tail : {"lower", "upper"}, optional
            The tail of ``given``; by default the same as ``tail``.
        condition : {"beyond", "at"}
            Whether distress is a return at or beyond the quantile of ``given``, or exactly at it.
        horizon : int, optional
            The number of dates that the position is held; by default all.
        units : {"log_percent", "log", "simple_percent", "simple"}, optional
            What the series are: log or simple returns, in percent or as fractions. Each series is
            then compounded into a simple return. By default the values are just added.

        Returns
        -------
        Simulated or Series
            A float, or for a list a Series. Its ``std_err`` is the simulation's error.
        """
        state = Distress.read(distress, tail, condition, given_tail)
        measure = CoMeasure(state)
        return self._of_sides(series, given, measure, horizon, units)

    def optimal_weights(
        self,
        objective: str = "shortfall",
        level: float = 0.05,
        bounds: Any = (0, 1),
        *,
        horizon: int | None = None,
        units: str | None = None,
    ) -> pd.Series:
        """The weights that sum to one and have the least risk over these paths.

        Parameters
        ----------
        objective : {"shortfall", "variance"}
            The expected shortfall at ``level``, by a linear program, or the variance.
        level : float
            The probability of the tail.
        bounds : pair; or list, dict or DataFrame of pairs
            The least and the greatest weight of every series, or of each; None is no bound. A
            table has a row for each series. A series that is left out has ``(0, 1)``, and the
            bounds of a series without a forecast are ignored.
        horizon : int, optional
            The number of dates that the position is held; by default all.
        units : {"log_percent", "log", "simple_percent", "simple"}, optional
            What the series are: log or simple returns, in percent or as fractions. Each series is
            then compounded into a simple return. By default the values are just added.

        Returns
        -------
        Series
            The weight of each series, ready for ``weights=``.
        """
        is_shortfall = choose("objective", objective, ("shortfall", "variance")) == "shortfall"
        limits = optimal.read_bounds(bounds, list(self._paths.last_dates), self._labels)
        level = risk.tail_level("level", level)
        returns = risk.Units.read(units, self._paths.sizes).over_dates(self._first(horizon))
        if is_shortfall:
            risk.check_enough(self.n_paths, level)
            self._warn_if_beyond(level, self._labels)
            weights = optimal.least_shortfall(returns, level, limits)
            self._warn_if_infinite(itertools.compress(self._labels, weights < 0), horizon, units)
        else:
            weights = optimal.least_variance(returns, limits)
        return pd.Series(weights, pd.Index(self._labels, tupleize_cols=False), name="weights")
