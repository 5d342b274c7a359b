"""Engle's dynamic conditional correlation, on the quantiles of an elliptical copula."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from copulamodels._typing import Array
from copulamodels.dynamics._base import Dynamics, Recursion, Stepper, Trace, lagged, led
from copulamodels.families._kernel import Kernel, Latent
from copulamodels.numerics.correlation import pairs
from copulamodels.numerics.points import Points
from copulamodels.numerics.recursions import linear_recursion
from copulamodels.numerics.region import Region


class _DCCRecursion(Recursion):
    """``psi`` is alpha, beta and any gamma. The anchor is gamma's weight in the persistence.

    A symmetric matrix is packed as its diagonal and then its pairs.
    """

    def __init__(self, kernel: Kernel, given: Sequence[int], asymmetric: bool) -> None:
        k, probe = kernel.k, Points(np.zeros((kernel.k, 1)))
        self.label, self.kernel = "asymmetric DCC" if asymmetric else "DCC", kernel
        self.moving = list(kernel.movable)
        if kernel.latent(probe, np.zeros(len(kernel.parameters))) is None:
            raise ValueError(
                "DCC needs a Gaussian or StudentT copula with no rotation. Other families take "
                "cm.dynamics.Patton() or GAS()."
            )
        if len(self.moving) != k * (k - 1) // 2 or set(self.moving) & set(given):
            raise ValueError("DCC moves every correlation. Leave rho and corr out of the family.")
        self.names = ["dcc.alpha", "dcc.beta", "dcc.gamma"][: 2 + asymmetric]
        self.targets = len(self.moving)  # S and N make one intercept, so N adds none
        self.first, self.second = (np.concatenate([np.arange(k), side]) for side in pairs(k))

    def latent(self, points: Points, theta: Array) -> Latent:
        """The quantiles that drive the recursion."""
        found = self.kernel.latent(points, theta)
        assert found is not None
        return found

    def shocks(self, x: Array) -> list[Array]:
        """The quantiles for alpha, and their negative parts for any gamma."""
        return [x, np.minimum(x, 0.0)][: len(self.names) - 1]

    def products(self, x: Array) -> Array:
        """Each date's outer product, packed."""
        return x[self.first] * x[self.second]

    def correlations(self, q: Array) -> tuple[Array, Array]:
        """The correlations of packed matrices, and the factors that scale them."""
        k = self.kernel.k
        roots = 1.0 / np.sqrt(q[:k])
        scale = roots[self.first[k:]] * roots[self.second[k:]]
        return q[k:] * scale, scale

    def anchor(self, theta: Array, points: Points) -> Array:
        # The intercept is positive definite while alpha + beta + this * gamma < 1.
        x = self.latent(points, theta).x
        falls = np.minimum(x, 0.0)
        return linalg.eigvalsh(falls @ falls.T, x @ x.T)[-1:]

    def region(self, anchor: Array | None) -> Region:
        box = Region.box([(0.0, 1.0)] * len(self.names))
        row = np.array([1.0, 1.0, 0.0 if anchor is None else anchor[0]])[: len(self.names)]
        return Region(box.lower, box.upper, -row[None], np.array([-1.0]))

    def starts(self, anchor: Array, theta: Array, points: Points) -> list[list[Array]]:
        low = [(0.02, 0.5), (0.08, 0.7)]
        high = [(0.005, 0.99), (0.015, 0.97), (0.04, 0.93)]
        size = len(self.names)
        return [[np.array([a, b, a / 4])[:size] for a, b in group] for group in (high, low)]

    def trace(
        self, psi: Array, theta: Array, points: Points, anchor: Array, reference: Points
    ) -> Trace:
        return _DCCTrace(self, psi, self.latent(points, theta))


