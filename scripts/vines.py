"""The coverage of a vine's 95% intervals: four GARCH(1,1)-t series on 1500 dates.

python -m scripts.vines [--reps 400] [--jobs -1] [design ...]
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from scripts.command import print_shares
from scripts.designs import covers
from scripts.margins import garch

TRUE = f.Vine(
    {
        ("a", "b"): f.StudentT(0.7, 5),
        ("b", "c"): f.Gumbel(2, rotation=180),
        ("b", "d"): f.Clayton(1.5),
        ("a", "c", "b"): f.Frank(3),
        ("c", "d", "b"): f.Gumbel(1.3, rotation=90),
        ("a", "d", "b", "c"): f.Gaussian(0.2),
    }
)


def with_garch(u):
    """GARCH(1,1) series with t(7) innovations at these uniforms, less a run-in of 200 rows."""
    return garch(stats.t.ppf(u, 7) * np.sqrt(5 / 7))


def coverage(method, dist, late, rng):
    """The series ``late`` lacks its first third."""
    data = pd.DataFrame(with_garch(TRUE.rvs(1700, rng=rng)), columns=TRUE.columns)
    data.loc[:499, late] = np.nan
    margin, vine = cm.ArchMargin(dist=dist), TRUE._without_values()
    res = cm.CopulaModel(data, vine, margin, overlap="partial").fit(method)
    true = dict(zip(res.params.index[-7:], TRUE._values(4), strict=True))
    return covers(res.conf_int(), true)


DESIGNS = {
    "stepwise": partial(coverage, "stepwise", "t", []),
    "joint": partial(coverage, "msmle", "t", []),
    "stepwise-ranks": partial(coverage, "stepwise", "empirical", []),
    "joint-ranks": partial(coverage, "msmle", "empirical", []),
    "stepwise-ragged": partial(coverage, "stepwise", "t", ["c"]),
}


if __name__ == "__main__":
    print_shares(__doc__, DESIGNS, 400)
