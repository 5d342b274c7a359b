"""Every ``cov_type``, and the one route from an estimate to its covariance."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from copulamodels._typing import Array
from copulamodels.covariance import sandwich
from copulamodels.covariance.expected import expected_equations
from copulamodels.covariance.inverse import Inverse, invert
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.stack import Stack

Equations = Callable[[Likelihood, Array, bool], Stack]


def _no_options(options: Mapping[str, Any]) -> None:
    if options:
        raise ValueError("cov_kwds is only read by cov_type='hac'. Leave it out.")


@dataclass(frozen=True)
class CovType:
    """``spread`` turns influence terms into a covariance; without it, the inverse is used alone.

    ``equations`` replaces the estimator's own.
    """

    spread: Callable[[Array, Mapping[str, Any]], tuple[Array, str]] | None = None
    label: str = ""
    check_options: Callable[[Mapping[str, Any]], None] = _no_options
    equations: Callable[[Likelihood, Array], Stack] | None = None


COV_TYPES = {
    "robust": CovType(sandwich.robust),
    "hac": CovType(sandwich.hac, check_options=sandwich.hac_options),
    "oim": CovType(label="observed information"),
    "eim": CovType(label="expected information", equations=expected_equations),
}


def covariance(
    name: str, options: Mapping[str, Any], equations: Equations, likelihood: Likelihood, x: Array
) -> tuple[Array, str, Inverse]:
    """The covariance of the free parameters in the user's units, its description, and what is
    missing from it and why."""
    kind = COV_TYPES[name]
    with np.errstate(all="ignore"):  # what is not finite is found, and explained, by invert
        if kind.equations is None:
            stack = equations(likelihood, x, kind.spread is not None)
        else:
            stack = kind.equations(likelihood, x)
    inverse = invert(stack, likelihood, x)
    inverse.notes[:0] = stack.notes
    matrix, label = inverse.matrix, kind.label
    if kind.spread is not None:
        matrix, label = kind.spread(sandwich.influence(inverse.matrix, stack.rows), options)
    return in_users_units(matrix, inverse, likelihood, x), label, inverse


def in_users_units(matrix: Array, inverse: Inverse, likelihood: Likelihood, x: Array) -> Array:
    """A covariance of the coordinates as that of the free parameters, with NaN for what is lost."""
    lost = [i for group in inverse.missing.values() for i in group]
    slopes = likelihood.params_jacobian(x)
    slopes[lost] = 0.0
    out = slopes @ matrix @ slopes.T
    out = 0.5 * (out + out.T)
    out[lost, :] = out[:, lost] = np.nan
    return out
