"""The test of fit against R's, and the test of constancy. Both run on one core."""

import warnings

import copulamodels as cm
from benchmarks.common import faster, in_new_process, r_seconds, race, returns, seconds, under
from copulamodels.families import Clayton, Independence


def gof():
    x = Clayton(2).rvs(1000, rng=0)

    def test():
        return cm.CopulaModel(x, Clayton(), "empirical").fit().test_gof(reps=100, rng=0, n_jobs=1)

    peer = r_seconds("time_gof", x=x, reps=100)
    faster("test_gof, Clayton, 1000 rows, 100 bootstraps, against R", *race(test), peer, 20)


def _constancy_time(banks):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        margin = cm.ArchMargin(mean="AR", lags=1, o=1, dist="empirical")
        res = cm.CopulaModel(banks, Independence(), margin).fit()
    return seconds(lambda: res.test_constancy(1000, rng=0, n_jobs=1, progress=False))


def constancy():
    time, memory = in_new_process(_constancy_time, returns("banks.csv").drop(columns="SP500"))
    under("test_constancy, seven banks, 1000 multipliers", time, 60, "s")
    under("The same: peak memory", memory, 2, "GB")


BENCHMARKS = [gof, constancy]
