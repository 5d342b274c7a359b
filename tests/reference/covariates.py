"""Models with covariates as plain loops, and samples from them."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats


def midas(series, dates, lags, w, delay=0):
    """``series`` has a PeriodIndex. A date that lacks a lag has NaN."""
    weights = (1 - np.arange(1, lags + 1) / (lags + 1)) ** (w - 1)
    known = series.to_dict()
    rows = [
        [known.get(own - delay - k, np.nan) for k in range(1, lags + 1)]
        for own in dates.to_period(series.index.freq)
    ]
    return np.array(rows) @ weights / weights.sum()


def garch_midas(e, tau, alpha, gamma, beta, backcast):
    g = np.empty(e.size)
    g[0] = 1 - alpha - beta - gamma / 2 + (alpha + gamma / 2 + beta) * backcast / tau[0]
    for t in range(1, e.size):
        news = (alpha + gamma * (e[t - 1] < 0)) * e[t - 1] ** 2 / tau[t - 1]
        g[t] = 1 - alpha - beta - gamma / 2 + news + beta * g[t - 1]
    return tau * g


def gaussian_logpdf(z, rho):
    x, y = z.T
    square = (rho**2 * (x * x + y * y) - 2 * rho * x * y) / (1 - rho**2)
    return -0.5 * (np.log(1 - rho**2) + square)


def gas(z, index, omega, alpha, beta, first):
    f, rho = 2 * np.arctanh(first), np.empty(len(z))
    for t, (x, y) in enumerate(z):
        if t:
            f = omega + (1 - beta) * index[t] + beta * f + alpha * scaled  # noqa: F821
        rho[t] = r = np.tanh(f / 2)
        score = ((1 + r * r) * (x * y - r) - r * (x * x + y * y - 2)) / (1 - r * r) ** 2
        scaled = score * (1 - r * r) / np.sqrt(1 + r * r)  # noqa: F841
    return rho


def patton(z, index, omega, alpha, beta, first):
    rho = np.full(len(z), first)
    for t in range(1, len(z)):
        average = z[max(t - 10, 0) : t].prod(axis=1).mean()
        rho[t] = np.tanh((omega + beta * rho[t - 1] + alpha * average + index[t]) / 2)
    return rho


def moving_targets(target, index):
    roots = np.sqrt(np.diag(target))
    scales = np.outer(roots, roots)
    c = 1 / np.linalg.inv(target / scales).sum()
    level = optimize.brentq(lambda a: special.expit(a + index).mean() - c, -50, 50, xtol=1e-14)
    k = (special.expit(level + index) - c) / (1 - c)
    return target + k[:, None, None] * (scales - target)


def dcc(z, index, alpha, beta, corrected=False):
    """With ``corrected``, as DECO has it: the target is the correlation of ``z``."""
    target = z.T @ z / len(z)
    if corrected:
        target /= np.sqrt(np.outer(np.diag(target), np.diag(target)))
    targets, out = moving_targets(target, index), []
    q = targets[0]
    for t in range(len(z)):
        if t:
            x = z[t - 1] * (np.sqrt(np.diag(q)) if corrected else 1)
            q = (1 - alpha - beta) * targets[t] + alpha * np.outer(x, x) + beta * q
        out.append(q / np.sqrt(np.outer(np.diag(q), np.diag(q))))
    return np.array(out)


def hamilton(densities, stay):
    """The log-likelihood of two regimes, with each date's chances of staying in each."""
    shares, total = (1 - stay[0, ::-1]) / (2 - stay[0].sum()), 0.0
    for t, (row, (p, q)) in enumerate(zip(densities, stay, strict=True)):
        if t:
            shares = shares @ np.array([[p, 1 - p], [1 - q, q]])
        total += np.log(shares @ row)
        shares = shares * row / (shares @ row)
    return total


def persistent(n, rng, phi=0.98):
    """An autoregression of unit variance, on business days."""
    shocks, out = rng.standard_normal(n), np.empty(n)
    out[0] = shocks[0]
    for t in range(1, n):
        out[t] = phi * out[t - 1] + np.sqrt(1 - phi**2) * shocks[t]
    return pd.Series(out, pd.bdate_range("2000-01-03", periods=n), name="vix")


def monthly(dates, rng, before=30):
    months = pd.period_range(dates[0].to_period("M") - before, dates[-1].to_period("M"))
    return persistent(len(months), rng, 0.5).set_axis(months).rename("macro")


def normal_scores(rho, rng, k=2):
    """Series with the same correlation in each pair, which differs by date."""
    z = rng.standard_normal((len(rho), k))
    mean, rho = z.mean(axis=1, keepdims=True), np.asarray(rho)[:, None]
    return np.sqrt(1 - rho) * (z - mean) + np.sqrt(1 + (k - 1) * rho) * mean


def with_garch(z, index):
    variance, out = np.ones(z.shape[1]), np.empty(z.shape)
    for t, row in enumerate(z):
        out[t] = np.sqrt(variance) * row
        variance = 0.05 + 0.1 * out[t] ** 2 + 0.85 * variance
    return pd.DataFrame(0.03 + out, index, list("abcdefghijkl"[: z.shape[1]]))


def uniforms(z, index):
    return pd.DataFrame(stats.norm.cdf(z), index, list("abcdefghijkl"[: z.shape[1]]))


def regimes(index, rng, stay=0.95):
    """A chain of two regimes. The ``index`` adds to the log odds of the second."""
    odds, out = special.logit(stay), np.zeros(len(index), dtype=int)
    for t, level in enumerate(rng.random(len(index))[1:], start=1):
        stays = level < special.expit(odds + (2 * out[t - 1] - 1) * index[t])
        out[t] = out[t - 1] if stays else 1 - out[t - 1]
    return out


def draw_gas(index, omega, alpha, beta, rng):
    z, f = rng.standard_normal((len(index), 2)), omega / (1 - beta) + index[0]
    for t, (x, noise) in enumerate(z.tolist()):
        r = np.tanh(f / 2)
        z[t, 1] = y = r * x + np.sqrt(1 - r * r) * noise
        score = ((1 + r * r) * (x * y - r) - r * (x * x + y * y - 2)) / (1 - r * r)
        later = index[min(t + 1, len(z) - 1)]
        f = omega + (1 - beta) * later + beta * f + alpha * score / np.sqrt(1 + r * r)
    return z


def draw_patton(index, omega, alpha, beta, rng):
    z, r, products = rng.standard_normal((len(index), 2)), 0.5, []
    for t, (x, noise) in enumerate(z.tolist()):
        if t:
            r = np.tanh((omega + beta * r + alpha * sum(products) / len(products) + index[t]) / 2)
        z[t, 1] = y = r * x + np.sqrt(1 - r * r) * noise
        products = [*products[-9:], x * y]
    return z


def draw_dcc(index, alpha, beta, k, rng, equicorrelated=False):
    """Around correlations of one half. With ``equicorrelated``, from DECO."""
    targets, z = moving_targets(0.5 + 0.5 * np.eye(k), index), rng.standard_normal((len(index), k))
    q = targets[0]
    for t in range(len(z)):
        roots = np.sqrt(np.diag(q))
        matrix = q / np.outer(roots, roots)
        if equicorrelated:
            matrix = np.where(np.eye(k), 1.0, (matrix.sum() - k) / (k * (k - 1)))
        z[t] = np.linalg.cholesky(matrix) @ z[t]
        x, later = z[t] * (roots if equicorrelated else 1), targets[min(t + 1, len(z) - 1)]
        q = (1 - alpha - beta) * later + alpha * np.outer(x, x) + beta * q
    return z
