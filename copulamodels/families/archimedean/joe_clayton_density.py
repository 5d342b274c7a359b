"""The log-density and scores of the two Joe-Clayton copulas.

These formulas do not work in logarithms, so they need points that :func:`within_reach` accepts.
``low`` and ``high`` are the smaller and the larger of a point's two values of ``log(1 - u)``.
"""

from typing import Any

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.points import Points
from copulamodels.numerics.special import LOG2, ascending


def within_reach(points: Points) -> Array | None:
    """``low`` and ``high`` in two rows; None if some point is too near a corner."""

    def make() -> Array | None:
        both = ascending(points.log_v)
        return both if ((both[1] > -50.0) & (both[1] < -1e-300)).all() else None

    return points.remember("joe_clayton_logs", make)


def excess_of(tau_upper: Any) -> Any:
    """``kappa - 1``, kept apart from the one so that a tiny value stays exact."""
    shortfall = np.log1p(-0.5 * tau_upper)
    return shortfall / (-LOG2 - shortfall) + 0.0


def plain(low: Any, high: Any, tau_upper: Any, gamma: Any) -> tuple[Any, Any, Any]:
    """The log-density, and its derivatives in ``tau_upper`` and Clayton's exponent ``gamma``."""
    excess = excess_of(tau_upper)
    kappa = 1.0 + excess
    power_low, power_high, shift = kappa * low, kappa * high, 0.0
    if power_low.min(initial=0.0) < -100.0:
        # Where both powers of 1 - u are tiny, every term is homogeneous in them. They are raised by
        # a common factor so that the larger cannot underflow, and the logarithms take it back.
        shift = np.minimum(power_high + 100.0, 0.0)
        power_low, power_high = np.maximum(power_low - shift, -700.0), power_high - shift
    odds_low, odds_high = 1.0 / np.expm1(-power_low), 1.0 / np.expm1(-power_high)
    a_low, a_high = np.log1p(odds_low), np.log1p(odds_high)
    ratio = np.exp(gamma * (a_low - a_high))
    share = ratio * -np.expm1(-gamma * a_low)
    depth = a_high + np.log1p(share) / gamma
    y, alpha, steep = 1.0 / np.expm1(depth), 1.0 / kappa, 1.0 + gamma
    log_h, pull, steeper = shift - np.log1p(y), excess * alpha, steep + gamma
    pulled, total, logs = pull * y, a_low + a_high, low + high
    last = steep + pulled
    density = np.log(kappa * last) - shift + excess * logs - pull * log_h
    density += steep * total - steeper * depth
    inverse, weight = 1.0 / last, 1.0 / (1.0 + share)
    shallower = steeper + pulled * (1.0 + (1.0 + y) * inverse)  # minus the derivative in the depth
    move_low, move_high = odds_low * low, odds_high * high  # of each a in kappa
    in_kappa = logs + steep * (move_low + move_high)
    in_kappa -= shallower * weight * (ratio * move_low + move_high)
    in_log_kappa = kappa * in_kappa + 1.0 + alpha * (y * inverse - log_h)
    deepening = (weight * (ratio * a_low + a_high) - depth) / gamma
    in_gamma = total - 2.0 * depth + inverse - shallower * deepening
    return density, in_log_kappa * kappa / ((2.0 - tau_upper) * LOG2), in_gamma


def symmetrized(original: Any, reflected: Any, upper: Any, lower: Any) -> tuple[Any, Any, Any]:
    """The log-density, and its derivatives in the two tails' Clayton exponents.

    ``original`` holds ``low`` and ``high``, and ``reflected`` those of ``1 - u``.
    """
    log_upper, log_lower = -LOG2 / upper, -LOG2 / lower
    tau_upper, tau_lower = np.exp(log_upper), np.exp(log_lower)
    first = plain(original[0], original[1], tau_upper, lower)
    second = plain(reflected[0], reflected[1], tau_lower, upper)
    top = np.maximum(first[0], second[0])
    a, b = np.exp(first[0] - top), np.exp(second[0] - top)
    total = a + b
    in_upper = b * second[2] - a * first[1] * tau_upper * log_upper / upper
    in_lower = a * first[2] - b * second[1] * tau_lower * log_lower / lower
    return top + np.log(0.5 * total), in_upper / total, in_lower / total
