"""Engle's dynamic conditional correlation, on the quantiles of an elliptical copula."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from copulamodels._typing import Array, Real
from copulamodels.dynamics._base import Dynamics, Recursion, Stepper, Trace, lagged, led
from copulamodels.dynamics._products import Products, incidence, packing, products_of, unpacked
from copulamodels.exceptions import EstimationError
from copulamodels.families._kernel import Kernel, Latent
from copulamodels.numerics.parameter import Parameter, Role
from copulamodels.numerics.points import Points
from copulamodels.numerics.recursions import linear_recursion
from copulamodels.numerics.region import Region


class _DCCRecursion(Recursion):
    """``psi`` is alpha, beta and any gamma. The anchor is gamma's weight in the persistence."""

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
        roles = {"alpha": Role.REACTION, "beta": Role.PERSISTENCE, "gamma": Role.ASYMMETRY}
        records = [Parameter(f"dcc.{s}", 0.0, 1.0, "[]", role=role) for s, role in roles.items()]
        self.parameters = records[: 2 + asymmetric]
        self.targets = len(self.moving)  # S and N make one intercept, so N adds none
        self.first, self.second = packing(k)

    def latent(self, points: Points, theta: Array) -> Latent:
        """The quantiles that drive the recursion."""
        found = self.kernel.latent(points, theta)
        assert found is not None
        return found

    def shocks(self, x: Array) -> list[Array]:
        """The quantiles for alpha, and their negative parts for any gamma."""
        return [x, np.minimum(x, 0.0)][: len(self.parameters) - 1]

    def products(self, points: Points, x: Array) -> list[Products]:
        """The outer products of each of :meth:`shocks`. They are kept until ``x`` changes."""

        def make() -> list[Products]:
            return [products_of(shock, points.terms, self.n_fitted) for shock in self.shocks(x)]

        return points.remember((self.label, self.n_fitted), make, x.tobytes())

    def correlations(self, q: Array) -> tuple[Array, Array]:
        """The correlations of packed matrices, and the factors that scale them."""
        k = self.kernel.k
        roots = 1.0 / np.sqrt(q[:k])
        scale = roots[self.first[k:]] * roots[self.second[k:]]
        return q[k:] * scale, scale

    @property
    def anchor_size(self) -> int:
        return 1

    def anchor(self, theta: Array, points: Points) -> Array:
        # The intercept is positive definite while alpha + beta + this * gamma < 1.
        x = self.latent(points, theta).x
        try:
            targets = [products.target for products in self.products(points, x)]
        except np.linalg.LinAlgError:
            raise EstimationError(
                "DCC has no long-run matrix on these data: the correlations of different periods "
                "do not fit into one positive definite matrix. Leave out a series that meets the "
                "others only briefly."
            ) from None
        if len(targets) == 1:
            return np.zeros(1)
        of_all, of_falls = (unpacked(target[:, 0], len(x)) for target in targets)
        return linalg.eigvalsh(of_falls, of_all)[-1:]

    def region(self, anchor: Array | None) -> Region:
        box = Region.box([(0.0, 1.0)] * len(self.parameters))
        row = np.array([1.0, 1.0, 0.0 if anchor is None else anchor[0]])[: len(self.parameters)]
        return Region(box.lower, box.upper, -row[None], np.array([-1.0]))

    def starts(self, anchor: Array, theta: Array, points: Points) -> list[list[Array]]:
        low = [(0.02, 0.5), (0.08, 0.7)]
        high = [(0.005, 0.99), (0.015, 0.97), (0.04, 0.93)]
        size = len(self.parameters)
        return [[np.array([a, b, a / 4])[:size] for a, b in group] for group in (high, low)]

    def trace(
        self, psi: Array, theta: Array, points: Points, anchor: Array, reference: Points
    ) -> Trace:
        return _DCCTrace(self, psi, points, self.latent(points, theta))


