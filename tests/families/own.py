"""Families of a user's own. The first is the manual's, and the others repeat built-in ones."""

from typing import ClassVar

import numpy as np
from scipy import special

from copulamodels.families import PairFamily


class AliMikhailHaq(PairFamily):
    parameters: ClassVar = {"theta": (-1, 1, "[)")}

    @staticmethod
    def distribution_function(u, v, theta):
        return u * v / (1 - theta * (1 - u) * (1 - v))

    @staticmethod
    def log_density(u, v, theta):
        both = (1 - u) * (1 - v)
        top = 1 + theta * ((1 + u) * (1 + v) - 3) + theta**2 * both
        return np.log(top) - 3 * np.log1p(-theta * both)


class Logistic(PairFamily):
    """Gumbel with theta = 1 / alpha: dependence falls as the parameter rises. Plain methods."""

    parameters: ClassVar = {"alpha": (0, 1, "(]")}

    def distribution_function(self, u, v, alpha):
        return np.exp(-(((-np.log(u)) ** (1 / alpha) + (-np.log(v)) ** (1 / alpha)) ** alpha))

    def log_density(self, u, v, alpha):
        x, y = -np.log(u), -np.log(v)
        log_sum = np.logaddexp(np.log(x) / alpha, np.log(y) / alpha)
        total = np.exp(alpha * log_sum)
        rest = (1 / alpha - 1) * np.log(x * y) + (alpha - 2) * log_sum
        return x + y - total + rest + np.log(total + 1 / alpha - 1)


class Mirrored(PairFamily):
    """Clayton with theta = -a: a range with an upper end alone."""

    parameters: ClassVar = {"a": (-np.inf, 0)}

    @staticmethod
    def distribution_function(u, v, a):
        return (u**a + v**a - 1) ** (1 / a)

    @staticmethod
    def log_density(u, v, a):
        return np.log1p(-a) + (a - 1) * np.log(u * v) + (1 / a - 2) * np.log(u**a + v**a - 1)


class Lopsided(PairFamily):
    """Tawn with psi2 = 1: two parameters, and the order of the series matters."""

    parameters: ClassVar = {"psi": (0, 1, "(]"), "theta": (1, np.inf, "[)")}

    @staticmethod
    def distribution_function(u, v, psi, theta):
        x, y = -np.log(u), -np.log(v)
        return np.exp(-(1 - psi) * x - ((psi * x) ** theta + y**theta) ** (1 / theta))

    @staticmethod
    def log_density(u, v, psi, theta):
        x, y = -np.log(u), -np.log(v)
        total = ((psi * x) ** theta + y**theta) ** (1 / theta)
        of_x, of_y = psi * (psi * x / total) ** (theta - 1), (y / total) ** (theta - 1)
        inner = (1 - psi + of_x) * of_y + (theta - 1) * of_x * of_y / total
        return psi * x + y - total + np.log(inner)


class Normal(PairFamily):
    """The Gaussian copula, whose quantile dependence falls too slowly to show its limit."""

    parameters: ClassVar = {"r": (-1, 1)}

    @staticmethod
    def distribution_function(u, v, r):
        x, y, root = special.ndtri(u) + 1e-300, special.ndtri(v) + 1e-300, np.sqrt(1 - r * r)
        owen = special.owens_t(x, (y / x - r) / root) + special.owens_t(y, (x / y - r) / root)
        return (u + v) / 2 - owen - (np.sign(x) != np.sign(y)) / 2

    @staticmethod
    def log_density(u, v, r):
        x, y = special.ndtri(u), special.ndtri(v)
        return (2 * r * x * y - r * r * (x * x + y * y)) / (2 * (1 - r * r)) - np.log1p(-r * r) / 2
