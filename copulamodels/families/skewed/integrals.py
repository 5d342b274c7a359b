"""The distribution functions of the skewed t copulas, each an integral of the density's formula.

All take the correlations of ``P``. For a mixture of normals, the distribution function's derivative
in a correlation is that formula with two series fewer (Plackett's identity).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

from copulamodels.common.aliases import Array, Real
from copulamodels.families.elliptical.formulas import Cholesky
from copulamodels.families.skewed.kind import Forms, Kind, gamma_quantiles, gamma_shape
from copulamodels.families.skewed.shapes import Lifted, Shapes
from copulamodels.numerics.quadrature import unit_rule
from copulamodels.numerics.roots import rising_roots
from copulamodels.numerics.special import logit, logit_from_tail

# So many integrals are taken together, which keeps the work in the cache.
_CHUNK = 256
# The exp-sinh rule on the half line, for a function that falls off over a distance of about one.
_STEPS = np.arange(-3.5, 3.55, 0.1)
_DISTANCES = np.exp(0.5 * np.pi * np.sinh(_STEPS))[:, None]
_WEIGHTS = 0.05 * np.pi * np.cosh(_STEPS) * _DISTANCES[:, 0]


def _chunks(n: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, n, _CHUNK)]


@dataclass(frozen=True)
class Conditional:
    """The law of one more series given others, in its whitened residual ``z``.

    The others have the ``forms``, each with an entry for each point. The series adds ``z**2``,
    ``z loading`` and ``loading**2`` to those.
    """

    shapes: Shapes
    forms: Forms
    loading: Array

    @classmethod
    def of_last(cls, shapes: Shapes, x: Array, inner: Array) -> tuple["Conditional", Array, Array]:
        """The law of the last row of ``x``, that row's residual, and its derivative in ``x``."""
        factor, last = Cholesky(inner, len(x)), np.eye(len(x))[:, -1:] + np.zeros(x.shape)
        white, ones, unit = (factor.whiten(values) for values in (x, np.ones(x.shape), last))
        a, b = white[:-1], ones[:-1]
        forms = Forms((a * a).sum(axis=0), (a * b).sum(axis=0), (b * b).sum(axis=0), len(x) - 1)
        return cls(shapes, forms, ones[-1]), white[-1], unit[-1]

    def on(self, rows: Array | slice) -> "Conditional":
        """The laws of some of the points."""
        forms = self.forms.with_values(form[rows] for form in self.forms[:3])
        return Conditional(self.shapes.on(rows), forms, self.loading[rows])

    @cached_property
    def given(self) -> Kind | Lifted:
        """The other series' log-density."""
        return self.shapes.at(self.forms)

    def joint(self, z: Array) -> Kind | Lifted:
        """The log-density of all the series."""
        (square, cross, ones, size), b = self.forms, self.loading
        return self.shapes.at(Forms(square + z * z, cross + b * z, ones + b * b, size + 1))

    def logits(self, z: Array) -> Array:
        """The logit of the distribution function, from the tail on the far side from the mode."""
        out = np.empty(z.size)
        for rows in _chunks(z.size):
            law = self.on(rows)
            here = law.joint(z[rows])
            in_square, in_cross, _ = here.in_forms
            rise = 2.0 * in_square * z[rows] + in_cross * law.loading
            reach = np.copysign(1.0 / np.sqrt(rise * rise + 2.0 * np.abs(in_square)), -rise)
            falls = np.minimum(law.joint(z[rows] + reach * _DISTANCES).value - here.value, 0.0)
            tail = here.value - law.given.value + np.log(np.abs(reach) * (_WEIGHTS @ np.exp(falls)))
            out[rows] = logit_from_tail(np.minimum(tail, -1e-300), reach > 0)
        return out

    @cached_property
    def centre_and_scale(self) -> tuple[Array, Array]:
        """The rough centre and scale of ``z``, from the moments of the mixing given the others."""
        in_square, in_cross, in_ones = self.given.in_forms
        shift = -0.5 * in_cross / in_square
        variance = np.maximum(in_ones / in_square - shift * shift, 0.0) * self.loading**2
        return self.loading * shift, np.sqrt(variance - 0.5 / in_square)

    def quantiles(self, logits: Array) -> Array:
        """The inverse of :meth:`logits`."""
        (centre, scale), levels = self.centre_and_scale, np.arcsinh(0.25 * logits)

        def gap(s: Array, rows: Array) -> Array:
            found = self.on(rows).logits(centre[rows] + scale[rows] * np.sinh(s))
            return 4.0 * (np.arcsinh(0.25 * found) - levels[rows])

        ends = np.full(logits.size, 150.0)
        return centre + scale * np.sinh(rising_roots(gap, 2.0 * levels, -ends, ends))


def _pair_forms(x: Real, y: Real, above: Array, below: Array) -> Forms:
    """The forms in Plackett's identity, where ``1 + P`` is ``above`` and ``1 - P`` is ``below``."""
    return Forms(
        0.5 * ((x + y) ** 2 / above + (x - y) ** 2 / below), (x + y) / above, 2.0 / above, 0
    )


