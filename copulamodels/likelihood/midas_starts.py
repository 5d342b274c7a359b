"""Start values for the shapes of MIDAS terms, in which a likelihood can have several maxima."""

from collections.abc import Sequence

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.parameter import Parameter
from copulamodels.core.region import Region
from copulamodels.numerics.differences import with_entry
from copulamodels.numerics.variances import inverse_outer
from copulamodels.optimize.maximize import Maximum
from copulamodels.optimize.objective import Objective

# The shapes that are tried, evenly spaced in their log.
_GRID = 4


def other_shapes(
    objective: Objective, region: Region, records: Sequence[Parameter], best: Maximum
) -> list[Array]:
    """For each shape: ``best`` with another value of it, if one scoring step in the other
    coordinates promises to end higher from there."""
    out, symbols = [], [record.symbol for record in records]
    for i, shape in enumerate(records):
        if not shape.shapes or shape.shapes not in symbols:
            continue
        free, promised = ~region.on_bounds(best.x) & (np.arange(best.x.size) != i), {}
        for value in np.linspace(region.lower[i], region.upper[i], _GRID).tolist():
            here = objective.evaluate(with_entry(best.x, i, value), gain=0.1)
            if here.value > best.value - 25.0:
                scores = here.scores(np.flatnonzero(free))
                slope = scores.sum(axis=1)
                promised[value] = here.value + 0.5 * slope @ inverse_outer(scores) @ slope
        if (
            promised
            and promised[top := max(promised, key=promised.__getitem__)] > best.value + 0.01
        ):
            out.append(with_entry(best.x, i, top))
    return out
