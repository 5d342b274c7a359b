"""The command line that the simulation scripts share."""

import argparse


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
