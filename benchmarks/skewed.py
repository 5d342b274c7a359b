"""The skewed t copulas' fits, with all their errors, against the t copula's."""

from functools import partial

from threadpoolctl import threadpool_limits

import copulamodels as cm
from benchmarks.common import at_most, race, table
from copulamodels import families as f
from copulamodels.dynamics import DCC, DECO, GAS, MarkovSwitching, Patton

KINDS = ("azzalini", "hyperbolic")
SHRUNKEN = DCC(corrected=True, target="shrinkage")


def _fit(data, family, dynamics, method):
    model = cm.CopulaModel(
        data, family, cm.ArchMargin(dist="t"), dynamics=dynamics, overlap="partial"
    )
    return model.fit(method, progress=False).bse


def _against_t(name, data, designs, repeats):
    for label, (dynamics, method) in designs.items():
        families = [f.StudentT(), *(f.SkewedT(kind=kind) for kind in KINDS)]
        with threadpool_limits(1):
            fits = (partial(_fit, data, family, dynamics, method) for family in families)
            of_t, *times = race(*fits, repeats=repeats)
        for kind, time in zip(KINDS, times, strict=True):
            at_most(f"Skewed t, {kind}, {label}, {name}, against the t", time, of_t, 4)


def _designs(**dynamics):
    return {name: (one, "msmle") for name, one in dynamics.items()}


def skewed_pairs():
    designs = _designs(
        constant=None, Patton=Patton(), GAS=GAS(), DCC=DCC(), regimes=MarkovSwitching()
    )
    _against_t("large and small stocks", table("sp100_sp600.csv"), designs, 2)
    _against_t("two Dow stocks", table("dow_1995_2008_returns.csv")[["GE", "XOM"]], designs, 2)


def skewed_panels():
    designs = _designs(constant=None, DCC=SHRUNKEN, DECO=DECO()) | {
        "composite DCC": (DCC(), "composite")
    }
    us = table("us_ragged_returns.csv")
    _against_t("ten Dow stocks", table("dow_1995_2008_returns.csv").iloc[:, :10], designs, 2)
    _against_t("ten ragged stocks", us[us.count().nsmallest(30).index[::3]][-3000:], designs, 1)
    _against_t("50 US stocks", us.dropna(axis=1).iloc[-2000:, :50], designs, 1)


BENCHMARKS = [skewed_pairs, skewed_panels]
