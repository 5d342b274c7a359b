"""A look for other stable maxima in one moving parameter's omega, alpha and beta.

A few hundred rough searches climb the likelihood that ``tabulated.py`` gives. Their random starts
have a fixed seed, so a fit depends on its data alone. A start is made from a *level*, at which the
link's argument would rest, and a *persistence*, the share of a disturbance that lasts one date.
"""

from collections.abc import Sequence

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.design import DesignColumn
from copulamodels.core.region import Region
from copulamodels.dynamics.link import Link
from copulamodels.dynamics.scalar.tabulated import Tables
from copulamodels.dynamics.state_filter import StateFilter
from copulamodels.optimize.batch import BatchSearch

_MOST_MAXIMA = 12
# A point this little above the known one, with no valley between, differs by the tables' error.
_TABLE_ERROR = 0.005


def _levels(tables: Tables, rng: np.random.Generator, count: int) -> Array:
    """Random levels around the first value and the axis' centre."""
    centre, spread = tables.axis
    return rng.uniform(tables.first, centre, count) + rng.normal(0.0, spread / 4, count)


def _log_uniform(rng: np.random.Generator, low: float, high: float, count: int) -> Array:
    return np.exp(rng.uniform(np.log(low), np.log(high), count))


def _patton_starts(tables: Tables, rng: np.random.Generator, is_alone: bool) -> Array:
    """``is_alone`` says that no other parameter of the family moves."""
    lasting = 1.0 - _log_uniform(rng, 0.003, 1.0, 80)
    if is_alone:
        others = [rng.uniform(-1.0, 1.0, 80), 1.03 - _log_uniform(rng, 0.01, 0.3, 80)]
    else:  # one of two tail coefficients often has maxima where it alternates
        others = [-_log_uniform(rng, 0.2, 5.0, 160)]
    levels, persistences = _levels(tables, rng, 240), np.concatenate([lasting, *others])
    link, averages = tables.link, tables.averages[1:]
    unit = (0.01 + np.abs(1.0 - persistences)) ** 0.7 * np.maximum(1.0, np.abs(levels) / 2)
    alpha = rng.normal(0.0, 0.5, levels.size) * unit / (averages.std() or 1.0)
    beta = persistences / link.slope(levels)
    return np.column_stack(
        [levels - beta * link(levels) - alpha * np.median(averages), alpha, beta]
    )


def gas_alpha_unit(link: Link, f: float) -> float:
    """The unit of the start values of GAS's alpha, where the link's argument is about ``f``."""
    return 1.0 if link.side else 3.0 + abs(f) / 2


def _gas_starts(tables: Tables, rng: np.random.Generator) -> Array:
    lasting, alternating = _log_uniform(rng, 3e-4, 1.0, 104), _log_uniform(rng, 3e-3, 0.3, 24)
    beta = np.concatenate([1.0 - lasting, rng.uniform(-1.0, 1.0, 47), alternating - 1.0])
    unit = gas_alpha_unit(tables.link, tables.axis.centre)
    alpha = unit * _log_uniform(rng, 0.01, 0.3, beta.size) * np.sqrt(1.001 - beta**2)
    return np.column_stack([(1.0 - beta) * _levels(tables, rng, beta.size), alpha, beta])


def coefficient_sets(columns: Sequence[DesignColumn], row: int) -> list[list[int]]:
    """The coordinates of one parameter's omega, alpha and beta, in the sets that move together.

    The first set has them all. If they break, each segment's own coefficients are a further set.
    """
    own = [i for i, c in enumerate(columns) if c.position // 3 == row and c.values.any()]
    sets = [own] if own else []
    for date in sorted({columns[i].values.argmax() for i in own}):
        segment = [i for i in own if columns[i].values[date]]
        if segment not in sets:
            sets.append(segment)
    return sets


def survey(
    tables: Tables,
    region: Region,
    run: StateFilter,
    row: int,
    columns: Sequence[DesignColumn],
    which: list[int],
) -> list[tuple[Array, float]]:
    """Steps in the coordinates from ``run`` to other stable maxima, each with its rough gain.

    Only the coordinates ``which``, of the ``row``-th moving parameter, change. The values of one
    coefficient before and after a break change alike. ``region`` bounds all the coefficients.
    """
    own, terms = slice(3 * row, 3 * row + 3), [columns[i].position % 3 for i in which]
    psi, moved = run.inputs.psi[own], np.zeros((3, run.n))
    np.add.at(moved, terms, [columns[i].values for i in which])
    current = psi[:, moved.sum(axis=0).argmax()]
    held = psi - moved * current[:, None]
    gaps = moved * held  # each segment's coefficients must stay within the bounds
    bounds = region.lower[own] - gaps.min(axis=1), region.upper[own] - gaps.max(axis=1)
    search = BatchSearch(
        tables.likelihood(held, moved), *np.where(moved.any(axis=1), bounds, current)
    )

    rng = np.random.default_rng(0)
    if tables.averages.size:
        starts = _patton_starts(tables, rng, is_alone=len(run.inputs.moving) == 1)
        found = search.climb(starts, [(96, 22), (16, 30)])
    else:
        found = search.climb(_gas_starts(tables, rng), [(64, 10), (16, 16)])
    # The known point goes first, to remove any lower one that no valley parts from it.
    found = search.likelihood(np.vstack([current, found.x[found.leaders(_MOST_MAXIMA)]]))
    found.value[0] += _TABLE_ERROR
    steps = np.zeros((len(found.x), len(columns)))
    steps[:, which] = (found.x - current)[:, terms]
    return [(steps[i], found.value[i] - found.value[0]) for i in search.separate(found) if i > 0]
