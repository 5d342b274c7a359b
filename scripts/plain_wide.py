"""Samples of many series from the wide models, by their definitions and with whole matrices."""

import numpy as np
from scipy import stats


def listing(k, n, rng):
    """Flags by date and series. A third of the series start late, and a tenth end early."""
    dates, order = np.arange(n)[:, None], rng.permutation(k)
    first = np.where(order < k // 3, rng.integers(0.6 * n, size=k), 0)
    last = np.where(order >= 0.9 * k, rng.integers(0.8 * n, n, size=k), n)
    return (first <= dates) & (dates < last)


def scaled(matrix):
    roots = np.sqrt(matrix.diagonal())
    return matrix / np.outer(roots, roots)


def factor_matrix(members, loadings):
    """The correlations, and the series' loadings on every factor, from each group's two."""
    market, group = loadings
    whole = np.column_stack([market[members], group[members, None] * np.eye(market.size)[members]])
    return scaled(whole @ whole.T + np.eye(members.size)), whole


def quantiles(matrix, nu, rng):
    x = np.linalg.cholesky(matrix) @ rng.standard_normal(len(matrix))
    return x if nu is None else x / np.sqrt(rng.chisquare(nu) / nu)


def uniforms(x, nu):
    return stats.norm.cdf(x) if nu is None else stats.t.cdf(x, nu)


def corrected_dcc(target, alpha, beta, nu, n, rng, equicorrelated=False):
    """Aielli's recursion; DECO if the draws take the mean correlation."""
    q, k, out = target, len(target), []
    for _ in range(n + 100):
        matrix = scaled(q)
        if equicorrelated:
            mean = (matrix.sum() - k) / (k * (k - 1))
            matrix = mean + (1 - mean) * np.eye(k)
        out.append(quantiles(matrix, nu, rng))
        shock = np.sqrt(q.diagonal() * (1 if nu is None else (nu - 2) / nu)) * out[-1]
        q = (1 - alpha - beta) * target + alpha * np.outer(shock, shock) + beta * q
    return uniforms(np.array(out[100:]), nu)


def factor_gas(members, level, alpha, beta, nu, observed, rng):
    """The loadings follow the score of the series that each date has."""
    loadings, out, flags = level, [], np.eye(level.shape[1])[members]
    for seen in observed:
        matrix, whole = factor_matrix(members, loadings)
        out.append(quantiles(matrix, nu, rng))
        x, inverse = out[-1][seen], np.linalg.inv(matrix[np.ix_(seen, seen)])
        y, roots = inverse @ x, np.sqrt(1 + (whole[seen] ** 2).sum(axis=1, keepdims=True))
        in_matrix = (nu + x.size) / (nu + x @ y) * np.outer(y, y) - inverse
        np.fill_diagonal(in_matrix, 0.0)
        unit = whole[seen] / roots
        in_unit = in_matrix @ unit
        scores = (in_unit - unit * (unit * in_unit).sum(axis=1, keepdims=True)) / roots
        score = np.array([scores[:, 0] @ flags[seen], (scores[:, 1:] * flags[seen]).sum(axis=0)])
        loadings = level + beta[:, None] * (loadings - level) + alpha[:, None] * score
    return uniforms(np.array(out), nu)
