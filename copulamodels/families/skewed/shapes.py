"""A skewed t copula's shapes, and the three matrices that its correlations can be given by.

All three have the form ``lift + (1 - lift) M`` of one another:

- ``RHO`` is the family's own.
- ``INNER`` is ``P``, the correlations of the normal vector. Every positive definite one is valid.
- ``MOMENTS`` is ``C``, the correlations of the quantiles about their centre, which DCC forecasts.
  It is ``share + (1 - share) P``. Where that would leave ``P`` singular or nearly so, a guard
  raises ``P`` towards perfect dependence, so every positive definite ``C`` is valid too.
"""

from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.points import Points
from copulamodels.families.skewed.kind import Forms, Kind
from copulamodels.families.skewed.margin import Quantiles

# The guard acts where the least variance of a weighted mean under P is below the first of these
# times the share, and keeps it above the second.
_GUARD_STARTS, _GUARD_ENDS = 0.1, 0.01


class Matrix(Enum):
    """Which of the three a kernel's correlations are."""

    RHO = auto()
    INNER = auto()
    MOMENTS = auto()


class _Lift(NamedTuple):
    """A lift, and its derivatives in the two shapes and in ``1' inv(M) 1`` of all the series."""

    value: Real
    in_eta: Real = 0.0
    in_skew: Real = 0.0
    in_ones: Real = 0.0


class Lifted:
    """What a ``Kind`` gives, at the ``forms`` of a matrix ``M`` that ``lift`` takes to ``rho``."""

    def __init__(self, shapes: "Shapes", forms: Forms, lift: _Lift) -> None:
        self._forms, self._lift, a = forms, lift, lift.value
        self._divisor = 1.0 - a + a * forms.ones
        cross = forms.cross / self._divisor
        square = np.maximum(forms.square - a * cross * forms.cross, 0.0) / (1.0 - a)
        own = Forms(square, cross, forms.ones / self._divisor, forms.size)
        self._density = shapes.kind(own, shapes.eta, shapes.skew)
        self.mixing_given = self._density.mixing_given

    @cached_property
    def value(self) -> Array:
        of_rest = (self._forms.size - 1) * np.log1p(-self._lift.value)
        return self._density.value - 0.5 * (of_rest + np.log(self._divisor))

    @cached_property
    def in_forms(self) -> tuple[Array, Array, Array]:
        (in_square, in_cross, in_ones), a = self._density.in_forms, self._lift.value
        moved, over = a * self._density.forms.cross, 1.0 / self._divisor
        in_square, in_cross = in_square / (1.0 - a), in_cross * over
        in_ones, pull = (in_ones * (1.0 - a) * over - 0.5 * a) * over, in_square * moved
        return in_square, in_cross - 2.0 * pull, in_ones + moved * (pull - in_cross)

    @cached_property
    def _in_lift(self) -> Array:
        square, cross, ones, size = self._density.forms
        in_square, in_cross, in_ones = self._density.in_forms
        a = self._lift.value
        across = (in_square * (square - cross * cross) + 0.5 * (size - 1)) / (1.0 - a)
        along = in_ones * ones + in_cross * cross + 0.5
        return across - along * (self._forms.ones - 1.0) / self._divisor

    @cached_property
    def in_shapes(self) -> tuple[Array, Array]:
        (in_eta, in_skew), lift = self._density.in_shapes, self._lift
        return in_eta + self._in_lift * lift.in_eta, in_skew + self._in_lift * lift.in_skew

    @property
    def in_all_ones(self) -> Array:
        """The derivative in ``1' inv(M) 1`` of all the series, through the guard."""
        return self._in_lift * self._lift.in_ones


