"""The dependence of a vine's pairs beyond its first tree, from one fixed set of draws."""

from functools import cached_property

from copulamodels.common.aliases import Array
from copulamodels.core.points import Points
from copulamodels.families.vine.vine_kernel import VineKernel, sobol_logits
from copulamodels.numerics import ranks

# The draws, as a power of two. A rank correlation's error is then about 0.001.
_POWER = 15
STATISTICS = {"kendall_tau": ranks.kendall_tau, "spearman_rho": ranks.spearman_rho}


class SobolDraws:
    """Quasi-random draws from the vine ``kernel`` at ``theta``."""

    def __init__(self, kernel: VineKernel, theta: Array) -> None:
        self._kernel, self._theta = kernel, theta
        self.logits = kernel.inverse_rosenblatt(Points(sobol_logits(kernel.k, _POWER)), theta)

    @cached_property
    def _orderings(self) -> list[ranks.Ordering]:
        return [ranks.Ordering(row) for row in self.logits]

    def rank_correlation(self, name: str, first: int, second: int) -> tuple[float, Array]:
        """A pair's measure, and each draw's share in its error."""
        return STATISTICS[name](self._orderings[first], self._orderings[second])

    def scores(self, free: Array) -> Array:
        """The draws' scores in the ``free`` coordinates.

        A measure's derivatives are these times the draws' shares in its error.
        """
        return self._kernel.derivatives(Points(self.logits), self._theta, free).scores
