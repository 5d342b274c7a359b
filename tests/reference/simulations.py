"""Samples from the moving copulas, by their definitions and with none of the package in them.

A pair's recursion is a generator that yields a date's rho and is sent that date's normal scores.
"""

import numpy as np
from scipy import special, stats

from tests.reference.densities import scaled
from tests.reference.recursions import dcc_step

BURN = 500


def patton(omega, alpha, beta):
    rho, products = 0.5, []
    while True:
        x, y = yield rho
        products.append(x * y)
        rho = np.tanh((omega + beta * rho + alpha * np.mean(products[-10:])) / 2)


def gas(omega, alpha, beta):
    f = omega / (1 - beta)
    while True:
        rho = np.tanh(f / 2)
        x, y = yield rho
        score = rho + ((1 + rho**2) * x * y - rho * (x * x + y * y)) / (1 - rho**2)
        f = omega + beta * f + alpha * score / np.sqrt(1 + rho**2)


def dcc(alpha, beta):
    q = target = np.array([[1, 0.5], [0.5, 1]])
    while True:
        x = yield q[0, 1] / np.sqrt(q[0, 0] * q[1, 1])
        q = dcc_step(q, target, np.outer(x, x), alpha, beta)


def draw(recursion, n, rng):
    """The uniforms and each date's rho. ``recursion`` is sent a date's normal scores."""
    z, rho = rng.standard_normal((n + BURN, 2)), [next(recursion)]
    for row in z:
        row[1] = rho[-1] * row[0] + np.sqrt(1 - rho[-1] ** 2) * row[1]
        rho.append(recursion.send(row))
    return special.ndtr(z[BURN:]), np.array(rho[BURN:-1])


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
        q = dcc_step(q, target, np.outer(shock, shock), alpha, beta)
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
