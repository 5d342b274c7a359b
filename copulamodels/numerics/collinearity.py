"""Columns that add nothing to a regression."""

import numpy as np

from copulamodels.common.aliases import Array


def redundant(design: Array) -> Array:
    """Flags each column that is zero, or a combination of the columns before it."""
    sizes = np.linalg.norm(design, axis=0)
    flags = sizes == 0
    if (~flags).sum() < 2:
        return flags
    triangle = np.asarray(np.linalg.qr(design / np.where(flags, 1.0, sizes), mode="r"))
    if np.linalg.matrix_rank(triangle, 1e-9) < (~flags).sum():
        kept: list[int] = []
        for j in np.flatnonzero(~flags).tolist():
            flags[j] = np.linalg.matrix_rank(triangle[:, [*kept, j]], 1e-9) <= len(kept)
            if not flags[j]:
                kept.append(j)
    return flags
