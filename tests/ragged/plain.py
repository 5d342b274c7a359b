"""Ragged samples, and their likelihoods date by date in plain SciPy, from docs/ragged.md."""

import numpy as np
import pandas as pd
from scipy import stats

from tests import simulate

RHO = [0.6, 0.5, 0.3, 0.4, 0.35, 0.55]


def matrix(rho):
    k = round((1 + (1 + 8 * len(rho)) ** 0.5) / 2)
    out = np.eye(k)
    out[np.triu_indices(k, 1)] = rho
    return out + np.triu(out, 1).T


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
    x = stats.multivariate_t(shape=matrix(rho), df=nu).rvs(n, random_state=seed)
    return stats.t.cdf(x, nu)


def garch_sample(n, seed):
    return simulate.ar_garch(stats.norm.ppf(t_sample(n, seed)))


def quantiles(u, nu):
    return stats.norm.ppf(u) if nu is None else stats.t.ppf(u, nu)


def elliptical(u, correlations, nu):
    """The log-density of complete points."""
    x = quantiles(u, nu)
    if nu is None:
        return stats.multivariate_normal(cov=correlations).logpdf(x) - stats.norm.logpdf(x).sum(-1)
    return stats.multivariate_t(shape=correlations, df=nu).logpdf(x) - stats.t.logpdf(x, nu).sum(-1)


def clayton(u, theta):
    m = u.shape[1]
    total = (u**-theta).sum(axis=1) - m + 1
    constant = np.log1p(theta * np.arange(m)).sum()
    return constant - (1 + theta) * np.log(u).sum(axis=1) - (m + 1 / theta) * np.log(total)


def over_patterns(u, logpdf):
    """Each date's term: ``logpdf(points, columns)`` of the series that it has, or zero for one."""
    u = np.asarray(u)
    observed, out = ~np.isnan(u), np.zeros(len(u))
    for pattern in np.unique(observed, axis=0):
        dates, columns = (observed == pattern).all(axis=1), np.flatnonzero(pattern)
        if columns.size > 1:
            out[dates] = logpdf(u[np.ix_(dates, columns)], columns)
    return out


def t_terms(u, rho, nu):
    return over_patterns(u, lambda v, at: elliptical(v, matrix(rho)[np.ix_(at, at)], nu))


def completed(x, moments):
    """Each date's expected outer product, given its own series, under these second moments."""
    observed, out = ~np.isnan(x), np.empty((len(x), *moments.shape))
    for seen in np.unique(observed, axis=0):
        dates = (observed == seen).all(axis=1)
        slopes = moments[:, seen] @ np.linalg.inv(moments[np.ix_(seen, seen)])
        z = x[np.ix_(dates, seen)] @ slopes.T
        out[dates] = z[:, :, None] * z[:, None, :] + moments - slopes @ moments[seen]
    return out


def long_run(x):
    """The second moments by the EM algorithm."""
    moments, previous = np.eye(x.shape[1]), 0.0
    while np.abs(moments - previous).max() > 1e-14:
        moments, previous = completed(x, moments).mean(axis=0), moments
    return moments


def dcc(x, alpha, beta, gamma=0.0, target=None):
    """The correlation matrix of each date."""
    falls = np.minimum(x, 0)
    target = long_run(x) if target is None else target
    shocks = alpha * (completed(x, target) - target)
    if gamma:
        shocks += gamma * (completed(falls, long_run(falls)) - long_run(falls))
    q, path = target, []
    for shock in shocks:
        path.append(q / np.sqrt(np.outer(q.diagonal(), q.diagonal())))
        q = target + shock + beta * (q - target)
    return np.array(path)


def dcc_terms(u, path, nu):
    each = zip(u, ~np.isnan(u), path, strict=True)
    return np.array([elliptical(v[seen], r[np.ix_(seen, seen)], nu) for v, seen, r in each])


def derivative(f, at, step=1e-4):
    """Central differences in each entry of ``at``, along the first axis."""
    moves = np.diag(step * np.maximum(np.abs(at), 0.2))
    return np.array([(f(at + move) - f(at - move)) / (2 * move.sum()) for move in moves])


def assert_same_covariance(found, jacobian, rows, first=0):
    """``found`` is the sandwich of these equations, from the parameter ``first`` on."""
    terms = np.linalg.solve(jacobian, rows)[first:]
    expected = terms @ terms.T
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(np.asarray(found) / scale, expected / scale, rtol=0, atol=1e-3)
