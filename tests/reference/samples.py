"""Test data from plain NumPy, with none of the package's own simulators in it."""

import numpy as np
import pandas as pd
from scipy import stats

from tests.reference import densities

RHO = [0.6, 0.5, 0.3, 0.4, 0.35, 0.55]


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


def with_gaps(values, holidays=True):
    """Four series, of which no date has all: each misses another part of the sample."""
    n = len(values)
    frame = pd.DataFrame(values, pd.bdate_range("2001-01-01", periods=n), list("abcd"), copy=True)
    for j in range(4):
        frame.iloc[j * n // 4 : (j + 1) * n // 4, 3 - j] = np.nan
        if holidays:
            frame.iloc[3 + 5 * j :: 29, j] = np.nan
    frame.iloc[7, 1:] = np.nan  # a date with one series
    return frame


def staggered(values):
    """b and c start late, d ends early, and each has holidays. The middle third has all four."""
    n = len(values)
    frame = pd.DataFrame(values, pd.bdate_range("2001-01-01", periods=n), list("abcd"), copy=True)
    frame.iloc[: n // 6, 1] = frame.iloc[: n // 3, 2] = frame.iloc[2 * n // 3 :, 3] = np.nan
    for j in range(4):
        frame.iloc[3 + 5 * j : n - 12 : 41, j] = np.nan
    return frame


def t_sample(n, seed, nu=6, rho=RHO):
    x = stats.multivariate_t(shape=densities.matrix(rho), df=nu).rvs(n, random_state=seed)
    return stats.t.cdf(x, nu)


def garch_sample(n, seed):
    return ar_garch(stats.norm.ppf(t_sample(n, seed)))


def elliptical(n, matrix, nu, seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, len(matrix))) @ np.linalg.cholesky(matrix).T
    if nu is None:
        return stats.norm.cdf(x)
    return stats.t.cdf(x / np.sqrt(rng.chisquare(nu, (n, 1)) / nu), nu)


def ragged(u):
    """With two late series, one that ends early, and holidays."""
    u, n = u.copy(), len(u)
    u[: n // 3, 1] = u[: n // 5, -1] = u[-n // 6 :, 2] = u[5::17, 0] = u[9::23, 3] = np.nan
    return u


def listing(k, n, rng):
    """Flags by date and series. A third of the series start late, and a tenth end early."""
    dates, order = np.arange(n)[:, None], rng.permutation(k)
    first = np.where(order < k // 3, rng.integers(0.6 * n, size=k), 0)
    last = np.where(order >= 0.9 * k, rng.integers(0.8 * n, n, size=k), n)
    return (first <= dates) & (dates < last)
