"""The likelihood in one moving parameter's omega, alpha and beta, read from tables.

With any other parameter's path held, each date's log-density depends on one number: the argument
``f`` of the parameter's link. So does the step to the next date. A compiled loop reads both from
tables, for any family and for many coefficients at once. That costs under a tenth of an exact
evaluation, and is accurate enough to tell which maxima are worth an exact search.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.dynamics.link import Link
from copulamodels.dynamics.state_filter import EXPLOSIVE, STUCK_SHARE
from copulamodels.numerics.compiled import compiled_with
from copulamodels.optimize.batch import Batch

# The cells of a table with a row for each date. Each cell costs one evaluation of the density.
_CELLS = 40
# The cells of a table of Patton's link, whose error the recursion multiplies.
_LINK_CELLS = 2048
# No date's log-density is tabulated lower, so that the cubics next to it do not overshoot.
_FLOOR = -50.0
# The nodes end on either side where the mean log-density has fallen below this.
_HOPELESS = -10.0

# The loop's variables, for a pack of coefficients that the processor handles several at a time.
_PACK = 16
_VARIABLES = {
    "coefficients": (3,),
    "f": (),
    "f_slopes": (3,),  # in the coefficients
    "place": (),
    "place_slope": (),  # in f
    "densities": (4,),  # the tables' entries around that place
    "responses": (4,),
    "value": (),
    "gradient": (3,),
    "outer": (3, 3),  # the lower triangle of the outer product of the scores
    "growth": (),  # the most by which a disturbance has grown up to this date
    "amplification": (),  # and up to any date
    "stuck": (),  # the number of dates at an end of the parameter's range
}
_RECORD = np.dtype(
    [(name, "f8", (*shape, _PACK)) for name, shape in _VARIABLES.items()], align=True
)


class _Axis(NamedTuple):
    """The whole line of ``f``, squeezed to a *place* between 0 and 1.

    With ``z = 2 place - 1``, ``f = centre + 2 z spread / (1 - z**2)``.
    """

    centre: float
    spread: float

    @classmethod
    def around(cls, link: Link, first: float) -> "_Axis":
        """An axis around ``first``, or further in if that is next to the lower end of the range."""
        centre = max(first, -2.0) if np.isfinite(link.lower) else first
        is_logarithmic = link.is_logistic or (link.side and not link.gentle)
        return cls(centre, 1.6 if is_logarithmic else max(1.6, abs(centre) / 2))

    def nodes(self, cells: int) -> Array:
        """``f`` at evenly spaced places. The ends repeat, to complete the outermost cubics."""
        z = np.clip(np.arange(-1, cells + 3) * 2.0 / cells - 1.0, -0.995, 0.995)
        return self.centre + 2.0 * z * self.spread / (1.0 - z**2)

    def tabulate(self, at: Callable[[Real], Array]) -> Array:
        """A table ``(dates, nodes)`` for each row of ``at(f)``. The first is the log-density."""

        def column(f: float) -> Array:
            rows = at(f)
            rows[0] = np.where(np.isfinite(rows[0]), np.maximum(rows[0], _FLOOR), _FLOOR)
            return rows

        nodes, middle = self.nodes(_CELLS), _CELLS // 2 + 1
        first = column(nodes[middle])
        tables = np.repeat(first[..., None], nodes.size, axis=-1)
        for side in (range(middle + 1, nodes.size), range(middle - 1, -1, -1)):
            last = first
            for j in side:
                if nodes[j] != nodes[j - side.step] and last[0].mean() > _HOPELESS:
                    last = column(nodes[j])
                tables[..., j] = last
        return tables


def _cubic(entries: Any, i: int, place: float, cells: int) -> tuple[float, float]:
    """The cubic through four entries of a table, and its slope in the place."""
    before, left, right, after = entries[0, i], entries[1, i], entries[2, i], entries[3, i]
    u = place * cells - np.floor(place * cells)
    square, cubic = 0.5 * (before + right) - left, (after - before) * (1 / 6) + 0.5 * (left - right)
    linear = right - left - square - cubic
    slope = linear + u * (2.0 * square + 3.0 * u * cubic)
    return left + u * (linear + u * (square + u * cubic)), cells * slope


@compiled_with(_cubic)
def _run(
    packs: Array,
    densities: Array,
    responses: Array,
    centre: float,
    spread: float,
    low: float,
    high: float,
    averages: Array,
    held: Array,
    moved: Array,
) -> None:
    # The three loops over a pack are apart, because only the second cannot be vectorised.
    cells, response_cells = densities.shape[1] - 4, responses.shape[1] - 4
    is_score_driven = averages.size == 0
    for t in range(len(densities)):
        row, average = (t, 0.0) if is_score_driven else (0, averages[t])
        omega, alpha, beta = held[0, t], held[1, t], held[2, t]
        in_omega, in_alpha, in_beta = moved[0, t], moved[1, t], moved[2, t]
        for number in range(len(packs)):
            p = packs[number]
            for i in range(_PACK):
                root = np.sqrt(spread**2 + (p.f[i] - centre) ** 2)
                scale = 0.5 / (root * (root + spread))
                place = 0.5 + (p.f[i] - centre) * root * scale
                p.place[i] = place if 0.0 <= place <= 1.0 else 0.0  # NaN must not be an index
                p.place_slope[i] = spread * scale
                p.stuck[i] += (p.f[i] < low) | (p.f[i] > high)
            for i in range(_PACK):
                cell, other = np.uint64(p.place[i] * cells), np.uint64(p.place[i] * response_cells)
                for j in range(4):
                    p.densities[j, i] = densities[t, cell + np.uint64(j)]
                    p.responses[j, i] = responses[row, other + np.uint64(j)]
            for i in range(_PACK):
                value, slope = _cubic(p.densities, i, p.place[i], cells)
                p.value[i] += value
                slope *= p.place_slope[i]
                for j in range(3):
                    p.gradient[j, i] += slope * p.f_slopes[j, i]
                    for k in range(3):
                        if k <= j:
                            p.outer[j, k, i] += slope * p.f_slopes[j, i] * slope * p.f_slopes[k, i]
                response, slope = _cubic(p.responses, i, p.place[i], response_cells)
                a = alpha + in_alpha * p.coefficients[1, i]
                b = beta + in_beta * p.coefficients[2, i]
                if is_score_driven:
                    news, state, factor = response, p.f[i], b + a * slope * p.place_slope[i]
                else:
                    news, state, factor = average, response, b * slope * p.place_slope[i]
                p.f[i] = omega + in_omega * p.coefficients[0, i] + a * news + b * state
                p.f_slopes[0, i] = in_omega + factor * p.f_slopes[0, i]
                p.f_slopes[1, i] = in_alpha * news + factor * p.f_slopes[1, i]
                p.f_slopes[2, i] = in_beta * state + factor * p.f_slopes[2, i]
                p.growth[i] = max(p.growth[i] * abs(factor), 1.0)
                p.amplification[i] = max(p.amplification[i], p.growth[i])


@dataclass(frozen=True)
class Tables:
    """Each date's log-density, and what takes ``f`` to the next date. ``f`` starts at ``first``.

    For Patton's recursion ``responses`` is one row with the link, and ``averages`` has each date's
    average of the forcing term. For GAS ``responses`` has each date's scaled score, and
    ``averages`` is empty.
    """

    link: Link
    axis: _Axis
    first: float
    densities: Array
    responses: Array
    averages: Array

    @classmethod
    def of_patton(
        cls, link: Link, first: float, logpdf: Callable[[Real], Array], averages: Array
    ) -> Self:
        """``logpdf(f)`` has one row."""
        axis = _Axis.around(link, first)
        values = link(axis.nodes(_LINK_CELLS))[None]
        return cls(link, axis, first, axis.tabulate(logpdf)[0], values, averages)

    @classmethod
    def of_gas(cls, link: Link, first: float, logpdf_and_score: Callable[[Real], Array]) -> Self:
        """``logpdf_and_score(f)`` has each date's log-density and its scaled score."""
        axis = _Axis.around(link, first)
        densities, scores = axis.tabulate(logpdf_and_score)
        return cls(link, axis, first, densities, scores, np.empty(0))

    def likelihood(self, held: Array, moved: Array) -> Callable[[Array], Batch]:
        """A function of rows of three numbers ``x``, with the coefficients at ``held + moved * x``.

        ``held`` and ``moved`` have a row for omega, alpha and beta, and a column for each date.
        """
        # A date's step uses the next date's average and coefficients.
        steps = [np.roll(by_date, -1, axis=-1) for by_date in (self.averages, held, moved)]

        def at(x: Array) -> Batch:
            packs = np.zeros(-(-len(x) // _PACK), _RECORD)
            packs["coefficients"] = np.resize(x, (len(packs), _PACK, 3)).swapaxes(1, 2)
            packs["f"] = self.first
            _run(packs, self.densities, self.responses, *self.axis, *self.link.stuck_beyond, *steps)
            value, gradient, outer, amplification, stuck = (
                np.moveaxis(packs[name], -1, 1).reshape(-1, *_VARIABLES[name])[: len(x)]
                for name in ("value", "gradient", "outer", "amplification", "stuck")
            )
            value[~np.isfinite(value + outer.sum(axis=(1, 2)))] = -np.inf
            is_stable = (amplification <= EXPLOSIVE) & (stuck <= STUCK_SHARE * len(self.densities))
            return Batch(x, value, gradient, outer + np.tril(outer, -1).mT, is_stable)

        return at
