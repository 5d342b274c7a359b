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


def print_shares(description, designs, reps):
    """Run the designs, each a function from a generator to shares by name, and print the means."""
    for name, count, jobs in each_design(description, designs, reps):
        found = seeded_map(partial(_quietly, designs[name]), count, 0, jobs, False, name)
        shares = (100 * pd.DataFrame(found).mean()).round(1)
        print(f"{name}, {count} samples, in percent\n{shares.to_string()}\n", flush=True)
