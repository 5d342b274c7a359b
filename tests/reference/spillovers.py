"""Series that read each other's past, and their regressors, by plain loops over the dates."""

import numpy as np
import pandas as pd

SLOPES = np.array([[0.1, 0.0, 0.0], [0.5, -0.1, 0.0], [0.3, 0.2, 0.05]])
CORRELATIONS = np.array([[1.0, 0.3, 0.2], [0.3, 1.0, 0.4], [0.2, 0.4, 1.0]])
GARCH = {"omega": 0.05, "alpha[1]": 0.1, "beta[1]": 0.85}


def dated(values, names="abc"):
    index = pd.bdate_range("2001-01-01", periods=len(values))
    return pd.DataFrame(values, index, list(names)[: values.shape[1]])


def shocks(n, k, rng, garch=False):
    """Correlated normal shocks, with a GARCH(1,1) variance if asked for."""
    out = rng.standard_normal((n, k)) @ np.linalg.cholesky(CORRELATIONS[:k, :k]).T
    variance = np.ones(k)
    for row in out if garch else ():
        row *= np.sqrt(variance)
        variance = GARCH["omega"] + GARCH["alpha[1]"] * row**2 + GARCH["beta[1]"] * variance
    return out


def pattern(n, rng):
    """Flags for three series with their own holidays, of which the last starts late."""
    observed = rng.random((n, 3)) > 0.04
    observed[: n // 4, 2] = False
    observed[:, 0] |= ~observed.any(axis=1)
    return observed


def var(n, rng, observed=None, slopes=SLOPES, garch=False):
    """A VAR(1) in which each series responds to all that happened since its own last date."""
    k = len(slopes)
    observed = np.ones((n, k), dtype=bool) if observed is None else observed
    errors, since = rng.standard_normal((n, k)), np.zeros((k, k))
    errors = errors @ np.linalg.cholesky(CORRELATIONS[:k, :k]).T
    variance, out = np.ones(k), np.full((n, k), np.nan)
    for t, is_open in enumerate(observed):
        e = np.sqrt(variance) * errors[t]
        out[t, is_open] = ((slopes * since).sum(axis=1) + e)[is_open]
        since[is_open] = 0.0
        since += np.nan_to_num(out[t])
        if garch:
            updated = GARCH["omega"] + GARCH["alpha[1]"] * e**2 + GARCH["beta[1]"] * variance
            variance = np.where(is_open, updated, variance)
    return dated(out)


def vecm_prices(n, rng, speeds=(-0.2, 0.05), beta=(1.0, -1.0), observed=None, garch=False):
    """Two prices whose returns, in percent, correct ``beta' p``. A closed market's stands still."""
    logs, out = np.array([400.0, 400.0 / -beta[1]]), np.empty((n + 1, 2))
    out[0], variance = logs, np.ones(2)
    for t, z in enumerate(shocks(n, 2, rng)):
        is_open = np.ones(2, dtype=bool) if observed is None else observed[t]
        e = np.sqrt(variance) * z
        logs = logs + is_open * (np.array(speeds) * (logs @ beta) + e)
        out[t + 1] = np.where(is_open, logs, np.nan)
        if garch:
            updated = GARCH["omega"] + GARCH["alpha[1]"] * e**2 + GARCH["beta[1]"] * variance
            variance = np.where(is_open, updated, variance)
    return dated(np.exp(out / 100))


def lag(source, own, order=1):
    """On each date of ``own``, the sum of ``source`` over the ``order``-th last step of ``own``."""
    dates, out = own.dropna().index, {}
    for t in range(order, len(dates)):
        inside = (dates[t - order] <= source.index) & (source.index < dates[t - order + 1])
        out[dates[t]] = np.nansum(source.to_numpy()[inside])
    return pd.Series(out).reindex(dates)


def sum_covariance(slopes, covariance, horizon):
    """The covariance of a VAR(1) summed over ``horizon`` dates."""
    powers = np.cumsum([np.linalg.matrix_power(slopes, j) for j in range(horizon)], axis=0)
    return sum(p @ covariance @ p.T for p in powers)
