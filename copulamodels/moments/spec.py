"""The user's choice of moments."""

from collections.abc import Hashable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from copulamodels._options import choose, group_labels, probability


@dataclass(frozen=True)
class Moments:
    """The rank dependence measures that ``"smm"`` and ``"gmm"`` match.

    The defaults are Oh and Patton's.

    Parameters
    ----------
    measures : sequence of {"spearman_rho", "kendall_tau"}
        The rank correlations; may be empty.
    quantiles : sequence of float
        The levels of quantile dependence; may be empty.
    by : "all", "pair" or list
        Each measure is averaged over all pairs, or kept for each pair. A list gives each series'
        group, in the order of the columns, for averages within and between the groups.
    """

    measures: Sequence[str] = ("spearman_rho",)
    quantiles: Sequence[float] = (0.05, 0.10, 0.90, 0.95)
    by: str | Sequence[Hashable] = "all"

    def __post_init__(self) -> None:
        named = [self.measures] if isinstance(self.measures, str) else self.measures
        measures = tuple(choose("measure", m, ("spearman_rho", "kendall_tau")) for m in named)
        levels = tuple(
            probability("A quantile", q)
            for q in np.atleast_1d(np.array(self.quantiles, dtype=object))
        )
        every = (*measures, *levels)
        if not every or len(set(every)) < len(every):
            raise ValueError("Give at least one measure or quantile, and each of them once.")
        by = (
            choose("by", self.by, ("all", "pair"))
            if isinstance(self.by, str)
            else group_labels("by", self.by)
        )
        for name, value in (("measures", measures), ("quantiles", levels), ("by", by)):
            object.__setattr__(self, name, value)

    def _spec(self) -> dict[str, Any]:
        return asdict(self)
