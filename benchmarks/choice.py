"""The choice of a copula against pyvinecopulib's, and of margins against a loop over arch."""

import itertools
import warnings
from functools import partial

import numpy as np
from arch import arch_model

import copulamodels as cm
from benchmarks.common import Unavailable, at_most, faster, race, returns, yen_and_euro
from benchmarks.copulas import TRUE
from copulamodels import families as f


def copula_choice():
    try:
        import pyvinecopulib as pv
    except ImportError:
        raise Unavailable("pyvinecopulib is not installed") from None

    def theirs(u, names):
        controls = pv.FitControlsBicop(
            family_set=[getattr(pv.BicopFamily, name) for name in names], selection_criterion="aic"
        )
        return pv.Bicop.from_data(u, controls=controls)

    def ours(u, names):
        return cm.select_copula(u, "uniform", [type(TRUE[name])() for name in names]).best

    truths = [*TRUE.values(), f.Gumbel(1.5, rotation=90), f.StudentT(-0.2, 10)]
    samples = {repr(true): true.rvs(4500, rng=0) for true in truths}
    for data in (cm.datasets.oil_and_stocks(), cm.datasets.stock_indices()):
        both = cm.log_returns(data).dropna()[-4500:]
        samples[" and ".join(both)] = cm.pseudo_obs(both).to_numpy()
    for names in (list(TRUE)[:-1], list(TRUE)):
        for label, sample in samples.items():
            u = np.asfortranarray(sample)
            with warnings.catch_warnings(action="ignore"):
                our, their = ours(u, names).copula, theirs(u, names)
            choices = (type(our), our.rotation), (type(TRUE[their.family.name]), their.rotation)
            verdict = "the same choice" if choices[0] == choices[1] else f"DIFFERENT: {choices}"
            times = race(partial(ours, u, names), partial(theirs, u, names), repeats=3)
            faster(f"{len(names)} families, {label}, {verdict}", *times, 3)


def _arch_loop(data, candidates):
    for name, options in itertools.product(data, candidates):
        arch_model(data[name].dropna(), hold_back=2, rescale=False, **options).fit(disp="off")


def margin_choice():
    means = [{}, {"mean": "AR", "lags": 1}, {"mean": "AR", "lags": 2}]
    grids = {
        "GARCH and GJR": ([{}, {"o": 1}], ["normal", "t", "skewt"]),
        "with EGARCH and the GED": ([{}, {"o": 1}, {"vol": "EGARCH", "o": 1}], ["t", "ged"]),
    }
    samples = {
        "oil and stocks": lambda: cm.log_returns(cm.datasets.oil_and_stocks()),
        "their last 1000 dates": lambda: cm.log_returns(cm.datasets.oil_and_stocks())[-1000:],
        "yen and euro": yen_and_euro,
        "banks": lambda: returns("banks.csv"),
    }
    for (sample, read), (grid, (variances, dists)) in itertools.product(
        samples.items(), grids.items()
    ):
        candidates = [m | v | {"dist": d} for m, v, d in itertools.product(means, variances, dists)]
        data, margins = read(), [cm.ArchMargin(**options) for options in candidates]
        ours = partial(cm.select_margins, data, margins, progress=False)
        times = race(ours, partial(_arch_loop, data, candidates), repeats=2)
        at_most(f"select_margins on {sample}, {grid}, against arch", *times, 1.2)


BENCHMARKS = [copula_choice, margin_choice]
