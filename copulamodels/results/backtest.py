"""A portfolio's risk forecasts, date by date, against what happened."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from copulamodels._messages import listed
from copulamodels._typing import Array
from copulamodels.data.dates import show
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.exceptions import (
    ConvergenceWarning,
    DependenceWarning,
    DynamicsWarning,
    InferenceWarning,
)
from copulamodels.forecasting.risk import beyond_the_sample
from copulamodels.forecasting.rolling import Forecaster, Outcome
from copulamodels.forecasting.scores import Scores, accuracy_test
from copulamodels.plotting.backtest import losses_and_risk
from copulamodels.plotting.canvas import Style
from copulamodels.results.estimates import number
from copulamodels.results.members import copula_in_words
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
        measures, params, notes = [], list[dict[str, float]](), []
        for window, found in zip(task.windows, outcomes, strict=True):
            measures.append(block := np.full((window.rows.size, len(task.levels), 2), np.nan))
            if isinstance(found, str):
                params.append({})
                notes.append(f"Failed: {found}")
                continue
            done, texts = len(found.measures), [n.text for n in found.fit.notes if n.category]
            block[:done] = found.measures
            if found.breakdown:
                texts.insert(0, f"Failed: {found.breakdown}")
            params.append(dict(zip(found.names, found.fit.params, strict=True)))
            notes.append(" ".join(texts))
        levels = pd.Index(task.levels, name="level")
        self.value_at_risk, self.expected_shortfall = (
            pd.DataFrame(table.T, dates, levels) for table in np.concatenate(measures).T
        )
        self.returns = pd.Series(task.portfolio.returns(values[:, rows]), dates, name="returns")
        self.params = pd.DataFrame(params, firsts, structure.names, float)
        self.notes = pd.Series(notes, firsts, name="notes")
        kept = [found for found in outcomes if isinstance(found, Outcome)]
        self._scores, self._label = Scores.join([o.scores for o in kept]), structure.copula.label
        self._title = copula_in_words(structure.copula)
        self._scheme, self._skipped = scheme, values.shape[1] - rows[0] - rows.size
        held = zip(structure.columns, task.portfolio.weights, strict=True)
        compounded = ", compounded" * (task.portfolio.log_scale is not None)
        self._model = [
            ["Portfolio:", listed([f"{name} {w:.3g}" for name, w in held if w], 30) + compounded],
            ["Margins:", " / ".join(dict.fromkeys(m.label for m in structure.marginals))],
        ]
        shortest = task.windows[0].sample(structure).marginals
        weights = task.portfolio.weights[task.windows[0].columns]
        smallest = {m.column.name: m.smallest_level for m in itertools.compress(shortest, weights)}
        self._beyond = beyond_the_sample(min(task.levels), smallest)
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
        out: list[tuple[str, type[Warning] | None]] = [
            (note.text, note.category) for note in self._beyond
        ]
        if failed:
            lost = self.value_at_risk.iloc[:, 0].isna().sum()
            text = (
                f"{failed} of {fits} fits failed, or their filters broke down, which leaves {lost} "
            )
            text += "dates without a forecast."
            text += " Those are often the worst dates, so the tests flatter the model. See notes."
            out.append((text, InferenceWarning))
        for kind, times in self._kinds.items():
            text = f"{times} of {fits} fits gave a {kind.__name__}, and were used. See notes."
            out.append((text, kind if kind in _SERIOUS else None))
        if self._skipped:
            text = (
                "dates lack a series, or its history: the filters see them, but they have no "
                "forecast."
            )
            out.append((f"{self._skipped} {text}", None))
        return out

    def summary(self) -> Summary:
        """The hits, the mean shortfall forecast and realised on their dates, and the tests."""
        hits, pvalues = self.hits, self.test_coverage()["pvalue"]
        head = [
            *self._model,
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
        for level, flags in hits.items():
            dates = hits.index[flags]
            means = self.expected_shortfall[level][dates].mean(), -self.returns[dates].mean()
            counts = (
                f"{level:g}",
                str(flags.sum()),
                f"{level * flags.size:.1f}",
                f"{flags.mean():.4f}",
            )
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

    def plot(
        self,
        level: float | None = None,
        *,
        ax: "Axes | None" = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """The losses against both forecasts at ``level``, by default the first, with the hits.

        ``color`` is that of both forecasts, and ``label`` names the value at risk in the legend.
        """
        levels = self.value_at_risk.columns.tolist()
        level = levels[0] if level is None else level
        if level not in levels:
            raise ValueError(f"level must be one of this backtest's, {levels}; got {level!r}.")
        forecasts = self.value_at_risk[level], self.expected_shortfall[level]
        return losses_and_risk(
            -self.returns, *forecasts, level, self._title, ax, Style(color, label)
        )
