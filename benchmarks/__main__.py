"""Measure the speed targets: ``python -m benchmarks [name ...]``."""

import sys

from benchmarks import (
    afterwards,
    choice,
    copulas,
    drivers,
    dynamics,
    forecasts,
    growth,
    inputs,
    models,
    moments,
    monitor,
    moving,
    recommended,
    skewed,
    specification,
    spillovers,
    vines_and_regimes,
    wide,
)
from benchmarks.common import Unavailable

if __name__ == "__main__":
    known = {
        run.__name__: run
        for module in (
            models,
            copulas,
            choice,
            wide,
            dynamics,
            moving,
            vines_and_regimes,
            moments,
            specification,
            forecasts,
            afterwards,
            recommended,
            spillovers,
            drivers,
            skewed,
            monitor,
            inputs,
            growth,
        )
        for run in module.BENCHMARKS
    }
    if not set(sys.argv[1:]) <= set(known):
        sys.exit(f"The benchmarks are {', '.join(known)}.")
    print("| benchmark | measured (ours, the peer's) | target | |\n| --- | --- | --- | --- |")
    for name in sys.argv[1:] or known:
        try:
            known[name]()
        except Unavailable as reason:
            print(f"| {name} | not measured: {reason} | | |")
