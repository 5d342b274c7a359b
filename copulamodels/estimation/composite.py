"""The composite likelihood: the margins as in the multi-stage estimator, and then the pairs."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from copulamodels.common.labels import label_text
from copulamodels.common.messages import Note, listed, quoted
from copulamodels.common.options import choose
from copulamodels.data.checks import MIN_DATES
from copulamodels.estimation import multistage
from copulamodels.estimation.inversion import definite
from copulamodels.estimation.search import Pairs, Settings, Solution
from copulamodels.exceptions import DataError, DataWarning
from copulamodels.families.kernel import lifted, lowered
from copulamodels.families.measures import PairMap
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.structure import Structure
from copulamodels.numerics import correlation


def read_pairs(pairs: Any, columns: Sequence[str]) -> Pairs:
    """The user's ``pairs``: one of the two words, or the names of each pair's columns."""
    if isinstance(pairs, str):
        return choose("pairs", pairs, ("all", "adjacent"))
    found: dict[frozenset[str], tuple[str, str]] = {}
    for pair in pairs if isinstance(pairs, Iterable) else [pairs]:
        labels: list[Hashable] = (
            [pair] if isinstance(pair, str) or not isinstance(pair, Iterable) else list(pair)
        )
        names = [label_text(label) for label in labels]
        if len(names) != 2 or names[0] == names[1]:
            raise ValueError(
                f"pairs must be 'all', 'adjacent' or a list of pairs of two columns, such as "
                f"[{tuple(columns[:2])}]; it has {pair!r}."
            )
        if unknown := [name for name in names if name not in columns]:
            raise ValueError(
                f"Unknown series {unknown[0]!r} in pairs. The valid options are "
                f"{quoted(columns, 40)}."
            )
        if frozenset(names) in found:
            raise ValueError(f"pairs has {quoted(names)} more than once.")
        found[frozenset(names)] = names[0], names[1]
    if not found:
        raise ValueError("pairs is empty. Give 'all', 'adjacent' or a list of pairs of columns.")
    return tuple(found.values())


def with_pairs(structure: Structure, pairs: Pairs | None) -> Structure:
    """``structure`` under the composite likelihood of those of ``pairs`` whose columns it has."""
    if pairs is None:
        return structure
    k, place = len(structure.marginals), {name: j for j, name in enumerate(structure.columns)}
    if pairs == "all":
        found = np.transpose(correlation.pairs(k))
    elif pairs == "adjacent":
        found = np.arange(k - 1)[:, None] + np.arange(2)
    else:
        kept = [pair for pair in pairs if all(name in place for name in pair)]
        found = np.array([sorted(place[name] for name in pair) for pair in kept], int).reshape(
            -1, 2
        )
    if not (structure.terms.pair_counts[*found.T] >= MIN_DATES).any():
        raise DataError(f"None of the pairs shares {MIN_DATES} dates.")
    return replace(structure, pairs=np.ascontiguousarray(found))


def check(likelihood: Likelihood) -> None:
    """Raise unless the pairs have densities of their own, which bear on every free parameter."""
    structure, stage = likelihood.structure, likelihood.copula
    recursion, pairs = stage.part.recursion, structure.pairs
    if recursion is not None:
        recursion.pairwise()
    assert pairs is not None
    pairs = pairs[structure.terms.pair_counts[*pairs.T] > 0]
    numbers = correlation.pair_number(pairs[:, 0], pairs[:, 1], stage.kernel.k)
    pair_map = PairMap.of(stage.kernel, numbers)
    records, start = likelihood.parameters[likelihood.copula_slice], stage.part.offset
    positions = (
        stage.part.segments.sources - start
        if stage.part.varies
        else np.arange(len(stage.chart.free))
    )
    unread = ~np.isin(positions[stage.chart.free], pair_map.sources) & (
        positions[stage.chart.free] >= 0
    )
    if unread.any():
        raise ValueError(
            f"No pair bears on {listed([records[i].name for i in np.flatnonzero(unread)])}. Use "
            "pairs='all'."
        )
    if stage.kernel.derives_pairs:
        _check_loadings(pair_map, stage.chart.free[: stage.kernel.movable.stop])


def _check_loadings(pair_map: PairMap, free: Any) -> None:
    """Raise unless the pairs' correlations determine the ``free`` loadings."""
    entries = np.random.default_rng(0).uniform(0.5, 1.5, free.size + 1)[pair_map.sources]
    slopes = np.zeros((len(entries), free.size + 1))
    np.add.at(
        slopes, (np.arange(len(entries))[:, None], pair_map.sources), pair_map.slopes(entries)[:, 0]
    )
    slopes = slopes[:, :-1][:, free]
    if np.linalg.matrix_rank(slopes.T @ slopes, hermitian=True) < free.sum():
        raise ValueError("These pairs are too few to tell the loadings apart. Use pairs='all'.")


def solve(likelihood: Likelihood, settings: Settings) -> Solution:
    """The maximum, with any matrix of correlations made positive definite."""
    solution, structure = multistage.solve(likelihood, settings), likelihood.structure
    solution.root, stage = solution.x.copy(), likelihood.copula
    for block in likelihood.matrices:
        values = block.matrix(solution.x)[correlation.pairs(len(structure.marginals))]
        floor = np.max(stage.kernel.floor(likelihood.copula_path(solution.x)))
        values, note = definite(lowered(floor, values), ~block.owned)
        solution.x[block.coordinates] = lifted(floor, values)[block.owned]
        solution.notes += [note] if note else []
    assert structure.pairs is not None
    if structure.copula.recursion is not None:
        left_out = structure.pairs[structure.terms.pair_counts[*structure.pairs.T] < MIN_DATES]
        names = [" and ".join(repr(structure.columns[j]) for j in pair) for pair in left_out]
        text = (
            f"These pairs share under {MIN_DATES} dates, too few for a target of their own, and "
            f"are left out of the composite likelihood: {listed(names, 6, '; ')}."
        )
        solution.notes += [Note(text, DataWarning)] if names else []
    return solution
