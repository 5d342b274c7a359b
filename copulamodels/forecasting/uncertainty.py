"""Parameters drawn from the distribution of the estimates, for paths that carry their error."""

from collections.abc import Iterator

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import listed
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.exceptions import EstimationError
from copulamodels.likelihood.joint import Likelihood
from copulamodels.optimize.maximize import move_inside

# So many draws in a row may be rejected.
_PATIENCE = 200


def _root(fitted: FittedModel) -> Array:
    """A square root of the coordinates' covariance. An estimate on a bound stays there."""
    if fitted.fit.method is None:
        raise ValueError("estimation_error needs estimates, and this result is from fix().")
    if names := fitted.without_errors(np.arange(fitted.x.size)):
        raise ValueError(
            f"estimation_error needs every standard error, and {listed(names)} has none. The "
            "summary says why."
        )
    cov = np.nan_to_num(fitted.coordinates_cov)
    sizes = np.sqrt(cov.diagonal())
    scale = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
    return sizes[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))


def _allowed(likelihood: Likelihood, estimate: Array, step: Array) -> Array:
    """``step``, shortened until both it and its opposite meet every linear constraint.

    A step that was cut on one side alone would pull the mean of the draws away from the estimate:
    next to a persistence of one, towards less risk.
    """
    out = step.copy()
    for stage, where in zip(likelihood.stages, likelihood.slices, strict=True):
        for sign in (1.0, -1.0) * 3:
            inside = move_inside(estimate[where] + sign * out[where], stage.region)
            out[where] = 0.0 if inside is None else sign * (inside - estimate[where])
    return out


def _is_plausible(likelihood: Likelihood, estimate: Array, x: Array) -> bool:
    """Whether the model exists at ``x``, and the data do not rule out its recursion.

    The likelihood of Patton's and the GAS recursion has a curved ridge, which a normal draw can
    leave by far.
    """
    if not (likelihood.region.contains(x, 1e-9) and np.isfinite(likelihood.value(x))):
        return False
    recursion, where = likelihood.copula.part.recursion, likelihood.copula_slice
    if recursion is None or recursion.has_matrix:
        return True
    given = likelihood.given_margins(x)
    return given.value(estimate[where]) - given.value(x[where]) < 5.0 * (1 + x[where].size)


def parameter_draws(fitted: FittedModel, rng: np.random.Generator) -> Iterator[Array]:
    """Coordinates from the estimates' normal distribution, in pairs on either side of them."""
    likelihood, estimate, root, rejected = fitted.likelihood, fitted.x, _root(fitted), 0
    region = likelihood.region
    while rejected < _PATIENCE:
        with np.errstate(all="ignore"):
            step = _allowed(likelihood, estimate, root @ rng.standard_normal(estimate.size))
            pair = [np.clip(estimate + s, region.lower, region.upper) for s in (step, -step)]
            is_kept = all(_is_plausible(likelihood, estimate, x) for x in pair)
        rejected = 0 if is_kept else rejected + 1
        if is_kept:
            yield from pair
    raise EstimationError(
        "The estimates are too far from normal for estimation_error: nearly every draw is an "
        "impossible model."
    )
