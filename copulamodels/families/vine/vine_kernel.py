"""The kernel of a vine, and that of a margin of it which has no closed form."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from copulamodels.common.aliases import Array, Real
from copulamodels.core.parameter import Parameter
from copulamodels.core.points import Points
from copulamodels.core.region import Region
from copulamodels.core.terms import Terms
from copulamodels.data.checks import MIN_DATES
from copulamodels.exceptions import DataError
from copulamodels.families.derivatives import Derivatives
from copulamodels.families.independence import IndependenceKernel
from copulamodels.families.kernel import TOP, Kernel, Simulator
from copulamodels.families.rotation import rotate
from copulamodels.families.vine.chain_rule import VineDerivatives
from copulamodels.families.vine.layout import Chain, Layout
from copulamodels.families.vine.steps import Pair, Run
from copulamodels.numerics.interpolation import once_each
from copulamodels.numerics.special import logit, logit_from_log, softplus

# The points of the rule for a distribution function, as a power of two.
_CDF_POWER = 12
# Resampled draws come from this many independent pools, taken in rotation. A forecast has as
# many groups of paths, so that its standard errors include the variation between pools.
_POOLS = 20
# The sizes of a pool that are tried, and the effective draws that a pool needs on average.
_POOL_SIZES, _FEWEST_EFFECTIVE = (2500, 20_000), 50
_NO_PAIR_FORMULA = (
    "In a vine only the pairs of the first tree have formulas, each of its own family. Choose such "
    "a pair with series=, or use the result's dependence(), which simulates the other pairs."
)


def sobol_logits(k: int, power: int) -> Array:
    """``2**power`` fixed points that fill the cube evenly, by Sobol's sequence."""
    return logit(qmc.Sobol(k, bits=52, seed=0).random_base2(power).T)


