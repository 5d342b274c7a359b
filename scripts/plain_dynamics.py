"""Moving Gaussian copulas from plain recursions, with none of the package in them.

Each recursion is a generator that yields a date's rho and is sent that date's normal scores.
"""

import numpy as np
from scipy import special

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
        q = target + alpha * (np.outer(x, x) - target) + beta * (q - target)


def draw(recursion, n, rng):
    """The uniforms and each date's rho. ``recursion`` is sent a date's normal scores."""
    z, rho = rng.standard_normal((n + BURN, 2)), [next(recursion)]
    for row in z:
        row[1] = rho[-1] * row[0] + np.sqrt(1 - rho[-1] ** 2) * row[1]
        rho.append(recursion.send(row))
    return special.ndtr(z[BURN:]), np.array(rho[BURN:-1])
