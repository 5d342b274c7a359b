"""The coverage of 95% intervals for ARMA means and Pareto tails, and the size of residual tests.

python -m scripts.margins [--reps 1000] [--jobs -1] [design ...]
"""

from functools import partial

import numpy as np
from scipy import signal, stats

import copulamodels as cm
from scripts.command import print_shares
from scripts.designs import covers


def garch(z):
    """The residuals of a GARCH(1,1) with these innovations, after a run-in of 200 rows."""
    variance, out = np.ones(z.shape[1:]), np.empty(z.shape)
    for t, row in enumerate(z):
        out[t] = np.sqrt(variance) * row
        variance = 0.05 + 0.1 * out[t] ** 2 + 0.85 * variance
    return out[200:]


def arma(phi, theta, rng):
    """ARMA(1,1)-GARCH(1,1)-t on 2000 dates, beside a second series under a Gaussian copula."""
    z = stats.t.ppf(cm.families.Gaussian(0.5).rvs(2200, rng=rng), 7) * np.sqrt(5 / 7)
    y = signal.lfilter([1, theta], [1, -phi], garch(z), axis=0) + 0.1 / (1 - phi)
    margin = cm.ArchMargin(mean="ARMA", lags=1, ma_lags=1, dist="t")
    res = cm.CopulaModel(y, cm.families.Gaussian(), margin).fit()
    true = {"y1.mu": 0.1, "y1.phi[1]": phi, "y1.theta[1]": theta, "copula.rho": 0.5}
    rejects = res.test_margins()["pvalue"]["y1"].iloc[-4:] < 0.05
    warned = any("cancel" in note and "'y1'" in note for note in res.notes)
    return covers(res.conf_int(), true) | rejects.to_dict() | {"warned": warned}


def _tailed(u, xi):
    """Quantiles of a law of unit variance: uniform in the centre, with 10% Pareto tails.

    The density is continuous at the thresholds. The scale of the tails is returned too.
    """
    tail, scale = np.minimum(u, 1 - u), 0.25
    size = np.where(
        tail < 0.1, 1 + stats.genpareto.isf(tail / 0.1, xi, scale=scale), (0.5 - tail) / 0.4
    )
    unit = np.sqrt(0.8 / 3 + 0.2 * stats.genpareto(xi, 1, scale).moment(2))
    return np.sign(u - 0.5) * size / unit, scale / unit


def tails(xi, n, rng):
    """GARCH(1,1) with Pareto tails under a Clayton copula."""
    z, scale = _tailed(cm.families.Clayton(1.5).rvs(n + 200, rng=rng), xi)
    margin = cm.ArchMargin(dist="empirical", pareto_tails=0.1)
    res = cm.CopulaModel(garch(z), cm.families.Clayton(), margin).fit()
    true = {"y1.xi_lower": xi, "y1.scale_lower": scale, "copula.theta": 1.5}
    return covers(res.conf_int(), true) | covers(res.conf_int(method="wald"), true, ", Wald")


DESIGNS = {
    "arma": partial(arma, 0.6, 0.3),
    "arma-close": partial(arma, 0.7, -0.55),
    "arma-cancelling": partial(arma, 0.5, -0.45),
    "tails-1000": partial(tails, 0.2, 1000),
    "tails-4000": partial(tails, 0.2, 4000),
    "tails-bounded": partial(tails, -0.15, 2000),
}


if __name__ == "__main__":
    print_shares(__doc__, DESIGNS, 1000)
