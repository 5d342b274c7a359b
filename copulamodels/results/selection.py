"""The outcome of a search among candidate models."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd


class FittedOnDemand(Mapping[Hashable, Any]):
    """Each candidate's result, which ``fit`` gives when it is first asked for."""

    def __init__(self, candidates: Sequence[Hashable], fit: Callable[[Any], Any]) -> None:
        self._candidates, self._fit = candidates, fit
        self._fitted: dict[Hashable, Any] = {}

    def __getitem__(self, candidate: Hashable) -> Any:
        if candidate not in self:
            raise KeyError(f"{candidate!r} is not among the candidates {list(self._candidates)}.")
        if candidate not in self._fitted:
            self._fitted[candidate] = self._fit(candidate)
        return self._fitted[candidate]

    def __contains__(self, candidate: object) -> bool:
        return candidate in self._candidates

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._candidates)

    def __len__(self) -> int:
        return len(self._candidates)


@dataclass(frozen=True, repr=False, eq=False)
class Selection:
    """The ranked candidates of ``select_copula``, ``select_margins`` or ``select_groups``.

    Attributes
    ----------
    table : DataFrame
        A row for each candidate, best first. ``select_margins`` ranks within each series.
    results : mapping
        Each candidate's fit, under its label in ``table``.
    best : CopulaResults, dict or Series
        The choice. ``select_copula`` gives the best fit. ``select_margins`` gives a dict that a
        model takes as ``margins``, and ``select_groups`` a Series that a family takes as
        ``groups``.

    Examples
    --------
    >>> import copulamodels as cm
    >>> u = cm.families.Clayton(2.0).rvs(500, rng=0)
    >>> selection = cm.select_copula(u, "uniform", [cm.families.Gaussian(), cm.families.Clayton()])
    >>> selection.table.index[0]
    'Clayton'
    >>> selection.best.params.round(1).to_dict()
    {'copula.theta': 1.9}
    """

    table: pd.DataFrame
    results: Mapping[Hashable, Any]
    best: Any

    def __repr__(self) -> str:
        return f"<Selection of {len(self.table)} candidates, best first>\n{self.table.head(5)}"


@dataclass(frozen=True, repr=False, eq=False)
class BreakSelection(Selection):
    """The outcome of ``select_breaks``, whose candidates are the numbers of breaks.

    Attributes
    ----------
    dates : DataFrame
        A row for each break of ``best``: the first ``date`` of the new regime, and the ``lower``
        and ``upper`` end of its 95% interval.

    Examples
    --------
    >>> import copulamodels as cm
    >>> u = cm.families.Gaussian([0.1] * 400 + [0.8] * 600).rvs(1000, rng=0)
    >>> cm.select_breaks(cm.CopulaModel(u, cm.families.Gaussian(), "uniform")).dates.shape
    (1, 3)
    """

    dates: pd.DataFrame

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.dates if len(self.dates) else 'No break is chosen.'}"
