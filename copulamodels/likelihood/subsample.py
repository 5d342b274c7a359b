"""Start values for a wide recursion, from a cheap stage on a few of its pairs or series."""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.points import Points
from copulamodels.core.region import Region
from copulamodels.likelihood.copula_stage import CopulaStage, GivenPoints
from copulamodels.optimize.maximize import approach, move_inside
from copulamodels.optimize.objective import Held

# If a subsample gains less than this over a constant copula, its maxima are noise.
_CLEAR_MOVEMENT = 15.0


def subsample_starts(
    few: CopulaStage, points: Points, region: Region, is_psi: Array, reach: float
) -> tuple[list[Array], bool]:
    """The maxima of ``few`` within ``reach`` of its best, and whether its copula clearly moves.

    Only the recursion's coefficients, which ``is_psi`` flags, are searched. The subsample keeps the
    constant copula's nu, which comes from all the data.
    """
    inside = (move_inside(x, region) for x in few.starts(points))
    starts = [x for x in inside if x is not None]
    if not (starts and is_psi.any()):
        return [], False
    held = Held(GivenPoints(few, points), starts[0], is_psi)
    region = region.restrict(is_psi, starts[0])
    with np.errstate(all="ignore"):
        tops = (approach(held.evaluate(x[is_psi]), region, 50)[0] for x in starts)
        best, *others = sorted(tops, key=lambda top: -top.value)
        is_clear = best.value - held.value(0.0 * best.x) > _CLEAR_MOVEMENT
    near = [top for top in others if 0.01 < best.value - top.value < reach]
    return [held.filled(top.x) for top in (best, *near)], is_clear
