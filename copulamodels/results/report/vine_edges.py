"""The edges of a fitted vine, for its summary and its plot."""

from typing import NamedTuple

import numpy as np

from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.families import Vine
from copulamodels.families.vine.vine_family import Key, edge_name
from copulamodels.results.report.tables import Table


class FittedEdge(NamedTuple):
    """An edge's family, and its measures given its conditioning series on the last date."""

    key: Key
    family: str
    dates: int
    kendall_tau: float
    tail_lower: float
    tail_upper: float


def fitted_edges(fitted: FittedModel) -> list[FittedEdge]:
    """The edges tree by tree; none if the copula is not a vine."""
    vine, kernel = fitted.structure.copula.family, fitted.likelihood.copula.kernel
    if not isinstance(vine, Vine):
        return []
    last = np.atleast_2d(fitted.likelihood.copula_path(fitted.x))[-1]
    vine = vine._with_values(iter(kernel.values(last)), kernel.k)
    each = zip(vine._vine_kernel.pairs, vine._vine_kernel.layout.needs, strict=True)
    dates = {pair.name: fitted.structure.terms.shared(list(series)).size for pair, series in each}
    return [
        FittedEdge(
            key, f._label(), dates.get(edge_name(key), 0), f.kendall_tau(), *f.tail_dependence()
        )
        for key, f in vine.edges.items()
    ]


def edge_table(fitted: FittedModel, brief: bool) -> tuple[list[Table], list[str]]:
    """For a summary: the table of any edges, and its notes. In brief it has the first tree."""
    if not (edges := fitted_edges(fitted)):
        return [], []
    shown = [edge for edge in edges if len(edge.key) == 2 or not brief]
    rows = [["Edge", "Family", "dates", *FittedEdge._fields[3:]]]
    sections: dict[str, int] = {}
    for key, family, dates, *measures in shown:
        sections.setdefault(f"Tree {len(key) - 1}", len(rows))
        figures = [f"{value + 0.0:.4f}" for value in measures]
        rows.append([edge_name(key), family, str(dates or ""), *figures])
    if fitted.structure.terms.is_complete:  # every edge has all the dates
        rows = [row[:2] + row[3:] for row in rows]
    text = "The edge a,b;c joins a and b given c, and its measures are those given c"
    if fitted.structure.copula.varies:
        text += ", after the last break"
    if len(shown) == len(edges):
        text += ". An edge that is not listed is independent."
    else:
        text += ". summary(full=True) lists the later trees."
    given = "The standard errors take the selection of the vine's trees and families as given."
    titles = {row: title for title, row in sections.items()}
    table = Table(rows, "ll".ljust(len(rows[0]), "r"), sections=titles)
    return [table], [text, given] if fitted.fit.method else [text]
