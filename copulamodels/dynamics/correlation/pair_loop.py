"""The loop of DCC's composite likelihood: each pair runs the bivariate recursion on its own dates.

One sweep gives the log-density and the derivatives of its sum, and on request each date's scores.
In the loops, the digits 0, 1 and 2 mark a pair's two variances and its covariance, and ``u`` counts
the pair's own dates. Covariates move each pair's target by the share that they move the whole one.
"""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.numerics.compiled import compiled_with

# The columns of the work array: the two shocks, the diagonal of the corrected recursion with its
# geometric mean, Q less its target, the derivatives in Q, those of Q in its two targets and in a
# moving target's direction, the factor that makes a correlation of the covariance, rho with
# 1 / (1 - rho**2), and the derivatives in one parameter of the products and of the falls' products.
_X, _DIAGONAL, _GAP, _IN_Q, _REACH, _SCALE, _RHO, _CHANGE, WIDTH = 0, 2, 5, 8, 11, 14, 15, 17, 23
# The columns of the sums by date, after the derivatives in alpha, beta and gamma. With s = x'R^-1 x
# and K = log(1 + eta s) / eta, they are the products of 1 / |R| and of 1 + eta s, the logs that
# have been taken out of those, the sum of s / (1 + eta s), K and its slope where eta s is
# small, and the derivative in a moving target's drive.
INFLUENCE, DETERMINANTS, SIZES, LOGS, DAMPED, SMALL, IN_DRIVE, SUMS = 3, 4, 5, 6, 8, 9, 11, 12
# The loop's tasks: to use the t copula's density; just to write each pair's correlations by date;
# or to read another density's derivatives in those.
BUILT_IN, CORRELATIONS, GIVEN = 0, 1, 2
_Triple = tuple[float, float, float]


def _products(w: Array, u: int) -> _Triple:
    a, b = w[u, _X], w[u, _X + 1]
    return w[u, _DIAGONAL] * a * a, w[u, _DIAGONAL + 1] * b * b, w[u, _DIAGONAL + 2] * a * b


def _falls(w: Array, u: int) -> _Triple:
    a, b = min(w[u, _X], 0.0), min(w[u, _X + 1], 0.0)
    return a * a, b * b, a * b


def _means(
    w: Array, dates: Array, psi: Array, corrected: bool, asymmetric: bool
) -> tuple[_Triple, _Triple]:
    """Fill in any diagonal, and return the means of the products and of the falls' products."""
    q0, q1, m0, m1, m2, n0, n1, n2, n = 1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, dates.size
    for u in range(n):
        if corrected and u:
            alpha, beta = psi[dates[u], 0], psi[dates[u], 1]
            q0 = 1.0 - alpha - beta + (alpha * w[u - 1, _X] ** 2 + beta) * q0
            q1 = 1.0 - alpha - beta + (alpha * w[u - 1, _X + 1] ** 2 + beta) * q1
            w[u, _DIAGONAL], w[u, _DIAGONAL + 1], w[u, _DIAGONAL + 2] = q0, q1, np.sqrt(q0 * q1)
        p0, p1, p2 = _products(w, u)
        m0, m1, m2 = m0 + p0, m1 + p1, m2 + p2
        if asymmetric:
            p0, p1, p2 = _falls(w, u)
            n0, n1, n2 = n0 + p0, n1 + p1, n2 + p2
    return (m0 / n, m1 / n, m2 / n), (n0 / n, n1 / n, n2 / n)


def _density(
    x: float, y: float, rho: float, over_rest: float, eta: float, sums: Array, t: int
) -> _Triple:
    """Enter one date in ``sums``, and return its derivatives in ``x``, ``y`` and ``rho``.

    A logarithm for each pair would be half of the work, so a date's factors are multiplied.
    """
    first, second = (x - rho * y) * over_rest, (y - rho * x) * over_rest
    square = x * first + y * second
    size = eta * square
    damping = 1.0 / (1.0 + size)
    sums[t, DETERMINANTS] *= over_rest if over_rest > 0 else np.nan
    if size < 1e-4:
        sums[t, SMALL] += square * (1.0 - size * (1 / 2 - size * (1 / 3 - size / 4)))
        sums[t, SMALL + 1] -= square * square * (1 / 2 - size * (2 / 3 - size * 3 / 4))
    else:
        sums[t, SIZES] *= 1.0 + size
        sums[t, DAMPED] += square * damping
    for i in range(2):
        if sums[t, DETERMINANTS + i] > 1e50:
            sums[t, LOGS + i] += np.log(sums[t, DETERMINANTS + i])
            sums[t, DETERMINANTS + i] = 1.0
    damping *= 1.0 + 2.0 * eta
    return -damping * first, -damping * second, damping * first * second + rho * over_rest


