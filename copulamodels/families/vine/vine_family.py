"""The ``Vine`` family: its edges under the user's labels."""

import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copulamodels.common.aliases import Array, Real
from copulamodels.common.labels import label_text
from copulamodels.common.limits import check_size
from copulamodels.common.messages import quoted
from copulamodels.common.options import count
from copulamodels.core.points import Points
from copulamodels.families import measures
from copulamodels.families.family import Family
from copulamodels.families.independence import Independence
from copulamodels.families.kernel import Kernel
from copulamodels.families.vine import conversion
from copulamodels.families.vine.layout import Layout
from copulamodels.families.vine.simulated_pairs import SobolDraws
from copulamodels.families.vine.trees import Edge, Trees, full_trees, with_absent_edges
from copulamodels.families.vine.vine_kernel import VineKernel
from copulamodels.numerics.correlation import to_matrix

Key = tuple[Hashable, ...]


def edge_name(key: Key) -> str:
    """The edge as the parameters' names have it: ``a,b;c,d``."""
    return ";".join(",".join(map(label_text, labels)) for labels in (key[:2], key[2:]) if labels)


def check_edges(k: int, depth: int) -> None:
    """Raise if so many trees on ``k`` series have too many edges."""
    edges = sum(range(max(k - depth, 0), k))
    check_size(
        "edges", edges, "The number of the vine's edges", "Keep fewer trees with truncation=."
    )


def _read_edges(edges: Any) -> tuple[tuple[Key, Family], ...]:
    """The user's edges in the order of their trees."""
    example = "{('a', 'b'): Gumbel(), ('b', 'c'): StudentT(), ('a', 'c', 'b'): Frank()}"
    try:
        entries = edges.items() if isinstance(edges, Mapping) else edges
        items = [(key, family) for key, family in entries]
    except (TypeError, ValueError):
        raise TypeError(f"edges must be a dict such as {example}; got {edges!r}.") from None
    check_size("edges", len(items), "The number of the vine's edges")
    for key, family in items:
        if not isinstance(key, tuple) or not 2 <= len(key) == len(set(map(label_text, key))):
            raise ValueError(
                f"An edge is a tuple of different series: the two that it joins, and then any "
                f"that are given, as in {example}; got {key!r}."
            )
        if not isinstance(family, Family) or family.k_dim != 2 or not family._can_be_a_component:
            raise TypeError(
                f"The edge {edge_name(key)} needs a family for two series, with its parentheses, "
                f"such as Gumbel(); got {family!r}."
            )
    return tuple(sorted(items, key=lambda item: len(item[0])))


def _are_positions(labels: Iterable[Hashable]) -> bool:
    return all(isinstance(label, Integral) for label in labels)


