"""Oh and Patton's estimator for one parameter, as a plain program with none of the package in it.

What the paper leaves unstated is a field of ``Program``.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

T = 1000
STEPS = (0.1, 0.01, 0.001, 0.0001)


def rank_moments(x):
    """Spearman's rho and the four quantile dependences, averaged over pairs of rows."""
    k, n = x.shape
    u = np.empty((k, n))
    np.put_along_axis(u, x.argsort(axis=1), np.arange(1, n + 1) / (n + 1), axis=1)

    def product(a):
        return (a.sum(axis=0) ** 2 - (a * a).sum(axis=0)).mean() / (k * (k - 1))

    lower = [product(1.0 * (u <= q)) / q for q in (0.05, 0.1)]
    upper = [product(1.0 * (u > 1 - q)) / q for q in (0.1, 0.05)]
    return np.array([12 * product(u) - 3, *lower, *upper])


def clayton(theta, n, k, rng):
    """The usual gamma frailty. It is drawn by rejection, so even a seed does not hold it still."""
    return np.log(rng.gamma(1 / theta, size=n) / rng.exponential(size=(k, n)))


def normal(rho, n, k, rng):
    z = rng.standard_normal((k + 1, n))
    return np.sqrt(rho) * z[0] + np.sqrt(1 - rho) * z[1:]


def normal_factor(sigma2, n, k, rng):
    """The same copula as their equation 16 with normal variables: rho = sigma2 / (1 + sigma2)."""
    return normal(sigma2 / (1 + sigma2), n, k, rng)


TRUE = {clayton: 1.0, normal: 0.5, normal_factor: 1.0}


@dataclass(frozen=True)
class Program:
    """The model's draws, and a search that brackets the minimum or is a simplex from ``start``."""

    model: Callable
    limits: tuple[float, float]
    start: float | None = None
    renewed: bool = False  # other draws at each evaluation
    draws: int = 25 * T

    def simulated(self, theta, k, number, rng):
        own = rng if self.renewed else np.random.default_rng([number, 99])
        return rank_moments(self.model(theta, self.draws, k, own))

    def search(self, x, number, rng):
        observed, (low, high) = rank_moments(x), self.limits

        def distance(theta):
            if not low <= theta <= high:
                return np.inf
            return ((observed - self.simulated(theta, len(x), number, rng)) ** 2).sum()

        if self.start is None:
            return optimize.minimize_scalar(distance, bounds=self.limits, options={"xatol": 1e-6}).x
        options = {"method": "Nelder-Mead", "options": {"maxfev": 60}}
        return optimize.minimize(lambda v: distance(v[0]), [self.start], **options).x[0]

    def estimate(self, source, k, number):
        """The estimate on one sample from ``source``; for the normal copula, of rho."""
        rng = np.random.default_rng([number, k])
        theta = self.search(source(TRUE[source], T, k, rng), number, rng)
        return theta / (1 + theta) if self.model is normal_factor else theta

    def covers(self, k, number):
        """Whether each step's interval covers the truth, on one sample from the model."""
        rng, true = np.random.default_rng([number, k]), TRUE[self.model]
        x = self.model(true, T, k, rng)
        theta = self.search(x, number, rng)
        again = [x[:, rng.integers(T, size=T)] + 1e-9 * rng.random((k, T)) for _ in range(100)]
        spread = np.cov([rank_moments(y) for y in again], rowvar=False) * (1 + T / self.draws)
        covered = []
        for step in STEPS:
            up, down = (self.simulated(theta + move, k, number, rng) for move in (step, -step))
            g = (up - down) / (2 * step)
            covered.append(abs(theta - true) < 1.96 * np.sqrt(g @ spread @ g) / (g @ g))
        return covered
