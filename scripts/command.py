"""The command line that the simulation scripts share."""

import argparse
import warnings
from functools import partial

import pandas as pd

from copulamodels.common.parallel import seeded_map


def each_design(description, designs, reps):
    """The designs that the user names, by default all, each with the replications and workers."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("designs", nargs="*", default=list(designs), help=", ".join(designs))
    parser.add_argument("--reps", type=int, default=reps)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    for unknown in set(options.designs) - set(designs):
        parser.error(f"unknown design {unknown!r}; the designs are {', '.join(designs)}")
    return [(design, options.reps, options.jobs) for design in options.designs]


def _quietly(design, _, rng):
    with warnings.catch_warnings(action="ignore"):
        return design(rng)


def print_shares_of(name, design, reps, jobs):
    """Run a design, which is a function from a generator to shares by name, and print the means."""
    found = seeded_map(partial(_quietly, design), reps, 0, jobs, False, name)
    shares = (100 * pd.DataFrame(found).mean()).round(1)
    print(f"{name}, {reps} samples, in percent\n{shares.to_string()}\n", flush=True)


def print_shares(description, designs, reps):
    """:func:`print_shares_of` each design that the user names."""
    for name, count, jobs in each_design(description, designs, reps):
        print_shares_of(name, designs[name], count, jobs)