def _add_scores(
    w: Array,
    dates: Array,
    psi: Array,
    d_psi: Array,
    d_x: Array,
    d_y: Array,
    means: tuple[_Triple, _Triple, _Triple],
    options: tuple[bool, bool],
    out: Array,
) -> None:
    """Add to ``out`` each date's derivative through Q, in the parameter that changes ``psi`` by
    ``d_psi`` and the shocks by ``d_x`` and ``d_y``. ``means`` are the products', the target and the
    falls'."""
    (corrected, asymmetric), ((m0, m1, _), (s0, s1, s2), (n0, n1, n2)) = options, means
    l0 = l1 = e0 = e1 = e2 = f0 = f1 = f2 = 0.0  # ``l`` is the change in the log of the diagonal
    for u in range(dates.size):
        t, a, b, (p0, p1, p2) = dates[u], w[u, _X], w[u, _X + 1], _products(w, u)
        if corrected and u:
            q0, q1, (r0, r1, _) = w[u - 1, _DIAGONAL], w[u - 1, _DIAGONAL + 1], _products(w, u - 1)
            l0 = psi[t, 0] * w[u - 1, _CHANGE] + psi[t, 1] * l0 * q0
            l1 = psi[t, 0] * w[u - 1, _CHANGE + 1] + psi[t, 1] * l1 * q1
            l0 = (l0 + d_psi[0, t] * (r0 - 1.0) + d_psi[1, t] * (q0 - 1.0)) / w[u, _DIAGONAL]
            l1 = (l1 + d_psi[0, t] * (r1 - 1.0) + d_psi[1, t] * (q1 - 1.0)) / w[u, _DIAGONAL + 1]
        da, db = d_x[t], d_y[t]
        w[u, _CHANGE] = l0 * p0 + 2.0 * w[u, _DIAGONAL] * a * da
        w[u, _CHANGE + 1] = l1 * p1 + 2.0 * w[u, _DIAGONAL + 1] * b * db
        w[u, _CHANGE + 2] = 0.5 * (l0 + l1) * p2 + w[u, _DIAGONAL + 2] * (da * b + a * db)
        e0, e1, e2 = e0 + w[u, _CHANGE], e1 + w[u, _CHANGE + 1], e2 + w[u, _CHANGE + 2]
        if asymmetric:
            a, b, da, db = min(a, 0.0), min(b, 0.0), da * (a < 0), db * (b < 0)
            p0, p1, p2 = 2.0 * a * da, 2.0 * b * db, da * b + a * db
            w[u, _CHANGE + 3], w[u, _CHANGE + 4], w[u, _CHANGE + 5] = p0, p1, p2
            f0, f1, f2 = f0 + p0 / dates.size, f1 + p1 / dates.size, f2 + p2 / dates.size
    e0, e1, e2 = e0 / dates.size, e1 / dates.size, e2 / dates.size
    if corrected:
        e0, e1, e2 = 0.0, 0.0, e2 / np.sqrt(m0 * m1) - 0.5 * s2 * (e0 / m0 + e1 / m1)
    g0 = g1 = g2 = 0.0
    root = np.sqrt(s0 * s1)
    d_direction = 0.5 * (e0 * s1 + e1 * s0) / root - e2
    for u in range(dates.size):
        t, v = dates[u], u - 1
        if u:
            alpha, beta, more, longer = psi[t, 0], psi[t, 1], d_psi[0, t], d_psi[1, t]
            p0, p1, p2 = _products(w, v)
            g0 = beta * g0 + longer * w[v, _GAP] + more * (p0 - s0)
            g1 = beta * g1 + longer * w[v, _GAP + 1] + more * (p1 - s1)
            g2 = beta * g2 + longer * w[v, _GAP + 2] + more * (p2 - s2)
            g0, g1 = g0 + alpha * (w[v, _CHANGE] - e0), g1 + alpha * (w[v, _CHANGE + 1] - e1)
            g2 += alpha * (w[v, _CHANGE + 2] - e2)
            if asymmetric:
                gamma, more, (p0, p1, p2) = psi[t, 2], d_psi[2, t], _falls(w, v)
                g0 += more * (p0 - n0) + gamma * (w[v, _CHANGE + 3] - f0)
                g1 += more * (p1 - n1) + gamma * (w[v, _CHANGE + 4] - f1)
                g2 += more * (p2 - n2) + gamma * (w[v, _CHANGE + 5] - f2)
        g2 += d_psi[3, t] * (root - s2) + psi[t, 4] * d_direction
        out[t] += (
            w[u, _IN_Q] * (g0 + e0) + w[u, _IN_Q + 1] * (g1 + e1) + w[u, _IN_Q + 2] * (g2 + e2)
        )


