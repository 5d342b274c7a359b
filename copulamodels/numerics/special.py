"""Elementary functions in forms that keep their precision at the extremes.

Probabilities travel through the package as logits, ``z = log(u / (1 - u))``. One double then
holds both tails in full, far beyond the point where ``u`` rounds to 0 or 1.
"""

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array, Real

LOG2 = float(np.log(2.0))
# Below this exponent, exp(x) is lost in rounding when it is added to one.
NEGLIGIBLE = -37.0


def softplus(x: Real) -> Array:
    """``log(1 + exp(x))``."""
    return np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x)))


def log_add(a: Real, b: Real) -> Array:
    """``log(exp(a) + exp(b))`` where at least one is finite; faster than ``np.logaddexp``."""
    return np.maximum(a, b) + np.log1p(np.exp(-np.abs(a - b)))


def log_sum(terms: Array) -> Array:
    """``log(sum(exp(terms)))`` over the first axis."""
    top = terms.max(axis=0)
    top = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(terms - top).sum(axis=0))


def log1mexp(x: Real) -> Array:
    """``log(1 - exp(x))`` for ``x <= 0``. Each branch is exact where the other cancels."""
    with np.errstate(divide="ignore"):
        return np.where(x > -LOG2, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def log1mexp_exp(s: Real) -> Array:
    """``log(1 - exp(-exp(s)))``, also where ``exp(s)`` underflows."""
    with np.errstate(over="ignore"):
        return np.where(s < NEGLIGIBLE, s, log1mexp(-np.exp(s)))


def log_softplus(x: Real) -> Array:
    """``log(log(1 + exp(x)))``, also where ``exp(x)`` underflows."""
    return np.where(x < NEGLIGIBLE, x, np.log(softplus(np.maximum(x, NEGLIGIBLE))))


def ascending(values: Array) -> Array:
    """``values`` sorted along the first axis, which NumPy does slowly when that is short."""
    if len(values) == 2:
        return np.stack([np.minimum(*values), np.maximum(*values)])
    return np.sort(values, axis=0)


def logit_from_log(log_p: Real) -> Array:
    """The logit of a probability given by its logarithm."""
    return log_p - log1mexp(log_p)


def logit_from_tail(log_tail: Array, upper: Array) -> Array:
    """The logit, from the log of the upper tail where ``upper`` and of the lower elsewhere."""
    lower_logit = logit_from_log(log_tail)
    return np.where(upper, -lower_logit, lower_logit)


def logit(u: Array) -> Array:
    """``log(u / (1 - u))``; infinite at 0 and 1."""
    with np.errstate(divide="ignore"):
        return np.log(u / (1.0 - u))


def stirling_remainder(a: Real) -> Real:
    """``log(Gamma(a))`` less Stirling's formula, for ``a`` of 20 or more."""
    r = 1.0 / (a * a)
    return (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / a


def log_gamma_ratio(inverse: Real, shift: float) -> Array:
    """``log(Gamma(a + shift) / (Gamma(a) a**shift))`` at ``a = 1 / inverse``.

    It tends to zero with ``inverse``, where a difference of log-gammas would be all rounding.
    The series also holds for small negative ``inverse``, which central differences reach.
    """
    if np.ndim(inverse) == np.ndim(shift) == 0 and inverse >= 0.05:  # ten times as fast
        a = 1.0 / inverse
        return special.gammaln(a + shift) - special.gammaln(a) - shift * np.log(a)
    inverse = np.asarray(inverse, dtype=float)
    large = inverse < 0.05
    a = 1.0 / np.where(np.abs(inverse) < 1e-100, 1e-100, inverse)
    far, near = np.where(large, a, 20.0), np.where(large, 1.0, a)
    series = (far + shift - 0.5) * np.log1p(shift / far) - shift
    series += stirling_remainder(far + shift) - stirling_remainder(far)
    direct = special.gammaln(near + shift) - special.gammaln(near) - shift * np.log(near)
    return np.where(large, series, direct)
