"""The trees of a regular vine, completed from some of its edges.

The series are numbered. An edge joins two series given some others, and its *span* is all of those.
A vine has at most one edge for each span. The edge of ``a`` and ``b`` on the span ``S`` joins two
edges of the tree below: that on ``S`` without ``a``, and that on ``S`` without ``b``.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from scipy.cluster.hierarchy import DisjointSet

Span = frozenset[int]
# The two series that the edge on each span joins.
Trees = dict[Span, frozenset[int]]
# A search for the absent edges gives up after so many dead ends.
_MOST_DEAD_ENDS = 10_000


class Edge(NamedTuple):
    """The series ``first`` and ``second``, given the series ``given``."""

    first: int
    second: int
    given: Span

    @property
    def span(self) -> Span:
        """All its series."""
        return self.given | {self.first, self.second}


def _forest(trees: Trees, size: int) -> DisjointSet | None:
    """The connected parts of the tree whose spans have this ``size``; None if it has a cycle."""
    parts = DisjointSet()
    for span, pair in trees.items():
        if len(span) == size and not _joined(parts, span, pair):
            return None
    return parts


def _joined(parts: DisjointSet, span: Span, pair: frozenset[int]) -> bool:
    """Add an edge to ``parts``, and say whether its ends were apart."""
    ends = [span - {series} for series in pair]
    for end in ends:
        parts.add(end)
    return bool(parts.merge(*ends))


def _needs(span: Span, pair: frozenset[int]) -> list[tuple[Span, int]]:
    """The spans whose edges give this edge its arguments, each with a series that it joins."""
    first, second = pair
    return [(span - {second}, first), (span - {first}, second)] if len(span) > 2 else []


def _with_arguments(trees: Trees, needs: list[tuple[Span, int]]) -> Trees | None:
    """``trees`` with the absent edges that meet these ``needs``; None if no edges can."""
    attempts = [(trees, needs)]
    for _ in range(_MOST_DEAD_ENDS + 2 * sum(len(span) ** 2 for span, _ in needs)):
        if not attempts:
            break
        trees, needs = attempts.pop()
        if any(series not in trees[span] for span, series in needs if span in trees):
            continue
        needs = sorted((need for need in needs if need[0] not in trees), key=lambda n: len(n[0]))
        if not needs:
            return trees
        span, series = needs[-1]
        # The last is tried first: the partner for which most arguments are there already.
        for partner in sorted(span - {series}, key=lambda other: (span - {other} in trees, -other)):
            more = trees | {span: frozenset((series, partner))}
            if _forest(more, len(span)) is not None:
                attempts.append((more, needs + _needs(span, more[span])))
    return None


def with_absent_edges(edges: Sequence[Edge], name: Callable[[Edge], str]) -> Trees:
    """The ``edges``, and the absent ones below them. It raises unless they belong to one vine."""
    trees: Trees = {}
    forests: dict[int, DisjointSet] = defaultdict(DisjointSet)
    for edge in edges:
        pair = frozenset(edge[:2])
        if edge.span in trees or not _joined(forests[len(edge.span)], edge.span, pair):
            raise ValueError(
                f"The edge {name(edge)} repeats another, or closes a cycle in tree "
                f"{len(edge.span) - 1}. No vine has it beside the earlier edges."
            )
        trees[edge.span] = pair

    def completed(count: int) -> Trees | None:
        needs = (_needs(edge.span, trees[edge.span]) for edge in edges[:count])
        return _with_arguments(trees, list(itertools.chain.from_iterable(needs)))

    if (found := completed(len(edges))) is not None:
        return found
    edge = next(edge for count, edge in enumerate(edges, start=1) if completed(count) is None)
    raise ValueError(
        f"The edge {name(edge)} does not fit the trees below it. An edge (a, b, *given) needs, in "
        "the tree below, an edge that joins a to one of the given series, given the rest, and "
        "another that does so for b. An absent edge counts, unless it would close a cycle."
    )


def full_trees(trees: Trees, k: int, depth: int) -> list[list[Edge]]:
    """The first ``depth`` trees of a vine on ``k`` series that has these edges."""
    out, below = [], [frozenset([series]) for series in range(k)]
    trees = dict(trees)
    for size in range(2, depth + 2):
        parts = _forest(trees, size)
        for a, b in itertools.combinations(below, 2):
            # Two edges may be joined if they share an end in their own tree.
            is_near = len(a | b) == size and (
                size == 2 or (a - b <= trees[a] and b - a <= trees[b])
            )
            if is_near and _joined(parts, a | b, a ^ b):
                trees[a | b] = a ^ b
        below = [span for span in trees if len(span) == size]
        out.append([Edge(min(trees[s]), max(trees[s]), s - trees[s]) for s in below])
    return out
