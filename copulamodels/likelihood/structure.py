"""A model's parts on their samples, and the names of its parameters."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from copulamodels._typing import Array
from copulamodels.data.checks import check_distinct_movement, check_overlap, common_rows
from copulamodels.exceptions import DataError
from copulamodels.likelihood.breaks import check_dates
from copulamodels.likelihood.copula_stage import CopulaPart
from copulamodels.margins.base import Marginal


def role_of(name: str) -> str:
    """The last part of a parameter's name, without any date: beta for ``copula.rho.beta@1999``."""
    return name.partition("@")[0].rpartition(".")[2]


@dataclass(frozen=True)
class Structure:
    """The margins and the copula of one model. ``index`` labels the rows that they refer to.

    A parameter that a margin or the family was given is no parameter of the model, and has no
    entry in :attr:`names`.
    """

    marginals: tuple[Marginal, ...]
    copula: CopulaPart
    index: pd.Index
    # The margins' multi-stage estimates, where an earlier fit has found them.
    margin_starts: tuple[Array, ...] = ()

    @property
    def columns(self) -> list[str]:
        """The names of the series."""
        return [marginal.column.name for marginal in self.marginals]

    @property
    def parts(self) -> list[Marginal | CopulaPart]:
        """The margins, and then the copula."""
        return [*self.marginals, self.copula]

    @cached_property
    def overlap(self) -> Array:
        """The rows on which every margin has a term."""
        return common_rows([marginal.rows for marginal in self.marginals])

    @cached_property
    def places(self) -> dict[str, tuple[int, int]]:
        """Each parameter's part, and its position within that part."""
        places = {}
        for number, (prefix, part) in enumerate(
            zip([*self.columns, "copula"], self.parts, strict=True)
        ):
            for position, name in enumerate(part.names):
                if f"{prefix}.{name}" in places:
                    raise DataError(
                        f"Two parameters would be named '{prefix}.{name}'. Rename the column."
                    )
                if position not in part.given:
                    places[f"{prefix}.{name}"] = (number, position)
        return places

    @property
    def names(self) -> list[str]:
        """The names of the parameters, in order."""
        return list(self.places)

    @property
    def targets(self) -> int:
        """The number of parameters that have no name, since sample moments estimate them."""
        return self.copula.recursion.targets if self.copula.recursion else 0

    def check(self) -> None:
        """Raise unless the overlap can identify a copula, and every regime has its dates."""
        row_sets = [marginal.rows for marginal in self.marginals]
        check_overlap(self.columns, row_sets, self.overlap, self.index)
        samples = [*row_sets, self.overlap]
        for prefix, part, rows in zip([*self.columns, "copula"], self.parts, samples, strict=True):
            check_dates(part.regimes, rows, prefix, part.names, self.index)
        shared = [m.values[self.shared(m)] for m in self.marginals]
        check_distinct_movement(self.columns, np.array(shared))

    def shared(self, marginal: Marginal) -> Array | slice:
        """The positions of the overlap among a margin's rows."""
        if marginal.rows.size == self.overlap.size:
            return slice(None)
        return np.searchsorted(marginal.rows, self.overlap)

    def by_part(self, values: Mapping[str, float]) -> list[dict[int, float]]:
        """Values by name as values by position, for each part."""
        out: list[dict[int, float]] = [{} for _ in self.parts]
        for name, value in values.items():
            if name not in self.places:
                raise ValueError(unknown_parameter(name, self.names))
            part, position = self.places[name]
            out[part][position] = value
        return out

    @cached_property
    def complete(self) -> Array:
        """The rows on which every series is observed, held-back ones included."""
        return common_rows([marginal.column.rows for marginal in self.marginals])

    def between(self, start: int, stop: int) -> "Structure":
        """Every series on the rows from ``start`` up to ``stop``, which is left out."""
        cut = [
            marginal.on(slice(*np.searchsorted(marginal.column.rows, [start, stop]).tolist()))
            for marginal in self.marginals
        ]
        structure = Structure(tuple(cut), self.copula, self.index)
        structure.check()
        return structure

    def cut_to_overlap(self) -> "Structure":
        """Every series from the first to the last date on which all are observed."""
        return self.between(self.complete[0], self.complete[-1] + 1)

    def started_on(self, stop: int) -> "Structure":
        """The model as it was fitted to the rows before ``stop``, and carried on over the rest."""
        marginals = [m.started_on(int((m.column.rows < stop).sum())) for m in self.marginals]
        copula = self.copula.started_on(int((self.overlap < stop).sum()))
        return Structure(tuple(marginals), copula, self.index)

    def with_series(self, series: Sequence[Array]) -> "Structure":
        """The same model on other values for the same dates."""
        pairs = zip(self.marginals, series, strict=True)
        marginals = tuple(marginal.on(slice(None), values) for marginal, values in pairs)
        return Structure(marginals, self.copula, self.index)


def unknown_parameter(name: object, names: Sequence[str]) -> str:
    """The message for a name that is not among ``names``."""
    shown = names if len(names) <= 40 else difflib.get_close_matches(str(name), names, 10, 0.0)
    kind = "valid" if len(names) <= 40 else "nearest valid"
    return f"Unknown parameter {name!r}. The {kind} names are {', '.join(shown) or 'none'}."
