"""The formulas of a weighted average of copulas."""

import itertools
from abc import abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array, Real
from copulamodels.core.points import Points
from copulamodels.families.kernel import Kernel
from copulamodels.numerics.interpolation import once_each
from copulamodels.numerics.quadrature import piecewise_rule
from copulamodels.numerics.special import log_sum, logit


class Component(NamedTuple):
    """One component of a mixture, at given parameters."""

    weight: Real
    kernel: Kernel
    theta: Array


def _turning_levels(kernel: Kernel) -> list[float]:
    """The logits of the conditional quantiles near which the distribution may turn sharply."""
    if (np.diff(kernel.subset(np.array([1, 0]))[1]) < 0).any():  # a ridge off the diagonal
        return [-3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 3.0]
    return [0.0, -30.0] if kernel.two_sided else [0.0]  # its support may end


def _concordance(a: Component, b: Component) -> float:
    """``4 E_a[C_b] - 1``, as ``1 - 4`` times the integral of ``dC_a / du`` times ``dC_b / dv``.

    Under strong dependence these turn sharply near a diagonal or a conditional quantile, so the
    integral over ``v`` is split there, and that over ``u`` where the diagonals cross.
    """
    u, weights = map(np.ravel, piecewise_rule(np.array([[0.0], [0.5], [1.0]]), 0.15))
    logits, weights = logit(u[weights > 1e-14]), weights[weights > 1e-14]
    quantiles = [
        part.kernel.inverse_rosenblatt(Points(np.stack([logits, 0.0 * logits + z])), part.theta)[1]
        for part in (a, b)
        for z in _turning_levels(part.kernel)
    ]
    ends = np.full(logits.size, np.inf)
    edges = np.sort(special.expit([-ends, logits, -logits, *quantiles, ends]), axis=0)
    v, inner = piecewise_rule(edges, 0.1)
    inner *= weights
    kept = (inner > 1e-13) & (v < 1.0)
    grid = np.stack([np.broadcast_to(logits, v.shape)[kept], logit(v[kept])])
    swapped, sources = b.kernel.subset(np.array([1, 0]))
    logs = a.kernel.log_conditional(Points(grid), a.theta)
    logs += swapped.log_conditional(Points(grid[::-1]), b.theta[sources])
    return float(1.0 - 4.0 * inner[kept] @ np.exp(logs))


def _concordances(first: Kernel, second: Kernel, rows: Array) -> Array:
    """:func:`_concordance` at each of ``rows``, which have both kernels' parameters in turn."""
    thetas = zip(*np.hsplit(rows, [len(first.parameters)]), strict=True)
    return np.array(
        [_concordance(Component(1.0, first, a), Component(1.0, second, b)) for a, b in thetas]
    )


class Blend(Kernel):
    """A kernel whose distribution is a weighted average of other kernels'."""

    @abstractmethod
    def parts(self, theta: Array) -> list[Component]:
        """The components at ``theta``."""

    def _at_points(self, theta: Array) -> list[Component]:
        """:meth:`parts`, with one vector for a component whose rows are all the same."""
        return [
            part._replace(theta=part.theta[0])
            if part.theta.ndim == 2 and len(part.theta) and (part.theta == part.theta[0]).all()
            else part
            for part in self.parts(theta)
        ]

    def _log_shares(self, points: Points, theta: Array) -> Array:
        """Each component's log of weight times density."""
        out = []
        for weight, kernel, values in self._at_points(theta):
            with np.errstate(divide="ignore", invalid="ignore"):
                log_weight = np.log(weight)
            log_density = kernel.logpdf(points, values) if points.k > 1 else 0 * points.u[0]
            out.append(log_weight + log_density)
        return np.stack(out)

    def logpdf(self, points: Points, theta: Array) -> Array:
        return log_sum(self._log_shares(points, theta))

    def cdf(self, points: Points, theta: Array) -> Array:
        return np.sum([w * kernel.cdf(points, at) for w, kernel, at in self._at_points(theta)], 0)

    def log_conditional(self, points: Points, theta: Array) -> Array:
        shares = self._log_shares(points.head(points.k - 1), theta)
        each = np.stack(
            [kernel.log_conditional(points, values) for _, kernel, values in self._at_points(theta)]
        )
        return log_sum(shares + each) - log_sum(shares)

    def draw(self, n: int, theta: Array, rng: np.random.Generator) -> Array:
        parts = self._at_points(theta)
        limits = np.cumsum([np.broadcast_to(part.weight, n) for part in parts[:-1]], axis=0)
        chosen = (rng.random(n) >= limits).sum(axis=0)
        out = np.empty((self.k, n))
        for index, (_, kernel, values) in enumerate(parts):
            rows = np.flatnonzero(chosen == index)
            if rows.size:
                own = values[rows] if values.ndim > 1 else values
                out[:, rows] = kernel.draw(rows.size, own, rng)
        return out

    def draw_given(self, logits: Array, n: int, theta: Array, rng: np.random.Generator) -> Array:
        known, parts = np.flatnonzero(~np.isnan(logits[:, 0])), self._at_points(theta)
        chances = np.array([np.broadcast_to(part.weight, n) for part in parts])
        if known.size > 1:  # the known series tell which component is the likelier
            kernel, sources = self.subset(known)
            assert isinstance(kernel, Blend)
            seen = logits[known]
            if theta.ndim > 1:
                seen = np.broadcast_to(seen, (known.size, n))
            log_shares = kernel._log_shares(Points(seen.copy()), theta[..., sources])
            chances = special.softmax(log_shares, 0)
        chosen = (rng.random(n) >= chances[:-1].cumsum(axis=0)).sum(axis=0)
        out = np.empty((self.k, n))
        for index, (_, part, values) in enumerate(parts):
            if (rows := np.flatnonzero(chosen == index)).size:
                given = logits[:, rows] if logits.shape[1] > 1 else logits
                own = values[rows] if values.ndim > 1 else values
                out[:, rows] = part.draw_given(given, rows.size, own, rng)
        return out

    def quadrature(self, theta: Array, step: float = 0.06) -> tuple[Points, Array]:
        rules = [
            (w, *kernel.quadrature(values, step))
            for w, kernel, values in self.parts(theta)
            if w > 0
        ]
        logits = np.hstack([points.logits for _, points, _ in rules])
        return Points(logits), np.concatenate([share * weights for share, _, weights in rules])

    def kendall_tau(self, theta: Array) -> Array:
        parts = self.parts(theta)
        tau = sum(w * w * once_each(kernel.kendall_tau, values) for w, kernel, values in parts)
        for a, b in itertools.combinations(parts, 2):
            thetas = np.concatenate([a.theta, b.theta], axis=-1)
            both = once_each(partial(_concordances, a.kernel, b.kernel), thetas)
            tau += 2.0 * a.weight * b.weight * both
        return np.asarray(tau)

    def spearman_rho(self, theta: Array) -> Array:
        each = [w * once_each(kernel.spearman_rho, at) for w, kernel, at in self.parts(theta)]
        return np.sum(each, axis=0)

    def corners(self, theta: Array) -> Array:
        parts = self.parts(theta)
        each = [np.expand_dims(w, (-2, -1)) * kernel.corners(at) for w, kernel, at in parts]
        return np.sum(each, axis=0)
