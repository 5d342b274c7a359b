"""The J test of Oh and Patton's Proposition 4."""

import numpy as np
from scipy import stats

from copulamodels.diagnostics.outcome import HypothesisTest, simulated_pvalue
from copulamodels.estimation.fitted_model import FittedModel

_DRAWS = 100_000
_LEVELS = (0.10, 0.05, 0.01)


def j_test(fitted: FittedModel) -> HypothesisTest:
    """The test that the gap between the moments is no more than their noise.

    Parameters on a bound count as known, which is conservative.
    """
    match, likelihood = fitted.match("test_overid()"), fitted.likelihood
    on_bounds = likelihood.copula.region.on_bounds(fitted.x[likelihood.copula_slice])
    if len(match.names) <= on_bounds.size:
        raise ValueError("test_overid needs more moments than parameters. Add a moment.")
    match = match.holding(on_bounds)
    df = match.jacobian.shape[0] - match.jacobian.shape[1]
    statistic = match.objective / match.noise
    if match.options.efficient:
        pvalue, critical = stats.chi2.sf(statistic, df), stats.chi2.isf(_LEVELS, df)
        note = "The weights are efficient, so the statistic is chi-square."
    else:
        root = np.linalg.cholesky(match.weights).T
        whitened = root @ match.jacobian
        left = (np.eye(len(root)) - whitened @ np.linalg.pinv(whitened)) @ root
        rng, draws = np.random.default_rng([match.options.seed, 2]), np.zeros(_DRAWS)
        for weight in np.linalg.eigvalsh(left @ match.spread @ left.T)[-df:]:
            draws += weight * rng.standard_normal(_DRAWS) ** 2
        pvalue = simulated_pvalue(statistic, draws)
        critical = np.quantile(draws, 1.0 - np.array(_LEVELS))
        note = f"The p-value is from {_DRAWS:,} draws of the weighted chi-square limit."
    details = {"critical_values": dict(zip(_LEVELS, critical.tolist(), strict=True))}
    name, null = "Test of overidentifying restrictions", "the copula has all the data's moments"
    return HypothesisTest(name, null, statistic, float(pvalue), df, note, details)
