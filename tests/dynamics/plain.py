"""Each recursion as a plain Python loop, from the formulas in docs/dynamics.md."""

import numpy as np
from scipy import special, stats


def quantiles(u, nu):
    return stats.norm.ppf(u) if nu is None else stats.t.ppf(u, nu)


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


def dcc(x, alpha, beta, gamma=0.0, target=None):
    falls = np.minimum(x, 0)
    target = x.T @ x / len(x) if target is None else target
    q, path = target, []
    for row, fall in zip(x, falls, strict=True):
        path.append(q / np.sqrt(np.outer(q.diagonal(), q.diagonal())))
        q = (1 - alpha - beta) * target + alpha * np.outer(row, row) + beta * q
        q = q + gamma * (np.outer(fall, fall) - falls.T @ falls / len(x))
    return np.array(path)


def correlation_link(f):
    return (1 - np.exp(-f)) / (1 + np.exp(-f))


def softplus(f):
    return np.log1p(np.exp(f))


logistic = special.expit
