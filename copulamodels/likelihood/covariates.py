"""The covariates of a copula: their parameters, and how those make each date's ``psi``.

Each of the recursion's indexes is ``x[t] @ d``, with its own ``d`` and its own MIDAS shapes. It
adds to an intercept in ``psi``, or is centred and becomes a further row of ``psi``.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.chart import Transform, scaled
from copulamodels.core.design import DesignColumn
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.region import Region
from copulamodels.dynamics.recursion import Index, Recursion
from copulamodels.regressors.midas import USUAL_SHAPE, shape_record
from copulamodels.regressors.table import Regressors


class Block(NamedTuple):
    """An index, and the positions of its ``slopes`` d and of its ``shapes`` w."""

    of: Index
    slopes: slice
    shapes: slice


def _damped(size: float, beta: int, power: int, value: Any, params: Any) -> Any:
    return value * (size * (1.0 - params[beta])) ** power


def _at_means(means: Array, block: Block, omega: Any, params: Any) -> Any:
    share = 1.0 if block.of.beta is None else 1.0 - params[block.of.beta]
    return omega + share * (params[block.slopes] @ means)


class Covariates:
    """The regressors ``x`` in a ``recursion``. Their parameters follow the recursion's own."""

    source: "OnDates | None" = None

    def __init__(self, x: Regressors, recursion: Recursion) -> None:
        self.x, self.first = x, len(recursion.parameters)
        self.blocks: list[Block] = []
        self.parameters: list[Parameter] = []
        for index in recursion.indexes:
            start = self.first + len(self.parameters)
            symbols = [f"{index.prefix}.x[{name}]" for name in x.names]
            for symbol in symbols:
                self.parameters.append(
                    Parameter(
                        symbol, role=Role.REGRESSOR, is_skewed=index.is_skewed, moves=index.moves
                    )
                )
            for i in x.shaped:
                name, lags = f"{index.prefix}.w[{x.names[i]}]", x.midas[i].lags.shape[1]
                record = shape_record(name, lags, symbols[i])
                self.parameters.append(replace(record, moves=index.moves))
            middle, stop = start + len(symbols), self.first + len(self.parameters)
            self.blocks.append(Block(index, slice(start, middle), slice(middle, stop)))
        self.n_psi = max(self.first, *(index.position + 1 for index in recursion.indexes))
        self.region = Region.box([record.search for record in self.parameters])
        # The coordinates with which the covariates have no effect.
        self.start = np.log(USUAL_SHAPE) * np.array([bool(p.shapes) for p in self.parameters])

    def borrowing(self, source: "OnDates | None") -> Self:
        """The covariates with the means and the relations of those of a fit to other data."""
        assert source is not None
        other = copy.copy(self)
        other.x, other.source = self.x.like(source.x), source
        return other


class OnDates:
    """The ``covariates`` on some ``rows``, of which so many first ones are fitted.

    A *table* has the recursion's and the covariates' parameters, with a row for each date.
    """

    def __init__(self, covariates: Covariates, rows: Array, n_fitted: int) -> None:
        self._covariates, self.x = covariates, covariates.x
        dates = np.searchsorted(self.x.rows, rows)
        self.inputs, self.values = self.x.inputs[dates], self.x.values[dates]
        self.centre, self._fitted = self.inputs[:n_fitted].mean(axis=0), self.values[:n_fitted]
        if (source := covariates.source) is not None:
            self.centre, self._fitted = source.centre, source._fitted

    def transforms(self) -> list[Transform | None]:
        """Those of the recursion's parameters and of the covariates'.

        A search sees each covariate standardised, so that its intercept is the level at their
        means. It also sees ``(1 - beta) d``, since ``d`` is barely identified as beta nears one.
        """
        covariates, means, sizes = self._covariates, self._fitted.mean(0), self._fitted.std(0)
        out = [None] * covariates.first + [record.transform for record in covariates.parameters]
        for block in covariates.blocks:
            beta, slopes = block.of.beta, range(len(out))[block.slopes]
            for position, size in zip(slopes, np.where(sizes > 0, sizes, 1.0), strict=True):
                out[position] = scaled(1.0 / size)
                if beta is not None:
                    inward, outward = (partial(_damped, size, beta, power) for power in (1, -1))
                    out[position] = Transform(inward, outward, (beta,))
            if block.of.position < covariates.first:
                inward, outward = (partial(_at_means, sign * means, block) for sign in (1, -1))
                reads = (*slopes, *([] if beta is None else [beta]))
                out[block.of.position] = Transform(inward, outward, reads)
        return out

    def _terms(self, table: Array, inputs: Array) -> Iterator[tuple[Block, Real, Array, Array]]:
        """Each block with its factor, its regressors, and their derivatives in their shapes."""
        for block in self._covariates.blocks:
            weights = self.x.weights(table[0, block.shapes])
            x, in_shapes = inputs @ weights
            if block.of.position >= self._covariates.first:
                x, in_shapes = x - self.centre @ weights[0], in_shapes - self.centre @ weights[1]
            beta = block.of.beta
            yield block, 1.0 if beta is None else 1.0 - table[:, beta], x, in_shapes

    def psi(self, table: Array, inputs: Array) -> Array:
        """A column for each row of ``inputs``. The ``table`` may have one row for them all."""
        first = self._covariates.first
        out = np.zeros((self._covariates.n_psi, len(inputs)))
        out[:first] = table[:, :first].T
        for block, factor, x, _ in self._terms(table, inputs):
            out[block.of.position] += factor * (x * table[:, block.slopes]).sum(axis=1)
        return out

    def columns(self, table: Array, own: list[DesignColumn]) -> list[list[DesignColumn]]:
        """For the parameters with these columns of the design: how each moves ``psi`` and
        ``theta`` on the first dates, as many as the ``table`` has."""
        covariates, through = self._covariates, dict[int, DesignColumn]()
        for block, factor, x, in_shapes in self._terms(table, self.inputs[: len(table)]):
            d, row = table[:, block.slopes], block.of.position
            changes = np.hstack([x, (d * in_shapes)[:, self.x.shaped]]).T * factor
            through |= enumerate((DesignColumn(row, c) for c in changes), block.slopes.start)
            if block.of.beta is not None:
                through[block.of.beta] = DesignColumn(row, -(x * d).sum(axis=1))
        offset, out = covariates.first + len(covariates.parameters), []
        for position, dates in own:
            found = [DesignColumn(position, dates)] if position < covariates.first else []
            if position >= offset:
                found.append(DesignColumn(position - offset + covariates.n_psi, dates))
            elif position in through:
                row, values = through[position]
                found.append(DesignColumn(row, dates * values))
            out.append(found)
        return out
