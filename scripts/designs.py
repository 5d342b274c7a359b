"""What the designs of the script of levels share."""

import numpy as np
from scipy import stats

import copulamodels as cm
from tests.reference import samples

MARGINS = {"estimated": cm.ArchMargin(mean="AR", lags=1), "ranks": "empirical"}


def model(u, margins, family, **options):
    """The model of uniforms, which with estimated margins are first made into returns."""
    if margins == "estimated":
        run_in = np.random.default_rng(int(1e9 * u[0, 0])).standard_normal((200, u.shape[1]))
        u = samples.ar_garch(np.vstack([run_in, stats.norm.ppf(u)]))[199:]
    return cm.CopulaModel(u, family, MARGINS[margins], **options)


def covers(table, true, suffix=""):
    inside = {name: table["lower"][name] <= v <= table["upper"][name] for name, v in true.items()}
    return {name.removeprefix("copula.") + suffix: hit for name, hit in inside.items()}
