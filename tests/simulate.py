"""Test data from plain NumPy, with none of the package's own simulators in it."""

import numpy as np
import pandas as pd
from scipy import stats


def t_copula(n, rho, nu, seed, k=2):
    rng = np.random.default_rng(seed)
    matrix = np.full((k, k), rho) + (1 - rho) * np.eye(k)
    x = rng.standard_normal((n, k)) @ np.linalg.cholesky(matrix).T
    if nu == np.inf:
        return stats.norm.cdf(x)
    return stats.t.cdf(x / np.sqrt(rng.chisquare(nu, (n, 1)) / nu), nu)


def clayton(n, theta, seed, k=2):
    rng = np.random.default_rng(seed)
    return (1 + rng.exponential(size=(n, k)) / rng.gamma(1 / theta, size=(n, 1))) ** (-1 / theta)


def ar_garch(z):
    """The margins of Patton's section 3.1, driven by the columns of ``z``."""
    y, variance, last, out = np.zeros(z.shape[1]), np.ones(z.shape[1]), 0.0, np.empty(z.shape)
    for t, row in enumerate(z):
        variance = 0.05 + 0.1 * last**2 + 0.85 * variance
        last = np.sqrt(variance) * row
        out[t] = y = 0.01 + 0.05 * y + last
    return out


def returns(n=900, seed=0, k=2, gaps=True):
    """t-copula GARCH returns. With ``gaps`` b starts late, a ends early and both have holidays."""
    z = stats.t.ppf(t_copula(n, 0.5, 5, seed, k), 7) * np.sqrt(5 / 7)
    index = pd.bdate_range("2001-01-01", periods=n)
    frame = pd.DataFrame(ar_garch(z), index=index, columns=list("abcdefg"[:k]))
    if gaps:
        frame.iloc[: n // 3, 1] = frame.iloc[-n // 20 :, 0] = np.nan
        frame.iloc[n // 2 :: 37, 0] = frame.iloc[n // 2 + 5 :: 37, 1] = np.nan
    return frame.dropna(how="all")