class VineKernel(Kernel):
    """``theta`` is that of each step in turn. ``edges`` has each step's name and kernel."""

    name, direction, slow_cdf = "Vine", 0, True
    has_costly_profiles = conditions_cheaply = True
    movable = range(0)

    def __init__(self, layout: Layout, edges: Sequence[tuple[str, Kernel]]) -> None:
        super().__init__(layout.k)
        ends = np.cumsum([0, *(len(kernel.parameters) for _, kernel in edges)]).tolist()
        self.layout = layout
        self.pairs = [Pair(*edge, slice(*ends[i : i + 2])) for i, edge in enumerate(edges)]
        self.exchangeable = self.has_pairs = self.k == 2
        self.reach = min((kernel.reach for _, kernel in edges), default=np.inf)

    @cached_property
    def parameters(self) -> Sequence[Parameter]:
        return [
            replace(record, subscript=(pair.name,), pair=None)
            for pair in self.pairs
            for record in pair.kernel.parameters
        ]

    @cached_property
    def region(self) -> Region:
        return Region.join([pair.kernel.region for pair in self.pairs])

    def check(self, values: Sequence[Real | None]) -> None:
        for pair in self.pairs:
            pair.kernel.check(values[pair.positions])

    def irregularity(self, theta: Array, free: Array) -> str | None:
        for pair in self.pairs:
            if reason := pair.kernel.irregularity(theta[pair.positions], free[pair.positions]):
                return f"on the edge {pair.name}, {reason}"
        return None

    def doubts(self, points: Points, theta: Array, free: Array) -> list[str]:
        run = self.run(points.logits, theta)
        return [
            f"On the edge {pair.name}: {doubt}"
            for step, pair in enumerate(self.pairs)
            for doubt in pair.kernel.doubts(
                Points(run.arguments(step)[1]), theta[pair.positions], free[pair.positions]
            )
        ]

    def run(self, logits: Array, theta: Array) -> Run:
        """The vine's slots on these logits."""
        return Run(self.layout, self.pairs, logits, theta)

    def starts(self, points: Points) -> list[Array]:
        run = self.run(points.logits, np.zeros(len(self.parameters)))
        for step, pair in enumerate(self.pairs):
            run.theta[pair.positions] = pair.kernel.starts(Points(run.arguments(step)[1]))[0]
        return [run.theta]

    def valid_start(self, theta: Array, free: Array) -> Array:
        out = theta.copy()
        for pair in self.pairs:
            out[pair.positions] = pair.kernel.valid_start(
                theta[pair.positions], free[pair.positions]
            )
        return out

    def logpdf(self, points: Points, theta: Array) -> Array:
        return self.run(points.logits, theta).logpdf(range(len(self.pairs)))

    def derivatives(self, points: Points, theta: Array, free: Array) -> Derivatives:
        return VineDerivatives(self.run(points.logits, theta), free)

    # Each edge takes the dates that have its series. `lacks_density` says if that is exact.
    on_terms = derivatives

    def check_sample(self, terms: Terms) -> None:
        for pair, series in zip(self.pairs, self.layout.needs, strict=True):
            if (dates := terms.shared(list(series)).size) < MIN_DATES:
                raise DataError(
                    f"{dates} dates have all the series of the edge {pair.name}, and it needs "
                    f"{MIN_DATES}."
                )

    def check_pairwise(self, method: str) -> None:
        raise ValueError(
            f"method={method!r} takes the series pair by pair, and a vine's later trees join pairs "
            "given other series. Use method='stepwise' or 'msmle'."
        )

    def lacks_density(self, terms: Terms) -> tuple[int, int] | None:
        if terms.is_complete:
            return None
        for term in terms.by_pattern:
            if others := self.layout.within(term.columns.tolist())[2][term.columns.size :]:
                return int(term.positions[0]), others[0]
        return None

    def subset(self, columns: Array) -> tuple[Kernel, Array]:
        layout, steps, _ = self.layout.within(np.asarray(columns).tolist())
        pairs, every = [self.pairs[step] for step in steps], np.arange(len(self.parameters))
        kernel = VineKernel(layout, [(pair.name, pair.kernel) for pair in pairs])
        sources = np.concatenate([every[:0], *(every[pair.positions] for pair in pairs)])
        if layout.k == len(columns):
            return kernel, sources
        return _VineMargin(kernel, len(columns)), sources

    def reflected(self) -> "VineKernel":
        return VineKernel(self.layout, [(p.name, rotate(p.kernel, 180)) for p in self.pairs])

    @cached_property
    def order(self) -> list[Chain]:
        """The order of the Rosenblatt transform: that of the columns, if the vine allows it."""
        return self.layout.in_turn()

    @property
    def last_series(self) -> int:
        return self.order[-1].series

    def rosenblatt(self, points: Points, theta: Array) -> Array:
        run, out = self.run(points.logits, theta), np.empty_like(points.logits)
        for chain in self.order:
            out[chain.series] = -softplus(-run.level(chain))
        return out

    def log_conditional(self, points: Points, theta: Array) -> Array:
        pair, thetas = self.by_pair(theta)
        return pair.log_conditional(points, thetas[..., 0, :])

    def inverse_rosenblatt(self, points: Points, theta: Array) -> Array:
        return self.drawn(self.order, points.logits, theta).logits

    def drawn(
        self, order: list[Chain], levels: Array, theta: Array, known: Sequence[int] = ()
    ) -> Run:
        """The run in which each series has its row of ``levels``; if ``known``, as its value."""
        run = self.run(levels, theta)
        for chain in (chain for chain in order if chain.series not in known):
            run.invert(chain, levels[chain.series])
        return run

    def draw_given(self, logits: Array, n: int, theta: Array, rng: np.random.Generator) -> Array:
        """Exact if the known series can come first. Otherwise the others are drawn given the known
        series before them, and are resampled by the density of the known series after them."""
        known = np.flatnonzero(~np.isnan(logits[:, 0])).tolist()
        order = self.layout.in_turn(known)
        is_exact = all(chain.series in known for chain in order[: len(known)])

        def run_of(count: int) -> Run:
            levels = rng.logistic(size=(self.k, count))
            levels[known] = logits[known]
            return self.drawn(order, levels, theta, known)

        if is_exact:
            return run_of(n).logits
        weighted = [step for chain in order if chain.series in known for step, _ in chain.steps]
        if np.ptp(logits[known], axis=1).any():
            raise ValueError(
                "The vine has no formula for the other series given these, whose shocks differ by "
                "path. Hold one series, or series that are joined in the vine's first tree."
            )
        logits = logits[:, :1]
        for size in _POOL_SIZES:
            run = run_of(_POOLS * size)
            shares = special.softmax(run.logpdf(weighted).reshape(_POOLS, size), axis=1)
            if np.mean(1.0 / np.square(shares).sum(axis=1)) >= _FEWEST_EFFECTIVE:
                picks = [
                    i * size + rng.choice(size, n // _POOLS + 1, p=p) for i, p in enumerate(shares)
                ]
                return run.logits[:, np.transpose(picks).ravel()[:n]]
        raise ValueError(
            "The vine has no formula for the other series given these, and their values are too "
            "rare together to be reached by simulation. Hold one series, or series that are joined "
            "in the first tree."
        )

    def _probability(self, limits: Array, theta: Array) -> float:
        """Each series is drawn below its limit, and weighted by the chance of that, as by Genz."""
        bounded = np.flatnonzero(limits < TOP).tolist()
        order = self.layout.in_turn([min(bounded, key=limits.__getitem__)] if bounded else [])
        levels = sobol_logits(self.k, _CDF_POWER)
        run, total = self.run(levels, theta), np.zeros(levels.shape[1])
        for chain in order:
            level = levels[chain.series]
            if chain.series in bounded:
                run.set(chain, np.full(level.size, limits[chain.series]))
                total += (log_chance := -softplus(-run.level(chain)))
                level = logit_from_log(log_chance - softplus(-level))
            if chain is not order[-1]:
                run.invert(chain, level)
        return float(np.exp(total).mean())

    def cdf(self, points: Points, theta: Array) -> Array:
        if self.has_pairs:
            pair, thetas = self.by_pair(theta)
            return pair.cdf(points, thetas[..., 0, :])
        rows = np.hstack([points.logits.T, np.broadcast_to(theta, (points.n, theta.shape[-1]))])
        return once_each(
            lambda some: np.array([self._probability(r[: self.k], r[self.k :]) for r in some]), rows
        )

    def by_pair(self, theta: Array) -> tuple[Kernel, Array]:
        if not self.has_pairs:
            raise ValueError(_NO_PAIR_FORMULA)
        if not self.pairs:
            return IndependenceKernel(2), theta[..., None, :]
        return self.pairs[0].ending_in(self.layout.inputs[0].index(1), theta[..., None, :])

    def corners(self, theta: Array) -> Array:
        pair, thetas = self.by_pair(theta)
        return pair.corners(thetas[..., 0, :])


class _VineMargin(Kernel):
    """The first ``k`` series of the vine ``whole``, whose others have no closed-form integral."""

    name, direction, slow_cdf = "Vine", 0, True
    has_pairs = has_density = exchangeable = False

    def __init__(self, whole: VineKernel, k: int) -> None:
        super().__init__(k)
        self.whole = whole

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.whole.parameters

    def _refuse(self, *arguments: Any, **named: Any) -> Array:
        raise ValueError(
            "These series alone have no density in closed form, since the vine joins them through "
            "others. Choose series that are joined in its first tree."
        )

    logpdf = log_conditional = corners = _refuse

    def starts(self, points: Points) -> list[Array]:
        return [self._refuse()]

    def by_pair(self, theta: Array) -> tuple[Kernel, Array]:
        raise ValueError(_NO_PAIR_FORMULA)

    def subset(self, columns: Array) -> tuple[Kernel, Array]:
        return self.whole.subset(columns)

    def _padded(self, logits: Array, value: float) -> Array:
        rest = [(0, self.whole.k - self.k)] + [(0, 0)] * (logits.ndim - 1)
        return np.pad(logits, rest, constant_values=value)

    def cdf(self, points: Points, theta: Array) -> Array:
        return self.whole.cdf(Points(self._padded(points.logits, TOP)), theta)

    def draw(self, n: int, theta: Array, rng: np.random.Generator) -> Array:
        return self.whole.draw(n, theta, rng)[: self.k]

    def draw_given(self, logits: Array, n: int, theta: Array, rng: np.random.Generator) -> Array:
        return self.whole.draw_given(self._padded(logits, np.nan), n, theta, rng)[: self.k]

    def draw_second(self, first: Array, theta: Array, rng: np.random.Generator) -> Array:
        levels = np.vstack([first, rng.logistic(size=(self.whole.k - 1, first.size))])
        return self.whole.drawn(self.whole.layout.in_turn([0]), levels, theta, [0])[1]

    def simulator(self, n: int, rng: np.random.Generator) -> Simulator:
        simulate = self.whole.simulator(n, rng)
        return lambda theta: simulate(theta)[: self.k]
