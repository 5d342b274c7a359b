"""The Gaussian and t copulas whose correlations come from loadings on factors."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.chart import Transform
from copulamodels.core.parameter import Parameter
from copulamodels.core.points import Points
from copulamodels.families.elliptical.elliptical_kernel import Elliptical, rough_correlations
from copulamodels.families.elliptical.formulas import ScaledQuantiles
from copulamodels.families.elliptical.grouped import Grouped, GroupedDerivatives, block_means
from copulamodels.families.elliptical.loadings_density import all_terms
from copulamodels.families.kernel import Kernel
from copulamodels.numerics.correlation import pairs

# A loading of this size leaves a series a ten-thousandth of its variance to itself.
LARGEST = 100.0
# A loading under this is zero but for the search's rounding.
VANISHED = 1e-3


def _square(value: Any, _: Any) -> Any:
    return value * value


def _root(value: Any, _: Any) -> Any:
    return np.sqrt(value)


# Where only a loading's square matters, the square is searched: at zero it still has a score.
_SQUARED = Parameter("group", 0.0, np.inf, "[)", (0.0, LARGEST**2), Transform(_square, _root))
_SIGNED = Parameter("market", search=(-LARGEST, LARGEST))


def tails_by_date(quantiles: ScaledQuantiles, eta: Real) -> Array:
    """The ``unit`` and the ``eta`` of ``loadings_density.date_terms``, in two rows by date."""
    out = np.empty((2, quantiles.x.shape[1]))
    out[0], out[1] = np.exp(-2.0 * quantiles.shift), eta
    return out


class _LoadingsDerivatives(GroupedDerivatives):
    _kernel: "Loadings"

    def _solve(self, rho: Array) -> tuple[Real, Array]:
        self._loadings = self._kernel.loadings(rho)
        tails = tails_by_date(self._q, self._eta)
        half_log_det, square, self._terms_by_group = all_terms(self._loadings, self._sums, tails)
        return half_log_det, square

    @cached_property
    def _y(self) -> Array:
        m, phi = np.moveaxis(self._loadings, -2, 0)
        c, common = np.atleast_2d(1.0 + m * m + phi).T, self._terms_by_group[:, 2].T
        return (c[self._members] * self._q.x - common[self._members]) * self._terms.observed

    def _rho_scores(self) -> Array:
        scores = self._kernel.in_coordinates(self._terms_by_group[:, :2])
        return scores.T[self._free_rho]


def _pair_thetas(same_group: Array, heavy: bool, entries: Array) -> Array:
    """From the entries: both series' ``m``, then any ``phi`` of both, then any ``eta``."""
    m, phi = entries[..., :2], entries[..., 2 : entries.shape[-1] - heavy]
    phi = phi if phi.shape[-1] else np.zeros(m.shape)
    rho = (m.prod(axis=-1) + same_group * phi[..., 0]) / np.sqrt((1.0 + m * m + phi).prod(axis=-1))
    return np.stack([rho, entries[..., -1]] if heavy else [rho], axis=-1)


def _shared_theta(entries: Array) -> Array:
    """From the one squared loading and any ``eta``."""
    return np.concatenate([entries[..., :1] / (1.0 + entries[..., :1]), entries[..., 1:]], axis=-1)


