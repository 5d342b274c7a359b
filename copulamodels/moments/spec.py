"""The user's choice of moments."""

from collections.abc import Hashable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from copulamodels.common.options import choose, group_labels, probability


@dataclass(frozen=True)
class Moments:
    """The rank dependence measures that ``fit(method="smm")`` and ``fit(method="gmm")`` match.

    For two series with scaled ranks ``u`` and ``v``, quantile dependence at level ``q`` is
    ``P(u <= q, v <= q) / q`` for ``q <= 0.5``, and ``P(u > q, v > q) / (1 - q)`` otherwise. The
    default moments are Oh and Patton's.

    Parameters
    ----------
    measures : sequence of {"spearman_rho", "kendall_tau"}
        The rank correlations; may be empty.
    quantiles : sequence of float
        The levels of quantile dependence; may be empty.
    by : "all", "pair" or list
        "all" averages each measure over all pairs of series, and "pair" keeps each pair's own. A
        list gives each series' group, in the order of the columns, for averages within and between
        the groups.

    References
    ----------
    Oh and Patton (2013), "Simulated Method of Moments Estimation for Copula-Based Multivariate
    Models", Journal of the American Statistical Association.

    Examples
    --------
    >>> import copulamodels as cm
    >>> u = cm.families.Clayton(2.0).rvs(500, rng=0)
    >>> model = cm.CopulaModel(u, cm.families.Clayton(), "empirical")
    >>> moments = cm.Moments(["kendall_tau"], quantiles=[0.1, 0.9])
    >>> res = model.fit("gmm", moments=moments, reps=100, rng=0)
    >>> res.moments["sample"].round(2).tolist()
    [0.47, 0.68, 0.26]
    """

    measures: Sequence[str] = ("spearman_rho",)
    quantiles: Sequence[float] = (0.05, 0.10, 0.90, 0.95)
    by: str | Sequence[Hashable] = "all"

    def __post_init__(self) -> None:
        named = [self.measures] if isinstance(self.measures, str) else self.measures
        measures = tuple(choose("measure", m, ("spearman_rho", "kendall_tau")) for m in named)
        given = np.atleast_1d(np.array(self.quantiles, dtype=object))
        levels = tuple(probability("A quantile", q) for q in given)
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