class _DCCTrace(Trace):
    """The state is the packed matrix Q."""

    def __init__(self, recursion: _DCCRecursion, psi: Array, latent: Latent) -> None:
        self._recursion, self._latent = recursion, latent
        self._beta, self._loadings = psi[1], psi[::2]
        self._shocks = recursion.shocks(latent.x)
        products = [recursion.products(x) for x in self._shocks]
        self._targets = [p[:, : recursion.known].mean(axis=1, keepdims=True) for p in products]
        self._centred = [p - mean for p, mean in zip(products, self._targets, strict=True)]
        self._q = linear_recursion(self.coefficients, self._drive(self._targets[0], self._centred))
        self.values, self._scale = recursion.correlations(self._q)

    def _drive(self, target: Array, centred: list[Array]) -> Array:
        out = (1.0 - self._beta) * target
        for loading, products in zip(self._loadings, centred, strict=True):
            out[:, 1:] += loading[1:] * products[:, :-1]
        out[:, :1] = target
        return out

    @property
    def coefficients(self) -> Array:
        return self._beta[None]

    @cached_property
    def _incidence(self) -> tuple[Array, Array]:
        identity = np.eye(self._recursion.kernel.k)
        return identity[:, self._recursion.first], identity[:, self._recursion.second]

    def weights(self, scores: Array) -> Array:
        k = self._recursion.kernel.k
        touching = np.add(*self._incidence)[:, k:] @ (scores * self.values)
        return np.vstack([-0.5 * touching / self._q[:k], scores * self._scale])

    def drive(self, position: int) -> Array:
        return lagged(self._q - self._targets[0] if position == 1 else self._centred[position // 2])

    def eta_drive(self, mask: Array) -> Array:
        first, second, moves = self._recursion.first, self._recursion.second, []
        for x in self._shocks:
            change = mask * self._latent.in_eta * (x != 0)
            moves.append(change[first] * x[second] + x[first] * change[second])
        means = [move.mean(axis=1, keepdims=True) for move in moves]
        return self._drive(means[0], [m - mean for m, mean in zip(moves, means, strict=True)])

    def _in_targets(self, adjoint: Array) -> list[Array]:
        """The derivative in each target, per date that enters it."""
        out = [-adjoint[:, 1:] @ loading[1:] for loading in self._loadings]
        out[0] += adjoint[:, 0] + adjoint[:, 1:] @ (1.0 - self._beta[1:])
        return [total / adjoint.shape[1] for total in out]

    def in_logits(self, adjoint: Array) -> Array:
        recursion, in_x = self._recursion, np.zeros_like(self._latent.x)
        each = zip(self._shocks, self._loadings, self._in_targets(adjoint), strict=True)
        for number, (x, loading, in_target) in enumerate(each):
            in_products = led(loading * adjoint) + in_target[:, None]
            found = self._incidence[0] @ (in_products * x[recursion.second])
            found += self._incidence[1] @ (in_products * x[recursion.first])
            in_x += found * (x != 0) if number else found
        return in_x * self._latent.in_logits

    def plug_in(self, adjoint: Array) -> Array:
        each = zip(self._in_targets(adjoint), self._centred, strict=True)
        return np.sum([in_target @ centred for in_target, centred in each], axis=0)

    def plug_in_variance(self) -> Array:
        # The error in S is the mean of the products' surprises, times (1 - beta) / (1 - alpha -
        # beta). Falls are taken as half of the products, and N's error as moving with S's.
        recursion, k = self._recursion, self._recursion.kernel.k
        n = self._q[0, : recursion.known].size
        intercept = 1.0 - self._beta - np.array([1.0, 0.5])[: len(self._loadings)] @ self._loadings
        reach = linear_recursion(self.coefficients, np.append(1.0, intercept[1:])[None])[0]
        reach *= np.mean(1.0 - self._beta) / max(intercept.mean(), 1.0 / n)
        surprises, out = self._centred[0] - (self._q - self._targets[0]), np.empty_like(self.values)
        for pair, (i, j) in enumerate(zip(recursion.first[k:], recursion.second[k:], strict=True)):
            slopes = np.vstack([self._scale[pair], -0.5 * self.values[pair] / self._q[[i, j]]])
            out[pair] = (np.cov(surprises[[k + pair, i, j]]) @ slopes * slopes).sum(axis=0)
        return out * reach**2 / n

    def unsettled(self) -> str | None:
        integrated = self._beta[-1] + self._loadings[0, -1] > 1.0 - 1e-6
        return "has no long-run level: alpha + beta is one." if integrated else None

    def stuck(self) -> float:
        return float((np.abs(self.values) > 0.998).mean(axis=1).max())

    def stepper(self, date: int = 0) -> Stepper:
        recursion, state = self._recursion, self._q[:, [date]]

        def step(points: Points, theta: Array, psi: Array) -> Array:
            nonlocal state
            state = self._targets[0] + psi[1] * (state - self._targets[0])
            shocks = recursion.shocks(recursion.latent(points, theta).x)
            for loading, x, target in zip(psi[::2], shocks, self._targets, strict=True):
                state = state + loading * (recursion.products(x) - target)
            return recursion.correlations(state)[0]

        return step


@dataclass(frozen=True)
class DCC(Dynamics):
    """Dynamic conditional correlation, for Gaussian and t copulas of any dimension.

    With ``x`` the copula's quantiles and ``S`` the sample mean of ``x x'``, the correlations are
    those of ``Q[t] = S + alpha (x x' - S) + beta (Q[t - 1] - S)``, starting from ``S``.

    Parameters
    ----------
    asymmetric : bool
        Adds ``gamma (n n' - N)``, where ``n`` keeps the negative entries of ``x`` and ``N`` is the
        sample mean of ``n n'``.
    """

    asymmetric: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.asymmetric, bool):
            raise ValueError(f"asymmetric must be True or False, not {self.asymmetric!r}.")

    def _bind(self, kernel: Kernel, given: Sequence[int]) -> Recursion:
        return _DCCRecursion(kernel, given, self.asymmetric)
