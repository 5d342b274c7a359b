"""The factor by which a profile likelihood ratio exceeds a chi-square with one degree of freedom.

For one coordinate of a stage the factor is its variance over the variance that the stage's own
curvature implies. It counts the margins' error, and whatever else the fit's covariance allows for.
"""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.parameter import Role
from copulamodels.covariance.cov_types import COV_TYPES
from copulamodels.covariance.scores import copula_scores
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.methods import METHODS
from copulamodels.likelihood.stack import margin_hessian
from copulamodels.numerics.variances import inverse_outer


def _moments(fitted: FittedModel, part: int) -> tuple[Array, Array, Array]:
    """One stage's scores and Hessian, and each date's effect on its estimates.

    The effects take the outer product of the scores as the curvature, so that they also exist on a
    boundary and along a ridge.
    """
    likelihood, x = fitted.likelihood, fitted.x
    where = likelihood.slices[part]
    if METHODS[str(fitted.fit.method)].joint:
        scores = likelihood.scores(x)
        return (
            scores[where],
            fitted.joint_hessian[where, where],
            inverse_outer(scores)[where] @ scores,
        )
    if where == likelihood.copula_slice:
        scores, carried, hessian = copula_scores(likelihood, x)
        return scores, hessian, inverse_outer(scores) @ carried
    criterion = likelihood.margins[part].criterion(x[where])
    scores, hessian = criterion.scores(x[where]), margin_hessian(criterion, x[where])[0]
    return scores, hessian, inverse_outer(scores) @ scores


def profile_scales(fitted: FittedModel, part: int) -> Array:
    """The factor of each coordinate of the stage ``part``.

    The first estimate, from the scores alone, takes the stage's model as right. The second, from
    the fit's covariance and the Hessian, allows for a wrong model too, and serves where it is the
    larger. Under a recursion, whose Hessian is mostly noise along the ridge of beta, it serves only
    for a skew.
    """
    fit, likelihood = fitted.fit, fitted.likelihood
    where, spread = likelihood.slices[part], COV_TYPES[str(fit.cov_type)].spread
    if spread is None and not METHODS[str(fit.method)].joint:
        return np.ones(where.stop - where.start)
    with np.errstate(all="ignore"):
        scores, hessian, effects = _moments(fitted, part)
        cov = effects @ effects.T if spread is None else spread(effects, fit.cov_kwds)
        scales = cov.diagonal() / inverse_outer(scores).diagonal()
        variances = fitted.coordinates_cov.diagonal()[where]
        moves = likelihood.stages[part] is likelihood.copula and likelihood.copula.part.recursion
        serves = np.array([not moves or p.role is Role.SKEW for p in likelihood.parameters[where]])
        if ((known := np.isfinite(variances)) & serves).any():
            naive = np.linalg.pinv(-hessian[np.ix_(known, known)], hermitian=True).diagonal()
            scales[known] = np.fmax(scales[known], serves[known] * variances[known] / naive)
    return np.where(np.isfinite(scales) & (scales > 0), scales, 1.0)
