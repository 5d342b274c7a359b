"""Coefficients that differ by date, as a design matrix times the parameters."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from copulamodels.common.aliases import Array


class DesignColumn(NamedTuple):
    """One parameter adds itself times each date's ``values`` to the coefficient at ``position``."""

    position: int
    values: Array


@dataclass(frozen=True)
class Design:
    """How the parameters make up ``size`` coefficients on each date.

    Each coefficient is the parameter at its own position, unless it is among the ``positions``,
    which are in rising order. There, each of the ``parameters`` adds itself times its row of
    ``matrix``, which has a column for each date: zeros and ones for a break, or a regressor.
    """

    size: int
    parameters: Array
    positions: Array
    matrix: Array

    def column(self, parameter: int, dates: slice = slice(None)) -> DesignColumn:
        """The column of any parameter on some of the dates."""
        for row in np.flatnonzero(self.parameters == parameter):
            return DesignColumn(int(self.positions[row]), self.matrix[row, dates].astype(float))
        return DesignColumn(parameter, np.ones(self.matrix[:, dates].shape[1]))

    def coefficients(self, params: Array, dates: slice, which: Array | None = None) -> Array:
        """A row for each of the ``dates``, of the coefficients ``which`` or of all.

        The array is read-only. If the dates share their coefficients, it stores one row.
        """
        which, matrix = np.arange(self.size) if which is None else which, self.matrix[:, dates]
        shape = matrix.shape[1], which.size
        if not matrix.size:
            return np.broadcast_to(params[which], shape)
        if (matrix == matrix[:, :1]).all():
            matrix = matrix[:, :1]
        varying, firsts = np.unique(self.positions, return_index=True)
        sums = np.add.reduceat(params[self.parameters, None] * matrix, firsts)
        out, varies = np.tile(params[which], (matrix.shape[1], 1)), np.isin(which, varying)
        out[:, varies] = sums[np.searchsorted(varying, which[varies])].T
        return np.broadcast_to(out, shape)
