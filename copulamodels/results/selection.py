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
