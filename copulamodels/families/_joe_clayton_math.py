"""The log-density and scores of the two Joe-Clayton copulas.

They leave logarithms, so they are for points that :func:`within_reach` accepts. ``low`` and
``high`` are the smaller and the larger of a point's two values of ``log(1 - u)``.
"""

from typing import Any

import numpy as np

from copulamodels._typing import Array
from copulamodels.numerics.points import Points
from copulamodels.numerics.special import LOG2, ascending


def within_reach(points: Points) -> Array | None:
    """``low`` and ``high`` in two rows; None if some point is absurdly far out."""

    def make() -> Array | None:
        both = ascending(points.log_v)
        return both if ((both[1] > -50.0) & (both[1] < -1e-300)).all() else None

    return points.remember("joe_clayton_logs", make)


def excess_of(tau_upper: Any) -> Any:
    """``kappa - 1``, kept apart from the one so that a tiny value stays exact."""
    shortfall = np.log1p(-0.5 * tau_upper) / LOG2
    return -shortfall / (1.0 + shortfall) + 0.0


def plain(low: Any, high: Any, tau_upper: Any, gamma: Any) -> tuple[Any, Any, Any]:
    """The log-density, and its derivatives in ``tau_upper`` and Clayton's exponent ``gamma``."""
    excess = excess_of(tau_upper)
    kappa = 1.0 + excess
    # Where both powers of 1 - u are tiny, every term is homogeneous in them. They are raised by a
    # common factor so that the larger cannot underflow, and the logarithms take it back.
    shift = np.minimum(kappa * high + 100.0, 0.0)
    odds_low = 1.0 / np.expm1(np.minimum(shift - kappa * low, 700.0))
    odds_high = 1.0 / np.expm1(shift - kappa * high)
    a_low, a_high = np.log1p(odds_low), np.log1p(odds_high)
    ratio = np.exp(gamma * (a_low - a_high))
    share = ratio * -np.expm1(-gamma * a_low)
    depth = a_high + np.log1p(share) / gamma
    y, alpha = 1.0 / np.expm1(depth), 1.0 / kappa
    log_h = shift - np.log1p(y)
    last, total = 1.0 + gamma + excess * alpha * y, a_low + a_high
    density = np.log(kappa * last) - shift + excess * (low + high - alpha * log_h)
    density += (1.0 + gamma) * total - (1.0 + 2.0 * gamma) * depth
    in_depth = -1.0 - 2.0 * gamma - excess * alpha * y * (1.0 + (1.0 + y) / last)
    move_low, move_high = odds_low * low, odds_high * high  # of each a in kappa
    in_kappa = alpha + low + high + alpha**2 * (y / last - log_h)
    in_kappa += (1.0 + gamma) * (move_low + move_high)
    in_kappa += in_depth * (ratio * move_low + move_high) / (1.0 + share)
    deepening = ((ratio * a_low + a_high) / (1.0 + share) - depth) / gamma
    in_gamma = total - 2.0 * depth + 1.0 / last + in_depth * deepening
    return density, in_kappa * kappa**2 / ((2.0 - tau_upper) * LOG2), in_gamma


def symmetrized(upright: Any, turned: Any, upper: Any, lower: Any) -> tuple[Any, Any, Any]:
    """The log-density, and its derivatives in the two tails' Clayton exponents.

    ``upright`` holds ``low`` and ``high``, and ``turned`` those of ``1 - u``.
    """
    tau_upper, tau_lower = np.exp(-LOG2 / upper), np.exp(-LOG2 / lower)
    first = plain(upright[0], upright[1], tau_upper, lower)
    second = plain(turned[0], turned[1], tau_lower, upper)
    top = np.maximum(first[0], second[0])
    a, b = np.exp(first[0] - top), np.exp(second[0] - top)
    in_upper = a * first[1] * LOG2 * tau_upper / upper**2 + b * second[2]
    in_lower = a * first[2] + b * second[1] * LOG2 * tau_lower / lower**2
    return top + np.log(0.5 * (a + b)), in_upper / (a + b), in_lower / (a + b)
