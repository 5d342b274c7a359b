"""Patton's hit tests: a logistic test for each region, and a multinomial test of all."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from copulamodels.common.aliases import Array
from copulamodels.common.labels import positions
from copulamodels.common.messages import quoted, warn
from copulamodels.common.options import count
from copulamodels.data.alignment import on_rows
from copulamodels.data.checks import MIN_DATES
from copulamodels.data.dates import show
from copulamodels.data.panel import Panel
from copulamodels.diagnostics.fitted_copula import (
    FittedCopula,
    is_estimated,
    tied_series,
    with_caution,
)
from copulamodels.diagnostics.regions import JOINT, Regions
from copulamodels.diagnostics.residuals import Row
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.exceptions import DataError, InferenceWarning
from copulamodels.numerics.correlation import pairs
from copulamodels.numerics.logistic import Ratio, logistic_ratio

# A difference of distribution functions cannot tell a probability below this from zero.
_ROUNDING = 1e-15
# A day, a week and a month of trading days.
_WINDOWS = (1, 5, 22)
_PERFECT = "perfect separation: the regressors predict every date"
_PARTIAL = "partial separation"
_COLUMNS = ["hits", "expected", *Row._fields]


@dataclass(frozen=True)
class HitTests:
    """The regressors are a constant, the count of hits in each of ``windows``, and ``extra``."""

    regions: Regions
    windows: Sequence[int]
    extra: Array
    # Whether the chances of a hit come from estimates, which the tests take as known.
    estimated: bool

    def _outcome(self, ratios: Sequence[Ratio], note: str = "") -> Row:
        statistic, df = sum(r.statistic for r in ratios), sum(r.df for r in ratios)
        note = with_caution(note, _PARTIAL, any(ratio.separated.any() for ratio in ratios))
        note = with_caution(note, "conservative", self.estimated)
        return Row(statistic, df, stats.chi2.sf(statistic, df), note)

    def _design(self, hits: Array) -> Array:
        before, dates = np.append(0, np.cumsum(hits)), np.arange(hits.size)
        counts = [before[:-1] - before[np.maximum(dates - window, 0)] for window in self.windows]
        return np.column_stack([np.ones(hits.size), *counts, *self.extra])

    def _ratio(self, hits: Array, chance: Array, rest: Array, dates: Array | slice) -> Ratio:
        """The test on ``dates`` of the odds of a hit, which are ``chance`` to ``rest``."""
        offset = np.log(np.maximum(chance, _ROUNDING) / np.maximum(rest, _ROUNDING))
        return logistic_ratio(hits[dates], self._design(hits)[dates], offset[dates])

    def _single(self, hits: Array, chance: Array) -> Row:
        if not hits.any():
            return Row(note=f"no hits, which has probability {np.prod(1.0 - chance):.2g}")
        if hits.all():
            return Row(note="every date is a hit")
        ratio = self._ratio(hits, chance, 1.0 - chance, slice(None))
        return Row(note=_PERFECT) if ratio.separated.all() else self._outcome([ratio])

    def _joint(self, hits: Array, chances: Array) -> Row:
        """The multinomial likelihood is a product of binary ones: each region against what is
        left, on the dates that fell in no earlier region."""
        if not self.regions.disjoint:
            return Row(note="the regions overlap")
        names, tested = list(self.regions.boxes), np.ones(len(hits), dtype=bool)
        if self.regions.volume > 1.0 - 1e-12:
            tested[np.argmax(chances.mean(axis=1))] = False
        left, rest, ratios, empty = np.ones(hits.shape[1], dtype=bool), 1.0, [], []
        for j in np.flatnonzero(tested):
            if not left.any():
                break
            rest = rest - chances[j]
            ratios.append(self._ratio(hits[j], chances[j], np.asarray(rest), left))
            if not hits[j].any():
                empty.append(str(names[j]))
                ratios[-1] = ratios[-1]._replace(df=1, separated=np.zeros(1, dtype=bool))
            elif ratios[-1].separated.all():
                return Row(note=f"perfect separation in region {names[j]}")
            left = left & ~hits[j]
        if len(empty) == len(ratios):
            return Row(note="no hits")
        return self._outcome(ratios, f"no hits in {', '.join(empty)}" if empty else "")

    def table(self, u: Array, cdf: Callable[..., Array]) -> pd.DataFrame:
        """The tests of ``u``, of shape ``(k, n)``, whose distribution by date is ``cdf``."""
        hits, chances = self.regions.hits(u), np.clip(self.regions.probabilities(cdf), 0.0, 1.0)
        rows = [(h.sum(), p.sum(), *self._single(h, p)) for h, p in zip(hits, chances, strict=True)]
        labels = list(self.regions.boxes)
        if len(labels) > 1:
            rows.append((hits.sum(), chances.sum(), *self._joint(hits, chances)))
            labels.append(JOINT)
        index = pd.Index(labels, name="region", dtype=object, tupleize_cols=False)
        return pd.DataFrame(rows, index=index, columns=_COLUMNS)


def _regressors(regressors: Any, panel: Panel, rows: Array) -> Array:
    if regressors is None:
        return np.empty((0, rows.size))
    found = on_rows(regressors, "regressors", "regressors", panel, rows)
    missing = np.argwhere(np.isnan(found.values))
    if missing.size:
        which, row = missing[0]
        raise DataError(
            f"The regressor {found.names[which]!r} has no value at {show(found.index[row])} "
            f"({len(missing)} missing in all)."
        )
    return found.values


def hit_tests(
    fitted: FittedModel, series: Any, regions: Any, windows: Sequence[int] | None, regressors: Any
) -> pd.DataFrame:
    """The tests of one margin, of one pair on the dates that it shares, or of every pair."""
    if windows is None:
        windows = _WINDOWS if regressors is None else ()
    windows = [count("A window", w, 1) for w in np.ravel(np.array(windows, dtype=object))]
    structure, k = fitted.structure, len(fitted.panel.labels)
    chosen = None if series is None else positions(fitted.panel.labels, series, (1, 2))
    tested = [structure.columns[j] for j in chosen or range(k)]
    if tied := quoted(name for name in tied_series(fitted) if name in tested):
        text = f"The ranks of {tied} have many ties, so the hit tests may reject a true model."
        warn(text, InferenceWarning)
    if chosen is not None and len(chosen) == 1:
        margin = fitted.likelihood.fitted_margins(fitted.x)[chosen[0]]
        u = special.expit(margin.logits())
        extra = _regressors(regressors, fitted.panel, margin.marginal.rows)
        tests = HitTests(Regions.read(regions, 1), windows, extra, is_estimated(fitted, chosen[0]))
        return tests.table(u[None], lambda level: np.full(u.size, level))
    copula, boxes, tables = FittedCopula.of(fitted), Regions.read(regions, 2), {}
    extra = _regressors(regressors, fitted.panel, structure.overlap)
    estimated = is_estimated(fitted)
    for i, j in [chosen] if chosen else zip(*pairs(k), strict=True):
        label, shared = f"{copula.names[i]},{copula.names[j]}", structure.terms.pair_counts[i, j]
        if shared < MIN_DATES and not chosen:
            row = [0, np.nan, *Row(note=f"the pair shares {shared} dates")]
            tables[label] = pd.DataFrame([row], pd.Index([JOINT], name="region"), _COLUMNS)
            continue
        pair = copula.pair(i, j)
        tests = HitTests(boxes, windows, extra[:, pair.positions], estimated)
        tables[label] = tests.table(pair.points.u, pair.cdf_by_date)
    return pd.concat(tables, names=["pair"]) if len(tables) > 1 else tables.popitem()[1]
