"""Engle and Kelly's dynamic equicorrelation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.groups import in_order, read_groups
from copulamodels.core.points import Points
from copulamodels.core.terms import Terms
from copulamodels.dynamics.correlation.deco_filter import DECOFilter
from copulamodels.dynamics.correlation.matrix_recursion import NEEDS_A_MATRIX, MatrixRecursion
from copulamodels.dynamics.recursion import Dynamics, Recursion, UnsuitedError
from copulamodels.dynamics.state_filter import Inputs, StateFilter
from copulamodels.exceptions import EstimationError
from copulamodels.families.elliptical.blocks import Blocks, InBlocks
from copulamodels.families.elliptical.gaussian_and_t import MatrixFamily
from copulamodels.families.family import Family
from copulamodels.families.kernel import Kernel

# About this many series give the start values, if there are over twice as many.
_SUBSAMPLE = 80


class _DECORecursion(MatrixRecursion):
    """The anchor is the constant copula's correlations, under which absent series are completed."""

    def __init__(self, kernel: Kernel, has_covariates: bool) -> None:
        super().__init__(
            kernel, "deco", corrected=True, asymmetric=False, has_covariates=has_covariates
        )
        # Each date shows one correlation however many the series, so these stay far from normal.
        self.parameters = [replace(record, is_skewed=True) for record in self.parameters]
        self.layout = Blocks(kernel.members.tolist(), None, heavy=False)
        count = self.layout.sizes.size
        self.label = f"DECO in {count} groups" if count > 1 else "DECO"
        self.n_targets = len(self.moving)  # of all the entries of S, only the blocks' means matter

    def anchor(self, theta: Array, points: Points) -> Array:
        self._check_variance(theta)
        if self.indexes and points.n <= points.k:
            raise EstimationError("Covariates in DECO need more dates than series.")
        return theta[self.moving]

    def remarks(self, anchor: Array, terms: Terms) -> list[str]:
        text = (
            "DECO's mean is over all the series, also on dates before one begins or after it ends. "
            "A series that is unlike its group moves that group's correlation on those dates too."
        )
        return [] if terms.is_complete else [text]

    def subsample(self, terms: Terms) -> Array | None:
        # The longest series of each group. Ties go to series from all over the table.
        stride, members = max(terms.k // _SUBSAMPLE, 1), self.layout.members
        order = np.lexsort((np.arange(terms.k) % stride, -terms.observed.sum(axis=1)))
        counts = np.maximum(self.layout.sizes // stride, 2)
        chosen = np.concatenate([order[members[order] == g][:n] for g, n in enumerate(counts)])
        has_every_date = terms.observed[chosen].sum(axis=0).min() >= 2
        return np.sort(chosen) if has_every_date and 2 * chosen.size <= terms.k else None

    def filter(self, inputs: Inputs) -> StateFilter:
        return DECOFilter(self, inputs, self.layout)


@dataclass(frozen=True, eq=False, repr=False)
class DECO(Dynamics):
    """Dynamic equicorrelation, for Gaussian, t and skewed t copulas of many series.

    On each date the copula has one correlation for all pairs: the mean of the pairwise correlations
    from a corrected :class:`DCC` recursion. The target of that recursion is the sample correlation
    of the normal or t quantiles of the uniforms. The *uniforms* are the series after each has been
    passed through its own conditional distribution function. The t copula needs ``nu`` above 2.

    On a date that lacks some series, the products of those series' quantiles are replaced by their
    expectation given the other series, under the constant copula with the same groups.

    Parameters
    ----------
    groups : list, dict or Series, optional
        Each series' group, in the order of the columns or by column. The mean is then taken within
        each group, and between each two groups.
    x : table, Series, Lags, Midas, or a list of these, optional
        Covariates, which move the target as under :class:`DCC`.

    References
    ----------
    Engle and Kelly (2012), Journal of Business and Economic Statistics 30, 212-228.

    Examples
    --------
    >>> import copulamodels as cm
    >>> copula = cm.families.Gaussian(0.5, k_dim=5, corr="equi")
    >>> u = copula.rvs(500, rng=0)
    >>> dynamics = cm.dynamics.DECO()
    >>> cm.CopulaModel(u, cm.families.Gaussian(), "uniform", dynamics=dynamics).param_names
    ['copula.deco.alpha', 'copula.deco.beta']
    """

    groups: Any = None
    x: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.groups, str):
            raise ValueError(
                f"groups must be a list, a dict or a Series, not {self.groups!r}. For a "
                "correlation for each pair, use DCC(corrected=True)."
            )
        object.__setattr__(self, "groups", read_groups(self.groups))

    def _for_columns(self, columns: Sequence[str]) -> Self:
        return replace(self, groups=in_order(self.groups, columns))

    def _family(self, family: Family) -> Family:
        if not isinstance(family, MatrixFamily) or family.rotation in (90, 270):
            raise UnsuitedError(f"DECO {NEEDS_A_MATRIX}")
        if family.rho is not None or family.corr == "factor":
            raise ValueError("DECO moves the correlations. Leave rho and corr out of the family.")
        if self.groups is None or len(set(self.groups)) == 1:
            arguments = family._spec()
            arguments["corr"] = "equi"
            return type(family)(**arguments)
        return InBlocks(family, self.groups)

    def _bind(self, kernel: Kernel, given: Sequence[int]) -> Recursion:
        return _DECORecursion(kernel, self.x is not None)