def _at_angles(shapes: Shapes, x: Real, y: Real, angles: Array) -> Kind | Lifted:
    """The log of ``-2 pi`` times the distribution function's derivative in ``arccos(P)``."""
    below = 2.0 * np.sin(0.5 * angles) ** 2
    return shapes.at(_pair_forms(x, y, np.maximum(2.0 - below, 1e-16), below))


def below_upper_bound(shapes: Shapes, x: Array, inner: Array) -> Array:
    """``min(u, v)`` less the distribution function of two series with the quantiles ``x``."""
    (logits, weights), out = unit_rule(0.1), np.empty(x.shape[1])
    shares, ends = special.expit(logits)[:, None], np.arccos(np.broadcast_to(inner, out.shape))
    for rows in _chunks(out.size):
        (a, b), some, end = x[:, rows], shapes.on(rows), ends[rows]
        # The integrand rises from zero at angles near the gap over the scale.
        gap = np.abs(a - b) * np.sqrt(2.0 * np.abs(_at_angles(some, a, b, end).in_forms[0]))
        turn = end * (gap + 1e-14) / (gap + 2.0 * end)
        span = np.log(end / turn)
        later = turn * np.exp(span * shares)
        density = np.exp(_at_angles(some, a, b, np.array([turn * shares, later])).value)
        out[rows] = weights @ (turn * density[0] + span * later * density[1])
    return out / (2.0 * np.pi)


def below_upper_bound_of_three(shapes: Shapes, x: Array, matrix: Array) -> float:
    """``min(u)`` less the cdf of three series at ``x``, along the line from ``matrix`` to ones."""
    (logits, weights), out = unit_rule(0.05), 0.0
    roots, weights = special.expit(logits[logits > -25.0]), weights[logits > -25.0]
    for i, j, other in ((0, 1, 2), (0, 2, 1), (1, 2, 0)):
        # One less the correlations of the pair, and of each of the two with the other series.
        gap, first, second = np.outer(1.0 - matrix[[i, i, j], [j, other, other]], roots**2)
        forms = _pair_forms(x[i], x[j], 2.0 - gap, gap)
        along, across = (2.0 - first - second) / (2.0 - gap), (second - first) / gap
        unexplained = (first + second - gap) / (2.0 - gap)  # of a shift, by the pair
        rest = np.sqrt(
            unexplained * (1.0 + along) * (1.0 - 0.5 * gap) + 0.5 * gap * (1.0 - across**2)
        )
        mean = 0.5 * (along * (x[i] + x[j]) + across * (x[i] - x[j]))
        law = Conditional(shapes, forms, unexplained / rest)
        density = np.exp(law.given.value) * special.expit(law.logits((x[other] - mean) / rest))
        out += weights @ (density * np.sqrt(gap / (2.0 - gap)) / roots) / np.pi
    return out


def simulated_cdf(shapes: Shapes, x: Array, matrix: Array) -> float:
    """The cdf at one point by Genz's quasi-Monte Carlo rule, with a fixed seed."""
    order, levels = np.argsort(x), stats.qmc.Sobol(x.size + 1, rng=0).random_base2(16).T
    factor, shape = np.linalg.cholesky(matrix[np.ix_(order, order)]), gamma_shape(shapes.eta)
    w = shape / gamma_quantiles(shape, logit(levels[0]))
    shift, scale = shapes.kind.mixing(w, -special.ndtri(0.5 * levels[1]), shapes.skew)
    z, chance = np.zeros((x.size, w.size)), np.ones(w.size)
    for j, limit in enumerate(x[order]):
        share = special.ndtr(((limit - shift) / scale - factor[j] @ z) / factor[j, j])
        chance *= share
        if j + 1 < x.size:
            z[j] = special.ndtri(np.maximum(share * levels[j + 2], 1e-300))
    return float(chance.mean())


def tail_coefficients(shapes: Shapes, inner: Array) -> Array:
    """``Kernel.corners`` where both tails fall as ``|x|**-nu``, by Plackett's identity far out."""
    shapes = Shapes(shapes.kind, np.maximum(shapes.eta, 1e-6), shapes.skew, shapes.matrix)
    far = np.array([[-1e8], [1e8]]) / np.sqrt(shapes.eta)
    tails = shapes.at(Forms(far * far, far, 1.0, 1)).value + np.log(np.abs(far) * shapes.eta)
    # The quantiles of the two tails at which they have the same probability.
    level = tails.min(axis=0)
    low, high = far * np.exp((tails - level) * shapes.eta)
    (nodes, weights), end = special.roots_legendre(10), np.arccos(inner)
    # The integrand falls off from one end, at a pace that nu and the skew set: the pieces triple.
    edges = np.append(0.0, 3.0 ** np.arange(-6.0, 1.0))
    halves = 0.5 * np.diff(edges)[:, None]
    shares = (edges[:-1, None] + halves * (1.0 + nodes)).ravel()
    weights = (halves * weights).ravel()

    def integral(x: Array, y: Array, shares: Array) -> Array:
        density = np.exp(_at_angles(shapes, x, y, shares[:, None] * end).value - level)
        return end * (weights @ density) / (2.0 * np.pi)

    lower, upper = (1.0 - integral(x, x, shares) for x in (low, high))
    opposite = integral(low, high, 1.0 - shares)
    return np.maximum([[lower, opposite], [opposite, upper]], 0.0).transpose(2, 0, 1)
