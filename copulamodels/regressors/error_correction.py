"""The lagged relations among log prices, as regressors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.tsa.adfvalues import mackinnonp

from copulamodels.common.aliases import Array
from copulamodels.common.labels import label_text, positions
from copulamodels.common.messages import Note, quoted, weighted_sum
from copulamodels.common.options import count
from copulamodels.data.alignment import is_table
from copulamodels.data.checks import MIN_DATES
from copulamodels.data.dates import on_one_calendar
from copulamodels.data.panel import Panel, read_panel
from copulamodels.data.prices import read_prices
from copulamodels.exceptions import DataError, InferenceWarning
from copulamodels.regressors.history import Combination, History, MadeRegressor, ModelData, Recipe
from copulamodels.regressors.prices import LogPrices, log_prices, price_dates


@dataclass(frozen=True, eq=False)
class _Relation(MadeRegressor):
    """The ``number``-th of ``rank`` relations among the ``prices`` of the series ``names``.

    Its vector is the weights of its source. Unless ``is_given``, that is Johansen's estimate with
    so many ``lags`` of the returns. ``path`` has its values on the sample's dates with every
    series. Before a series begins and after it stops, the relation is held at their mean.
    """

    name: str
    source: Combination
    prices: LogPrices
    names: Sequence[str]
    number: int
    rank: int
    is_given: bool
    lags: int
    constant: bool
    path: Array = field(default_factory=lambda: np.zeros(0))

    def estimated(self, history: History) -> Self:
        returns = history.values[list(self.prices.columns)]
        shared = np.flatnonzero(~np.isnan(returns).any(axis=0))
        shared = shared[(history.fitted.start <= shared) & (shared < history.fitted.stop)]
        if shared.size < MIN_DATES + (self.lags + 1) * (len(returns) + 1):
            return replace(self, path=np.zeros(0))
        before = self.prices.before(history, shared)
        levels, vector = np.column_stack([before[:, 0], before + returns[:, shared]]).T, None
        if not self.is_given:
            from statsmodels.tsa.vector_ar.vecm import VECM

            terms = "co" if self.constant else "n"
            model = VECM(levels, k_ar_diff=self.lags, coint_rank=self.rank, deterministic=terms)
            vector = tuple(np.real(model.fit().beta[:, self.number]).tolist())
        source = Combination(self.source.columns, vector or self.source.weights)
        return replace(self, source=source, path=levels @ source.weights)

    def like(self, other: MadeRegressor) -> MadeRegressor:
        assert isinstance(other, _Relation)
        return replace(
            self, source=Combination(self.source.columns, other.source.weights), path=other.path
        )

    def spans(self, history: History, own: Array, rows: Array) -> tuple[Array, Array, Array]:
        if not self.path.size:  # too few dates, so the regressor is zero and a fit holds it
            return np.zeros(rows.size), rows, rows
        known = self.prices.under_way(history, rows)
        offset = np.array(self.source.weights) @ self.prices.offsets_on(history, rows)
        start = np.where(known, self.prices.first_row(history), rows)
        return np.where(known, offset, self.path.mean()), start, rows

    def findings(self) -> list[Note]:
        from arch.unitroot import ADF

        if not self.path.size:
            return []
        used = np.abs(self.source.weights) > 1e-12
        relation = weighted_sum(compress(self.source.weights, used), compress(self.names, used), 6)
        units = "log prices" if self.prices.scale == 1 else "100 times the log prices"
        text = f"{self.name} = {relation}, in {units}."
        if not self.is_given:
            text += (
                " This is Johansen's estimate, which the standard errors take as known. The "
                "constants mu move with it, so their errors can be many times too small, and their "
                "tests mean nothing. bootstrap() gives their full error."
            )
        statistic = ADF(self.path, self.lags).stat
        pvalue = mackinnonp(statistic, N=1 if self.is_given else min(len(self.names), 6))
        if pvalue <= 0.05:
            return [Note(text)]
        doubt = (
            f"The prices of {quoted(self.names)} may not be cointegrated: a Dickey-Fuller test "
            f"does not reject a unit root in {self.name} (p = {pvalue:.2f}). If they are not, the "
            f"tests of the coefficients of {self.name} reject far too often, and long forecasts "
            "pull the prices together without cause."
        )
        return [Note(text), Note(doubt, InferenceWarning)]

    def doubts_of_last(self, count: int) -> list[str]:
        medians = pd.Series(self.path).rolling(min(count, MIN_DATES)).median().dropna()
        earlier, slack = medians[:-count], self.path[:-count].std()
        if earlier.empty or earlier.min() - slack <= medians.iloc[-1] <= earlier.max() + slack:
            return []
        return [
            f"On the last new dates, the relation {self.name} is further from its mean than ever "
            "before. The prices are carried on by the returns, so one return that is missing from "
            "new_data shifts them for good. To rule that out, give append() the new prices as "
            "regressors=prices."
        ]


def _read_beta(beta: Any, names: list[str]) -> Array:
    """The user's vectors, with a row for each of the prices and a column for each relation."""
    if isinstance(beta, Mapping | pd.Series | pd.DataFrame):
        table = pd.DataFrame(pd.Series(beta) if isinstance(beta, Mapping) else beta)
        table = table.set_axis([label_text(label) for label in table.index])
        if sorted(table.index) != sorted(names):
            raise ValueError(
                f"beta must have an entry for each of the prices {quoted(names)}; it has "
                f"{quoted(table.index)}."
            )
        beta = table.loc[names]
    vectors = np.array(beta, dtype=float)
    vectors = vectors[:, None] if vectors.ndim == 1 else vectors
    if vectors.ndim != 2 or len(vectors) != len(names) or not np.isfinite(vectors).all():
        raise ValueError(
            f"beta must have a row of numbers for each of the {len(names)} prices, and a column "
            f"for each relation; got {beta!r}."
        )
    if not 0 < vectors.shape[1] == np.linalg.matrix_rank(vectors):
        raise ValueError("A column of beta is zero, or a combination of the others.")
    return vectors


