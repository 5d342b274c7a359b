"""Tail probabilities of a density whose own distribution function has run out of digits."""

from collections.abc import Callable

import numpy as np
from scipy import integrate

from copulamodels._typing import Array


def integrated_log_tail(
    logpdf: Callable[[Array], Array], x: Array, upper: Array, support: tuple[float, float]
) -> Array:
    """``log P(X > x)`` where ``upper``, and ``log P(X < x)`` elsewhere, by quadrature."""
    sign = np.where(upper, 1.0, -1.0)
    with np.errstate(all="ignore"):
        # Distances are in units of the length over which the density falls by a factor e.
        step = 1e-6 * np.abs(x)
        length = np.abs(step / (logpdf(x - sign * step) - logpdf(x)))
        length = np.where(np.isfinite(length) & (length > 0), length, 1.0)
        room = np.where(upper, support[1] - x, x - support[0]) / length

        def integrand(distance: Array, start: Array, unit: Array) -> Array:
            return np.nan_to_num(logpdf(start + unit * distance), nan=-1e300, neginf=-1e300)

        found = integrate.tanhsinh(integrand, 0.0, room, args=(x, sign * length), log=True)
    return np.real(found.integral) + np.log(length)
