"""Rivers and Vuong's test that two models, neither nested in the other, fit equally well."""

import numpy as np
from scipy import stats

from copulamodels.common.aliases import Array
from copulamodels.covariance.sandwich import hac, hac_lags
from copulamodels.estimation.fitted_model import FittedModel


def loglike_influence(fitted: FittedModel) -> Array:
    """Each date's share in the error of the fitted log-likelihood.

    A fit in stages does not maximise the whole likelihood, and ranks maximise nothing, so their
    errors count too.
    """
    likelihood, x = fitted.likelihood, fitted.x
    found, out = likelihood.copula_terms(x), np.zeros(likelihood.calendar.size)
    if fitted.fit.method is not None and fitted.free.any():
        out += likelihood.gradient(x) @ fitted.influence
    out[likelihood.overlap] += found.logpdf - found.logpdf.mean()
    if found.target_influence is not None:
        out[likelihood.overlap] += found.target_influence
    for j, (stage, _, margin_x) in enumerate(likelihood.each_margin(x)):
        out[stage.positions] += stage.loglikeobs(margin_x) - stage.loglikeobs(margin_x).mean()
        if stage.marginal.is_empirical:
            out[stage.positions] += stage.rank_influence(margin_x, found.in_logits[j])
    return out


def equal_means(total: float, terms: Array, maxlags: int | None) -> tuple[float, float, str]:
    """The z test that a sum with these centred ``terms`` has mean zero, and its variance's name."""
    options = {} if maxlags is None else {"maxlags": maxlags}
    variance, label = hac(terms[None], options), f"HAC, {hac_lags(options, terms.size)} lags"
    if not variance.item() > 1e-8:
        raise ValueError("The two models give the same density on every date.")
    z = total / variance.item() ** 0.5
    return z, float(2.0 * stats.norm.sf(abs(z))), label


def distinguishable(terms: Array, differing: int) -> bool:
    """Vuong's first step. If both models tend to one density, as when one is nested and true, the
    ``terms`` are only the noise of ``differing`` estimates, and their z is not normal."""
    return not differing or bool(terms @ terms > stats.chi2.isf(0.01, differing))
