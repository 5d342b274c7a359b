"""The copula's scores with the margins' error in them, which needs no inverse of its Hessian."""

from typing import NamedTuple

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.covariance import sandwich
from copulamodels.covariance.inverse import invert_margins
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.stack import staged_equations


class CopulaScores(NamedTuple):
    """By coordinate and date: the ``plain`` scores, and the ``carried`` ones, which add that date's
    effect through the margins' estimates, the ranks and any target. ``hessian`` is the copula's."""

    plain: Array
    carried: Array
    hessian: Array


def copula_scores(likelihood: Likelihood, x: Array) -> CopulaScores:
    """The scores at ``x``, where the margins are at their own maxima."""
    copula, margins = likelihood.copula_slice, slice(likelihood.copula_slice.start)
    with np.errstate(all="ignore"):
        stack = staged_equations(likelihood, x, True)
        inverse = invert_margins(stack, likelihood, x).matrix[margins, margins]
    errors = sandwich.influence(inverse, stack.rows[margins])
    plain = np.zeros_like(stack.rows[copula])
    plain[:, likelihood.overlap] = likelihood.copula_terms(x).scores
    carried = stack.rows[copula] + stack.jacobian[copula, margins] @ errors
    return CopulaScores(plain, carried, stack.jacobian[copula, copula])
