"""Each pair's bivariate copula, and its measures of dependence by name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.points import Points
from copulamodels.families.kernel import Kernel
from copulamodels.families.rotation import rotate
from copulamodels.numerics.correlation import pairs
from copulamodels.numerics.differences import slope, with_entry
from copulamodels.numerics.interpolation import at_many, once_each

Measure = Callable[[Kernel, Array], Array]

MEASURES: dict[str, Measure] = {
    "kendall_tau": lambda kernel, theta: kernel.kendall_tau(theta),
    "spearman_rho": lambda kernel, theta: kernel.spearman_rho(theta),
    "tail_lower": lambda kernel, theta: kernel.corners(theta)[..., 0, 0],
    "tail_upper": lambda kernel, theta: kernel.corners(theta)[..., 1, 1],
}


def quantile_dependence(kernel: Kernel, theta: Array, q: float) -> Array:
    """``P(U <= q | V <= q)`` up to one half, and ``P(U > q | V > q)`` above it."""
    if q > 0.5:
        kernel, q = rotate(kernel, 180), 1.0 - q
    rows = theta.reshape(int(np.prod(theta.shape[:-1])), theta.shape[-1])
    diagonal = Points.from_uniforms(np.full((len(rows), 2), q))
    return (kernel.cdf(diagonal, rows) / q).reshape(theta.shape[:-1])


def headline_measures(kernel: Kernel) -> dict[str, Measure]:
    """What a summary shows: Kendall's tau, and the two tails' limits unless those say nothing."""
    if not kernel.has_degenerate_tails:
        return {name: MEASURES[name] for name in ("kendall_tau", "tail_lower", "tail_upper")}
    at_levels = {f"quantile_{q:g}": partial(quantile_dependence, q=q) for q in (0.05, 0.95)}
    return {"kendall_tau": MEASURES["kendall_tau"], **at_levels}


def by_pair(measure: Measure, kernel: Kernel, theta: Array) -> Array:
    """``measure`` along a last axis over the pairs, which has length one if all are alike."""
    return measure(*kernel.by_pair(theta))


def along_path(name: str, pair: Kernel, thetas: Array) -> Array:
    """A measure at each ``theta`` along the last axis. Among very many, one that is an integral is
    interpolated."""
    measure = partial(MEASURES.get(name) or headline_measures(pair)[name], pair)
    if name.startswith("tail") or name in pair.base.closed_forms:
        return measure(thetas)
    rows = thetas.reshape(int(np.prod(thetas.shape[:-1])), thetas.shape[-1])
    # An interpolant can pass the ends by its error.
    return np.clip(at_many(measure, rows), -1.0, 1.0).reshape(thetas.shape[:-1])


def all_measures(pair: Kernel, thetas: Array, which: Mapping[str, Measure]) -> Array:
    """The measures at each row of ``thetas``: shape ``(n, len(which))``."""
    return once_each(lambda rows: np.stack([m(pair, rows) for m in which.values()], -1), thetas)


def measure_slopes(
    pair: Kernel, thetas: Array, relative_step: float, which: Mapping[str, Measure]
) -> Array:
    """The derivatives of :func:`all_measures`, along a new last axis over the coordinates."""
    region, steps = pair.region, relative_step * np.maximum(np.abs(thetas), 0.1)
    out = np.zeros((len(thetas), len(which), thetas.shape[1]))
    for i, values in enumerate(thetas.T):
        above = with_entry(thetas, i, np.minimum(values + steps[:, i], region.upper[i]))
        is_blocked = (above @ region.matrix.T < region.offset - 1e-9).any(axis=1)
        ends = region.lower[i], np.where(is_blocked, values, region.upper[i])

        def measures(at: Array, i: int = i) -> Array:
            return all_measures(pair, with_entry(thetas, i, at), which).T

        with np.errstate(invalid="ignore"):  # a mixture's weight may have no room either way
            found = slope(measures, values, steps[:, i], *ends)
        out[..., i] = np.where(ends[0] < ends[1], found, 0.0).T
    return out


@dataclass(frozen=True)
class PairMap:
    """``sources`` has a row for each pair, with the positions in ``theta`` that the pair reads.

    Those entries are the ``theta`` of the bivariate ``kernel``, unless ``derive`` turns them into
    it, as for a correlation that is a product of loadings. The derived entry comes first, and the
    last ones are copied. If all pairs are alike there is one row.
    """

    kernel: Kernel
    sources: Array
    derive: Callable[[Array], Array] | None = None

    @classmethod
    def of(cls, whole: Kernel, numbers: Array | slice = slice(None)) -> "PairMap":
        """The pairs at the places ``numbers`` in the list of all pairs."""
        numbers = slice(None) if whole.exchangeable else numbers
        if not whole.has_pairs and not isinstance(numbers, slice) and numbers.size == 1:
            margin, sources = whole.subset(np.array(pairs(whole.k))[:, numbers[0]])
            kernel, sources = margin.by_pair(sources.astype(float))
            return cls(kernel, sources.astype(int))
        if whole.derives_pairs:
            return cls(*whole.derived_pairs(numbers))
        kernel, sources = whole.by_pair(np.arange(len(whole.parameters), dtype=float))
        return cls(kernel, sources[numbers].astype(int))

    def thetas(self, entries: Array) -> Array:
        """Each pair's ``theta``, from its ``entries``, whose last two axes are those of sources."""
        return entries if self.derive is None else self.derive(entries)

    def slopes(self, entries: Array) -> Array:
        """The derivatives of :meth:`thetas`, along a new last axis over the entries."""
        moves = np.eye(entries.shape[-1])
        if self.derive is None:
            return np.broadcast_to(moves, (*entries.shape, len(moves)))
        return np.stack([self.derive(entries + 1e-30j * move).imag / 1e-30 for move in moves], -1)