class ErrorCorrection(Recipe):
    """The lagged relations among log prices, as regressors in a margin's ``x``.

    With ``p`` the log prices in the units of the returns, each relation ``beta`` adds this to the
    mean of the return of series ``i``::

        k[i] * (beta' p[t-1])

    ``k[i]`` is named ``i.ec1`` for the first relation. Together with :class:`Lags` on every column,
    that is a vector error-correction model (VECM). Forecasts, simulations and ``append`` carry the
    prices on by the returns. If the new returns have gaps, give ``append`` the new prices too, as
    ``regressors=prices``.

    Each series enters with its last price before the date. Before a series begins, and once it has
    lacked more than ten dates, the relation is held at its mean.

    Parameters
    ----------
    prices : table, or dict or list of Series
        The prices, not their logs, of two or more of the model's columns, under the same names. The
        model's data must be their log returns, in percent or as fractions.
    rank : int
        The number of relations to estimate.
    beta : list, dict, Series, array or DataFrame, optional
        Known relations, with a row for each price and a column for each relation: ``[1, -1]`` is
        the basis of a spot and a futures price. By default they are estimated by Johansen's method
        in statsmodels' ``VECM``, with the means' longest lag and their constant. Every fit does so
        on its own dates, in a backtest too.

    Examples
    --------
    >>> import copulamodels as cm
    >>> prices = cm.datasets.crude_oil()
    >>> x = [cm.ErrorCorrection(prices), cm.Lags(1)]
    >>> margin = cm.ArchMargin(mean="LS", x=x, vol="Constant")
    >>> res = cm.CopulaModel(cm.log_returns(prices), cm.families.Gaussian(), margin).fit()
    >>> res.cointegrating_vectors["ec1"].round(2).to_dict()
    {'brent': 1.0, 'wti': -1.11}
    """

    def __init__(self, prices: Any, rank: int = 1, beta: Any = None) -> None:
        self._prices = read_prices(prices)
        names, self._rank = self._prices.names, count("rank", rank, 1)
        self._beta = None if beta is None else _read_beta(beta, names)
        if self._beta is not None:
            if self._rank not in (1, self._beta.shape[1]):
                raise ValueError(f"rank is {rank}, but beta has {self._beta.shape[1]} columns.")
            self._rank = self._beta.shape[1]
        if self._rank >= len(names):
            raise ValueError(
                f"There must be more prices than relations among them, but the prices are "
                f"{quoted(names)} and the rank is {self._rank}."
            )

    def _spec(self) -> dict[str, Any]:
        return {"prices": self._prices.frame(), "rank": self._rank, "beta": self._beta}

    def __repr__(self) -> str:
        given = f"rank={self._rank}" if self._beta is None else f"beta={self._beta.tolist()}"
        return f"ErrorCorrection(<prices of {quoted(self._prices.names)}>, {given})"

    def _terms(self, data: ModelData, earlier: Sequence[MadeRegressor]) -> list[_Relation]:
        prices, names, terms = log_prices(self._prices, data.whole), self._prices.names, []
        first = 1 + sum(isinstance(term, _Relation) for term in earlier)
        for number in range(self._rank):
            vector = () if self._beta is None else tuple(self._beta[:, number].tolist())
            parts = prices, names, number, self._rank, bool(vector), data.lags, data.constant
            relation = _Relation(f"ec{first + number}", Combination(prices.columns, vector), *parts)
            terms.append(relation.estimated(data.history))
        if not terms[0].path.size:
            raise DataError(f"{quoted(names)} share too few dates for a relation among them.")
        return terms

    def _continued(self, panel: Panel, later: Panel, given: Any) -> "ErrorCorrection":
        scale, whole = log_prices(self._prices, panel).scale, panel.followed_by(later)
        prices = self._prices.frame().set_axis(price_dates(self._prices, panel)[0])
        if is_table(given) and set(self._prices.names) <= set(read_panel(given).names):
            newer = read_panel(given, "the prices")
            newer_prices = newer.frame().iloc[:, positions(newer.labels, self._prices.names)]
            dates = on_one_calendar([prices.index, newer.index], ["the prices", "regressors"])[1]
            prices = prices.combine_first(
                newer_prices.set_axis(dates).set_axis(prices.columns, axis=1)
            )
        whole_dates, series = price_dates(self._prices, whole)[1], {}
        dates = whole_dates[len(panel.index) :]
        for name, (_, known) in zip(self._prices.names, prices.items(), strict=True):
            known, moves = known.dropna(), pd.Series(later.values[later.names.index(name)], dates)
            # Prices that end within a period have only a part of that period's return.
            is_new = dates > known.index[-1]
            if is_new.any():
                known = known[known.index <= whole_dates[len(panel.index) - 1 + is_new.argmax()]]
            moves = moves[is_new].dropna()
            series[name] = pd.concat([known, known.iloc[-1] * np.exp(moves.cumsum() / scale)])
        return ErrorCorrection(series, self._rank, self._beta)

    def _revised(self, panel: Panel, revised: Panel) -> "ErrorCorrection":
        scale, names = log_prices(self._prices, panel).scale, self._prices.names
        if lost := [name for name in names if name not in revised.names]:
            raise ValueError(
                f"The relations among the prices need {quoted(lost)}, which data lacks."
            )
        own, _ = price_dates(self._prices, panel)
        new, old = (
            pd.DataFrame(one.values.T, price_dates(self._prices, one)[1], one.names)
            for one in (revised, panel)
        )
        gaps = (new - old)[list(names)].fillna(0.0).cumsum()
        factors = np.exp(gaps.reindex(own, method="ffill").fillna(0.0).to_numpy() / scale)
        return ErrorCorrection(self._prices.frame() * factors, self._rank, self._beta)

    def _simulated(self, panel: Panel, history: History, index: pd.Index) -> "ErrorCorrection":
        prices, after = log_prices(self._prices, panel), np.arange(history.values.shape[1]) + 1
        levels = np.exp(prices.before(history, after)[:, -len(index) :] / prices.scale)
        frame = pd.DataFrame(levels.T, index, self._prices.names)
        return ErrorCorrection(frame, self._rank, self._beta)