class Shapes:
    """A kind with its shapes, each one number or one for each point.

    ``sign`` is -1 if ``skew`` is minus the kernel's coordinate.
    """

    def __init__(
        self, kind: type[Kind], eta: Real, skew: Real, matrix: Matrix, sign: float = 1.0
    ) -> None:
        self.kind, self.eta, self.skew, self.matrix, self.sign = kind, eta, skew, matrix, sign

    def on(self, rows: Array | slice | int) -> "Shapes":
        """The shapes of some of the points."""
        eta, skew = (shape[rows] if np.ndim(shape) else shape for shape in (self.eta, self.skew))
        return Shapes(self.kind, eta, skew, self.matrix, self.sign)

    @cached_property
    def moments(self) -> Array:
        """``Kind.moments``, each with its value and then its slopes in the two shapes."""
        with np.errstate(invalid="ignore"):
            steps = ((self.eta + 1e-30j, self.skew + 0j), (self.eta + 0j, self.skew + 1e-30j))
            found = np.array([np.broadcast_arrays(*self.kind.moments(*at)) for at in steps])
        return np.stack([found[0].real, *(1e30 * found.imag)], axis=1)

    def guard(self, all_ones: Array) -> tuple[Real, Real, Real]:
        """The lift that the guard gives to ``P``, and its derivatives in the share and in
        ``all_ones``, which is ``1' inv(C) 1``."""
        share, width = self.moments[2, 0], _GUARD_STARTS - _GUARD_ENDS
        least = (1.0 / all_ones - share) / (1.0 - share)
        if not (least < _GUARD_STARTS * share).any():
            return 0.0, 0.0, 0.0
        level = np.minimum(least / np.maximum(share, 1e-100), _GUARD_STARTS)
        bend = np.tanh((level - _GUARD_STARTS) / width)
        rise = _GUARD_STARTS + width * bend - level
        lift = share * rise / (1.0 - least)
        in_least = (lift - bend * bend) / ((1.0 - least) * (1.0 - share))
        in_share = (rise + level * bend * bend) / (1.0 - least) - in_least * (1.0 - least)
        return lift, in_share, -in_least / all_ones**2

    def lift(self, all_ones: Array) -> _Lift:
        """The lift from the kernel's correlations to ``rho``. Only the guard reads ``all_ones``."""
        if self.matrix is Matrix.RHO:
            return _Lift(0.0)
        floor = self.kind.floor(self.skew)
        floor_slope = 1e30 * np.imag(self.kind.floor(self.skew + 1e-30j))
        if self.matrix is Matrix.INNER:
            return _Lift(floor, 0.0, floor_slope)
        (share, *slopes), (guard, in_share, in_ones) = self.moments[2], self.guard(all_ones)
        unit = (1.0 - floor) / (1.0 - share)
        in_share = unit * (in_share - (1.0 - guard) / (1.0 - share))
        in_skew = in_share * slopes[1] + floor_slope * (1.0 - guard) / (1.0 - share)
        return _Lift(1.0 - unit * (1.0 - guard), in_share * slopes[0], in_skew, unit * in_ones)

    def at(self, forms: Forms, all_ones: Array | None = None) -> Kind | Lifted:
        """The joint log-density. By default the ``forms`` are those of all the series."""
        lift = self.lift(forms.ones if all_ones is None else all_ones)
        if np.any(lift.value):
            return Lifted(self, forms, lift)
        return self.kind(forms, self.eta, self.skew)

    def quantiles(self, points: Points) -> Quantiles:
        """The quantiles of these points."""
        return Quantiles.of(points, self.kind, self.eta, self.skew)

    def signed(self, in_shapes: Array) -> Array:
        """Derivatives in the two shapes, along a first axis, as those in the coordinates."""
        return in_shapes if self.sign > 0 else np.array([in_shapes[0], -in_shapes[1]])

    def scaling(self, standardised: bool) -> tuple[Array, Array]:
        """The centre and the unit of the quantiles that drive a recursion, each with its slopes."""
        centre, (square, *slopes), _ = self.moments
        centre = centre if self.matrix is Matrix.MOMENTS else np.zeros(3)
        if not standardised:
            return centre, np.array([1.0, 0.0, 0.0])
        return centre, np.array([square, 0.5 * slopes[0], 0.5 * slopes[1]]) / np.sqrt(square)
