"""The wide models from their definitions: whole matrices, loops over dates, SciPy's densities."""

import itertools

import numpy as np
from scipy import stats


def quantiles(u, nu):
    return stats.norm.ppf(u) if nu is None else stats.t.ppf(u, nu)


def log_density(u, matrix, nu):
    """The copula of the series that the row ``u`` has."""
    seen = ~np.isnan(u)
    x, matrix = quantiles(u[seen], nu), matrix[np.ix_(seen, seen)]
    if nu is None:
        return stats.multivariate_normal(cov=matrix).logpdf(x) - stats.norm.logpdf(x).sum()
    return stats.multivariate_t(shape=matrix, df=nu).logpdf(x) - stats.t.logpdf(x, nu).sum()


def terms(u, matrices, nu):
    matrices = np.broadcast_to(matrices, (len(u), u.shape[1], u.shape[1]))
    return np.array([log_density(*each, nu) for each in zip(u, matrices, strict=True)])


def scaled(matrix):
    roots = np.sqrt(matrix.diagonal())
    return matrix / np.outer(roots, roots)


def factor_matrix(members, market, group=0.0):
    members = np.asarray(members)
    own = np.broadcast_to(group, np.shape(market))[members, None] * np.eye(len(market))[members]
    loadings = np.column_stack([np.asarray(market)[members], own])
    return scaled(loadings @ loadings.T + np.eye(members.size))


def factor_gas(u, members, level, alpha, beta, nu):
    """The loadings by date, with a row for the market's and one for the groups'."""
    path = [np.array(level)]
    for row in u[:-1]:
        now, score = path[-1], np.zeros(np.shape(level))
        for where in np.ndindex(score.shape):
            move = np.zeros(score.shape)
            move[where] = 1e-5
            ends = (log_density(row, factor_matrix(members, *now + s * move), nu) for s in (1, -1))
            score[where] = np.subtract(*ends) / 2e-5
        path.append(
            level + np.array(beta)[:, None] * (now - level) + np.array(alpha)[:, None] * score
        )
    return np.array(path)


def expected_products(x, moments):
    """Each date's expected ``x x'`` given the series that it has."""
    out = []
    for row in x:
        seen = ~np.isnan(row)
        slopes = np.linalg.solve(moments[np.ix_(seen, seen)], moments[seen]).T
        mean = slopes @ row[seen]
        out.append(np.outer(mean, mean) + moments - slopes @ moments[seen])
    return np.array(out)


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
    """By the EM algorithm."""
    moments = np.eye(x.shape[1])
    while True:
        last, moments = moments, shrunk(expected_products(x, moments).mean(axis=0), intensity)
        if np.abs(moments - last).max() < 1e-12:
            return moments


def matrices(products, alpha, beta, corrected, intensity=0.0, target=None):
    """DCC's correlation matrices, from each date's product of quantiles."""
    if corrected:
        q, products = np.ones(products.shape[1]), products.copy()
        for product in products:
            product *= np.sqrt(np.outer(q, q))
            q = 1 - alpha - beta + alpha * product.diagonal() + beta * q
    mean = products.mean(axis=0)
    if target is None:
        target = shrunk(scaled(mean) if corrected else mean, intensity)
    path = [target]
    for product in products[:-1]:
        path.append((1 - alpha - beta) * target + alpha * product + beta * path[-1])
    return np.array([scaled(q) for q in path])


def unit_quantiles(u, nu):
    return quantiles(u, nu) * (1.0 if nu is None else np.sqrt((nu - 2) / nu))


def dcc(u, alpha, beta, nu, corrected, intensity=0.0):
    x = (unit_quantiles if corrected else quantiles)(u, nu)
    products = expected_products(x, long_run(x, intensity))
    return matrices(products, alpha, beta, corrected, intensity)


def block_means(matrix, members):
    members, out = np.asarray(members), np.eye(len(matrix))
    for g, h in itertools.product(set(members), repeat=2):
        block = np.outer(members == g, members == h) & ~np.eye(len(matrix), dtype=bool)
        if block.any():
            out[block] = matrix[block].mean()
    return out


def deco(u, alpha, beta, nu, members, constant):
    """``constant`` is the matrix under which absent series are completed."""
    products = expected_products(unit_quantiles(u, nu), constant)
    path = matrices(products, alpha, beta, True, target=scaled(products.mean(axis=0)))
    return np.array([block_means(matrix, members) for matrix in path])


def sample(n, matrix, nu, seed):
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
