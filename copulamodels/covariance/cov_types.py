"""Every ``cov_type``, and the one route from an estimate to its covariance."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.covariance import sandwich
from copulamodels.covariance.inverse import Inverse, invert
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.stack import Stack, stage_blocks


def _expected_equations(likelihood: Likelihood, x: Array) -> Stack:
    """A stack whose Jacobian is minus each stage's Fisher information under the fitted model."""
    information = np.zeros((x.size, x.size))
    for stage, where, margin_x in likelihood.each_margin(x):
        information[where, where] = stage.information(margin_x)
    copula, where = likelihood.copula, likelihood.copula_slice
    if copula.region.size:
        each = copula.kernel.information(copula.chart.filled(x[where]), copula.chart.free)
        information[where, where] = likelihood.overlap.size * each
    return Stack(-information, np.zeros((x.size, 0)), stage_blocks(likelihood))


MakeStack = Callable[[Likelihood, Array, bool], Stack]


def _no_options(options: Mapping[str, Any]) -> None:
    if options:
        raise ValueError("cov_kwds is only read by cov_type='hac'. Leave it out.")


@dataclass(frozen=True)
class _CovType:
    """``spread`` turns influence terms into a covariance; without it, the inverse is used alone.

    ``equations`` replaces the estimator's own.
    """

    title: str
    spread: Callable[[Array, Mapping[str, Any]], Array] | None = None
    check_options: Callable[[Mapping[str, Any]], None] = _no_options
    equations: Callable[[Likelihood, Array], Stack] | None = None

    def label(self, options: Mapping[str, Any], dates: int) -> str:
        """The description for a summary."""
        lagged = self.spread is sandwich.hac
        return f"{self.title}, {sandwich.hac_lags(options, dates)} lags" if lagged else self.title


COV_TYPES = {
    "robust": _CovType("robust", sandwich.robust),
    "hac": _CovType("HAC", sandwich.hac, check_options=sandwich.hac_options),
    "oim": _CovType("observed information"),
    "eim": _CovType("expected information", equations=_expected_equations),
}


def covariance(
    name: str, options: Mapping[str, Any], equations: MakeStack, likelihood: Likelihood, x: Array
) -> tuple[Array, Inverse]:
    """The covariance of the free parameters in the user's units, and what is missing from it."""
    kind = COV_TYPES[name]
    with np.errstate(all="ignore"):  # what is not finite is found, and explained, by invert
        if kind.equations is None:
            stack = equations(likelihood, x, kind.spread is not None)
        else:
            stack = kind.equations(likelihood, x)
    inverse = invert(stack, likelihood, x)
    matrix = inverse.matrix
    if kind.spread is not None:
        terms = sandwich.influence(inverse.matrix, stack.rows)
        del stack  # a wide model's is as large as the covariance
        matrix = kind.spread(terms, options)
    return in_users_units(matrix, inverse, likelihood, x), inverse


def in_users_units(matrix: Array, inverse: Inverse, likelihood: Likelihood, x: Array) -> Array:
    """A covariance of the coordinates as that of the free parameters, with NaN for what is lost.

    ``matrix`` is overwritten.
    """
    lost = [i for group in inverse.missing.values() for i in group]
    out = likelihood.params_jacobian(x).finite().transform(matrix)
    out = 0.5 * (out + out.T)
    out[lost, :] = out[:, lost] = np.nan
    return out
