"""Timing, data and reporting for the benchmarks. Every target is a ratio within one run."""

import multiprocessing
import os
import resource
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import copulamodels as cm

DATA = os.environ.get("COPULAMODELS_DATA")
YEN_AND_EURO = {
    "yen": {"mean": "AR", "lags": [1, 10], "dist": "t"},
    "euro": {"vol": "Constant", "dist": "t"},
}


class Unavailable(Exception):
    """A peer or a data file is missing, so this benchmark cannot be measured here."""


def seconds(function):
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        function()
    return time.perf_counter() - start


def race(*functions, repeats=7):
    """The best time of each function, taking turns so that all meet the same load."""
    rounds = [[seconds(function) for function in functions] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def _measured(function, arguments):
    elapsed = function(*arguments)
    unit = 1 if sys.platform == "darwin" else 1024
    return elapsed, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def in_new_process(function, *arguments):
    """What ``function`` returns, and the peak memory in GB of a process that does nothing else."""
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(_measured, (function, arguments))


def _report(name, found, met, target):
    print(f"| {name} | {found} | {target} | {'met' if met else 'MISSED'} |", flush=True)


def show_time(value):
    return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"


def at_most(name, ours, peer, limit):
    found = f"{ours / peer:.2f} times ({show_time(ours)}, {show_time(peer)})"
    _report(name, found, ours <= limit * peer, f"at most {limit}")


def faster(name, ours, peer, factor):
    found = f"{peer / ours:.1f} times as fast ({show_time(ours)}, {show_time(peer)})"
    _report(name, found, peer >= factor * ours, f"at least {factor}")


def under(name, value, limit, unit):
    _report(name, f"{value:.3g} {unit}", value < limit, f"under {limit} {unit}")


def table(file, **options):
    if not (DATA and Path(DATA, file).exists()):
        raise Unavailable(f"COPULAMODELS_DATA names no folder with {file}")
    return pd.read_csv(Path(DATA, file), **{"index_col": 0, "parse_dates": True} | options)


def returns(file):
    return cm.log_returns(table(file))


def yen_and_euro():
    names = {"jpy_per_usd": "yen", "eur_per_usd": "euro"}
    return returns("fx_boe.csv")[list(names)].rename(columns=names)


def r_seconds(function, **arguments):
    """The time of a function in r_reference/comparisons.R, by R's own clock."""
    from r_reference import bridge

    if bridge.versions("copula") is None:
        raise Unavailable("R's copula cannot be reached through rpy2")
    return bridge.call(function, arguments)["seconds"][0]
