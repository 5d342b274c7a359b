"""Start values for a wide recursion from a scout: a cheap stage on a few of its pairs or series."""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.points import Points
from copulamodels.core.region import Region
from copulamodels.likelihood.copula_stage import CopulaStage, GivenPoints
from copulamodels.optimize.maximize import approach, move_inside
from copulamodels.optimize.objective import Held

# A scout that gains less than this over a constant copula has hills of noise, unlike the whole's.
_CLEAR_MOVEMENT = 15.0


def scouted_starts(
    scout: CopulaStage, points: Points, region: Region, is_psi: Array, reach: float
) -> tuple[list[Array], bool]:
    """The scout's maxima within ``reach`` of its best, and whether its copula clearly moves.

    Only the recursion's coefficients, which ``is_psi`` flags, are searched. The scout keeps the
    constant copula's nu, which comes from all the data.
    """
    inside = (move_inside(x, region) for x in scout.starts(points))
    starts = [x for x in inside if x is not None]
    if not (starts and is_psi.any()):
        return [], False
    held = Held(GivenPoints(scout, points), starts[0], is_psi)
    region = region.restrict(is_psi, starts[0])
    best, *others = sorted(
        (approach(held, x[is_psi], region, 50) for x in starts), key=lambda top: -top.value
    )
    rivals = [top for top in others if 0.01 < best.value - top.value < reach]
    with np.errstate(all="ignore"):
        is_clear = best.value - held.value(0.0 * best.x) > _CLEAR_MOVEMENT
    return [held.filled(top.x) for top in (best, *rivals)], is_clear
