"""One run through a vine's steps: each edge's arguments, and the conditional distributions."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.points import Points
from copulamodels.families.kernel import TOP, Kernel
from copulamodels.families.vine.layout import Chain, Layout
from copulamodels.numerics.quadrature import unit_rule
from copulamodels.numerics.special import log_sum, logit_from_log, softplus

# Beyond this logit, a family's conditional distribution function may have lost digits.
_FAR = 14.0
# The integral of a tail runs over this many logits for each factor of e in its rule.
_STRETCH = 4.0


def _log_tail(kernel: Kernel, pair: Array, sides: Array, theta: Array) -> Array:
    """The log of the conditional probability beyond each second logit, from the density."""
    nodes, weights = unit_rule(0.04)
    distances = softplus(-nodes)[:, None]
    second = pair[1] + _STRETCH * sides * distances
    points = Points(np.array([np.tile(pair[0], nodes.size), second.ravel()]))
    logs = kernel.logpdf(points, np.tile(theta, (nodes.size, 1)) if theta.ndim > 1 else theta)
    logs = (logs + points.log_u[1] + points.log_v[1]).reshape(second.shape)
    return log_sum(logs + distances + np.log(_STRETCH * weights)[:, None])


class Pair:
    """An edge's bivariate ``kernel``, under its ``name`` and with its ``positions`` in theta."""

    def __init__(self, name: str, kernel: Kernel, positions: slice) -> None:
        self.name, self.kernel, self.positions = name, kernel, positions

    @cached_property
    def _swapped(self) -> tuple[Kernel, Array]:
        return self.kernel.subset(np.array([1, 0]))

    def ending_in(self, side: int, theta: Array) -> tuple[Kernel, Array]:
        """The kernel and its ``theta``, turned so that the series on ``side`` is the second."""
        return (self.kernel, theta) if side else (self._swapped[0], theta[..., self._swapped[1]])

    def conditional(self, side: int, logits: Array, theta: Array) -> Array:
        """The logit of the series on ``side`` given the other. It is exact in both tails."""
        (kernel, theta), pair = self.ending_in(side, theta), logits if side else logits[::-1]
        with np.errstate(all="ignore"):
            out = logit_from_log(np.minimum(kernel.log_conditional(Points(pair), theta), 0.0))
            if (far := np.flatnonzero(np.abs(out) > _FAR)).size:
                sides, rows = np.sign(out[far]), theta[far] if theta.ndim > 1 else theta
                tails = np.minimum(_log_tail(kernel, pair[:, far], sides, rows), 1.0 - _FAR)
                out[far] = -sides * logit_from_log(tails)
        return np.nan_to_num(out, posinf=TOP, neginf=-TOP)  # only where there is no density


class Run:
    """The slots of a vine at ``theta``, each filled when it is first read.

    An absent series has NaN, and so has every slot that needs it.
    """

    def __init__(self, layout: Layout, pairs: Sequence[Pair], logits: Array, theta: Array) -> None:
        self.layout, self.pairs, self.theta = layout, pairs, theta
        self.n, self._slots = logits.shape[1], dict(enumerate(logits))

    def __getitem__(self, slot: int) -> Array:
        if slot not in self._slots:
            step, side = divmod(slot - self.layout.k, 2)
            rows, logits, theta = self.arguments(step)
            self._slots[slot] = np.full(self.n, np.nan)
            self._slots[slot][rows] = self.pairs[step].conditional(side, logits, theta)
        return self._slots[slot]

    def arguments(self, step: int) -> tuple[Array | slice, Array, Array]:
        """The dates that have the step's series, and on them its two logits and its ``theta``."""
        logits = np.array([self[slot] for slot in self.layout.inputs[step]])
        theta, is_absent = self.theta[..., self.pairs[step].positions], np.isnan(logits).any(axis=0)
        if not is_absent.any():
            return slice(None), logits, theta
        rows = np.flatnonzero(~is_absent)
        return rows, logits[:, rows], theta[rows] if theta.ndim > 1 else theta

    def logpdf(self, steps: Sequence[int]) -> Array:
        """The sum of these steps' log-densities, each on the dates that have its series."""
        out = np.zeros(self.n)
        for step in steps:
            rows, logits, theta = self.arguments(step)
            out[rows] += self.pairs[step].kernel.logpdf(Points(logits), theta)
        return out

    def level(self, chain: Chain) -> Array:
        """The logit of the chain's series, given the series before it."""
        return self[self.layout.output(*chain.steps[-1]) if chain.steps else chain.series]

    def set(self, chain: Chain, logits: Array) -> None:
        """Give the chain's series these values, in place of any that it had."""
        self._slots[chain.series] = logits
        for step, _ in chain.steps:
            for side in (0, 1):
                self._slots.pop(self.layout.output(step, side), None)

    def invert(self, chain: Chain, level: Array) -> None:
        """Give the chain's series the values that have this :meth:`level`."""
        known = {}
        for step, side in reversed(chain.steps):
            pair, known[self.layout.output(step, side)] = self.pairs[step], level
            kernel, theta = pair.ending_in(side, self.theta[..., pair.positions])
            points = Points(np.array([self[self.layout.inputs[step][1 - side]], level]))
            level = kernel.inverse_rosenblatt(points, theta)[1]
        self.set(chain, level)
        self._slots |= known

    @property
    def logits(self) -> Array:
        """The series' own logits."""
        return np.array([self[series] for series in range(self.layout.k)])
