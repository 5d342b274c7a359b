"""Each recursion as a plain loop over given data, from the manual's formulas."""

import numpy as np
from scipy import special

from tests.reference.densities import (
    block_means,
    factor_matrix,
    quantiles,
    scaled,
    terms,
    unit_quantiles,
)

logistic = special.expit


def correlation_link(f):
    return (1 - np.exp(-f)) / (1 + np.exp(-f))


def softplus(f):
    return np.log1p(np.exp(f))


def patton(forcing, link, first, psi, window=10):
    """``psi`` is omega, alpha and beta, or has such a row for each date."""
    path, psi = [first], np.broadcast_to(psi, (len(forcing), 3))
    for t in range(1, len(forcing)):
        omega, alpha, beta = psi[t]
        path.append(link(omega + beta * path[-1] + alpha * forcing[max(t - window, 0) : t].mean()))
    return np.array(path)


def gas(family, u, link, first, psi, information):
    """``family`` takes the moving parameters, and ``information`` gives theirs."""
    f, path = np.array(first, dtype=float), []
    omega, alpha, beta = np.reshape(psi, (-1, 3)).T
    for row in u:
        values = link(f)
        path.append(values)
        moves = 1e-6 * np.eye(f.size)
        score = [family(*values + h).logpdf(row) - family(*values - h).logpdf(row) for h in moves]
        f = omega + beta * f + alpha * np.array(score) / 2e-6 / np.sqrt(information(*values))
    return np.array(path)


def factor_gas(u, members, level, alpha, beta, nu):
    """The loadings by date, with a row for the market's and one for the groups'."""
    path = [np.array(level)]
    for row in u[:-1]:
        now, score = path[-1], np.zeros(np.shape(level))
        for where in np.ndindex(score.shape):
            move = np.zeros(score.shape)
            move[where] = 1e-5
            ends = (
                terms(row[None], factor_matrix(members, *now + s * move), nu)[0] for s in (1, -1)
            )
            score[where] = np.subtract(*ends) / 2e-5
        path.append(
            level + np.array(beta)[:, None] * (now - level) + np.array(alpha)[:, None] * score
        )
    return np.array(path)


def completed(x, moments):
    """Each date's expected outer product, given its own series, under these second moments."""
    observed, out = ~np.isnan(x), np.empty((len(x), *moments.shape))
    for seen in np.unique(observed, axis=0):
        dates = (observed == seen).all(axis=1)
        slopes = moments[:, seen] @ np.linalg.inv(moments[np.ix_(seen, seen)])
        z = x[np.ix_(dates, seen)] @ slopes.T
        out[dates] = z[:, :, None] * z[:, None, :] + moments - slopes @ moments[seen]
    return out


def common(matrix):
    """The mean variance on the diagonal, and the mean covariance off it."""
    diagonal = np.eye(len(matrix), dtype=bool)
    return np.where(diagonal, matrix[diagonal].mean(), matrix[~diagonal].mean())


def shrunk(matrix, intensity):
    return (1 - intensity) * matrix + intensity * common(matrix)


def ledoit_wolf(x):
    """The intensity for the target with two parameters, on complete data."""
    sample = x.T @ x / len(x)
    errors = (np.outer(row, row) - sample for row in x)
    noise = sum(((error - common(error)) ** 2).sum() for error in errors) / len(x) ** 2
    return min(noise / ((sample - common(sample)) ** 2).sum(), 1.0)


def long_run(x, intensity=0.0):
    """The second moments by the EM algorithm."""
    moments, previous = np.eye(x.shape[1]), 0.0
    while np.abs(moments - previous).max() > 1e-14:
        moments, previous = shrunk(completed(x, moments).mean(axis=0), intensity), moments
    return moments


def dcc_step(q, target, product, alpha, beta):
    return (1 - alpha - beta) * target + alpha * product + beta * q


def dcc_matrices(products, alpha, beta, corrected, intensity=0.0, target=None, falls=None):
    """Each date's correlation matrix, from the products of the quantiles and any gamma's terms."""
    if corrected:
        q, products = np.ones(products.shape[1]), products.copy()
        for product in products:
            product *= np.sqrt(np.outer(q, q))
            q = dcc_step(q, 1.0, product.diagonal(), alpha, beta)
    mean = products.mean(axis=0)
    path = [shrunk(scaled(mean) if corrected else mean, intensity) if target is None else target]
    for t, product in enumerate(products[:-1]):
        path.append(dcc_step(path[-1], path[0], product, alpha, beta))
        path[-1] += 0.0 if falls is None else falls[t]
    return np.array([scaled(q) for q in path])


def dcc(x, alpha, beta, gamma=0.0, target=None, corrected=False, intensity=0.0):
    """DCC on the quantiles ``x``, which are NaN where a series is absent."""
    products, falls = completed(x, long_run(x, intensity) if target is None else target), None
    if gamma:
        of_falls = long_run(np.minimum(x, 0))
        falls = gamma * (completed(np.minimum(x, 0), of_falls) - of_falls)
    return dcc_matrices(products, alpha, beta, corrected, intensity, target, falls)


def dcc_of_uniforms(u, alpha, beta, nu, corrected, intensity=0.0):
    x = (unit_quantiles if corrected else quantiles)(u, nu)
    return dcc(x, alpha, beta, corrected=corrected, intensity=intensity)


def deco(u, alpha, beta, nu, members, constant):
    """``constant`` is the matrix under which absent series are completed."""
    products = completed(unit_quantiles(u, nu), constant)
    path = dcc_matrices(products, alpha, beta, True, target=scaled(products.mean(axis=0)))
    return np.array([block_means(matrix, members) for matrix in path])
