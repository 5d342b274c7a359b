"""What DCC and DECO share: a matrix of all the series, with an alpha and a beta."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.points import Points
from copulamodels.core.region import Region
from copulamodels.dynamics.correlation.corrected import Shocks, eta_of
from copulamodels.dynamics.recursion import Direction, Inputs, Recursion, Trace
from copulamodels.families.kernel import Kernel

_ROLES = {"alpha": Role.REACTION, "beta": Role.PERSISTENCE, "gamma": Role.ASYMMETRY}


class MatrixRecursion(Recursion):
    """``psi`` is alpha, beta and any gamma, which are named after ``prefix``."""

    has_matrix = only_averages = has_steep_edges = True

    def __init__(self, kernel: Kernel, prefix: str, corrected: bool, asymmetric: bool) -> None:
        self.kernel, self.corrected, self.asymmetric = kernel, corrected, asymmetric
        self.moving, self.targets = list(kernel.movable), kernel.k * (kernel.k - 1) // 2
        records = [Parameter(f"{prefix}.{s}", 0.0, 1.0, "[]", role=r) for s, r in _ROLES.items()]
        self.parameters = records[: 2 + asymmetric]

    def shocks(self, points: Points, theta: Array) -> Shocks:
        """The quantiles that drive the recursion."""
        latent = self.kernel.latent(points, theta)
        assert latent is not None
        return Shocks(latent, eta_of(self.kernel, theta), self.corrected)

    def region(self, anchor: Array | None) -> Region:
        """Under ``asymmetric``, the anchor starts with gamma's weight in the persistence."""
        box = Region.box([(0.0, 1.0)] * len(self.parameters))
        row = np.array([1.0, 1.0, 0.0 if anchor is None else anchor[0]])[: len(self.parameters)]
        return Region(box.lower, box.upper, -row[None], np.array([-1.0]))

    def starts(self, anchor: Array, theta: Array, points: Points) -> list[list[Array]]:
        low = [(0.02, 0.5), (0.08, 0.7)]
        high = [(0.005, 0.99), (0.015, 0.97), (0.04, 0.93)]
        size = len(self.parameters)
        return [[np.array([a, b, a / 4])[:size] for a, b in group] for group in (high, low)]


@dataclass(frozen=True)
class Adjoint:
    """The derivatives of the summed log-density in each date's ``psi``, ``eta`` and logits, and how
    each date moves it through sample moments."""

    in_psi: Sequence[Array]
    in_eta: Array
    in_logits: Callable[[], Array]  # which a search does not need
    plug_in: Array


class MatrixTrace(Trace):
    """A run whose derivatives all come from one pass backwards, :attr:`adjoint`."""

    has_costly_scores = True

    def __init__(self, recursion: MatrixRecursion, inputs: Inputs) -> None:
        self._kernel, self._inputs = recursion.kernel, inputs
        self._alpha, self._beta = inputs.psi[:2]
        self._shocks = recursion.shocks(inputs.points, inputs.theta)
        self._wanted = inputs.free.copy()
        self._wanted[: len(recursion.moving)] = True

    @cached_property
    def adjoint(self) -> Adjoint:
        """All the first derivatives."""
        raise NotImplementedError

    def _through_shocks(
        self,
        in_psi: Sequence[Array],
        in_eta: Array,
        in_logits: Callable[[], Array],
        in_x: Array,
        plug_in: Array,
    ) -> Adjoint:
        """The adjoint, from the density's own derivatives and those in the driving quantiles."""
        if self._inputs.free.any():
            in_eta = in_eta + self._shocks.in_eta(in_x)
        shocks = self._shocks
        return Adjoint(in_psi, in_eta, lambda: in_logits() + shocks.in_logits(in_x), plug_in)

    def gradient(self, direction: Direction) -> float:
        by_date = [*self.adjoint.in_psi, self.adjoint.in_eta]
        return float(by_date[min(direction.position, len(by_date) - 1)] @ direction.dates)

    @cached_property
    def in_logits(self) -> Array:
        return self.adjoint.in_logits()

    @cached_property
    def plug_in(self) -> Array:
        return self.adjoint.plug_in

    def log_growth(self) -> Array:
        return np.log(self._beta[None, 1:] + 1e-300)

    def unsettled(self) -> str | None:
        integrated = self._alpha[-1] + self._beta[-1] > 1.0 - 1e-6
        return "has no long-run level: alpha + beta is one." if integrated else None

    def stuck(self) -> float:
        every = np.arange(len(self._kernel.movable))
        counts = sum((np.abs(values) > 0.998).sum(axis=1) for _, values in self.blocks(every))
        return float(np.max(counts) / self._beta.size)
