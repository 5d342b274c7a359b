"""GAS for the Joe-Clayton families, date by date in a compiled loop.

With two coupled tails, Newton's method on the whole path needs several times the sweeps.
"""

import numpy as np

from copulamodels._typing import Array
from copulamodels.dynamics._information import DEGREE, Table
from copulamodels.families._joe_clayton import JoeClaytonKernel, SymmetrizedKernel
from copulamodels.families._joe_clayton_math import excess_of, plain, symmetrized, within_reach
from copulamodels.families._kernel import NEAR_ZERO, Kernel
from copulamodels.numerics.compiled import compiled_with
from copulamodels.numerics.points import Points
from copulamodels.numerics.special import LOG2

_LIMIT = 1e-8


def _basis(knots: Array, x: float, out: Array) -> int:
    """Put the B-splines that are not zero at ``x`` in ``out``, and return the first one's index."""
    span, last = DEGREE, knots.size - DEGREE - 2
    x = min(max(x, knots[0]), knots[-1])
    while span < last and knots[span + 1] <= x:
        span += 1
    out[0] = 1.0
    for order in range(1, DEGREE + 1):  # the recursion of Cox and de Boor
        carried = 0.0
        for r in range(order):
            right, left = knots[span + r + 1] - x, x - knots[span + r + 1 - order]
            term = out[r] / (right + left)
            out[r], carried = carried + right * term, left * term
        out[order] = carried
    return span - DEGREE


@compiled_with(_basis, excess_of, plain, symmetrized)
def _run(
    f: Array,
    psi: Array,
    theta: Array,
    moving: Array,
    logs: Array,
    knots: Array,
    spline: Array,
    scratch: tuple[Array, Array, Array],
) -> None:
    """Fill ``f`` from its first column. ``logs`` has four rows for the symmetrized family."""
    m, both, (at, basis, start) = len(f), len(logs) == 4, scratch
    for t in range(f.shape[1] - 1):
        at[0], at[1] = theta[t, 0], theta[t, 1]
        for i in range(m):
            tau = 1.0 / (1.0 + np.exp(-f[i, t]))
            # Once tau rounds to zero, the score is its limit, which the formulas reach from above.
            gamma = _LIMIT if tau == 0.0 else -LOG2 / np.log(tau)
            at[moving[i]] = gamma if both or moving[i] == 1 else tau
            start[i] = _basis(knots[i], f[i, t], basis[i])
        if both:
            terms = symmetrized((logs[0, t], logs[1, t]), (logs[2, t], logs[3, t]), at[0], at[1])
        else:
            terms = plain(logs[0, t], logs[1, t], at[0], at[1])
        for i in range(m):
            log_information = 0.0
            for a in range(DEGREE + 1):
                for b in range(DEGREE + 1 if m == 2 else 1):
                    weight = basis[0, a] * basis[1, b]
                    log_information += weight * spline[start[0] + a, start[1] + b, i]
            score = terms[1 + moving[i]] * np.exp(-0.5 * log_information)
            omega, alpha, beta = psi[3 * i, t + 1], psi[3 * i + 1, t + 1], psi[3 * i + 2, t + 1]
            f[i, t + 1] = omega + beta * f[i, t] + alpha * score


def has_tails(kernel: Kernel) -> bool:
    """Whether :func:`tails_path` is for this family."""
    return isinstance(kernel.base, JoeClaytonKernel | SymmetrizedKernel)


def tails_path(
    kernel: Kernel,
    moving: list[int],
    table: Table,
    psi: Array,
    theta: Array,
    points: Points,
    first: Array,
) -> Array | None:
    """The states, with NaN once they explode; None where the scores have no formula."""
    both, points = isinstance(kernel.base, SymmetrizedKernel), points.flipped(kernel.flips)
    sides = [points, points.flipped((True, True))][: 1 + both]
    logs = [found for found in map(within_reach, sides) if found is not None]
    held = [i for i in ((0, 1) if both else (1,)) if i not in moving]
    if len(logs) < len(sides) or (theta[:, held] < NEAR_ZERO).any():
        return None
    f, spline = np.repeat(first[:, None], points.n, axis=1), table.spline.c
    spline = spline.reshape(len(spline), -1, len(moving))
    arrays = psi, theta, moving, np.vstack(logs), table.spline.t, spline
    psi, theta, which, stacked, knots, spline = (np.array(values, order="C") for values in arrays)
    scratch = np.ones(2), np.ones((2, DEGREE + 1)), np.zeros(2, np.int64)
    _run(f, psi, theta, which, stacked, knots, spline, scratch)
    return f
