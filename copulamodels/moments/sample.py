"""Moments from ranks, at a cost that is linear in the number of series when they are averaged."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.families.kernel import Kernel
from copulamodels.families.measures import MEASURES, quantile_dependence
from copulamodels.moments.spec import Moments
from copulamodels.numerics import ranks
from copulamodels.numerics.compiled import compiled
from copulamodels.numerics.correlation import pairs


@compiled
def _group_sums(u: Array, members: Array, levels: Array, sums: Array, squares: Array) -> None:
    """Add up each date's sums within the groups, and the sums of squares, of the features whose
    products are Spearman's rho and then each quantile dependence."""
    k, n = u.shape
    for i in range(k):
        group, row, spread = members[i], u[i], 0.0
        for t in range(n):
            spread += (row[t] - 0.5) ** 2
        scale = 1.0 / np.sqrt(spread)
        for t in range(n):
            sums[0, group, t] += (row[t] - 0.5) * scale
        squares[0, group] += 1.0
        for m, q in enumerate(levels):
            unit, hits, upper = 1.0 / np.sqrt(n * min(q, 1.0 - q)), 0, q > 0.5
            for t in range(n):
                hit = (row[t] > q) == upper
                sums[m + 1, group, t] += unit * hit
                hits += hit
            squares[m + 1, group] += hits * unit * unit


@compiled
def _rank_dates(groups: Array, dates: Array, ranks: Array, out: Array) -> None:
    k, n = groups.shape
    for i in range(k):
        ranks[:] = 0.0
        for t in dates:
            ranks[groups[i, t]] += 1.0
        below = 0.0
        for group in range(n):
            size = ranks[group]
            ranks[group] = (below + 0.5 * (size + 1.0)) / (n + 1.0)
            below += size
        for position, t in enumerate(dates):
            out[i, position] = ranks[groups[i, t]]


def resampled_ranks(groups: Array, dates: Array) -> Array:
    """The scaled average ranks of the columns ``dates`` of a sample given by its tie ``groups``."""
    out = np.empty(groups.shape)
    _rank_dates(groups, dates, np.empty(groups.shape[1]), out)
    return out


def resampled_dates(n: int, rng: np.random.Generator) -> Array:
    """One bootstrap replication's dates."""
    return rng.integers(n, size=n)


@compiled
def _rank_row(row: Array, keys: Array, spare: Array, counts: Array) -> None:
    """Overwrite ``row`` with its scaled ranks. ``keys`` starts as a copy of its bits.

    A radix sort orders the values by their first 33 bits, with each one's position in the other
    31. An insertion sort then settles the few that agree so far.
    """
    n, low, sign = row.size, (1 << 31) - 1, -(1 << 63)
    for t in range(n):
        key = keys[t] = (keys[t] ^ ((keys[t] >> 63) | sign)) & ~low | t  # ordered when unsigned
        for digit in range(3):
            counts[digit, (key >> (31 + 11 * digit)) & 2047] += 1
    for digit in range(3):
        starts, below = counts[digit], 0
        for value in range(2048):
            starts[value], below = below, below + starts[value]
        for t in range(n):
            value = (keys[t] >> (31 + 11 * digit)) & 2047
            spare[starts[value]] = keys[t]
            starts[value] += 1
        keys, spare = spare, keys
    for t in range(1, n):
        key, place = keys[t], t
        while place and (keys[place - 1] ^ key) >> 31 == 0:
            if not row[keys[place - 1] & low] > row[key & low]:
                break
            keys[place] = keys[place - 1]
            place -= 1
        keys[place] = key
    for t in range(n):
        row[keys[t] & low] = (t + 1.0) / (n + 1.0)


def distinct_ranks(x: Array) -> Array:
    """Overwrite each row of ``x``, which has no ties, with its scaled ranks."""
    # NumPy's sort is several times slower on some CPUs, where it would take half of a fit.
    spare = np.empty(x.shape[1], np.int64)
    for row in x:
        _rank_row(row, row.copy().view(np.int64), spare, np.zeros((3, 2048), np.int64))
    return x


class _SampleMoments:
    """Moments as a function of scaled ranks, under their ``names``."""

    names: list[str]

    def __call__(self, u: Array) -> Array:
        """The moments of complete ranks of shape ``(k, n)``."""
        raise NotImplementedError

    def of_sample(self, groups: Array, dates: Array) -> Array:
        """The moments on ``dates``, which may repeat, of a sample given by its tie ``groups``."""
        return self(resampled_ranks(groups, dates))

    def centre(self, sample: Array, draws: Array) -> Array:
        """What the bootstrap's ``draws`` of the ``sample`` moments are taken to vary about."""
        return sample

    def remarks(self) -> list[str]:
        """What a summary should say of the moments."""
        return []

    def resampled(self, groups: Array, number: int, rng: np.random.Generator) -> Array:
        """The moments of one bootstrap replication of that sample."""
        return self.of_sample(groups, resampled_dates(groups.shape[1], rng))


