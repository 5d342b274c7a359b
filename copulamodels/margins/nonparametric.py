"""Margins with no filter and no distribution: data that are uniform already, and ranks."""

from typing import Any

import numpy as np

from copulamodels.common.options import choose
from copulamodels.data import quality
from copulamodels.data.dates import show
from copulamodels.data.panel import Column
from copulamodels.data.wrong_prices import WRONG_VALUES
from copulamodels.exceptions import DataError
from copulamodels.margins.base import Margin
from copulamodels.margins.filter import Filter
from copulamodels.margins.marginal import Marginal
from copulamodels.margins.pareto import TailGuide, read_share, with_tails
from copulamodels.numerics.ranks import TIE_RULES
from copulamodels.regressors.history import ModelData


class UniformMargin(Margin):
    """What ``"uniform"`` stands for."""

    def _spec(self) -> dict[str, Any]:
        return {}

    def _bind(self, data: ModelData, column: Column) -> Marginal:
        outside = np.flatnonzero((column.values <= 0) | (column.values >= 1))
        if outside.size:
            first = outside[0]
            raise DataError(
                f"Column {column.name!r} has a uniform margin, but {outside.size} of its values "
                f"lie outside (0, 1), ends excluded: the first is {column.values[first]:g} at "
                f"{show(data.panel.index[column.rows[first]])}. Use margins='empirical' to rank "
                "the data, which divides by n + 1, or give the column a parametric margin."
            )
        return Marginal("Uniform", Filter(column))


class EmpiricalMargin(Margin):
    """A margin that is the empirical distribution of the series, the same on every date.

    A margin is the model of a single series. This margin gives the copula the uniforms
    ``u[t] = rank(y[t]) / (n + 1)``, where ``n`` counts the series' observations.
    ``margins="empirical"`` stands for ``EmpiricalMargin()``. To rank GARCH residuals in place of
    the data, use ``ArchMargin(dist="empirical")``.

    Parameters
    ----------
    ties : {"average", "min", "max"}
        The rank that equal values share.
    pareto_tails : float, optional
        The share of the data, such as 0.1, that forms each of two generalized Pareto tails. Each
        tail has a shape ``xi`` and a ``scale``: a value in the tail passes the threshold by more
        than ``e`` with probability ``(1 + xi e / scale)**(-1 / xi)``. Without tails, no forecast
        goes beyond the sample.

    Examples
    --------
    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.oil_and_stocks())
    >>> cm.EmpiricalMargin(pareto_tails=0.1).fit(returns["sp500"]).params.index.tolist()
    ['xi_lower', 'scale_lower', 'xi_upper', 'scale_upper']
    """

    def __init__(self, ties: str = "average", *, pareto_tails: float | None = None) -> None:
        self._ties, self._share = choose("ties", ties, TIE_RULES), read_share(pareto_tails)

    def _spec(self) -> dict[str, Any]:
        return {"ties": self._ties} | ({"pareto_tails": self._share} if self._share else {})

    def _bind(self, data: ModelData, column: Column) -> Marginal:
        checks = (quality.LEVELS, quality.TIES, WRONG_VALUES)
        ranks = Marginal("Empirical", Filter(column), ties=self._ties, checks=checks)
        if self._share is None:
            return ranks
        return with_tails(ranks, self._share, TailGuide).with_ranges()
