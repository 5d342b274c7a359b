"""Tests that the past of some series does not predict others: in the mean, and in a tail."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.common.labels import positions
from copulamodels.common.messages import listed, quoted
from copulamodels.common.options import probability
from copulamodels.diagnostics.outcome import HypothesisTest, simulated_pvalue
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.inference.contrasts import wald_test
from copulamodels.regressors.history import Combination, History
from copulamodels.regressors.lags import LagRegressor

# The squares of Daniell's kernel with a bandwidth of five dates, on the lags from 1 to 20.
_WEIGHTS = np.sinc(np.arange(1, 21) / 5.0) ** 2
_FEWEST_HITS = 5


def _columns(fitted: FittedModel, series: Any) -> list[int]:
    """The columns of some labels, each of which may be a group of ``Lags``."""
    labels, terms = fitted.panel.labels, fitted.structure.made_regressors
    members = {t.label: t.source.columns for t in terms if isinstance(t, LagRegressor)}
    members = {name: columns for name, columns in members.items() if name not in fitted.panel.names}
    sets = [*((j,) for j in range(len(labels))), *members.values()]
    return sorted({j for place in positions([*labels, *members], series) for j in sets[place]})


def _carriers(fitted: FittedModel, caused: Sequence[int], causing: Sequence[int]) -> list[str]:
    """The names of the coefficients that carry ``causing`` into the means of ``caused``."""
    structure, names = fitted.structure, []
    for name, record in structure.parameters.items():
        if record.part not in caused or name in fitted.fit.idle:
            continue
        marginal = structure.marginals[record.part]
        position = record.position
        position = marginal.segments.sources[position] if marginal.segments.breaks else position
        term = marginal.filter.made.get(position) if position < marginal.filter.n_mean else None
        if term is None:
            continue
        columns, weights = term.source
        read = {
            j
            for j, w in zip(columns, weights or [1.0] * len(columns), strict=True)
            if abs(w) > 1e-12
        }
        if term.lag and read & set(causing) and read - set(causing):
            raise ValueError(
                f"{name} is the lag of a group's mean, so one member cannot be tested alone. Name "
                "the whole group as causing."
            )
        if read & set(causing):
            names.append(name)
    return names


def _in_mean(
    fitted: FittedModel, caused: Sequence[int], causing: Sequence[int], null: str
) -> HypothesisTest:
    if not (names := _carriers(fitted, caused, causing)):
        ours, theirs = (quoted(fitted.panel.names[j] for j in side) for side in (caused, causing))
        raise ValueError(
            f"The mean of {ours} has no lag of {theirs} to test. Fit it with "
            "cm.ArchMargin(mean='LS', x=cm.Lags(1)). Lags in a variance are tested by wald_test()."
        )
    found = wald_test(fitted, 1.0 * (np.array(names)[:, None] == fitted.names.to_numpy()))
    return HypothesisTest(
        "Test of Granger causality in the mean",
        f"{null} in the mean",
        float(found.statistic),
        float(found.pvalue),
        len(names),
        f"Wald test that these are zero: {listed(names)}. Covariance: {fitted.fit.cov_label}.",
        {"params": names},
    )


def _hits(fitted: FittedModel, columns: Sequence[int], level: float) -> Array:
    """By row, the series' hits less their mean, added up; NaN where none of them has a value."""
    margins = fitted.likelihood.fitted_margins(fitted.x)
    out = np.full((len(columns), len(fitted.panel.index)), np.nan)
    for row, j in zip(out, columns, strict=True):
        hits = np.sign(level - 0.5) * (margins[j].logits() - special.logit(level)) > 0
        row[margins[j].marginal.rows] = hits - hits.mean()
    return np.where(np.isnan(out).all(axis=0), np.nan, np.nansum(out, axis=0))


def _in_tail(
    fitted: FittedModel, caused: Sequence[int], causing: Sequence[int], level: float, null: str
) -> HypothesisTest:
    """Hong, Liu and Wang's statistic, with the distribution that it has when one series of hits is
    turned round in time, as on a circle. Its normal limit rejects too often with rare hits."""
    if level == 0.5:
        raise ValueError("level must be below 0.5 for the lower tail, or above it for the upper.")
    ours, theirs = _hits(fitted, caused, level), _hits(fitted, causing, level)
    own, other = np.flatnonzero(~np.isnan(ours)), np.flatnonzero(~np.isnan(theirs))
    rows = own[1:][(other[0] < own[1:]) & (own[:-1] <= other[-1])]
    lagged = LagRegressor("", Combination((0,))).values(History([""], theirs[None]), own, rows)
    pair, n = np.array([ours[rows], lagged]), rows.size
    if n < 5 * _WEIGHTS.size or (pair > 0).sum(axis=1).min() < _FEWEST_HITS:
        raise ValueError(
            f"The test needs {5 * _WEIGHTS.size} shared dates, with {_FEWEST_HITS} hits on each "
            f"side. There are {n} dates, with {' and '.join(map(str, (pair > 0).sum(axis=1)))} "
            "hits."
        )
    first, second = np.fft.rfft((pair.T - pair.mean(axis=1)).T / pair.std(axis=1)[:, None])
    correlations = np.fft.irfft(first * second.conj(), n) / n  # at lags 1, 2, ... and last at 0
    windows = np.lib.stride_tricks.sliding_window_view(n * correlations[:-1] ** 2, _WEIGHTS.size)
    statistics = (windows @ _WEIGHTS - _WEIGHTS.sum()) / np.sqrt(2.0 * _WEIGHTS @ _WEIGHTS)
    tail = f"{'lower' if level < 0.5 else 'upper'} {100 * min(level, 1 - level):g}% tail"
    lags = pd.RangeIndex(1, _WEIGHTS.size + 1, name="lag")
    return HypothesisTest(
        "Test of Granger causality in a tail",
        f"{null} in the {tail}",
        float(statistics[0]),
        simulated_pvalue(statistics[0] - 1e-9, statistics[1:]),
        None,
        f"The statistic weighs the squared correlations of the hits at lags 1 to {lags[-1]}, on "
        f"{n} dates. The p-value compares it with its values at every other shift of the two "
        "series.",
        {"correlations": pd.Series(correlations[: lags.size], lags), "nobs": n},
    )


def causality_test(
    fitted: FittedModel, caused: Any, causing: Any, level: float | None
) -> HypothesisTest:
    """The test in the mean, or in the tail beyond the quantile ``level``."""
    sides = _columns(fitted, caused), _columns(fitted, causing)
    ours, theirs = (quoted(fitted.panel.names[j] for j in side) for side in sides)
    if both := sorted(set(sides[0]) & set(sides[1])):
        raise ValueError(f"{fitted.panel.names[both[0]]!r} cannot be both caused and causing.")
    null = f"the past of {theirs} does not predict {ours}"
    if level is None:
        return _in_mean(fitted, *sides, null)
    return _in_tail(fitted, *sides, probability("level", level), null)
