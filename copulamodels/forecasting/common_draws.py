"""Draws of several series' innovations on each date, from random numbers that never change.

A measure of such draws moves smoothly from date to date, and each date costs far less than new
draws would. No date's draws depend on another date's parameters.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.families.elliptical.elliptical_kernel import Elliptical
from copulamodels.families.kernel import Kernel
from copulamodels.families.mixture.mixture_family import RegimeKernel
from copulamodels.forecasting.by_date import filtered
from copulamodels.forecasting.conditional import REACH
from copulamodels.likelihood.joint import Likelihood
from copulamodels.margins.fitted_margin import FittedMargin
from copulamodels.numerics import correlation, student
from copulamodels.numerics.compiled import compiled
from copulamodels.numerics.special import logit

# The points on either side of zero in a table of innovations. The error is about 1e-5.
_TABLE_POINTS = 2048
# The lattice of parameters is even in arcsinh(distance from independence / _UNIT), with this
# spacing times the number of parameters. Risk bends most near independence.
_UNIT, _SPACING = 0.2, 0.15

# Takes theta, and a row of the panel that stands for the margins' regimes, to the innovations.
Source = Callable[[Array, int], Array]


@compiled
def _look_up(latent: Array, tables: Array, density: float) -> None:
    """Overwrite each row with its table's value, which is linear in the signed root."""
    for j in range(len(latent)):
        row, table = latent[j], tables[j]
        for i in range(row.size):  # a loop of its own, so that it is vectorised
            place = _TABLE_POINTS + density * np.copysign(np.sqrt(abs(row[i])), row[i])
            row[i] = min(max(place, 0.0), 2.0 * _TABLE_POINTS - 1e-9)
        for i in range(row.size):  # an unsigned index needs no test of its sign
            below = np.uint32(row[i])
            row[i] = table[below] + (row[i] - below) * (table[below + np.uint32(1)] - table[below])


def _innovations(margins: list[FittedMargin], logits: Array, row: int) -> Array:
    return np.array([m.draws(z, row) for m, z in zip(margins, logits, strict=True)])


def _fresh(kernel: Kernel, margins: list[FittedMargin], n: int, seed: int) -> Source:
    """For a copula whose parameters seldom change."""
    return lambda theta, row: _innovations(
        margins, kernel.draw(n, theta, np.random.default_rng(seed)), row
    )


def _elliptical(kernel: Kernel, margins: list[FittedMargin], n: int, seed: int) -> Source:
    """Each date correlates the same spherical draws, and a table turns them into innovations."""
    base, signs = kernel.base, np.where(kernel.flips, -1.0, 1.0)[:, None]
    assert isinstance(base, Elliptical)
    latent = np.empty((kernel.k, n))

    @cache
    def prepared(eta: float, row: int) -> tuple[Array, Array, float]:
        rng = np.random.default_rng(seed)
        spherical = rng.standard_normal((kernel.k, n))
        if eta:
            spherical /= np.sqrt(2.0 * eta * rng.standard_gamma(0.5 / eta, n))
        reach = np.linalg.norm(spherical, axis=0).max() ** 0.5
        roots = np.linspace(-reach, reach, 2 * _TABLE_POINTS + 1)
        logits = np.clip(student.logit_cdf(roots * np.abs(roots), eta), -REACH, REACH)
        return spherical, _innovations(margins, signs * logits, row), _TABLE_POINTS / reach

    def source(theta: Array, row: int) -> Array:
        rho, eta = base.split(theta)
        spherical, tables, density = prepared(float(eta), row)
        np.matmul(np.linalg.cholesky(correlation.to_matrix(rho)), spherical, out=latent)
        _look_up(latent, tables, density)
        return latent

    return source


def _on_a_lattice(kernel: Kernel, margins: list[FittedMargin], n: int, seed: int) -> Source:
    """Draws are made on a fixed lattice of parameters, and a date mixes its corners' draws.

    The mixture has exact margins. A mean of the corners' draws would have thinner tails.
    """
    simulate, region = kernel.simulator(n, np.random.default_rng(seed)), kernel.region
    origin, spacing = np.maximum(region.lower, 0.0), _SPACING * region.size

    @cache
    def at_corner(theta: tuple[float, ...], row: int) -> Array:
        return _innovations(margins, simulate(np.array(theta)), row)

    def source(theta: Array, row: int) -> Array:
        cell = np.floor(np.arcsinh((theta - origin) / _UNIT) / spacing) + np.array([[0.0], [1.0]])
        low, high = np.clip(origin + _UNIT * np.sinh(spacing * cell), region.lower, region.upper)
        shares = (theta - low) / np.where(high > low, high - low, 1.0)
        corners = np.array(list(itertools.product((False, True), repeat=theta.size)))
        ends = np.rint(n * np.where(corners, shares, 1.0 - shares).prod(axis=1).cumsum()).astype(
            int
        )
        each = zip(np.where(corners, high, low), [0, *ends], ends, strict=False)
        return np.hstack([at_corner(tuple(at), row)[:, a:b] for at, a, b in each if a < b])

    return source


def _of_regimes(kernel: Kernel, margins: list[FittedMargin], n: int, seed: int) -> Source:
    """Each regime has its own draws, of which a date takes as many as the regime is likely."""
    assert isinstance(kernel, RegimeKernel)

    @cache
    def of_regime(regime: int, theta: tuple[float, ...], row: int) -> Array:
        logits = kernel.components[regime].draw(
            n, np.array(theta), np.random.default_rng([seed, regime])
        )
        return _innovations(margins, logits, row)

    def source(theta: Array, row: int) -> Array:
        parts = kernel.parts(theta)
        ends = np.rint(n * np.cumsum([0.0, *(part.weight for part in parts)])).astype(int)
        return np.hstack(
            [
                of_regime(i, tuple(p.theta), row)[:, ends[i] : ends[i + 1]]
                for i, p in enumerate(parts)
            ]
        )

    return source


def draws_by_date(
    likelihood: Likelihood, x: Array, columns: Array, rows: Array, n: int, seed: int
) -> Iterator[tuple[Array, Array, Array]]:
    """For each of ``rows``: the series' locations and scales, and ``n`` draws of their innovations.

    The series must all have a term on those rows. One series alone gets evenly spaced quantiles.
    Each date's draws overwrite those of the date before.
    """
    structure, every = likelihood.structure, likelihood.fitted_margins(x)
    margins = [every[j] for j in columns]
    filters = np.array([filtered(margin, rows) for margin in margins]).T
    regimes = np.sum([margin.marginal.regimes.which(rows) for margin in margins], axis=0)
    first_rows = rows[np.searchsorted(regimes, regimes)].tolist()
    if columns.size == 1:
        logits, thetas = logit((np.arange(n)[None] + 0.5) / n), np.empty((rows.size, 0))
        source: Source = lambda _, row: _innovations(margins, logits, row)  # noqa: E731
    else:
        kernel, sources = likelihood.copula.kernel.subset(columns)
        path = likelihood.copula_path(x, sources, np.searchsorted(structure.overlap, rows))
        thetas, kind = np.broadcast_to(path, (rows.size, sources.size)), _fresh
        if structure.copula.recursion is not None:
            kind = _elliptical if isinstance(kernel.base, Elliptical) else _on_a_lattice
            kind = _of_regimes if isinstance(kernel, RegimeKernel) else kind
        source = kind(kernel, margins, n, seed)
    for t, (location, scale) in enumerate(filters):
        if not t or first_rows[t] != first_rows[t - 1] or (thetas[t] != thetas[t - 1]).any():
            innovations = source(thetas[t], first_rows[t])
        yield location, scale, innovations
