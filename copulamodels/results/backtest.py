"""A portfolio's risk forecasts, date by date, against what happened."""

import warnings
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from copulamodels._options import count
from copulamodels._typing import Array, Seed
from copulamodels.data.dates import show
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.exceptions import (
    ConvergenceWarning,
    DependenceWarning,
    DynamicsWarning,
    EstimationError,
    InferenceWarning,
)
from copulamodels.forecasting import risk
from copulamodels.forecasting.rolling import Forecaster, Outcome, Window
from copulamodels.forecasting.scores import Scores, accuracy_test
from copulamodels.likelihood.breaks import as_label
from copulamodels.model import CopulaModel
from copulamodels.parallel import seeded_map
from copulamodels.plotting.backtest import losses_and_risk
from copulamodels.results.summary import number
from copulamodels.results.tables import ModelSummary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The warnings of a fit that bear on its forecasts, and not only on its standard errors.
_SERIOUS = (ConvergenceWarning, DependenceWarning, DynamicsWarning)


class BacktestResults:
    """What :func:`backtest` returns. Each row is labelled with the date that it forecasts.

    Attributes
    ----------
    returns : Series
        The portfolio's realised return.
    value_at_risk, expected_shortfall : DataFrame
        The forecasts, as positive losses, with a column for each level.
    params : DataFrame
        Each fit's estimates, by the first date that it forecasts.
    notes : Series
        On the same dates, each fit's warnings, or why it failed. Its forecasts are then NaN.
    """

    def __init__(
        self, task: Forecaster, outcomes: Sequence[Outcome | str], values: Array, scheme: str
    ) -> None:
        structure, rows = task.structure, np.concatenate([w.rows for w in task.windows])
        dates, firsts = structure.index[rows], structure.index[[w.rows[0] for w in task.windows]]
        measures, params, notes = [], [], []
        for window, found in zip(task.windows, outcomes, strict=True):
            if isinstance(found, str):
                measures.append(np.full((window.rows.size, len(task.levels), 2), np.nan))
                params.append(np.full(len(structure.names), np.nan))
                notes.append(f"Failed: {found}")
            else:
                measures.append(found.measures)
                params.append(found.fit.params)
                notes.append(" ".join(note.text for note in found.fit.notes if note.category))
        levels = pd.Index(task.levels, name="level")
        self.value_at_risk, self.expected_shortfall = (
            pd.DataFrame(table.T, dates, levels) for table in np.concatenate(measures).T
        )
        self.returns = pd.Series(task.portfolio.returns(values[:, rows]), dates, name="returns")
        self.params = pd.DataFrame(params, firsts, structure.names)
        self.notes = pd.Series(notes, firsts, name="notes")
        kept = [found for found in outcomes if isinstance(found, Outcome)]
        self._scores, self._label = Scores.join([o.scores for o in kept]), structure.copula.label
        self._scheme, self._skipped = scheme, values.shape[1] - rows[0] - rows.size
        self._kinds = Counter(c for o in kept for c in {n.category for n in o.fit.notes} if c)

    def __repr__(self) -> str:
        return f"<BacktestResults of {len(self.returns)} dates; print(bt.summary()) shows them>"

    @property
    def hits(self) -> pd.DataFrame:
        """Whether the loss exceeded the value at risk, on the dates that have a forecast."""
        known = self.value_at_risk.dropna()
        return known.lt(-self.returns[known.index], axis=0)

    def test_coverage(self) -> pd.DataFrame:
        """``arch``'s tests of the hits: their ``statistic``, ``df`` and ``pvalue`` by level.

        ``coverage`` is Kupiec's, of their rate. ``independence`` is Christoffersen's, and
        ``conditional_coverage`` is both at once.
        """
        from arch import univariate as uv

        rows = {}
        for level, forecast in self.value_at_risk.dropna().items():
            data = self.returns[forecast.index].to_numpy(), forecast.to_numpy()
            for name, found in (
                ("coverage", uv.kupiec_pof(*data, level)),
                ("independence", uv.christoffersen_independence(*data)),
                ("conditional_coverage", uv.christoffersen_conditional_coverage(*data, level)),
            ):
                rows[level, name] = found.stat, found.df, found.pval
        index = pd.MultiIndex.from_tuples(rows, names=["level", "test"])
        return pd.DataFrame(list(rows.values()), index, ["statistic", "df", "pvalue"])

    def log_score(self, part: str = "joint") -> pd.Series:
        """The log predictive density of the series, or with ``"copula"`` of their transforms."""
        return self._scores.series(part)

    def compare_accuracy(
        self, other: "BacktestResults", *, part: str = "joint", maxlags: int | None = None
    ) -> HypothesisTest:
        """The test that ``other``, on the same dates, has the same expected :meth:`log_score`."""
        if not isinstance(other, BacktestResults):
            raise TypeError(f"other must be the result of a backtest; got {other!r}.")
        return accuracy_test(self._scores, other._scores, part, maxlags)

    def _remarks(self) -> list[tuple[str, type[Warning] | None]]:
        fits, failed = len(self.notes), int(self.notes.str.startswith("Failed: ").sum())
        out: list[tuple[str, type[Warning] | None]] = []
        if failed:
            text = f"{failed} of {fits} fits failed, and their dates have no forecast. See notes."
            out.append((text, InferenceWarning))
        for kind, times in self._kinds.items():
            text = f"{times} of {fits} fits gave a {kind.__name__}, and were used. See notes."
            out.append((text, kind if kind in _SERIOUS else None))
        if self._skipped:
            text = "dates lack a series: the filters see them, but they have no forecast."
            out.append((f"{self._skipped} {text}", None))
        return out

    def summary(self) -> Summary:
        """The hits, the mean shortfall forecast and realised on their dates, and the tests."""
        hits, pvalues = self.hits, self.test_coverage()["pvalue"]
        head = [
            ["Copula:", self._label],
            ["Forecasts:", f"{len(hits)}, from {show(hits.index[0])} to {show(hits.index[-1])}"],
            ["Estimation:", self._scheme],
        ]
        columns = [["Level", "Hits", "Expected hits", "Rate", "Mean shortfall forecast, on hits"]]
        columns[0] += [
            "Mean loss, on hits",
            "P>chi2, coverage",
            "P>chi2, independence",
            "P>chi2, both",
        ]
        for level, own in hits.items():
            dates = hits.index[own]
            means = self.expected_shortfall[level][dates].mean(), -self.returns[dates].mean()
            counts = f"{level:g}", str(own.sum()), f"{level * own.size:.1f}", f"{own.mean():.4f}"
            columns.append([*counts, *map(number, means), *(f"{p:.3f}" for p in pvalues[level])])
        summary = ModelSummary()
        summary.tables = [
            Table(head, "ll", headed=False, title="Value-at-Risk Backtest"),
            Table(list(zip(*columns, strict=True)), "l" + "r" * hits.shape[1]),
        ]
        if remarks := [
            f"{'Warning' if kind else 'Note'}: {text}" for text, kind in self._remarks()
        ]:
            summary.add_extra_txt(remarks)
        return summary

    def plot(self, level: float | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """The losses against both forecasts at ``level``, by default the first, with the hits."""
        levels = self.value_at_risk.columns.tolist()
        level = levels[0] if level is None else level
        if level not in levels:
            raise ValueError(f"level must be one of this backtest's, {levels}; got {level!r}.")
        forecasts = self.value_at_risk[level], self.expected_shortfall[level]
        return losses_and_risk(-self.returns, *forecasts, level, self._label, ax)


def _windows(
    model: CopulaModel, size: int, every: int, expanding: bool, start: Hashable | None
) -> list[Window]:
    rows, index, first = model._structure.complete, model._panel.index, size
    if start is not None:
        first = int((index[rows] < as_label(start, index, "The start")).sum())
    if first < size:
        raise ValueError(
            f"Only {first} dates with every series come before start, and window is {size}."
        )
    if rows.size - first < 2:
        raise ValueError(
            f"The data have {rows.size} dates with every series, and the first {first} are fitted, "
            "which leaves too few to forecast. Give a smaller window or an earlier start."
        )
    return [
        Window(0 if expanding else int(rows[i - size]), rows[i : i + every])
        for i in range(first, rows.size, every)
    ]


def backtest(
    model: CopulaModel,
    weights: Any,
    window: int,
    *,
    expanding: bool = False,
    refit_every: int = 20,
    start: Hashable | None = None,
    level: float | Sequence[float] = (0.01, 0.05),
    log_scale: float | None = None,
    n_paths: int = 50_000,
    fit_kwds: Mapping[str, Any] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> BacktestResults:
    """Forecast a portfolio's risk one date ahead through the sample, from earlier data alone.

    Parameters
    ----------
    model : CopulaModel
        On all the data. Only the dates on which every series is observed are forecast.
    weights, level, log_scale
        As for :meth:`ForecastResults.value_at_risk`; ``level`` may be several.
    window : int
        How many such dates each fit has, or with ``expanding`` the first has.
    expanding : bool
        Whether each fit takes all earlier data, a longer series' own history included.
    refit_every : int
        The dates between fits. In between, the filters run on with the parameters held.
    start : date, optional
        The first date to forecast. By default, the one after the first window.
    n_paths : int
        The draws behind each forecast.
    fit_kwds : dict, optional
        Arguments of :meth:`CopulaModel.fit_constrained`, such as ``{"method": "itau"}``.
    rng, n_jobs, progress : optional
        As for :meth:`CopulaResults.bootstrap`.
    """
    if not isinstance(model, CopulaModel):
        raise TypeError(f"model must be a CopulaModel, such as res.model; got {model!r}.")
    portfolio = risk.Portfolio.read(weights, model._panel.labels, log_scale)
    levels = [risk.tail_level("level", q) for q in np.ravel(np.array(level, dtype=object))]
    if not levels or len(set(levels)) < len(levels):
        raise ValueError("Give at least one level, and each once.")
    risk.check_enough(count("n_paths", n_paths, 1), min(levels))
    every, generator = count("refit_every", refit_every, 1), np.random.default_rng(rng)
    windows = _windows(model, count("window", window, 1), every, expanding, start)
    structure, estimator = model._structure, model._estimator_by_keywords(fit_kwds or {}, generator)
    estimator.check(structure)
    for end in (windows[0], windows[-1]):
        try:
            end.sample(structure).started_on(end.rows[0])
        except ValueError as error:
            date = show(structure.index[end.rows[0]])
            raise ValueError(
                f"The model cannot be used on the window before {date}. {error}"
            ) from error
    task = Forecaster(structure, estimator, windows, portfolio, levels, n_paths)
    outcomes = seeded_map(task, len(windows), generator, n_jobs, progress, "backtest")
    if all(isinstance(found, str) for found in outcomes):
        raise EstimationError(f"Every fit failed. The first: {outcomes[0]}")
    scheme = f"{'expanding from' if expanding else 'rolling,'} {window} dates, every {every}"
    results = BacktestResults(task, outcomes, model._panel.values, scheme)
    for text, kind in results._remarks():
        if kind is not None:
            warnings.warn(text, kind, stacklevel=2)
    return results
