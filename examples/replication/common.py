"""What the replication scripts share: their command line, data files and side-by-side tables."""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from files import read_table

import copulamodels as cm

PUBLISHED = Path(__file__).with_name("published")


class NoData(Exception):
    """A part needs a file that the data folder lacks."""


class Run:
    """One run's options. ``parts`` are the script's functions, which each take the run."""

    def __init__(self, description, parts):
        self.parts = {part.__name__: part for part in parts}
        parser = argparse.ArgumentParser(
            description=description, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        parser.add_argument("data", type=Path, help="the folder with the data files")
        parser.add_argument("--parts", nargs="+", choices=self.parts, default=list(self.parts))
        parser.add_argument("--quick", action="store_true", help="a few small replications")
        parser.add_argument("--reps", type=int, help="replications; by default the paper's")
        parser.add_argument("--jobs", type=int, default=-1, help="workers; by default all cores")
        parser.add_argument(
            "--out", type=Path, default=Path("replication"), help="for figures and checkpoints"
        )
        self.options = parser.parse_args()
        if not self.options.data.is_dir():
            parser.error(f"there is no folder {self.options.data}")
        self.quick, self.out = self.options.quick, self.options.out
        self.parallel = {"n_jobs": 1 if self.quick else self.options.jobs, "progress": False}

    def main(self):
        os.environ.setdefault("MPLBACKEND", "agg")
        warnings.formatwarning = lambda text, kind, *_: f"{kind.__name__}: {text}\n"
        self.out.mkdir(parents=True, exist_ok=True)
        print("A star marks a gap beyond Monte Carlo error. The manual gives the causes.")
        if self.quick or self.options.reps:
            print("This run does not have the paper's replications, so its stars mean little.")
        for name in self.options.parts:
            try:
                self.parts[name](self)
            except NoData as missing:
                print(f"\nSkipped {name}: {missing} is not in the data folder. See --help.")

    def reps(self, papers, quick=2):
        return self.options.reps or (quick if self.quick else papers)

    def some(self, designs):
        """All the designs, or in a quick run the first."""
        return list(designs)[: 1 if self.quick else None]

    def has(self, name):
        return (self.options.data / name).exists()

    def read(self, name, *columns):
        if not self.has(name):
            raise NoData(name)
        try:
            table = read_table(self.options.data / name, list(columns))
        except ValueError as cause:
            raise SystemExit(f"Cannot read {name}: {cause}. --help describes the file.") from cause
        print(f"\nData: {name}, from {table.index.min():%Y-%m-%d} to {table.index.max():%Y-%m-%d}")
        return table

    def monte_carlo(self, name, truth, nobs, estimators, reps, **keywords):
        """A study with its own seed and checkpoint, so that a run can be stopped and resumed."""
        file = self.out / ("".join(c if c.isalnum() else "-" for c in name) + ".jsonl")
        options = {"checkpoint": file, "rng": list(name.encode()), **self.parallel, **keywords}
        return cm.monte_carlo(truth, nobs, estimators, self.reps(reps), **options)

    def save(self, ax, name):
        from matplotlib import pyplot as plt

        ax.figure.savefig(self.out / f"{name}.png", dpi=60 if self.quick else 200)
        plt.close(ax.figure)


def cut_to(prices, first, last):
    """The paper's period, with a word if the data miss part of it."""
    table, month = prices[first:last], pd.Timedelta(days=31)
    dates = table.dropna(how="all").index
    if dates.empty:
        raise NoData(f"the period from {first} to {last}")
    if dates[0] > pd.Timestamp(first) + month or dates[-1] < pd.Timestamp(last) - month:
        print(f"The data cover only part of the paper's period, {first} to {last}. Expect gaps.")
    return table


def flat(table):
    """``table`` with the levels of its row labels joined by spaces."""
    return table.set_axis([" ".join(map(str, key)) for key in table.index])


def estimates(res, column, copula=False):
    """A result's estimates and errors in two columns; with ``copula``, the copula's alone."""
    table = pd.DataFrame({column: res.params, f"{column} se": res.bse})
    own = table.filter(like="copula.", axis=0).rename(lambda name: name.removeprefix("copula."))
    return own if copula else table


def published(name):
    """A table of a paper, as text, which keeps the digits that it printed."""
    return pd.read_csv(PUBLISHED / f"{name}.csv", index_col=0, dtype=str)


def beside(title, name, ours, errors=None):
    """Print each published figure and then ours.

    ``errors`` are our Monte Carlo errors. A star marks a gap of over three errors of the
    difference, with the paper's error taken to be as large as ours, and its rounding allowed for.
    """
    printed = published(name)
    printed = printed.loc[printed.index.isin(ours.index), printed.columns.isin(ours.columns)]
    cells = printed.fillna("")
    for (row, column), text in printed.stack().dropna().items():
        value, digits = ours.loc[row, column], len(text.partition(".")[2])
        star = " "
        if errors is not None and column in errors:
            allowed = 3 * np.sqrt(2) * errors.loc[row, column] + 0.5 * 10.0**-digits
            star = " " if abs(value - float(text)) <= allowed else "*"
        cells.loc[row, column] = f"{text} | {value:.{digits}f}{star}"
    print(f"\n{title} (published | ours)\n{cells.to_string()}", flush=True)
