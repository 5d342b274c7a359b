"""Each date's distribution given the dates before it, and its measures of risk."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copulamodels.common.aliases import Array, Seed
from copulamodels.common.labels import is_list, positions
from copulamodels.common.messages import held_at_last, quoted, taken_as_known, warn, warn_of
from copulamodels.common.options import choose, count, probability
from copulamodels.common.parallel import Progress, draw_seed
from copulamodels.data.as_of import amounts_as_of
from copulamodels.data.dates import show
from copulamodels.diagnostics.dependence_path import chosen_columns
from copulamodels.diagnostics.implied import implied_correlation
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.exceptions import InferenceWarning
from copulamodels.forecasting import by_date, hedging, risk
from copulamodels.forecasting.bands import band
from copulamodels.forecasting.by_date import PairMeasure, RiskMeasure
from copulamodels.forecasting.closed import keeps_closed, skipped_dates
from copulamodels.forecasting.conditional import Distress, quantile_rule, tail_mean_rule
from copulamodels.forecasting.contributions import MEASURES, contributions, diversification_benefit
from copulamodels.forecasting.crash import Crash
from copulamodels.forecasting.draws_by_date import draws_by_date
from copulamodels.forecasting.events import Event, beyond_the_thresholds, exact_probability
from copulamodels.forecasting.systemic import CoMeasure, Sides, listed_pairs, on_paths
from copulamodels.numerics.correlation import pairs
from copulamodels.numerics.differences import with_entry
from copulamodels.plotting.canvas import Style
from copulamodels.plotting.risk_plots import returns_and_risk, several_measures
from copulamodels.results.report.frames import NotedTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most numbers that the covariances by date may have.
_MOST_NUMBERS = 200_000_000


def _in_words(side: Any) -> str:
    """The ``series`` or the ``given`` of a plot, for its title."""
    if isinstance(side, Mapping | pd.Series):
        return "the portfolio"
    return "each series" if is_list(side) else str(side)


class PredictionResults:
    """Each date's distribution given the dates before it, and its measures of risk.

    :meth:`CopulaResults.get_prediction` returns this object. Values are in the units of the data.
    Losses are positive, and ``level`` is the probability of the tail.

    Given the estimates, each date's value uses the earlier dates only. A measure has a row for each
    date on which its series are all observed. If the copula differs by date, only the *overlap*
    counts: the dates that the copula covers, which by default are the dates that have every series.

    Examples
    --------
    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.stock_indices()).loc["2017":]
    >>> res = cm.CopulaModel(returns, cm.families.Gaussian()).fit()
    >>> prediction = res.get_prediction(start="2018-01-02")
    >>> prediction.value_at_risk({"sp500": 1.0}, level=0.01).shape
    (251,)
    >>> prediction.co_value_at_risk("sp500", given="nasdaq").columns.tolist()
    ['estimate', 'std_err', 'lower', 'upper']
    """

    def __init__(self, fitted: FittedModel, start: Any, end: Any, n_paths: int, rng: Seed) -> None:
        self._fitted, self._labels = fitted, list(fitted.panel.labels)
        fitted.structure.check_can_forecast()
        self._span = by_date.read_span(fitted.panel.index, start, end)
        fitted.check_filters(self._span.stop)
        self._draws = count("n_paths", n_paths, 2), draw_seed(rng)
        self._margins = fitted.likelihood.fitted_margins(fitted.x)

    def __repr__(self) -> str:
        first, last = (show(date) for date in self._fitted.panel.index[self._span][[0, -1]])
        names = self._fitted.structure.known_regressors
        known = f"; each date {taken_as_known(names)}" if names else ""
        return f"<PredictionResults of [{quoted(self._labels)}], from {first} to {last}{known}>"

    def _by_series(self, values: Callable[[int], Array]) -> pd.DataFrame:
        """A table of ``values(column)`` on each margin's rows, with NaN on the other rows."""
        out = np.full(self._fitted.panel.values.shape, np.nan)
        for j, margin in enumerate(self._margins):
            out[j, margin.marginal.rows] = values(j)
        return self._fitted.panel.frame(out).iloc[self._span]

    def _warn_if_beyond(self, level: float, columns: Any) -> None:
        smallest = {self._labels[j]: self._margins[j].marginal.smallest_level for j in columns}
        warn_of(risk.beyond_the_sample(level, smallest))

    @property
    def mean(self) -> pd.DataFrame:
        """Each series' conditional mean by date, with NaN where the series is not observed."""
        return self._by_series(lambda j: by_date.predictive_moments(self._margins[j])[0])

    @property
    def variance(self) -> pd.DataFrame:
        """Each series' conditional variance by date, with NaN where the series is not observed."""
        return self._by_series(lambda j: by_date.predictive_moments(self._margins[j])[1])

    def quantile(self, q: ArrayLike) -> pd.DataFrame:
        """Each series' conditional quantile on each date. These are returns, not losses.

        Parameters
        ----------
        q : float or array_like
            One or more probabilities, strictly between 0 and 1.

        Returns
        -------
        DataFrame
            A row for each date and a column for each series. For several ``q``, the columns are by
            ``q`` and then by series.
        """
        if np.ndim(q):
            return pd.concat(
                {level: self.quantile(level) for level in np.ravel(q).tolist()}, axis=1
            )
        level = probability("q", q)
        self._warn_if_beyond(min(level, 1.0 - level), range(len(self._labels)))

        def quantiles(j: int) -> Array:
            margin, rows = self._margins[j], self._margins[j].marginal.rows
            return RiskMeasure(j, rows, quantile_rule(level), 0 * rows).values(margin)

        return self._by_series(quantiles)

    def cov(self, series: Sequence[Hashable] | None = None) -> pd.DataFrame:
        """The conditional covariance matrix on each date that the copula covers.

        Parameters
        ----------
        series : sequence of labels, optional
            The series to include; by default all.

        Returns
        -------
        DataFrame
            The rows are by date and then by series, so ``cov().loc[date]`` is one matrix. A series
            that is absent on a date has NaN there.
        """
        fitted, columns = self._fitted, chosen_columns(self._fitted, series)
        overlap, k = fitted.structure.overlap, columns.size
        inside = (overlap >= self._span.start) & (overlap < self._span.stop)
        if inside.sum() * k * k > _MOST_NUMBERS:
            raise ValueError(
                f"The covariances of {k} series on {inside.sum()} dates would take too much "
                "memory. Choose some with series=, or fewer dates with start= and end=."
            )
        sizes = np.sqrt(self.variance.to_numpy()[overlap[inside] - self._span.start][:, columns])
        out, (first, second) = np.tile(np.eye(k), (len(sizes), 1, 1)), pairs(k)
        correlations = pd.DataFrame(implied_correlation(fitted, columns)).to_numpy()[inside]
        out[:, first, second] = out[:, second, first] = correlations
        out *= sizes[:, :, None] * sizes[:, None, :]
        labels = pd.Index([self._labels[j] for j in columns], tupleize_cols=False)
        index = pd.MultiIndex.from_product([fitted.dates[inside], labels])
        return pd.DataFrame(out.reshape(-1, k), index, labels)

    def _table(
        self, measure: RiskMeasure, pair: PairMeasure | None, alpha: float | None
    ) -> pd.DataFrame:
        margin = self._margins[measure.column]
        measure.check_finite(margin)
        table = pd.DataFrame({"estimate": measure.values(margin)})
        if alpha is not None:
            found = band(self._fitted, measure, pair, probability("alpha", alpha))
            table[["std_err", "lower", "upper"]] = found
        return table.set_axis(self._fitted.panel.index[measure.rows])

    def _positions(
        self, weights: Any, level: float, units: str | None, closed: str
    ) -> tuple[risk.Portfolio, Array, Array, Array]:
        """The portfolio of the held series, their columns, its rows, and flags for who trades."""
        fitted = self._fitted
        portfolio = risk.Portfolio.read(weights, self._labels, units, fitted.panel.values)
        held = np.flatnonzero(portfolio.weights)
        rows, is_open = by_date.rows_with_any(fitted, held, self._span)
        if not (keeps_closed(closed) and held.size > 1 and rows.size):
            possible, rows = rows.size, by_date.rows_of(fitted, held, self._span)
            is_open = np.ones((held.size, rows.size), dtype=bool)
            warn_of(skipped_dates(rows.size, possible))
        self._warn_if_beyond(risk.tail_level("level", level), held)
        return portfolio.of(held), held, rows, is_open

    def _each_date(self, name: str, columns: Array, rows: Array) -> Iterator[tuple[Array, ...]]:
        """:func:`draws_by_date`, with a progress bar of this ``name``."""
        with Progress(name, None, rows.size) as bar:
            for draws in draws_by_date(
                self._fitted.likelihood, self._fitted.x, columns, rows, *self._draws
            ):
                yield draws
                bar.tick()

    def _of_portfolio(
        self,
        is_mean: bool,
        weights: Any,
        level: float,
        units: str | None,
        alpha: float | None,
        closed: str,
    ) -> pd.Series | pd.DataFrame:
        portfolio, held, rows, is_open = self._positions(weights, level, units, closed)
        name = "expected_shortfall" if is_mean else "value_at_risk"
        if is_mean and portfolio.units.are_logs:
            short = held[portfolio.weights < 0]
            reaches = {self._labels[j]: self._margins[j].dates_with_mean_growth() for j in short}
            warn_of(risk.infinite_when_compounded(reaches, 1))
        if held.size == 1:
            step = by_date.quadrature_step(self._margins[held[0]])
            rule = tail_mean_rule(level, step) if is_mean else quantile_rule(level)
            rule = rule if portfolio.weights[0] > 0 else rule.reflected()
            measure = RiskMeasure(
                int(held[0]), rows, rule, 0 * rows, -portfolio.weights[0], portfolio.units
            )
            table = self._table(measure, None, alpha)
            return table["estimate"].rename(name) if alpha is None else table
        if alpha is not None:
            raise ValueError(
                "Only a position in one series has a band. A portfolio's measures are simulated, "
                "so leave alpha out."
            )
        risk.check_enough(self._draws[0], level)
        values = []
        for draws, flags in zip(self._each_date(name, held, rows), is_open.T, strict=True):
            losses = replace(portfolio, weights=portfolio.weights * flags).losses(*draws)
            values.append(risk.tail_values(losses, level)[is_mean])
        return pd.Series(values, self._fitted.panel.index[rows], name=name)

    def value_at_risk(
        self,
        weights: Any,
        level: float = 0.05,
        *,
        units: str | None = None,
        alpha: float | None = None,
        closed: str = "skip",
    ) -> pd.Series | pd.DataFrame:
        """The portfolio's loss that is exceeded with probability ``level``, on each date.

        A position in one series is exact. Any other portfolio is simulated, from the same random
        numbers on every date.

        Parameters
        ----------
        weights : sequence, dict or Series
            By position, or by name with zero for a series left out. They need not sum to one.
        level : float
            The probability of the tail: 0.01 gives the 99% value at risk.
        units : {"log_percent", "log", "simple_percent", "simple"}, optional
            What the series are: log or simple returns, in percent or as fractions. Log returns are
            then turned into simple returns before they are weighted. By default the series are
            weighted as they are.
        alpha : float, optional
            For a position in one series: add a pointwise confidence band of level ``1 - alpha``.
        closed : {"skip", "zero"}
            What to do on a date when some holdings have no return, as on a market's holiday. "skip"
            leaves the date out. "zero" takes those returns as zero, if the series have begun and
            have not ended.

        Returns
        -------
        Series or DataFrame
            The measure by date. With ``alpha``, the columns ``estimate``, ``std_err``, ``lower``
            and ``upper``.
        """
        return self._of_portfolio(False, weights, level, units, alpha, closed)

    def expected_shortfall(
        self,
        weights: Any,
        level: float = 0.05,
        *,
        units: str | None = None,
        alpha: float | None = None,
        closed: str = "skip",
    ) -> pd.Series | pd.DataFrame:
        """The portfolio's mean loss beyond its value at risk, on each date.

        A position in one series is exact. Any other portfolio is simulated, from the same random
        numbers on every date.

        Parameters
        ----------
        weights : sequence, dict or Series
            By position, or by name with zero for a series left out. They need not sum to one.
        level : float
            The probability of the tail: 0.01 gives the 99% value at risk.
        units : {"log_percent", "log", "simple_percent", "simple"}, optional
            What the series are: log or simple returns, in percent or as fractions. Log returns are
            then turned into simple returns before they are weighted. By default the series are
            weighted as they are.
        alpha : float, optional
            For a position in one series: add a pointwise confidence band of level ``1 - alpha``.
        closed : {"skip", "zero"}
            What to do on a date when some holdings have no return, as on a market's holiday. "skip"
            leaves the date out. "zero" takes those returns as zero, if the series have begun and
            have not ended.

        Returns
        -------
        Series or DataFrame
            The measure by date. With ``alpha``, the columns ``estimate``, ``std_err``, ``lower``
            and ``upper``.
        """
        return self._of_portfolio(True, weights, level, units, alpha, closed)

    def _by_position(
        self, f: Callable[[Array], Any], weights: Any, level: float, units: str | None, closed: str
    ) -> tuple[Array, pd.Index]:
        """``f`` of each date's simulated losses by position, and the dates."""
        portfolio, held, rows, is_open = self._positions(weights, level, units, closed)
        risk.check_enough(self._draws[0], level)
        each = zip(self._each_date("contributions", held, rows), is_open.T, strict=True)
        values = [f(portfolio.parts(*draws) * flags[:, None]) for draws, flags in each]
        return np.array(values), self._fitted.panel.index[rows]

    def contributions(
        self,
        weights: Any,
        level: float = 0.05,
        measure: str = "shortfall",
        *,
        units: str | None = None,
        closed: str = "skip",
    ) -> pd.DataFrame:
        """Each position's part in the portfolio's risk, on each date. The parts add up to it.

        :meth:`ForecastResults.contributions` defines the parts.

        Parameters
        ----------
        weights : sequence, dict or Series
            By position, or by name with zero for a series left out. They need not sum to one.
        level : float
            The probability of the tail.
        measure : {"shortfall", "value_at_risk", "volatility"}
            The measure that is split.
        units : {"log_percent", "log", "simple_percent", "simple"}, optional
            What the series are; see :meth:`value_at_risk`.
        closed : {"skip", "zero"}
            What to do on a date when some holdings have no return; see :meth:`value_at_risk`.

        Returns
        -------
        DataFrame
            A row for each date and a column for each series.
        """
        measure = choose("measure", measure, MEASURES)
        vector = risk.read_weights(weights, self._labels)
        held = np.flatnonzero(vector)
        if measure == "volatility" and not (risk.are_logs(units) or keeps_closed(closed)):
            dates, cov = self._covariances(held.tolist())
            parts = vector[held] * (cov @ vector[held])
            parts /= np.sqrt(parts.sum(axis=1, keepdims=True))
        elif held.size == 1 and measure != "volatility":
            whole = self._of_portfolio(measure == "shortfall", weights, level, units, None, closed)
            parts, dates = whole.to_numpy()[:, None], whole.index
        else:
            split = partial(contributions, level=level, measure=measure)
            parts, dates = self._by_position(split, weights, level, units, closed)
        out = with_entry(np.zeros((len(dates), vector.size)), held, parts.T, axis=1)
        return pd.DataFrame(out, dates, self._fitted.panel.frame().columns)

    def diversification_benefit(
        self, weights: Any, level: float = 0.05, *, units: str | None = None, closed: str = "skip"
    ) -> pd.Series:
        """How much of the tail risk the portfolio diversifies away, from 0 to 1, on each date.

        :meth:`ForecastResults.diversification_benefit` gives the formula.

        Parameters
        ----------
        weights : sequence, dict or Series
            By position, or by name with zero for a series left out. They need not sum to one.
        level : float
            The probability of the tail.
        units : {"log_percent", "log", "simple_percent", "simple"}, optional
            What the series are; see :meth:`value_at_risk`.
        closed : {"skip", "zero"}
            What to do on a date when some holdings have no return; see :meth:`value_at_risk`.

        Returns
        -------
        Series
            The benefit by date.
        """
        benefit = partial(diversification_benefit, level=level)
        values, dates = self._by_position(benefit, weights, level, units, closed)
        return pd.Series(values, dates, name="diversification_benefit")

    def _covariances(self, columns: list[int]) -> tuple[pd.Index, Array]:
        """The copula's dates that have all these series, and their covariance matrix on each."""
        if len(columns) == 1:
            variance = self.variance.iloc[:, columns[0]].dropna()
            return variance.index, variance.to_numpy()[:, None, None]
        by_date.rows_of(self._fitted, columns, self._span)  # which raises if there is none
        table, order = self.cov([self._labels[j] for j in columns]), np.argsort(np.argsort(columns))
        cov = table.to_numpy().reshape(-1, order.size, order.size)[:, order][:, :, order]
        is_whole = ~np.isnan(cov).any(axis=(1, 2))
        return table.index.get_level_values(0)[:: order.size][is_whole], cov[is_whole]

    def hedge_ratio(self, series: Hashable, hedge: Any) -> pd.Series | pd.DataFrame:
        """The units of ``hedge`` to sell for each unit of ``series``, for the least variance.

        With ``H`` the date's conditional covariance and ``F`` the instruments, the ratios are
        ``inv(H[F, F]) H[F, series]``.

        Parameters
        ----------
        series : label
            The series that is held.
        hedge : label or list of labels
            The hedging instruments.

        Returns
        -------
        Series or DataFrame
            The ratio by date; for a list, with a column for each instrument.
        """
        columns = hedging.hedged_columns(series, hedge, self._labels)
        dates, cov = self._covariances(columns)
        table = pd.DataFrame(hedging.ratios(cov), dates, [self._labels[j] for j in columns[1:]])
        return table if is_list(hedge) else table.iloc[:, 0].rename("hedge_ratio")

    def hedging_table(self, series: Hashable, hedge: Any) -> pd.DataFrame:
        """The model's hedge beside the OLS hedge and the one-for-one hedge, with paired tests.

        The OLS ratio comes from the fitted sample alone. On dates added by
        :meth:`CopulaResults.append`, all three hedges are therefore out of sample.

        Parameters
        ----------
        series : label
            The series that is held.
        hedge : label or list of labels
            The hedging instruments. One for one sells equal parts of them, one unit in all.

        Returns
        -------
        DataFrame
            A row for each hedge, with its mean ``ratio``, the ``variance`` of the hedged return,
            and the ``effectiveness``: the share of the variance of ``series`` that it removes.
            ``statistic`` and ``pvalue`` are Diebold and Mariano's test of equal variance against
            the model's hedge, and the statistic is positive where the model's does better. The
            table has ``as_latex()``, ``as_html()`` and ``as_csv()``.

        Examples
        --------
        >>> import copulamodels as cm
        >>> returns = cm.log_returns(cm.datasets.stock_indices()).loc["2015":]
        >>> res = cm.CopulaModel(returns, cm.families.Gaussian()).fit()
        >>> res.get_prediction().hedging_table("nasdaq", "sp500").index.tolist()
        ['model', 'ols', 'one for one']
        """
        moving = pd.DataFrame(self.hedge_ratio(series, hedge))
        columns = hedging.hedged_columns(series, hedge, self._labels)
        data = self._fitted.panel.frame().iloc[:, columns]
        fitted = self._fitted.before_appending.panel.frame()[data.columns].dropna()
        dates = moving.index
        table = hedging.hedging_table(data.loc[dates], moving.to_numpy(), fitted)
        text = (
            f"{len(dates)} dates from {show(dates[0])} to {show(dates[-1])}, of which "
            f"{dates.isin(fitted.index).sum()} are in the fitted sample. The test of equal "
            "variance is Diebold and Mariano's, and is positive where the model's hedge does "
            "better."
        )
        return NotedTable.of(table, [text])

    def probability(
        self,
        below: Mapping[Any, float] | None = None,
        above: Mapping[Any, float] | None = None,
        at_least: int | None = None,
    ) -> pd.Series:
        """The probability that the named series are ``below`` or ``above`` their values, by date.

        It is exact for one or two series, and simulated for more.

        Parameters
        ----------
        below, above : dict, optional
            The thresholds, by series. Give at least one of the two.
        at_least : int, optional
            How many of the conditions must hold; by default all.

        Returns
        -------
        Series
            The probability by date.
        """
        fitted, event = self._fitted, Event.read(below, above, at_least, self._labels)
        series, (n, _) = event.series, self._draws
        rows, kernel = by_date.rows_of(fitted, series, self._span), fitted.likelihood.copula.kernel
        if series.size == 1 or (series.size == 2 and kernel.subset(series)[0].has_pairs):
            values = exact_probability(event, fitted, rows)
        else:
            each = self._each_date("probability", series, rows)
            values = np.array([event.holds(m[:, None] + s[:, None] * z).mean() for m, s, z in each])
            if rare := np.count_nonzero(values * n < 10):
                warn(
                    f"On {rare} of {rows.size} dates the event is on fewer than ten of the {n} "
                    f"paths. There its probability is known only to be below about {20 / n:.1g}.",
                    InferenceWarning,
                )
        warn_of(beyond_the_thresholds(event, fitted, rows))
        return pd.Series(values, fitted.panel.index[rows], name="probability")

    def _of_sides(
        self, series: Any, given: Any, measure: CoMeasure, alpha: float | None
    ) -> pd.DataFrame:
        if listed := listed_pairs(series, given, self._labels):
            tables = {key: self._of_sides(*pair, measure, alpha) for key, pair in listed.items()}
            return pd.concat(tables, axis=1, sort=True)
        fitted, (weights, pair) = self._fitted, Sides.read(series, given, self._labels)
        held = np.flatnonzero(weights.any(axis=0))
        rows = by_date.rows_of(fitted, held, self._span)
        self._warn_if_beyond(
            measure.level * measure.distress.probability, np.flatnonzero(weights[0])
        )
        if pair is not None:
            found = PairMeasure(fitted.likelihood, fitted.x, pair, measure, rows, self._draws)
            return self._table(found.at(found.thetas), found, alpha)
        groups, weights = np.arange(self._draws[0]) % risk.GROUPS, weights[:, held]
        values = [
            on_paths(measure, (weights @ location)[:, None] + weights * scale @ z, groups)
            for location, scale, z in self._each_date("co-risk", held, rows)
        ]
        table = {"estimate": values, "simulation_err": [value.std_err for value in values]}
        return pd.DataFrame(table, fitted.panel.index[rows], dtype=float)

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
        alpha: float | None = 0.05,
    ) -> pd.DataFrame:
        """CoVaR on each date: the value at risk of ``series`` when ``given`` is in distress.

        For the lower tail, CoVaR solves ``P(series < -CoVaR | distress) = level``.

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
            Distress is a return at or beyond the quantile of ``given``, as in Girardi and Ergün
            (2013), or exactly at that quantile, as in Adrian and Brunnermeier (2016).
        alpha : float or None
            The pointwise band has level ``1 - alpha``. The band carries the estimation error of the
            margins and of the copula. None gives only the ``estimate``, which is faster.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_err``, ``lower`` and ``upper``, by date. A list adds a first level
            to the columns. With a portfolio the measure is simulated and has no band: the columns
            are ``estimate`` and ``simulation_err``.

        Examples
        --------
        >>> import copulamodels as cm
        >>> returns = cm.log_returns(cm.datasets.oil_and_stocks())
        >>> res = cm.CopulaModel(returns, cm.families.StudentT(), cm.ArchMargin(dist="t")).fit()
        >>> res.get_prediction().co_value_at_risk("sp500", given="oil").shape
        (5011, 4)
        """
        state = Distress.read(distress, tail, condition, given_tail)
        measure = CoMeasure.read(state, level, is_mean=False)
        return self._of_sides(series, given, measure, alpha)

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
        alpha: float | None = 0.05,
    ) -> pd.DataFrame:
        """Delta CoVaR on each date: CoVaR in distress, less CoVaR at ``distress=0.5``.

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
        alpha : float or None
            The pointwise confidence band has level ``1 - alpha``. None gives only the ``estimate``.

        Returns
        -------
        DataFrame
            By date, with the columns of :meth:`co_value_at_risk`.
        """
        state = Distress.read(distress, tail, condition, given_tail)
        measure = CoMeasure.read(state, level, is_mean=False, is_delta=True)
        return self._of_sides(series, given, measure, alpha)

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
        alpha: float | None = 0.05,
    ) -> pd.DataFrame:
        """CoES on each date: the mean loss of ``series`` beyond its CoVaR.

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
        alpha : float or None
            The pointwise confidence band has level ``1 - alpha``. None gives only the ``estimate``.

        Returns
        -------
        DataFrame
            By date, with the columns of :meth:`co_value_at_risk`.
        """
        state = Distress.read(distress, tail, condition, given_tail)
        measure = CoMeasure.read(state, level, is_mean=True)
        return self._of_sides(series, given, measure, alpha)

    def marginal_expected_shortfall(
        self,
        series: Any,
        given: Any,
        distress: float = 0.05,
        *,
        tail: str = "lower",
        given_tail: str | None = None,
        condition: str = "beyond",
        alpha: float | None = 0.05,
    ) -> pd.DataFrame:
        """The mean loss of ``series`` when ``given`` is in distress, on each date.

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
        alpha : float or None
            The pointwise confidence band has level ``1 - alpha``. None gives only the ``estimate``.

        Returns
        -------
        DataFrame
            By date, with the columns of :meth:`co_value_at_risk`.
        """
        state = Distress.read(distress, tail, condition, given_tail)
        measure = CoMeasure(state)
        return self._of_sides(series, given, measure, alpha)

    def long_run_shortfall(
        self,
        market: Hashable,
        crash: float = -10,
        horizon: int = 22,
        every: int = 21,
        units: str = "log_percent",
    ) -> pd.DataFrame:
        """The share of its value that each firm expects to lose if the market crashes (LRMES).

        With ``R`` the simple returns over the ``horizon`` after a date, and given the data up to
        and including that date, ``LRMES = -E[R | R[market] < crash]``. The paths are drawn towards
        the crash and weighted. On each date they are added until every simulation error is below
        ``2 / sqrt(n_paths)``, or there are ``n_paths``.

        Under GARCH a compounded gain has no finite mean, so a path's gain counts as at most 300%.
        A warning names any firm whose figure that changes by more than its simulation error.

        Parameters
        ----------
        market : label
            The series that crashes.
        crash : float
            The market's simple return over the horizon that counts as a crash, in percent or as a
            fraction, as the ``units`` are.
        horizon : int
            The number of dates.
        every : int
            The measure is found on the last date, and on every so many dates before it.
        units : {"log_percent", "log", "simple_percent", "simple"}
            What the series are: log or simple returns, in percent or as fractions.

        Returns
        -------
        DataFrame
            A fraction by date, with a column for each other series, and NaN before a series begins
            or after it ends. Its ``std_err`` is the same table of simulation errors.
        """
        fitted, event = self._fitted, Crash.read(self._fitted.panel, market, crash, horizon, units)
        values, errors = event.history(fitted, self._span, count("every", every, 1), *self._draws)
        notes = [f"Simulation error: at most {errors.max(axis=None):.2g}; see std_err."]
        if names := fitted.structure.outside_regressors:
            notes.append(f"Each forecast {held_at_last(names)}.")
        return NotedTable.of(values, notes, errors)

    def srisk(
        self,
        market: Hashable,
        equity: Any,
        debt: Any,
        k: float = 0.08,
        crash: float = -10,
        horizon: int = 22,
        every: int = 21,
        units: str = "log_percent",
    ) -> pd.DataFrame:
        """The capital that each firm expects to lack if the market crashes.

        As in Brownlees and Engle (2017), with the :meth:`long_run_shortfall` ``LRMES``::

            SRISK = k * debt - (1 - k) * equity * (1 - LRMES)

        A negative value is a surplus. The system's total is ``srisk.clip(lower=0).sum(axis=1)``.

        Parameters
        ----------
        market : label
            The series that crashes.
        equity, debt : table
            The market values and the book liabilities, with a column for each firm. Each date takes
            the last value on or before it, so date a balance sheet at its publication.
        k : float
            The share of its assets that a firm must hold as capital.
        crash : float
            The market's simple return over the horizon that counts as a crash, in percent or as a
            fraction, as the ``units`` are.
        horizon : int
            The number of dates.
        every : int
            The measure is found on the last date, and on every so many dates before it.
        units : {"log_percent", "log", "simple_percent", "simple"}
            What the series are: log or simple returns, in percent or as fractions.

        Returns
        -------
        DataFrame
            By date and firm, in the units of ``equity``, and NaN before a firm's first values or
            after it ends. Its ``std_err`` is the same table of simulation errors.
        """
        k = probability("k", k)
        (column,) = positions(self._labels, [market])
        panel = self._fitted.panel
        firms, index = self._labels[:column] + self._labels[column + 1 :], panel.index[self._span]
        amounts = [
            amounts_as_of(*table, index, firms) for table in ((equity, "equity"), (debt, "debt"))
        ]
        lost = self.long_run_shortfall(market, crash, horizon, every, units)
        value, owed = (table[index.get_indexer(lost.index)] for table in amounts)
        found = k * owed - (1.0 - k) * value * (1.0 - lost)
        errors = ((1.0 - k) * value * lost.std_err).where(found.notna())
        note = f"Simulation error: at most {errors.max(axis=None):.3g}; see std_err."
        return NotedTable.of(found, [note, *lost.notes[1:]], errors)

    def plot(
        self,
        series: Any,
        given: Any = None,
        level: float = 0.05,
        distress: float = 0.05,
        *,
        tail: str = "lower",
        given_tail: str | None = None,
        condition: str = "beyond",
        alpha: float | None = 0.05,
        ax: "Axes | None" = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Plot the returns of ``series`` with its value at risk, and optionally its CoVaR.

        The measures are drawn as returns, so a loss lies below zero. If either side is a list,
        there is one line for each of its series, without returns or bands.

        Parameters
        ----------
        series : label, list of labels, or dict of weights
            What is at risk.
        given : label, list of labels, or dict of weights, optional
            What is in distress. Adds the CoVaR and its band.
        level : float
            The probability of the tail, for the value at risk and the CoVaR.
        distress : float
            The probability of the tail of ``given``.
        tail : {"lower", "upper"}
            The tail of ``series``. With "upper" the measure is a gain.
        given_tail : {"lower", "upper"}, optional
            The tail of ``given``; by default the same as ``tail``.
        condition : {"beyond", "at"}
            Whether distress is a return at or beyond the quantile of ``given``, or exactly at it.
        alpha : float or None
            The CoVaR's pointwise band has level ``1 - alpha``. None draws no band.
        ax : Axes, optional
            The matplotlib axes to draw on; by default those of a new figure.
        color : matplotlib color, optional
            The colour of the lines and the band.
        label : str, optional
            The legend's name for the CoVaR, or without ``given`` for the value at risk.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        state, style = Distress.read(distress, tail, condition, given_tail), Style(color, label)
        sign, measure = 1.0 if state.is_upper else -1.0, CoMeasure.read(state, level, is_mean=False)
        first, second = _in_words(series), _in_words(given)
        title, place = first, ("at", "quantile") if state.is_at_edge else ("in", "tail")
        if given is not None:
            end = "upper" if state.given_is_upper else "lower"
            title += f", with {second} {place[0]} its {end} {100 * distress:g}% {place[1]}"
        if listed := listed_pairs(series, given, self._labels):
            lines = {
                key: self.value_at_risk({pair[0]: -sign}, level)
                if given is None
                else self._of_sides(*pair, measure, None)["estimate"]
                for key, pair in listed.items()
            }
            name = f"{100 * level:g}% {'value at risk' if given is None else 'CoVaR'}"
            return several_measures(
                sign * pd.concat(lines, axis=1, sort=True), f"{name} of {title}", ax, style
            )
        held = series if isinstance(series, Mapping | pd.Series) else {series: 1.0}
        weights, covar = risk.read_weights(held, self._labels), None
        var = sign * self.value_at_risk(-sign * weights, level)
        if given is not None:
            covar = sign * self._of_sides(series, given, measure, alpha)
            var = var.loc[covar.index]
        if ax is not None and ax.lines:  # the title must hold for what is already drawn too
            title = first if ax.get_title() != title else title
        returns = self._fitted.panel.frame().loc[var.index, weights != 0] @ weights[weights != 0]
        return returns_and_risk(returns, var, covar, level, alpha, title, ax, style)
