"""The covariance of Oh and Patton's Proposition 3, beside the margins' sandwich."""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.parallel import seeded_map
from copulamodels.covariance import sandwich
from copulamodels.covariance.inverse import Inverse, invert_margins
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.stack import margin_equations
from copulamodels.moments.match import Match
from copulamodels.moments.sample import resampled_dates


def matched(likelihood: Likelihood, x: Array, match: Match, draws: Array) -> tuple[Array, Inverse]:
    """``draws`` are the bootstrap's moments less the sample's.

    The margins' error does not reach rank moments to first order, but the two errors are
    correlated. The same resampled dates give that covariance.
    """
    with np.errstate(all="ignore"):
        stack = margin_equations(likelihood, x)
    copula, inverse = likelihood.copula_slice, invert_margins(stack, likelihood, x)
    terms = sandwich.influence(inverse.matrix, stack.rows)
    out = terms @ terms.T
    if match.unidentified().any():
        inverse.lose("the moments do not identify them here", np.arange(copula.start, copula.stop))
        return out, inverse
    response, held = match.response(), likelihood.copula.region.on_bounds(x[copula])
    if held.any():
        # The others err either as if it were known, or as if it were free. Take the larger.
        known = match.holding(held).response()
        free, fixed = (((r @ match.spread) * r).sum(axis=1) for r in (response[~held], known))
        response[~held] *= np.sqrt(np.maximum(fixed / free, 1.0))[:, None]
        # A copula parameter that is finite has an error even on a bound.
        finite = copula.start + np.flatnonzero(np.isfinite(likelihood.free_params(x)[copula]))
        inverse.missing = {
            why: [i for i in lost if i not in finite] for why, lost in inverse.missing.items()
        }
    out[copula, copula] = match.noise * response @ match.spread @ response.T
    if copula.start:
        shared = terms[: copula.start, likelihood.overlap]

        def total(_: int, rng: np.random.Generator) -> Array:
            return shared @ (
                np.bincount(resampled_dates(match.nobs, rng), minlength=match.nobs) - 1
            )

        totals = np.array(seeded_map(total, len(draws), match.options.seed, 1, False, ""))
        # A regression on the totals keeps the whole matrix consistent with the margins' block.
        slopes = np.linalg.lstsq(totals, draws @ response.T)[0]
        out[: copula.start, copula] = shared @ shared.T @ slopes
        out[copula, : copula.start] = out[: copula.start, copula].T
    return out, inverse
