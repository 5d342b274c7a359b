"""Copula densities and correlation matrices from their definitions, on any pattern of gaps."""

import itertools

import numpy as np
from scipy import stats


def matrix(rho):
    k = round((1 + (1 + 8 * len(rho)) ** 0.5) / 2)
    out = np.eye(k)
    out[np.triu_indices(k, 1)] = rho
    return out + np.triu(out, 1).T


def scaled(matrix):
    roots = np.sqrt(matrix.diagonal())
    return matrix / np.outer(roots, roots)


def factor_matrix(members, market, group=0.0):
    members = np.asarray(members)
    own = np.broadcast_to(group, np.shape(market))[members, None] * np.eye(len(market))[members]
    loadings = np.column_stack([np.asarray(market)[members], own])
    return scaled(loadings @ loadings.T + np.eye(members.size))


def block_means(matrix, members):
    members, out = np.asarray(members), np.eye(len(matrix))
    for g, h in itertools.product(set(members), repeat=2):
        block = np.outer(members == g, members == h) & ~np.eye(len(matrix), dtype=bool)
        if block.any():
            out[block] = matrix[block].mean()
    return out


def quantiles(u, nu):
    if nu is None:
        return stats.norm.ppf(u)
    x = stats.t.ppf(np.minimum(u, 1 - u), nu)  # which has only eleven digits before SciPy 1.17
    return np.where(u < 0.5, 1, -1) * (
        x - (stats.t.cdf(x, nu) - np.minimum(u, 1 - u)) / stats.t.pdf(x, nu)
    )


def unit_quantiles(u, nu):
    return quantiles(u, nu) * (1.0 if nu is None else np.sqrt((nu - 2) / nu))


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


def terms(u, matrices, nu):
    """Each date's log-density under its own matrix, or under one, for the series that it has."""
    each = zip(u, ~np.isnan(u), np.broadcast_to(matrices, (*u.shape, u.shape[1])), strict=True)
    return np.array([elliptical(v[seen], r[np.ix_(seen, seen)], nu) for v, seen, r in each])
