"""The coverage of 95% intervals under Markov switching, and the size of the 5% test of regimes.

The series are GARCH(1,1) with t innovations, on 2000 dates.

python -m scripts.regimes [--reps 400] [--jobs -1] [design ...]
"""

from functools import partial

import numpy as np

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import MarkovSwitching
from scripts.command import print_shares
from scripts.designs import covers
from scripts.vines import with_garch

_STAYS = (0.98, 0.96)


def _switching(regimes, n, rng):
    path = [int(rng.random() < (1 - _STAYS[0]) / (2 - sum(_STAYS)))]
    for level in rng.random(n - 1):
        path.append(path[-1] ^ int(level > _STAYS[path[-1]]))
    return np.array([regime.rvs(n, rng=rng) for regime in regimes])[path, np.arange(n)]


def coverage(regimes, dist, method, rng):
    """With three series or more, the first lacks its first third."""
    data, k = with_garch(_switching(regimes, 2200, rng)), regimes[0].k_dim
    data[: 667 * (k > 2), 0] = np.nan
    family, margin = f.Mixture([r._without_values() for r in regimes]), cm.ArchMargin(dist=dist)
    model = cm.CopulaModel(data, family, margin, dynamics=MarkovSwitching(), overlap="partial")
    res, values = model.fit(method), [*_STAYS, *(v for r in regimes for v in r._values(k))]
    return covers(res.conf_int(), dict(zip(res.params.index[-len(values) :], values, strict=True)))


def size(rng):
    """One Gumbel regime on 500 ranked dates, with 39 bootstraps."""
    u = f.Gumbel(1.6).rvs(500, rng=rng)
    res = cm.CopulaModel(u, f.Gumbel(), "empirical", dynamics=MarkovSwitching()).fit()
    test = res.test_regimes(39, rng=rng, progress=False)
    warned = any(note.startswith("Warning") for note in res.notes)
    return {"rejects": test.pvalue <= 0.05, "over 7.81": test.statistic > 7.81, "warned": warned}


_GUMBELS = [f.Gumbel(1.2), f.Gumbel(2.5)]
DESIGNS = {
    "gumbel": partial(coverage, _GUMBELS, "t", "msmle"),
    "gumbel-ranks": partial(coverage, _GUMBELS, "empirical", "msmle"),
    "gumbel-fiml": partial(coverage, _GUMBELS, "t", "fiml"),
    "ragged": partial(
        coverage, [f.Gaussian(0.2, k_dim=4, corr="equi"), f.Clayton(2, k_dim=4)], "t", "msmle"
    ),
    "size": size,
}


if __name__ == "__main__":
    print_shares(__doc__, DESIGNS, 400)
