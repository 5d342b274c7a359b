"""A portfolio's risk forecasts, date by date, against what happened."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from copulamodels.common.aliases import Array
from copulamodels.common.labels import label_text
from copulamodels.common.messages import Note
from copulamodels.common.options import choose, count
from copulamodels.data.dates import show
from copulamodels.diagnostics import risk_tests
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.diagnostics.risk_tests import Figures
from copulamodels.forecasting.by_date import read_span
from copulamodels.forecasting.hedging import squared_deviations
from copulamodels.forecasting.log_scores import Scores, accuracy_test, equal_loss_test
from copulamodels.forecasting.record import Record
from copulamodels.plotting.canvas import Style
from copulamodels.plotting.risk_plots import losses_and_risk
from copulamodels.results.report.tables import ModelSummary, Table, number
from copulamodels.storage import backtests, container

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOSSES = {
    "log": "log score",
    "quantile": "quantile loss",
    "fz": "FZ0 loss",
    "variance": "squared return",
}
_OVERLAP = (
    "The outcomes overlap. Each test runs on every series of forecasts that are {} dates apart, "
    "and its p-value is Bonferroni's bound, which is conservative."
)
# Takes a level, and a function that gives a figure on the tested dates and at that level.
Test = Callable[[float, Callable[[str], Array]], Figures]


class BacktestResults:
    """A portfolio's risk forecasts, date by date, with the outcomes and their tests.

    :func:`backtest` returns this object. Each row is labelled with the first date that it
    forecasts. A *hit* is a loss above the value at risk. A date is *tested* if it has a forecast,
    an outcome and a weight that is not zero.

    Attributes
    ----------
    returns : Series
        The portfolio's realised return over the horizon.
    value_at_risk, expected_shortfall : DataFrame
        The forecasts, as positive losses, with a column for each level.
    weights : DataFrame
        The portfolio on each date.
    horizon : int
        The number of dates that each forecast covers.
    params : DataFrame
        Each fit's estimates, by the first date that it forecasts.
    notes : Series
        On the same dates, each fit's warnings, or why it failed. A failed fit has NaN forecasts.

    Examples
    --------
    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.stock_indices()).loc["2017":]
    >>> model = cm.CopulaModel(returns, cm.families.Gaussian())
    >>> bt = cm.backtest(model, [0.5, 0.5], window=400, refit_every=60, n_paths=2000, rng=0)
    >>> bt.hits.shape
    (102, 2)
    >>> bt.test_coverage().loc[0.05].index.tolist()
    ['coverage', 'independence', 'conditional_coverage', 'dynamic_quantile']
    """

    def __init__(self, record: Record) -> None:
        self._record, self._dates, self.horizon = record, record.data.index, record.horizon
        self.value_at_risk = self._by_level("value_at_risk")
        self.expected_shortfall = self._by_level("expected_shortfall")
        self.returns = pd.Series(record.figures["returns"], self._dates, name="returns", copy=True)
        self.weights = pd.DataFrame(
            record.figures["weights"], self._dates, record.data.columns, copy=True
        )
        self.params = record.params.copy()
        self.notes = pd.Series(record.notes, record.params.index, name="notes")
        self._has_forecast = ~np.isnan(record.figures["value_at_risk"][:, 0])
        self._is_tested = self._has_forecast & ~np.isnan(record.figures["returns"])
        self._is_tested &= record.figures["weights"].any(axis=1)

    def __repr__(self) -> str:
        return f"<BacktestResults of {len(self.returns)} dates; print(bt.summary()) shows them>"

    def _by_level(self, name: str) -> pd.DataFrame:
        levels = pd.Index(self._record.levels, name="level")
        return pd.DataFrame(self._record.figures[name], self._dates, levels, copy=True)

    def _level(self, level: float | None) -> float:
        levels = self._record.levels
        if level is not None and level not in levels:
            raise ValueError(f"level must be one of this backtest's, {levels}; got {level!r}.")
        return levels[0] if level is None else level

    @property
    def hits(self) -> pd.DataFrame:
        """Whether the loss passed the value at risk, on each date that is tested."""
        return self.value_at_risk.lt(-self.returns, axis=0)[self._is_tested]

    @property
    def pit(self) -> pd.Series:
        """Each forecast's probability of a return at or below the realised one."""
        pit = pd.Series(self._record.figures["pit"], self._dates, name="pit")
        return pit.where(self._is_tested)

    @property
    def turnover(self) -> pd.Series:
        """The sum of the absolute changes in the weights since the row before.

        It leaves out the trades that only offset the drift of prices, so fixed weights have none.
        """
        return self.weights.diff().abs().sum(axis=1, skipna=False).rename("turnover")

    @property
    def co_value_at_risk(self) -> pd.DataFrame | None:
        """The forecasts of the CoVaR that ``backtest(co_value_at_risk=)`` named; else None."""
        return self._by_level("co_value_at_risk") if "at_risk" in self._record.figures else None

    def _run(self, test: Test, level: float, dates: Array) -> Figures:
        """``test`` on the ``dates`` that these flags mark, with any overlap allowed for."""
        steps, column = np.flatnonzero(dates), self._record.levels.index(level)

        def figure(chosen: Array, name: str) -> Array:
            values = self._record.figures[name][steps[chosen]]
            return values if values.ndim == 1 else values[:, column]

        return risk_tests.allowing_for_overlap(
            lambda chosen: test(level, partial(figure, chosen)), steps, self.horizon
        )

    def _table(self, tests: dict[str, Test]) -> pd.DataFrame:
        levels = self._record.levels
        rows = [
            self._run(test, level, self._is_tested) for level in levels for test in tests.values()
        ]
        return pd.DataFrame(
            rows, pd.MultiIndex.from_product([levels, list(tests)], names=["level", "test"])
        )

    def test_coverage(self, lags: int = 4) -> pd.DataFrame:
        """Test that the hits have the right rate and cannot be predicted.

        A hit is a loss above the value at risk. ``coverage`` is Kupiec's test of the rate of hits.
        ``independence`` is Christoffersen's test, and ``conditional_coverage`` tests both at once.
        ``dynamic_quantile`` is Engle and Manganelli's regression of the hits on earlier hits and on
        the value at risk; its p-value is simulated.

        If the horizon is above one date, each test runs on every series of forecasts that do not
        overlap, and the p-value is Bonferroni's bound from the exact p-values of these series.

        Parameters
        ----------
        lags : int
            The number of earlier hits in the dynamic quantile regression.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue``, by level and then by test.
        """
        lags = count("lags", lags, 1)

        def of_arch(name: str) -> Test:
            return lambda level, figure: risk_tests.coverage_test(
                name, figure("returns"), figure("value_at_risk"), level, self.horizon > 1
            )

        def regression(level: float, figure: Callable[[str], Array]) -> Figures:
            var = figure("value_at_risk")
            return risk_tests.dynamic_quantile(-figure("returns") > var, var, level, lags)

        tests = {
            name: of_arch(name) for name in ("coverage", "independence", "conditional_coverage")
        }
        return self._table(tests | {"dynamic_quantile": regression})

    def test_shortfall(self, lags: int = 4) -> pd.DataFrame:
        """Test the forecasts of the expected shortfall.

        ``unconditional`` and ``conditional`` are Du and Escanciano's tests. They take the depth of
        each outcome in its forecast's tail, ``max(level - pit, 0) / level``, and test that the
        depths have the mean ``level / 2`` and no autocorrelation.

        ``z2`` is Acerbi and Székely's ``1 - mean(hit * loss / shortfall) / level``, which is
        negative where the shortfall is understated. Its p-value is one-sided, and simulated from
        the forecasts.

        Parameters
        ----------
        lags : int
            The number of autocorrelations in the conditional test.

        Returns
        -------
        DataFrame
            ``statistic``, ``df``, ``pvalue`` and ``simulated_pvalue``, by level and then by test.
            Du and Escanciano's ``pvalue`` is from their normal and chi-square limits, and the
            chi-square rejects too often with under about 100 hits. ``simulated_pvalue`` is right
            for any number of hits.

            If the horizon is above one date, each test runs on every series of forecasts that do
            not overlap, and both p-values are Bonferroni's bound from the simulated p-values. Z2 is
            then still that of all the dates, and the other statistics are of the series that
            rejects most.
        """
        lags = count("lags", lags, 1)

        def z2(level: float, figure: Callable[[str], Array]) -> Figures:
            var, shortfall = figure("value_at_risk"), figure("expected_shortfall")
            return risk_tests.acerbi_szekely(
                -figure("returns"), var, shortfall, figure("tails"), level
            )

        tests: dict[str, Test] = {
            "unconditional": lambda level, of: risk_tests.mean_violation(of("pit"), level),
            "conditional": lambda level, of: risk_tests.serial_violations(of("pit"), level, lags),
            "z2": z2,
        }
        table = self._table(tests)
        for level in self._record.levels:  # Z2 is a mean, which the overlap does not bias
            var, shortfall = self.value_at_risk[level], self.expected_shortfall[level]
            each = (
                values.to_numpy()[self._is_tested] for values in (-self.returns, var, shortfall)
            )
            table.loc[(level, "z2"), "statistic"] = risk_tests.z2_statistic(*each, level=level)
        return table

    def test_co_value_at_risk(self) -> pd.DataFrame:
        """The exact binomial test that, on the dates of distress, CoVaR is passed at its rate.

        Returns
        -------
        DataFrame
            By level: the dates of ``distress``, the ``hits`` among them, the number ``expected``,
            and the ``pvalue``.
        """
        forecasts, figures, rows = self.co_value_at_risk, self._record.figures, []
        if forecasts is None:
            raise ValueError(
                "This backtest has no CoVaR. Name the series at risk and the one in distress, as "
                "in backtest(..., co_value_at_risk=('sp500', 'oil'))."
            )
        dates = (figures["in_distress"] == 1.0) & ~np.isnan(figures["at_risk"])

        def test(level: float, figure: Callable[[str], Array]) -> Figures:
            return risk_tests.hit_count(-figure("at_risk") > figure("co_value_at_risk"), level)

        for level in self._record.levels:
            hits = (-figures["at_risk"] > forecasts[level])[dates].sum()
            row = {"distress": dates.sum(), "hits": hits, "expected": level * dates.sum()}
            rows.append(
                row | (self._run(test, level, dates) if dates.any() else {"pvalue": np.nan})
            )
        return pd.DataFrame(rows, forecasts.columns)

    @property
    def _scores(self) -> Scores:
        figures, known = self._record.figures, self._has_forecast
        data = self._record.data.set_axis(list(map(label_text, self._record.data)), axis=1)
        joint, copula = (
            None if np.isnan(figures[name]).all() else pd.Series(figures[name], self._dates)[known]
            for name in ("joint", "copula")
        )
        logits = pd.DataFrame(figures["logits"], self._dates, data.columns)
        return Scores(joint, copula, data.where(logits.notna())[known], logits[known])

    def log_score(self, part: str = "joint") -> pd.Series:
        """The log predictive density at each outcome. Higher is better.

        The density is that of each forecast's first date, whatever the horizon.

        Parameters
        ----------
        part : {"joint", "copula"}
            The joint density of the series, or the copula density of their probability integral
            transforms.

        Returns
        -------
        Series
            The log score, by date.
        """
        return self._scores.series(part)

    def losses(self, loss: str = "log", level: float | None = None) -> pd.Series:
        """The value of a loss function for each forecast. Lower is better.

        With ``L`` the portfolio's loss, ``VaR`` its value at risk and ``ES`` its expected
        shortfall::

            quantile = ((L > VaR) - level) * (L - VaR)
            fz = (max(L - VaR, 0) / level + VaR) / ES + log(ES) - 1

        Several backtests' losses, as the columns of a table, are what ``arch.bootstrap.MCS`` takes.

        Parameters
        ----------
        loss : {"log", "quantile", "fz", "variance"}
            Minus :meth:`log_score`; the quantile loss of the value at risk; Fissler and Ziegel's
            FZ0 loss of the value at risk and the expected shortfall together; or the portfolio's
            squared return about its mean, which compares hedges.
        level : float, optional
            For "quantile" and "fz": one of the backtest's levels, by default the first.

        Returns
        -------
        Series
            The loss, by date.
        """
        loss = choose("loss", loss, LOSSES)
        if loss in ("log", "variance") and level is not None:
            raise ValueError("level has no effect unless loss is 'quantile' or 'fz'.")
        if loss == "log":
            return -self.log_score().rename("loss")
        if loss == "variance":  # a date without a position has a return too
            return squared_deviations(self.returns[self._has_forecast].dropna()).rename("loss")
        level, known = self._level(level), self._is_tested
        lost, var = -self.returns[known], self.value_at_risk[level][known]
        if loss == "quantile":
            return pd.Series(risk_tests.quantile_loss(lost, var, level), name="loss")
        shortfall = self.expected_shortfall[level][known]
        if (shortfall <= 0).any():
            date = (shortfall <= 0).idxmax()
            raise ValueError(
                f"The FZ0 loss needs a positive expected shortfall, and that of {show(date)} is "
                f"{shortfall[date]:.3g}. Use loss='quantile'."
            )
        return pd.Series(risk_tests.fz_loss(lost, var, shortfall, level), name="loss")

    def compare_accuracy(
        self,
        other: "BacktestResults",
        loss: str = "log",
        *,
        level: float | None = None,
        part: str = "joint",
        maxlags: int | None = None,
    ) -> HypothesisTest:
        """Diebold and Mariano's test that ``other``, on the same dates, has the same expected loss.

        The statistic is positive where this backtest does better.

        Parameters
        ----------
        other : BacktestResults
            The rival backtest. For the quantile and FZ0 losses, it must have the same portfolio and
            horizon.
        loss : {"log", "quantile", "fz", "variance"}
            The loss function; see :meth:`losses`.
        level : float, optional
            For "quantile" and "fz": one of the backtest's levels, by default the first.
        part : {"joint", "copula"}
            Which :meth:`log_score` to compare.
        maxlags : int, optional
            The lags of the Newey-West variance. The default is ``floor(4 (T / 100)**(2 / 9))``,
            plus three for each date by which the outcomes overlap.

        Returns
        -------
        HypothesisTest
            The statistic and its p-value.
        """
        if not isinstance(other, BacktestResults):
            raise TypeError(f"other must be the result of a backtest; got {other!r}.")
        if choose("loss", loss, LOSSES) == "log" and level is None:
            return accuracy_test(self._scores, other._scores, part, maxlags)
        if part != "joint":
            raise ValueError("part has no effect unless loss is 'log'.")
        ours = self.losses(loss, level)
        is_variance = loss.lower() == "variance"
        theirs = other.losses(loss, None if is_variance else self._level(level))
        if self.horizon != other.horizon:
            raise ValueError("The two backtests have different horizons.")
        if not ours.index.equals(theirs.index):
            raise ValueError("The two sets of forecasts are not on the same dates.")
        if not (
            is_variance
            or np.allclose(self.returns[ours.index], other.returns[ours.index], 1e-9, 0.0)
        ):
            raise ValueError(
                "The two backtests forecast different returns, so their losses cannot be compared. "
                "Use the same data, weights and units, or for two hedges loss='variance'."
            )
        return equal_loss_test(theirs - ours, LOSSES[loss.lower()], maxlags, self.horizon)

    def _summary_column(
        self, level: float, coverage: pd.DataFrame, shortfall: pd.DataFrame
    ) -> dict[str, str]:
        flags, pvalues = self.hits[level], coverage["pvalue"][level]
        dates, of_shortfall = flags.index[flags], shortfall["simulated_pvalue"][level]
        tests = {
            "coverage": pvalues["coverage"],
            "independence": pvalues["independence"],
            "both": pvalues["conditional_coverage"],
            "dynamic quantile": pvalues["dynamic_quantile"],
            "shortfall, unconditional": of_shortfall["unconditional"],
            "shortfall, conditional": of_shortfall["conditional"],
            "shortfall, Z2": of_shortfall["z2"],
        }
        if "co_value_at_risk" in self._record.figures:
            tests["CoVaR in distress"] = self.test_co_value_at_risk()["pvalue"][level]
        light = {}
        if 0.01 in self._record.levels and self.horizon == 1:
            zone = risk_tests.traffic_light(flags.sum(), flags.size) if level == 0.01 else ""
            light = {"Basel traffic light": zone}
        return {
            "Level": f"{level:g}",
            "Hits": str(flags.sum()),
            "Expected hits": f"{level * flags.size:.1f}",
            "Rate": f"{flags.mean():.4f}",
            **light,
            "Mean shortfall forecast, on hits": number(
                self.expected_shortfall[level][dates].mean()
            ),
            "Mean loss, on hits": number(-self.returns[dates].mean()),
            "Z2 (zero if the shortfall is right)": f"{shortfall['statistic'][level, 'z2']:.3f}",
        } | {f"P-value, {name}": f"{pvalue:.3f}" for name, pvalue in tests.items()}

    def _between(self, start: Any, end: Any) -> "BacktestResults":
        """The backtest of some of its dates."""
        span, record = read_span(self._dates, start, end), self._record
        if not self._is_tested[span].any():
            raise ValueError(f"No date is tested from start={start!r} to end={end!r}.")
        figures = {name: values[span] for name, values in record.figures.items()}
        return BacktestResults(replace(record, data=record.data.iloc[span], figures=figures))

    def summary(self, start: Any = None, end: Any = None) -> Summary:
        """The hits, the shortfall and the p-values of every test, by level.

        One-day forecasts at the 1% level also get Basel's traffic light. It is green while a true
        model has so many hits or fewer with a probability under 95%, yellow under 99.99%, and else
        red. On Basel's 250 dates, ``start=-250``, yellow begins at 5 hits and red at 10.

        Parameters
        ----------
        start, end : label or int, optional
            The first and the last date to test, both included. An integer is a position.

        Returns
        -------
        Summary
            A statsmodels summary, to print.
        """
        if start is not None or end is not None:
            return self._between(start, end).summary()
        dates, tests = self.hits.index, (self.test_coverage(), self.test_shortfall())
        span = ["Forecasts:", f"{len(dates)}, from {show(dates[0])} to {show(dates[-1])}"]
        columns = [self._summary_column(level, *tests) for level in self._record.levels]
        rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
        tables = [
            Table([*self._record.heading, span], "ll", False, "Value-at-Risk Backtest"),
            Table(rows, "l" + "r" * len(columns)),
        ]
        texts = ["The p-values of the dynamic quantile and shortfall tests are simulated."]
        if self.horizon > 1:
            texts.append(_OVERLAP.format(self.horizon))
        if any("nan" in column.values() for column in columns):
            texts.append("A figure is nan where there are too few dates or hits for it.")
        return ModelSummary(tables, [*self._record.remarks, *map(Note, texts)])

    def plot(
        self,
        level: float | None = None,
        *,
        ax: "Axes | None" = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Plot the losses against the value at risk and the expected shortfall, with the hits.

        Parameters
        ----------
        level : float, optional
            One of the backtest's levels, by default the first.
        ax : Axes, optional
            The matplotlib axes to draw on; by default those of a new figure.
        color : matplotlib color, optional
            The colour of both forecasts.
        label : str, optional
            The legend's name for the value at risk.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        level = self._level(level)
        forecasts = (  # on the tested dates, which the expected number of hits counts
            self.value_at_risk[level].where(self._is_tested),
            self.expected_shortfall[level].where(self._is_tested),
        )
        ahead = "One-step" if self.horizon == 1 else f"{self.horizon}-step"
        title = f"{ahead} forecasts: {self._record.title}"
        return losses_and_risk(-self.returns, *forecasts, level, title, ax, Style(color, label))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the forecasts and their outcomes to a file, for ``cm.load``.

        The file holds no pickle.

        Parameters
        ----------
        path : str or path
            Where to write. A file already there is replaced only once the new file is whole.
        """
        container.save(backtests.BACKTEST, self._record, path)
