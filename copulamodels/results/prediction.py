"""Each date's distribution given the dates before it, and its measures of risk."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copulamodels.common.aliases import Array, Seed
from copulamodels.common.labels import positions
from copulamodels.common.messages import quoted, taken_as_known, warn_of
from copulamodels.common.options import count, probability
from copulamodels.common.parallel import Progress, draw_seed
from copulamodels.data.dates import show
from copulamodels.diagnostics.dependence_path import chosen_columns
from copulamodels.diagnostics.implied import implied_correlation
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.forecasting import by_date, risk
from copulamodels.forecasting.bands import band
from copulamodels.forecasting.by_date import Formula, PairMeasure, RiskMeasure
from copulamodels.forecasting.closed import keeps_closed, skipped_dates
from copulamodels.forecasting.conditional import Distress, Rule, quantile_rule, tail_mean_rule
from copulamodels.forecasting.draws_by_date import draws_by_date
from copulamodels.numerics.correlation import pairs
from copulamodels.plotting.canvas import Style
from copulamodels.plotting.risk_plots import returns_and_risk

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most numbers that the covariances by date may have.
_MOST_NUMBERS = 200_000_000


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

    def _of_portfolio(
        self,
        is_mean: bool,
        weights: Any,
        level: float,
        units: str | None,
        alpha: float | None,
        closed: str,
    ) -> pd.Series | pd.DataFrame:
        fitted, level = self._fitted, risk.tail_level("level", level)
        portfolio = risk.Portfolio.read(weights, self._labels, units, fitted.panel.values)
        held = np.flatnonzero(portfolio.weights)
        name = "expected_shortfall" if is_mean else "value_at_risk"
        portfolio, (rows, is_open) = (
            portfolio.of(held),
            by_date.rows_with_any(fitted, held, self._span),
        )
        if not (keeps_closed(closed) and held.size > 1 and rows.size):
            possible, rows = rows.size, by_date.rows_of(fitted, held, self._span)
            is_open = np.ones((held.size, rows.size), dtype=bool)
            warn_of(skipped_dates(rows.size, possible))
        self._warn_if_beyond(level, held)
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
        with Progress(name, None, rows.size) as bar:
            each = draws_by_date(fitted.likelihood, fitted.x, held, rows, *self._draws)
            for draws, flags in zip(each, is_open.T, strict=True):
                losses = replace(portfolio, weights=portfolio.weights * flags).losses(*draws)
                values.append(risk.tail_values(losses, level)[is_mean])
                bar.tick()
        return pd.Series(values, fitted.panel.index[rows], name=name)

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

    def _of_pair(
        self,
        pair: list[Hashable],
        formula: Formula,
        distress: Distress,
        level: float,
        alpha: float | None,
    ) -> pd.DataFrame:
        at_risk, given = positions(self._labels, pair, (2,))
        kernel, _ = self._fitted.likelihood.copula.kernel.subset(np.array([given, at_risk]))
        if not kernel.has_pairs:
            risk.check_enough(self._draws[0], level, distress.probability)
        found = PairMeasure(
            self._fitted, (at_risk, given), formula, distress, self._span, self._draws
        )
        self._warn_if_beyond(level * distress.probability, [at_risk])
        return self._table(found.at(found.thetas), found, alpha)

    def co_value_at_risk(
        self,
        series: Hashable,
        given: Hashable,
        level: float = 0.05,
        distress: float = 0.05,
        *,
        tail: str = "lower",
        condition: str = "beyond",
        alpha: float | None = 0.05,
    ) -> pd.DataFrame:
        """CoVaR on each date: the value at risk of ``series`` when ``given`` is in distress.

        For the lower tail, CoVaR solves ``P(series < -CoVaR | distress) = level``.

        Parameters
        ----------
        series, given : label
            The series at risk, and the series in distress.
        level : float
            The probability that ``series`` passes its CoVaR, given the distress.
        distress : float
            The probability of the tail of ``given``.
        tail : {"lower", "upper"}
            With "upper" both series are in their upper tails, and the measure is a gain.
        condition : {"beyond", "at"}
            Distress is a return at or beyond the quantile of ``given``, as in Girardi and Ergün
            (2013), or exactly at that quantile, as in Adrian and Brunnermeier (2016).
        alpha : float or None
            The pointwise band has level ``1 - alpha``. The band carries the estimation error of the
            margins and of the copula. None gives only the ``estimate``, which is faster.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_err``, ``lower`` and ``upper``, by date.

        Examples
        --------
        >>> import copulamodels as cm
        >>> returns = cm.log_returns(cm.datasets.oil_and_stocks())
        >>> res = cm.CopulaModel(returns, cm.families.StudentT(), cm.ArchMargin(dist="t")).fit()
        >>> res.get_prediction().co_value_at_risk("sp500", given="oil").shape
        (5011, 4)
        """
        state, level = Distress.read(distress, tail, condition), risk.tail_level("level", level)
        return self._of_pair(
            [series, given], lambda law: law(state).quantile(level), state, level, alpha
        )

    def delta_co_value_at_risk(
        self,
        series: Hashable,
        given: Hashable,
        level: float = 0.05,
        distress: float = 0.05,
        *,
        tail: str = "lower",
        condition: str = "beyond",
        alpha: float | None = 0.05,
    ) -> pd.DataFrame:
        """Delta CoVaR on each date: CoVaR in distress, less CoVaR at ``distress=0.5``.

        CoVaR is the value at risk of ``series`` when ``given`` is in distress; see
        :meth:`co_value_at_risk`.

        Parameters
        ----------
        series : label
            The series at risk.
        given : label
            The series in distress.
        level : float
            The probability that ``series`` passes its CoVaR, given the distress.
        distress : float
            The probability of the tail of ``given``.
        tail : {"lower", "upper"}
            With "upper" both series are in their upper tails, and the measure is a gain.
        condition : {"beyond", "at"}
            Whether distress is a return at or beyond the quantile of ``given``, or exactly at it.
        alpha : float or None
            The pointwise confidence band has level ``1 - alpha``. None gives only the ``estimate``.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_err``, ``lower`` and ``upper``, by date.
        """
        state, level = Distress.read(distress, tail, condition), risk.tail_level("level", level)

        def formula(law: Any) -> Rule:
            return law(state).quantile(level).less(law(state.calm).quantile(level))

        return self._of_pair([series, given], formula, state, level, alpha)

    def co_expected_shortfall(
        self,
        series: Hashable,
        given: Hashable,
        level: float = 0.05,
        distress: float = 0.05,
        *,
        tail: str = "lower",
        condition: str = "beyond",
        alpha: float | None = 0.05,
    ) -> pd.DataFrame:
        """CoES on each date: the mean loss of ``series`` beyond its CoVaR.

        Both the mean and the CoVaR are conditional on the distress of ``given``; see
        :meth:`co_value_at_risk`.

        Parameters
        ----------
        series : label
            The series at risk.
        given : label
            The series in distress.
        level : float
            The probability that ``series`` passes its CoVaR, given the distress.
        distress : float
            The probability of the tail of ``given``.
        tail : {"lower", "upper"}
            With "upper" both series are in their upper tails, and the measure is a gain.
        condition : {"beyond", "at"}
            Whether distress is a return at or beyond the quantile of ``given``, or exactly at it.
        alpha : float or None
            The pointwise confidence band has level ``1 - alpha``. None gives only the ``estimate``.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_err``, ``lower`` and ``upper``, by date.
        """
        state, level = Distress.read(distress, tail, condition), risk.tail_level("level", level)
        return self._of_pair(
            [series, given], lambda law: law(state).mean(level), state, level, alpha
        )

    def marginal_expected_shortfall(
        self,
        series: Hashable,
        given: Hashable,
        distress: float = 0.05,
        *,
        tail: str = "lower",
        condition: str = "beyond",
        alpha: float | None = 0.05,
    ) -> pd.DataFrame:
        """The mean loss of ``series`` when ``given`` is in distress, on each date.

        Parameters
        ----------
        series : label
            The series at risk.
        given : label
            The series in distress.
        distress : float
            The probability of the tail of ``given``.
        tail : {"lower", "upper"}
            With "upper" both series are in their upper tails, and the measure is a gain.
        condition : {"beyond", "at"}
            Whether distress is a return at or beyond the quantile of ``given``, or exactly at it.
        alpha : float or None
            The pointwise confidence band has level ``1 - alpha``. None gives only the ``estimate``.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_err``, ``lower`` and ``upper``, by date.
        """
        state = Distress.read(distress, tail, condition)
        return self._of_pair([series, given], lambda law: law(state).mean(), state, 1.0, alpha)

    def plot(
        self,
        series: Hashable,
        given: Hashable | None = None,
        level: float = 0.05,
        distress: float = 0.05,
        *,
        tail: str = "lower",
        condition: str = "beyond",
        alpha: float | None = 0.05,
        ax: "Axes | None" = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Plot the returns of ``series`` with its value at risk, and optionally its CoVaR.

        The measures are drawn as returns, so a loss lies below zero.

        Parameters
        ----------
        series : label
            The series at risk.
        given : label, optional
            The series in distress. Adds the CoVaR and its band.
        level : float
            The probability of the tail, for the value at risk and the CoVaR.
        distress : float
            The probability of the tail of ``given``.
        tail : {"lower", "upper"}
            With "upper" both series are in their upper tails, and the measure is a gain.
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
        sign = 1.0 if Distress.read(distress, tail, condition).is_upper else -1.0
        var = sign * self.value_at_risk({series: -sign}, level)
        covar, title = None, str(series)
        if given is not None:
            options: dict[str, Any] = {"tail": tail, "condition": condition, "alpha": alpha}
            covar = sign * self.co_value_at_risk(series, given, level, distress, **options)
            var, place = var.loc[covar.index], "at" if condition.lower() == "at" else "in"
            end = "quantile" if place == "at" else "tail"
            title += f", with {given} {place} its {tail.lower()} {100 * distress:g}% {end}"
        if ax is not None and ax.lines:  # the title must hold for what is already drawn too
            title = str(series) if ax.get_title() != title else title
        returns = self._fitted.panel.frame().iloc[:, self._labels.index(series)].loc[var.index]
        return returns_and_risk(returns, var, covar, level, alpha, title, ax, Style(color, label))
