"""The copula's correlation by date, averaged over all pairs and within groups."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from copulamodels.common.aliases import Array
from copulamodels.common.groups import in_order, numbered, read_groups
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.families.kernel import Kernel
from copulamodels.numerics.correlation import pairs

_ALL = "all"
# The most correlations that are held at a time.
_STRETCH = 2_000_000


def _groups(kernel: Kernel, groups: Any, columns: list[str]) -> tuple[Array, list[str]]:
    """Each series' group, and the groups' names: the user's, or else the model's, if it has any."""
    if groups is not None:
        members, labels = numbered(in_order(read_groups(groups), columns), len(columns))
        return np.array(members), labels or []
    if kernel.labels and not kernel.exchangeable:
        return kernel.members, list(kernel.labels)
    return np.zeros(len(columns), dtype=int), []


def correlation_path(fitted: FittedModel, groups: Any) -> pd.DataFrame:
    """On each date, the mean over the pairs whose two series have begun and have not ended."""
    likelihood, x, kernel = fitted.likelihood, fitted.x, fitted.likelihood.copula.kernel
    if not kernel.n_rho:
        raise ValueError(
            "correlation_path() needs a Gaussian, StudentT or SkewedT copula with no rotation "
            "and no regimes. Otherwise use dependence_path()."
        )
    members, labels = _groups(kernel, groups, fitted.structure.columns)
    (first, second), observed = pairs(kernel.k), fitted.structure.terms.observed
    is_listed = (
        np.maximum.accumulate(observed, 1) & np.maximum.accumulate(observed[:, ::-1], 1)[:, ::-1]
    )
    of_pair = np.where(members[first] == members[second], members[first], -1)
    shown = [g for g in range(len(labels)) if (of_pair == g).any()]
    flags = sparse.csr_array([np.ones(first.size), *(of_pair == g for g in shown)])
    out, length = np.empty((observed.shape[1], 1 + len(shown))), max(_STRETCH // kernel.k**2, 1)
    every, points = np.arange(len(kernel.parameters)), likelihood.points(x)
    for dates, thetas in likelihood.copula.blocks(x[likelihood.copula_slice], points, every):
        for start in range(0, len(thetas), length):
            rho = kernel.correlations(thetas[start : start + length]).T
            rows = slice(dates.start + start, dates.start + start + rho.shape[1])
            counted = is_listed[first, rows] & is_listed[second, rows]
            with np.errstate(invalid="ignore"):  # a group may have no pair yet
                out[rows] = (flags @ (rho * counted) / (flags @ counted)).T
    names = [f"{_ALL} (group)" if labels[g] == _ALL else labels[g] for g in shown]
    return pd.DataFrame(out, fitted.dates, [_ALL, *names])