class PairMoments(_SampleMoments):
    """``Moments`` on given columns: each measure, for each class of pairs in turn."""

    def __init__(self, spec: Moments, columns: Sequence[str]) -> None:
        k = len(columns)
        of_series = list({"all": [""] * k, "pair": columns}.get(str(spec.by), spec.by))
        if len(of_series) != k:
            raise ValueError(f"by has {len(of_series)} entries, but there are {k} series.")
        labels = list(dict.fromkeys(of_series))
        self._spec, self._count = spec, len(labels)
        self._levels = list(spec.quantiles)  # at which a copula, or a simulation of it, is measured
        self._members = np.array([labels.index(label) for label in of_series])
        sizes = np.bincount(self._members)
        ordered = np.outer(sizes, sizes) - np.diag(sizes)  # the pairs of each class, both ways
        self._classes = np.nonzero(np.triu(ordered))
        self._ordered = ordered[self._classes]
        self.n_classes = self._ordered.size
        self._weights = np.ones(k * (k - 1) // 2, dtype=int)  # of the pairs within their classes
        suffixes = [f"[{labels[a]},{labels[b]}]" for a, b in zip(*self._classes, strict=True)]
        measures = [*spec.measures, *(f"quantile_{q:g}" for q in spec.quantiles)]
        self.names = measures if spec.by == "all" else [m + s for m in measures for s in suffixes]

    @cached_property
    def _class_of_pair(self) -> Array:
        table = np.zeros((self._count, self._count), dtype=int)
        table[self._classes] = table[self._classes[::-1]] = np.arange(self.n_classes)
        return table[tuple(self._members[side] for side in pairs(self._members.size))]

    def _averaged(self, by_pair: Array) -> Array:
        classes = self._class_of_pair
        return np.bincount(classes, self._weights * by_pair) / np.bincount(classes, self._weights)

    def _kendall(self, u: Array) -> Array:
        orders = [ranks.Ordering(row) for row in u]
        each = zip(*pairs(len(u)), strict=True)
        taus = [ranks.kendall_tau(orders[i], orders[j])[0] for i, j in each]
        return self._averaged(np.array(taus))

    def __call__(self, u: Array) -> Array:
        levels = np.array(self._levels, dtype=float)
        squares = np.zeros((levels.size + 1, self._count))
        sums = np.zeros((*squares.shape, u.shape[1]))
        _group_sums(u, self._members, levels, sums, squares)
        products = np.einsum("man,mbn->mab", sums, sums, optimize=self._count > 3)
        products -= squares[:, :, None] * np.eye(self._count)
        spearman, *quantiles = products[:, *self._classes] / self._ordered
        first = [self._kendall(u) if m == "kendall_tau" else spearman for m in self._spec.measures]
        return np.concatenate([*first, *quantiles])

    def exact(self, kernel: Kernel, theta: Array) -> Array:
        """The moments of the copula itself."""
        pair, thetas = kernel.by_pair(theta)
        distinct, back = np.unique(thetas, axis=0, return_inverse=True)
        values = [MEASURES[name](pair, distinct) for name in self._spec.measures]
        values += [quantile_dependence(pair, distinct, q) for q in self._levels]
        return np.concatenate([self._averaged(row[back.ravel()]) for row in values])


class OwnMoments(_SampleMoments):
    """A user's function of the scaled ranks, which it is given with a row for each date."""

    def __init__(self, function: Callable[[Array], Array], u: Array) -> None:
        self._function = function
        found = function(u.T.copy())
        labels = getattr(found, "keys", lambda: [f"moment_{i + 1}" for i in range(np.size(found))])
        self.names = [str(label) for label in labels()]

    def __call__(self, u: Array) -> Array:
        found = self._function(u.T)
        values = np.ravel(list(found.values()) if isinstance(found, dict) else found).astype(float)
        if values.size != len(self.names) or not np.isfinite(values).all():
            raise ValueError(f"moments must always return {len(self.names)} finite numbers.")
        return values

    def exact(self, kernel: Kernel, theta: Array) -> Array:
        """A function of a sample has no formula."""
        raise ValueError("A function of the ranks has no closed form. Use method='smm'.")
