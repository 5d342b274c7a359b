"""The map between parameters as users read them and the coordinates that a search moves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from statsmodels.tools.numdiff import approx_fprime_cs

from copulamodels.common.aliases import Array
from copulamodels.core.region import Region


@dataclass(frozen=True)
class Transform:
    """One parameter's map to its coordinate, and back.

    Both functions take the value and the whole parameter vector, of which they read the entries
    ``reads``. Any of those that itself reads others must come later. They must accept complex
    numbers, which give their exact derivatives. ``slope``, if given, is the derivative of
    ``to_coordinate`` by a faster formula.
    """

    to_coordinate: Callable[[Any, Any], Any]
    to_parameter: Callable[[Any, Any], Any]
    reads: tuple[int, ...] = ()
    slope: Callable[[Array], Array] | None = None


def _reciprocal(value: Any, _: Any) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.divide(1.0, value)


def _log(value: Any, _: Any) -> Any:
    return np.log(value)


def _exp(value: Any, _: Any) -> Any:
    return np.exp(value)


def _times(factor: float, value: Any, _: Any) -> Any:
    return factor * value


RECIPROCAL = Transform(_reciprocal, _reciprocal)
LOG = Transform(_log, _exp)


def scaled(unit: float) -> Transform:
    """The transform of a parameter that is searched in multiples of ``unit``."""
    return Transform(partial(_times, 1.0 / unit), partial(_times, unit))


@dataclass(frozen=True)
class Jacobian:
    """A square matrix that is the identity outside a few small ``blocks``.

    Each block is its positions and its entries. A wide model's whole matrix would fill the memory.
    """

    blocks: tuple[tuple[Array, Array], ...]

    @classmethod
    def join(cls, parts: Sequence["Jacobian"], slices: Sequence[slice]) -> "Jacobian":
        """The block diagonal matrix with each of ``parts`` at its slice."""
        each = zip(parts, slices, strict=True)
        return cls(tuple((at + s.start, block) for part, s in each for at, block in part.blocks))

    @property
    def T(self) -> "Jacobian":
        """The transpose."""
        return Jacobian(tuple((at, block.T) for at, block in self.blocks))

    def finite(self) -> "Jacobian":
        """The matrix with zero for each entry that is not finite, as at ``nu = inf``."""
        return Jacobian(tuple((at, np.where(np.abs(b) < 1e100, b, 0.0)) for at, b in self.blocks))

    def __matmul__(self, values: Array) -> Array:
        out = values.copy()
        for at, block in self.blocks:
            out[at] = block @ values[at]
        return out

    def transform(self, matrix: Array) -> Array:
        """Overwrite ``matrix`` with ``self @ matrix @ self.T``, and return it."""
        for side in (matrix, matrix.T):
            for at, block in self.blocks:
                side[at] = block @ side[at]
        return matrix


class Chart:
    """Coordinates for the free parameters of one stage.

    ``transforms`` has None for a parameter that is its own coordinate. ``region`` is in coordinates
    and covers every parameter; ``held`` maps positions to the values at which they are held.
    """

    def __init__(
        self, transforms: Sequence[Transform | None], region: Region, held: Mapping[int, float]
    ) -> None:
        known = [(i, transform) for i, transform in enumerate(transforms) if transform is not None]
        # In this order each transform reads parameters, and no coordinates.
        self._transforms = sorted(known, key=lambda both: (bool(both[1].reads), -both[0]))
        self.whole_region = region
        self.free = np.array([i not in held for i in range(len(transforms))], dtype=bool)
        self._held = np.array([held.get(i, 0.5) for i in range(len(transforms))], dtype=float)
        self._held_coordinates = self.all_coordinates(self._held)
        self.region = region.restrict(self.free, self._held_coordinates)

    @property
    def entangled(self) -> Array:
        """Flags the free coordinates whose parameter also depends on other coordinates."""
        flags = np.zeros(self.free.size, dtype=bool)
        flags[[i for i, transform in self._transforms if transform.reads]] = True
        return flags[self.free]

    def all_coordinates(self, params: Array) -> Array:
        """The coordinate of every parameter, held or free."""
        out = params.copy()
        for i, transform in self._transforms:
            out[i] = transform.to_coordinate(params[i], params)
        return out

    def coordinates(self, params: Array) -> Array:
        """The coordinates of the free parameters."""
        return self.all_coordinates(np.where(self.free, params, self._held))[self.free]

    def start(self, params: Array) -> Array:
        """The free coordinates of start values that took no account of the held ones.

        A variance's intercept then keeps its level, whatever persistence or power is held.
        """
        return self.all_coordinates(params)[self.free]

    def with_values(self, starts: list[Array], values: Mapping[int, float]) -> list[Array]:
        """The ``starts``; or given a user's ``values`` by position, the first with those put in."""
        if not values:
            return starts
        params = self.params(starts[0])
        params[list(values)] = list(values.values())
        # The others keep their coordinates, so that a variance's intercept keeps its level.
        chosen = np.isin(np.flatnonzero(self.free), list(values))
        return [np.where(chosen, self.coordinates(params), starts[0])]

    def filled(self, x: Array) -> Array:
        """``x`` with the coordinates of the held parameters put back."""
        out = self._held_coordinates.copy()
        out[self.free] = x
        return out

    def params(self, x: Array) -> Array:
        """Every parameter, held or free."""
        out = self._held.astype(x.dtype)
        out[self.free] = x
        for i, transform in self._transforms:
            if self.free[i]:
                out[i] = transform.to_parameter(out[i], out)
        return out

    def _jacobian(self, f: Callable[[Array], Array], at: Array) -> Jacobian:
        """The derivative of a map between the free parameters and their coordinates."""
        involved = np.zeros(self.free.size, dtype=bool)
        for i, transform in self._transforms:
            involved[[i, *transform.reads]] = True
        block = np.flatnonzero(involved[self.free])
        if not block.size:
            return Jacobian(())

        def within_block(values: Array) -> Array:
            moved = at.astype(values.dtype)
            moved[block] = values
            return f(moved)[block]

        # A step must be far below its value, and a tail coefficient can be 1e-60.
        steps = np.where(at[block] == 0, 1e-40, np.clip(1e-20 * np.abs(at[block]), 1e-300, 1e-40))
        with np.errstate(all="ignore"):
            if any(transform.reads for _, transform in self._transforms):
                entries = approx_fprime_cs(at[block], within_block, steps)
            else:  # one step serves a diagonal
                entries = np.diag(within_block(at[block] + 1j * steps).imag / steps)
        return Jacobian(((block, entries),))

    def params_jacobian(self, x: Array) -> Jacobian:
        """The derivative of the free parameters (rows) in the coordinates (columns)."""
        return self._jacobian(lambda moved: self.params(moved)[self.free], x)

    def coordinates_jacobian(self, params: Array) -> Jacobian:
        """The derivative of the coordinates (rows) in the free parameters (columns)."""

        def coordinates(free_params: Array) -> Array:
            whole = params.astype(free_params.dtype)
            whole[self.free] = free_params
            return self.all_coordinates(whole)[self.free]

        return self._jacobian(coordinates, params[self.free])
