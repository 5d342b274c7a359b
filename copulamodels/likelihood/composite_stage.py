"""The copula's stage under the composite likelihood, which sums over pairs of series."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.points import Points
from copulamodels.core.terms import Terms
from copulamodels.data.checks import MIN_DATES
from copulamodels.dynamics.state_filter import Inputs, StateFilter
from copulamodels.families.derivatives import Derivatives
from copulamodels.families.pairwise import PairwiseDerivatives, pair_weight
from copulamodels.likelihood.copula_stage import CopulaPart, CopulaStage
from copulamodels.likelihood.varying_stage import VaryingStage
from copulamodels.optimize.scoring import MatrixBlock

# With over twice this many pairs for each series, just so many give the start and the curvature.
_SUBSAMPLE = 2


class _SeparatePairs(MatrixBlock):
    """A matrix whose correlations each have a likelihood of their own, weighted in ``counts``."""

    def scoring(self, x: Array) -> Callable[[Array], Array]:
        squares = x[self.coordinates] ** 2
        variances = (1.0 - squares) ** 2 / ((1.0 + squares) * self.counts[self.owned])
        return lambda gradients: gradients * variances


class _Pairwise(CopulaStage):
    """What the two composite stages share. Each pair's term has the :attr:`weight`."""

    def __init__(
        self, part: CopulaPart, fixed: Mapping[int, float], rows: Array, terms: Terms, pairs: Array
    ) -> None:
        super().__init__(part, fixed, rows, terms)
        self.pairs, self.weight = pairs, pair_weight(terms.k, pairs)

    def constant_terms(self, points: Points, theta: Array, free: Array) -> Derivatives:
        return PairwiseDerivatives(self.kernel, points, theta, free, self.pairs)

    @cached_property
    def matrices(self) -> list[MatrixBlock]:
        blocks = (replace(block, counts=self.weight * block.counts) for block in self._matrices())
        return [_SeparatePairs(**vars(block)) for block in blocks]


class _VaryingPairwise(_Pairwise, VaryingStage):
    """Under DCC a pair needs its own target, so one with too few dates has no term."""

    @cached_property
    def for_curvature(self) -> CopulaStage | None:
        if self.length < self.rows.size:
            return None
        pairs = self.pairs_with_a_target
        stride = len(pairs) // (_SUBSAMPLE * self.terms.k)
        if stride < 2:
            return self
        return _VaryingPairwise(self.part, self._fixed, self.rows, self.terms, pairs[::stride])

    @cached_property
    def pairs_with_a_target(self) -> Array:
        """The pairs that enter on the recursion's dates."""
        counts = self.terms.on(slice(self.length)).pair_counts
        return np.ascontiguousarray(self.pairs[counts[*self.pairs.T] >= MIN_DATES])

    def _new_filter(self, inputs: Inputs) -> StateFilter:
        assert self.part.recursion is not None
        return self.part.recursion.pairwise()(inputs, self.pairs_with_a_target, self.weight)

    def filter(self, x: Array, points: Points) -> None:
        return None

    def _subsample(self, points: Points) -> tuple[CopulaStage, Points] | None:
        few = self.for_curvature
        return None if few is None or few is self else (few, points)


def composite_stage(
    part: CopulaPart, fixed: Mapping[int, float], rows: Array, terms: Terms, pairs: Array
) -> CopulaStage:
    """``part.stage`` with the likelihood of these ``pairs`` in place of the whole."""
    return (_VaryingPairwise if part.varies else _Pairwise)(part, fixed, rows, terms, pairs)