class Loadings(Grouped):
    """``theta`` is each group's market loading ``m``, any squared loadings ``phi`` on the groups'
    own factors, and any ``eta``. If one loading is ``shared`` by all, ``theta`` has its square."""

    derives_pairs = True
    _derivatives_class = _LoadingsDerivatives

    def __init__(
        self,
        members: Sequence[int],
        labels: Sequence[str] | None,
        heavy: bool,
        group_factors: bool,
        shared: bool,
    ) -> None:
        super().__init__(members, labels, heavy, (max(members) + 1) * (1 + group_factors))
        self.group_factors, self.shared = group_factors, shared

    @cached_property
    def parameters(self) -> Sequence[Parameter]:
        market = replace(_SQUARED, symbol="market") if self.shared else _SIGNED
        kinds = [market, _SQUARED] if self.group_factors else [market]
        return [kind for kind in kinds for _ in self.sizes] + self._shapes

    def records(self, columns: Sequence[str]) -> Sequence[Parameter]:
        if self.shared and self.labels is None:
            return self.parameters
        labels, count = self.labels or columns, self.sizes.size
        members = [tuple(np.flatnonzero(self.members == g).tolist()) for g in range(count)]
        return [
            replace(p, group=members[i % count], subscript=(labels[i % count],))
            for i, p in enumerate(self.parameters[: self.n_rho])
        ] + self._shapes

    def irregularity(self, theta: Array, free: Array) -> str | None:
        market = slice(self.sizes.size)
        if not self.shared and free[market].any() and np.abs(theta[market]).max() < VANISHED:
            return "every market loading is zero, and there the loadings have no score"
        return None

    def _positions(self, groups: Array) -> list[Array]:
        """Where ``theta`` has these groups' ``m``, and any ``phi``."""
        return [groups, groups + self.sizes.size] if self.group_factors else [groups]

    def subset(self, columns: Array) -> tuple[Kernel, Array]:
        groups, members, labels = self._some_groups(columns)
        sources = self._and_eta(self._positions(groups))
        return Loadings(members, labels, self.heavy, self.group_factors, self.shared), sources

    def loadings(self, theta: Array) -> Array:
        """The rows ``m`` and ``phi``, along the last two axes."""
        out = np.zeros((*theta.shape[:-1], 2, self.sizes.size))
        rows = theta[..., : self.n_rho].reshape(*theta.shape[:-1], -1, self.sizes.size)
        out[..., : 1 + self.group_factors, :] = rows
        # A factor for the one group is the market's, and has the score of the square.
        return out[..., ::-1, :] if self.shared else out

    def in_coordinates(self, by_loading: Array) -> Array:
        """Values with the axes of :meth:`loadings`, in the order of ``theta``."""
        rows = by_loading[..., ::-1, :] if self.shared else by_loading
        return rows.reshape(*rows.shape[:-2], -1)[..., : self.n_rho]

    def between_groups(self, theta: Array) -> Array:
        m, phi = np.moveaxis(self.loadings(theta), -2, 0)
        c = 1.0 + m * m + phi
        scaled = m / np.sqrt(c)
        return scaled[..., None] * scaled[..., None, :] + (phi / c)[..., None] * np.eye(m.shape[-1])

    def derived_pairs(
        self, numbers: Array | slice
    ) -> tuple[Kernel, Array, Callable[[Array], Array]]:
        pair = Elliptical(2, self.heavy)
        if self.shared:
            return pair, np.arange(len(self.parameters))[None], _shared_theta
        every = np.transpose(pairs(self.k))
        groups = self.members[(every[:1] if self.exchangeable else every)[numbers]]
        of_eta = np.full((len(groups), self.n_shapes), self.n_rho)
        sources = np.hstack([*self._positions(groups), of_eta])
        return pair, sources, partial(_pair_thetas, groups[:, 0] == groups[:, 1], self.heavy)

    def starts(self, points: Points) -> list[Array]:
        blocks = block_means(rough_correlations(points), self.membership)
        loadings = rough_loadings(blocks, self.sizes, self.group_factors)
        rho = loadings[0] ** 2 if self.shared else loadings.ravel()[: self.n_rho]
        return [self._with_tails(rho, points)]

    def normal_draws(self, n: int, theta: Array, rng: np.random.Generator) -> Array:
        m, phi = (np.atleast_2d(row).T for row in np.moveaxis(self.loadings(theta), -2, 0))
        factors = rng.standard_normal((1 + self.sizes.size, n))
        common, scale = m * factors[0] + np.sqrt(phi) * factors[1:], np.sqrt(1.0 + m * m + phi)
        return (common[self.members] + rng.standard_normal((self.k, n))) / scale[self.members]


def idle_group_factors(sizes: Array) -> Array:
    """Flags the groups, of these sizes, whose own factor the correlations cannot identify."""
    if sizes.size > 2:
        return sizes == 1
    return (np.arange(sizes.size) == sizes.size - 1) | (sizes == 1).any()


def rough_loadings(blocks: Array, sizes: Array, group_factors: bool | Array) -> Array:
    """The rows ``m`` and ``phi`` that roughly give these mean correlations between groups.

    Turning every ``m`` round changes nothing. Their mean over the series is made positive.
    """
    roots, matrix, unknown = np.sqrt(sizes), blocks.copy(), (sizes == 1) | group_factors
    for _ in range(10):  # principal axes, with the market's own share on the diagonal
        values, vectors = np.linalg.eigh(matrix * np.outer(roots, roots))
        market = vectors[:, -1] * np.sqrt(max(values[-1], 0.01)) / roots
        market = np.clip(market * np.copysign(1.0, market @ sizes), -0.97, 0.97)
        np.fill_diagonal(matrix, np.where(unknown, market**2, blocks.diagonal()))
    own = np.clip(blocks.diagonal() - market**2, 0.02, 0.98 - market**2) * group_factors
    c = 1.0 / (1.0 - market**2 - own)
    return np.array([market * np.sqrt(c), own * c])
