"""The derivatives of a mixture's log-density, from those of its components."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.families.derivatives import Derivatives
from copulamodels.numerics.special import log_sum


def _weighted(shares: Array, values: Array) -> Array:
    """The product, which is zero where a component with no share has no derivative."""
    return shares * np.where(shares > 0, values, 0.0)


class MixtureDerivatives(Derivatives):
    """A component's derivatives count with its share of each date's density.

    ``counts`` has the components' numbers of coordinates. ``free_weights`` flags those among all
    the ``weights`` but the last that are coordinates too.
    """

    def __init__(
        self,
        components: Sequence[Derivatives],
        counts: Sequence[int],
        weights: Sequence[Real],
        free_weights: Array,
    ) -> None:
        self._free_weights = free_weights
        by_date = np.stack([np.broadcast_to(w, components[0].logpdf.shape) for w in weights])
        self._logs = np.stack([component.logpdf for component in components])
        starts = np.cumsum([0, *counts[:-1]])
        self.closed = np.concatenate(
            [c.closed + s for c, s in zip(components, starts, strict=True)]
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(by_date) + self._logs
            self.logpdf = log_sum(logs)
            self._shares = np.exp(logs - self.logpdf)
        self._each = list(zip(components, self._shares, strict=True))
        self._curved = [(c, share) for c, share in self._each if c.closed.size]

    @cached_property
    def scores(self) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            ratios = np.exp(self._logs - self.logpdf)
            in_weights = (ratios[:-1] - ratios[-1])[self._free_weights]
        return np.vstack([*(_weighted(share, c.scores) for c, share in self._each), in_weights])

    @cached_property
    def in_logits(self) -> Array:
        return np.sum([_weighted(share, c.in_logits) for c, share in self._each], axis=0)

    def hessian(self, weights: Array) -> Array:
        pooled = self.scores[self.closed] * np.sqrt(weights)
        out, start = -(pooled @ pooled.T), 0
        for component, share in self._curved:
            block = slice(start, start + component.closed.size)
            start = block.stop
            scores = component.scores[component.closed] * np.sqrt(weights * share)
            out[block, block] += component.hessian(weights * share) + scores @ scores.T
        return out

    def mixed(self, column: int) -> Array:
        blocks = []
        for component, share in self._curved:
            share_slope = component.in_logits[column] - self.in_logits[column]
            of_share = component.scores[component.closed] * share_slope
            blocks.append(share * (component.mixed(column) + of_share))
        return np.vstack(blocks)