class Vine(Family):
    """A regular vine: a copula of many series that is built from copulas of two.

    The first tree joins pairs of series. Each later tree joins pairs given one series more, and
    takes as its uniforms the conditional distribution functions of the tree below. The density is
    the product over the edges. In a model, ``rho`` of the edge ``("a", "b", "c")`` is named
    ``copula.rho[a,b;c]``. :func:`copulamodels.select_vine` chooses the edges from the data.

    Parameters
    ----------
    edges : dict
        From ``(a, b, *given)`` to the family of ``a`` and ``b``, in that order, given the other
        series. The series are named by their labels, or else by their positions from 0. An absent
        edge is independent, so to truncate a vine, leave its later trees out.
    columns : sequence, optional
        The order of the series in arrays. By default numbers are sorted, and other labels come as
        they first appear. A model takes the order from its data.

    Attributes
    ----------
    edges : mapping
        The edges, tree by tree. In a result's ``copula``, the edges have the fitted values.
    columns : tuple
        The order of the series in arrays.

    Examples
    --------
    >>> from copulamodels import families as f
    >>> vine = f.Vine({(0, 1): f.Gumbel(2), (1, 2): f.Clayton(2), (0, 2, 1): f.Frank(1)})
    >>> vine.rvs(500, rng=0).shape
    (500, 3)
    """

    _can_be_a_component = False
    _items: tuple[tuple[Key, Family], ...]
    columns: tuple[Hashable, ...]

    def __init__(
        self, edges: Mapping[Key, Family], *, columns: Sequence[Hashable] | None = None
    ) -> None:
        items = _read_edges(edges)
        named = list(dict.fromkeys(label for key, _ in items for label in key))
        if columns is None:
            columns = sorted(named) if _are_positions(named) else named  # type: ignore[type-var]
        names = list(map(label_text, columns))
        if not 2 <= len(names) == len(set(names)):
            raise ValueError("A vine needs an edge, or columns with two or more different series.")
        if unknown := [label for label in named if label_text(label) not in names]:
            raise ValueError(
                f"The vine has edges for {quoted(unknown)}, but the series are {quoted(names, 40)}."
            )
        self._set(len(names), 0, _items=items, columns=tuple(columns))

    @classmethod
    def _regular(
        cls, key: Callable[[int, int], Key], family: Family, columns: Key, truncation: int | None
    ) -> Self:
        depth = len(columns) if truncation is None else count("truncation", truncation, 1)
        check_edges(len(columns), depth)
        k = len(columns)
        keys = (key(tree, i) for tree in range(min(depth, k)) for i in range(k - 1 - tree))
        return cls(dict.fromkeys(keys, family), columns=columns)

    @classmethod
    def c_vine(
        cls, order: Sequence[Hashable], family: Family, truncation: int | None = None
    ) -> Self:
        """The C-vine whose trees are stars around each series of ``order`` in turn.

        Parameters
        ----------
        order : sequence
            The series. The first is joined to all others, the second to the rest given the first.
        family : Family
            The family of every edge.
        truncation : int, optional
            The number of trees; by default all.

        Returns
        -------
        Vine
            The vine, whose ``columns`` are ``order``.
        """
        labels = tuple(order)

        def key(tree: int, i: int) -> Key:
            return labels[tree], labels[tree + i + 1], *labels[:tree]

        return cls._regular(key, family, labels, truncation)

    @classmethod
    def d_vine(
        cls, order: Sequence[Hashable], family: Family, truncation: int | None = None
    ) -> Self:
        """The D-vine along ``order``: each pair is joined given the series between the two.

        Parameters
        ----------
        order : sequence
            The series. The first tree joins each series to the next.
        family : Family
            The family of every edge.
        truncation : int, optional
            The number of trees; by default all.

        Returns
        -------
        Vine
            The vine, whose ``columns`` are ``order``.
        """
        labels = tuple(order)

        def key(tree: int, i: int) -> Key:
            return labels[i], labels[i + tree + 1], *labels[i + 1 : i + tree + 1]

        return cls._regular(key, family, labels, truncation)

    @classmethod
    def from_pyvinecopulib(cls, vinecop: Any, columns: Sequence[Hashable] | None = None) -> Self:
        """The vine with the structure, families and values of a ``pyvinecopulib.Vinecop``.

        Parameters
        ----------
        vinecop : Vinecop
            A vine of continuous series, with parametric edges.
        columns : sequence, optional
            The label of each of its series; by default their positions from 0.

        Returns
        -------
        Vine
            The same copula, with every parameter given.
        """
        edges = conversion.read(vinecop)
        labels = tuple(range(vinecop.dim) if columns is None else columns)
        if len(labels) != vinecop.dim:
            raise ValueError(f"The vine has {vinecop.dim} series, and columns has {len(labels)}.")
        return cls({tuple(labels[j] for j in key): f for key, f in edges.items()}, columns=labels)

    def to_pyvinecopulib(self) -> Any:
        """Convert the vine to a ``pyvinecopulib.Vinecop``. Every parameter must have a value.

        Returns
        -------
        Vinecop
            The same copula, with the series in the order of :attr:`columns`.
        """
        self._complete()
        depth = max((len(key) - 1 for key, _ in self._items), default=1)
        each = zip(self._numbered, self._items, strict=True)
        edges = {edge: (edge_name(key), family) for edge, (key, family) in each}
        return conversion.write(self.k_dim, full_trees(self._trees, self.k_dim, depth), edges)

    @property
    def edges(self) -> Mapping[Key, Family]:
        """A read-only mapping from ``(a, b, *given)`` to the family of that edge, tree by tree."""
        return MappingProxyType(dict(self._items))

    @cached_property
    def _numbered(self) -> list[Edge]:
        place = {label_text(label): j for j, label in enumerate(self.columns)}
        keys = ([place[label_text(label)] for label in key] for key, _ in self._items)
        return [Edge(first, second, frozenset(given)) for first, second, *given in keys]

    @cached_property
    def _trees(self) -> Trees:
        names = dict(zip(self._numbered, map(edge_name, self.edges), strict=False))
        return with_absent_edges(self._numbered, names.__getitem__)

    @cached_property
    def _vine_kernel(self) -> VineKernel:
        each = zip(self._numbered, self._items, strict=True)
        dependent = {e: item for e, item in each if not isinstance(item[1], Independence)}
        layout = Layout.of(self.k_dim, list(dependent), self._trees)
        return VineKernel(layout, [(edge_name(key), f._kernel(2)) for key, f in dependent.values()])

    def _unrotated(self, k: int) -> Kernel:
        return self._vine_kernel

    def _values(self, k: int) -> list[Real]:
        return [value for _, family in self._items for value in family._values(2)]

    def _spec(self) -> dict[str, Any]:
        return {"edges": self._items, "columns": self.columns}

    def __repr__(self) -> str:
        return f"Vine({dict(self._items)!r}, columns={self.columns!r})"

    def _key(self) -> tuple[object, ...]:
        return Vine, self.columns, frozenset(zip(self._numbered, self.edges.values(), strict=True))

    def _with_values(self, values: Iterator[float], k: int) -> Self:
        edges = {key: family._with_values(values, 2) for key, family in self._items}
        return type(self)(edges, columns=self.columns)

    def _without_values(self) -> Self:
        edges = {key: family._without_values() for key, family in self._items}
        return type(self)(edges, columns=self.columns)

    def _for_columns(self, columns: Sequence[str]) -> Self:
        own, edges = {label_text(label): label for label in self.columns}, dict(self._items)
        if not own.keys() <= set(columns) and _are_positions(self.columns):
            if not set(self.columns) <= set(range(len(columns))):
                raise ValueError(
                    f"The vine numbers its series {quoted(self.columns)}, but positions run from 0 "
                    f"to {len(columns) - 1}. Use those, or the names {quoted(columns, 40)}."
                )
            edges = {tuple(columns[j] for j in key): f for key, f in edges.items()}  # type: ignore[call-overload]
            own = {}
        return type(self)(edges, columns=[own.get(name, name) for name in columns])

    def _check_in_model(self, columns: Sequence[str]) -> None:
        for key, family in self._items:
            family._check_in_model(list(map(label_text, key[:2])))

    def _label(self) -> str:
        edges, trees = len(self._items), len({len(key) for key, _ in self._items})
        of_edges, of_trees = ("" if number == 1 else "s" for number in (edges, trees))
        return f"Vine, {edges} edge{of_edges} in {trees} tree{of_trees}"

    def _places_in(self, u: Any) -> list[int]:
        """Where ``u`` has each of the columns: by name, if it is a table that has their names."""
        names = list(map(label_text, u.columns)) if isinstance(u, pd.DataFrame) else []
        if sorted(names) != sorted(map(label_text, self.columns)):
            return list(range(self.k_dim))
        return [names.index(label_text(label)) for label in self.columns]

    def _points(self, u: ArrayLike, theta: Array, closed: bool = False) -> tuple[Points, bool]:
        points, is_single = super()._points(u, theta, closed)
        return Points(points.logits[self._places_in(u)]), is_single

    def _shaped_like(self, u: ArrayLike, by_series: Array, is_single: bool) -> Array:
        return super()._shaped_like(u, by_series, is_single)[..., np.argsort(self._places_in(u))]

    @property
    def order(self) -> tuple[Hashable, ...]:
        """The order in which :meth:`rosenblatt` conditions on the series.

        This is the order of :attr:`columns`, if the edges allow that order.
        """
        return tuple(self.columns[chain.series] for chain in self._vine_kernel.order)

    def _by_pair(self, measure: measures.Measure, otherwise: Any) -> Real:
        """``measure`` where a pair has formulas, and else ``otherwise(pair, kernel, theta)``."""
        whole, theta = self._complete()
        if theta.ndim > 1:
            raise ValueError(
                "A vine's measures need one value for each parameter, not one per row."
            )
        values = []
        for pair in itertools.combinations(range(self.k_dim), 2):
            kernel, sources = whole.subset(np.array(pair))
            if kernel.has_pairs:
                values.append(measures.by_pair(measure, kernel, theta[sources]).item())
            else:
                values.append(otherwise(pair, kernel, theta[sources]))
        return to_matrix(np.array(values)) if self.k_dim > 2 else values[0]

    @cached_property
    def _draws(self) -> SobolDraws:
        return SobolDraws(self._vine_kernel, self._complete()[1])

    def _measure(self, measure: measures.Measure) -> Real:
        return self._by_pair(measure, lambda *_: np.nan)

    def _rank_correlation(self, name: str) -> Real:
        return self._by_pair(
            measures.MEASURES[name], lambda pair, *_: self._draws.rank_correlation(name, *pair)[0]
        )

    def _quantile_dependence(self, level: float) -> Real:
        def integral(pair: Any, margin: Any, theta: Array) -> float:
            kernel = margin if level <= 0.5 else type(margin)(margin.whole.reflected(), 2)
            return measures.quantile_dependence(kernel, theta, min(level, 1.0 - level)).item()

        return self._by_pair(
            lambda pair, at: measures.quantile_dependence(pair, at, level), integral
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_draws"}