class _DCCTrace(Trace):
    """The state is the packed matrix Q."""

    def __init__(
        self, recursion: _DCCRecursion, psi: Array, points: Points, latent: Latent
    ) -> None:
        self._recursion, self._latent, self._terms = recursion, latent, points.terms
        self._beta, self._loadings = psi[1], psi[::2]
        self._products = recursion.products(points, latent.x)
        self._targets = [products.target for products in self._products]
        self._centred = [products.centred for products in self._products]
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

    def weights(self, scores: Array) -> Array:
        k = self._recursion.kernel.k
        touching = np.add(*incidence(k))[:, k:] @ (scores * self.values)
        return np.vstack([-0.5 * touching / self._q[:k], scores * self._scale])

    def drive(self, position: int) -> Array:
        return lagged(self._q - self._targets[0] if position == 1 else self._centred[position // 2])

    def _shock_slopes(self) -> list[Real]:
        """The derivative of each shock in the quantile."""
        return [1.0, self._latent.x < 0][: len(self._products)]

    def eta_drive(self, mask: Array) -> Array:
        each = zip(self._products, self._shock_slopes(), strict=True)
        moves = [products.forward(mask * self._latent.in_eta * slope) for products, slope in each]
        return self._drive(moves[0][0], [centred for _, centred in moves])

    def _pulled_back(self, adjoint: Array) -> Iterator[tuple[Products, Array, Array]]:
        """For each shock: its products, and the derivatives in them, direct and by the target."""
        for number, (products, loading) in enumerate(
            zip(self._products, self._loadings, strict=True)
        ):
            in_products = led(loading * adjoint)
            in_target = -in_products.sum(axis=1)
            if not number:
                in_target += adjoint[:, 0] + adjoint[:, 1:] @ (1.0 - self._beta[1:])
            yield products, in_products, products.in_each_product(in_products, in_target)

    def in_logits(self, adjoint: Array) -> Array:
        each = zip(self._pulled_back(adjoint), self._shock_slopes(), strict=True)
        in_x = sum(
            products.backward(*derivatives) * slope for (products, *derivatives), slope in each
        )
        return in_x * self._latent.in_logits

    def plug_in(self, adjoint: Array) -> Array:
        return np.sum([in_each @ p.centred for p, _, in_each in self._pulled_back(adjoint)], axis=0)

    def plug_in_variance(self) -> Array:
        # The error in S is the mean of the products' surprises, times (1 - beta) / (1 - alpha -
        # beta). Falls are taken as half of the products, and N's error as moving with S's.
        # A pair's error is that of a mean over its own dates. On its other dates its product is
        # completed under S, and so passes that error on in full.
        recursion, k = self._recursion, self._recursion.kernel.k
        n = self._q[0, : recursion.n_fitted].size
        intercept = 1.0 - self._beta - np.array([1.0, 0.5])[: len(self._loadings)] @ self._loadings
        first, second = recursion.first[k:], recursion.second[k:]
        together = lagged(self._terms.observed[first] & self._terms.observed[second])
        drive = np.where(together, intercept, 1.0 - self._beta)
        drive[:, 0] = 1.0
        reach = linear_recursion(self.coefficients, drive)
        reach *= np.mean(1.0 - self._beta) / max(intercept.mean(), 1.0 / n)
        surprises, out = self._centred[0] - (self._q - self._targets[0]), np.empty_like(self.values)
        for pair, (i, j) in enumerate(zip(first, second, strict=True)):
            slopes = np.vstack([self._scale[pair], -0.5 * self.values[pair] / self._q[[i, j]]])
            shared = self._terms.shared([i, j])
            spread = np.cov(surprises[[k + pair, i, j]][:, shared]) / (shared < n).sum()
            out[pair] = (spread @ slopes * slopes).sum(axis=0)
        return out * reach**2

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
            for loading, x, products in zip(psi[::2], shocks, self._products, strict=True):
                state = state + loading * (
                    products.of_new(x, points.terms.observed[:, 0]) - products.target
                )
            return recursion.correlations(state)[0]

        return step


@dataclass(frozen=True)
class DCC(Dynamics):
    """Dynamic conditional correlation, for Gaussian and t copulas of any dimension.

    With ``x`` the copula's quantiles and ``S`` the sample mean of ``x x'``, the correlations are
    those of ``Q[t] = S + alpha (x x' - S) + beta (Q[t - 1] - S)``, starting from ``S``.

    On a date that lacks some series, ``x x'`` is replaced by its expectation under ``S`` given the
    series that the date has. ``S`` is then the mean of these completed products.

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