@compiled_with(_products, _falls, _means, _density, _add_scores)
def each_pair(
    pairs: Array,
    by_pair: Array,
    task: int,
    observed: Array,
    xs: Array,
    psi: Array,
    options: tuple[bool, bool],
    sums: Array,
    in_xs: Array,
    w: Array,
    shared: Array,
    d_psi: Array,
    d_xs: Array,
    scores: Array,
) -> None:
    """``psi`` has each date's alpha, beta, gamma, eta and drive. Along its last axis ``xs`` has the
    quantile and the shock, and ``in_xs`` gets the derivatives in both. The last three arrays
    have a row for each parameter whose scores are wanted. ``task`` is one of the three above."""
    corrected, asymmetric = options
    for pair in range(len(pairs)):
        i, j, n = pairs[pair, 0], pairs[pair, 1], 0
        x, y, in_x, in_y = xs[i], xs[j], in_xs[i], in_xs[j]
        for t in range(len(psi)):
            if observed[i, t] and observed[j, t]:
                shared[n], w[n, _X], w[n, _X + 1] = t, x[t, 1], y[t, 1]
                n += 1
        (m0, m1, m2), (n0, n1, n2) = _means(w, shared[:n], psi, corrected, asymmetric)
        s0, s1, s2 = (1.0, 1.0, m2 / np.sqrt(m0 * m1)) if corrected else (m0, m1, m2)
        # Forwards. ``in_s`` and ``in_n`` collect the derivatives of the sum in the two targets.
        g0 = g1 = g2 = in_s0 = in_s1 = in_s2 = in_n0 = in_n1 = in_n2 = reach_n = 0.0
        reach, root, reach_m, in_m = 1.0, np.sqrt(s0 * s1), 0.0, 0.0
        for u in range(n):
            t = shared[u]
            if u:
                alpha, beta, (p0, p1, p2) = psi[t, 0], psi[t, 1], _products(w, u - 1)
                g0, g1 = beta * g0 + alpha * (p0 - s0), beta * g1 + alpha * (p1 - s1)
                g2, reach = beta * g2 + alpha * (p2 - s2), 1.0 - alpha + beta * (reach - 1.0)
                if asymmetric:
                    gamma, (p0, p1, p2) = psi[t, 2], _falls(w, u - 1)
                    g0 += gamma * (p0 - n0)
                    g1 += gamma * (p1 - n1)
                    g2 += gamma * (p2 - n2)
                    reach_n = beta * reach_n - gamma
            g2, reach_m = g2 + psi[t, 4] * (root - s2), psi[t, 1] * reach_m + psi[t, 4]
            w[u, _GAP], w[u, _GAP + 1], w[u, _GAP + 2] = g0, g1, g2
            w[u, _REACH], w[u, _REACH + 1], w[u, _REACH + 2] = reach, reach_n, reach_m
        # Separate loops let the processor overlap the divisions of several dates.
        for u in range(n):
            w[u, _SCALE] = 1.0 / np.sqrt((s0 + w[u, _GAP]) * (s1 + w[u, _GAP + 1]))
        for u in range(n):
            w[u, _RHO] = rho = (s2 + w[u, _GAP + 2]) * w[u, _SCALE]
            w[u, _RHO + 1] = 1.0 / (1.0 - rho * rho)
        for u in range(n if task else 0):
            if task == CORRELATIONS:
                by_pair[pair, shared[u]] = w[u, _RHO]
            w[u, _IN_Q] = by_pair[pair, shared[u]]
        if task == CORRELATIONS:
            continue
        for u in range(0 if task else n):
            t = shared[u]
            of_x, of_y, w[u, _IN_Q] = _density(
                x[t, 0], y[t, 0], w[u, _RHO], w[u, _RHO + 1], psi[t, 3], sums, t
            )
            in_x[t, 0] += of_x
            in_y[t, 0] += of_y
        for u in range(n):
            d2, reach, reach_n = w[u, _IN_Q] * w[u, _SCALE], w[u, _REACH], w[u, _REACH + 1]
            both = -0.5 * d2 * w[u, _RHO] * w[u, _SCALE]
            d0, d1 = both * (s1 + w[u, _GAP + 1]), both * (s0 + w[u, _GAP])
            w[u, _IN_Q], w[u, _IN_Q + 1], w[u, _IN_Q + 2] = d0, d1, d2
            in_s0, in_s1, in_s2 = in_s0 + reach * d0, in_s1 + reach * d1, in_s2 + reach * d2
            in_m += w[u, _REACH + 2] * d2
            if asymmetric:
                in_n0 += reach_n * d0
                in_n1 += reach_n * d1
                in_n2 += reach_n * d2
        in_s0, in_s1 = in_s0 + 0.5 * in_m * s1 / root, in_s1 + 0.5 * in_m * s0 / root
        in_s2 -= in_m
        means = (m0, m1, m2), (s0, s1, s2), (n0, n1, n2)
        for c in range(len(scores)):
            _add_scores(
                w, shared[:n], psi, d_psi[c], d_xs[c, i], d_xs[c, j], means, options, scores[c]
            )

        # The derivatives in any one date's products, by way of the targets.
        e0, e1, e2, f0, f1, f2 = in_s0 / n, in_s1 / n, in_s2 / n, in_n0 / n, in_n1 / n, in_n2 / n
        if corrected:
            e0, e1, e2 = -0.5 * e2 * s2 / m0, -0.5 * e2 * s2 / m1, e2 / np.sqrt(m0 * m1)
        # Backwards. ``d`` is the total derivative in the next Q, and ``c`` in the next diagonal.
        d0 = d1 = d2 = c0 = c1 = 0.0
        after = shared[n - 1]
        for u in range(n - 1, -1, -1):
            t, a, b, (p0, p1, p2) = shared[u], w[u, _X], w[u, _X + 1], _products(w, u)
            alpha, beta, q0, q1 = psi[after, 0], psi[after, 1], w[u, _DIAGONAL], w[u, _DIAGONAL + 1]
            sums[after, 0] += d0 * (p0 - s0) + d1 * (p1 - s1) + d2 * (p2 - s2)
            sums[after, 1] += d0 * w[u, _GAP] + d1 * w[u, _GAP + 1] + d2 * w[u, _GAP + 2]
            sums[t, INFLUENCE] += e0 * (p0 - m0) + e1 * (p1 - m1) + e2 * (p2 - m2)
            in0, in1, in2 = e0 + alpha * (d0 + c0), e1 + alpha * (d1 + c1), e2 + alpha * d2
            in_x[t, 1] += 2.0 * in0 * q0 * a + in2 * w[u, _DIAGONAL + 2] * b
            in_y[t, 1] += 2.0 * in1 * q1 * b + in2 * w[u, _DIAGONAL + 2] * a
            if corrected:
                sums[after, 0] += c0 * (p0 - 1.0) + c1 * (p1 - 1.0)
                sums[after, 1] += c0 * (q0 - 1.0) + c1 * (q1 - 1.0)
                half = 0.5 * in2 * a * b / w[u, _DIAGONAL + 2]
                c0, c1 = in0 * a * a + half * q1 + beta * c0, in1 * b * b + half * q0 + beta * c1
            if asymmetric:
                gamma, (p0, p1, p2), a, b = psi[after, 2], _falls(w, u), min(a, 0.0), min(b, 0.0)
                sums[after, 2] += d0 * (p0 - n0) + d1 * (p1 - n1) + d2 * (p2 - n2)
                sums[t, INFLUENCE] += f0 * (p0 - n0) + f1 * (p1 - n1) + f2 * (p2 - n2)
                in_x[t, 1] += (2.0 * (f0 + gamma * d0) * a + (f2 + gamma * d2) * b) * (a < 0)
                in_y[t, 1] += (2.0 * (f1 + gamma * d1) * b + (f2 + gamma * d2) * a) * (b < 0)
            d0, d1 = w[u, _IN_Q] + beta * d0, w[u, _IN_Q + 1] + beta * d1
            d2, after = w[u, _IN_Q + 2] + beta * d2, t
            sums[t, IN_DRIVE] += d2 * (root - s2)
