"""The ``groups`` argument: each series' group, by position or by column."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence, Set
from typing import Any

import pandas as pd

from copulamodels.common.labels import label_text
from copulamodels.common.messages import quoted
from copulamodels.common.options import choose, group_labels


class ByColumn(dict[str, str]):
    """Each column's group, until a model supplies the order of the columns."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


# None is one group for all the series, and "series" a group for each.
Groups = tuple[str, ...] | ByColumn | str | None


def _is_missing(label: Any) -> bool:
    return pd.api.types.is_scalar(label) and bool(pd.isna(label))


def read_groups(groups: Any) -> Groups:
    """The user's list, dict, Series or "series", with every label as text."""
    if groups is None or isinstance(groups, str):
        return None if groups is None else choose("groups", groups, ["series"])
    if isinstance(groups, Set):
        raise ValueError("groups cannot be a set, which has no order. Give a list or a dict.")
    if not hasattr(groups, "items") or isinstance(groups, pd.DataFrame):
        labels = group_labels("groups", listed := list(groups) if _is_list(groups) else groups)
        if missing := [str(place) for place, label in enumerate(listed) if _is_missing(label)]:
            raise ValueError(f"groups has a missing value at {quoted(missing)}. Give each a group.")
        return labels
    if several := [name for name, label in groups.items() if not isinstance(label, Hashable)]:
        raise ValueError(
            f"groups must map each column to its group, as in {{'BAC': 'banks'}}, but it maps "
            f"{several[0]!r} to several values. It may be the wrong way round."
        )
    names = Counter(label_text(name) for name, _ in groups.items())
    if repeated := [name for name, count in names.items() if count > 1]:
        raise ValueError(f"groups names {quoted(repeated)} more than once.")
    return ByColumn(
        {label_text(name): str(label) for name, label in groups.items() if not _is_missing(label)}
    )


def _is_list(groups: Any) -> bool:
    return isinstance(groups, Iterable) and not hasattr(groups, "keys")


def in_order(groups: Groups, columns: Sequence[str]) -> tuple[str, ...] | str | None:
    """``groups`` as a label for each of ``columns``, unless it is None or "series"."""
    if isinstance(groups, ByColumn):
        if missing := [name for name in columns if name not in groups]:
            raise ValueError(
                f"groups has no entry for {quoted(missing)}. A dict or a Series must give "
                "every column a group that is not missing; a list goes by position."
            )
        return tuple(groups[name] for name in columns)
    if isinstance(groups, tuple) and len(groups) != len(columns):
        raise ValueError(f"groups has {len(groups)} entries, but there are {len(columns)} series.")
    return groups


def numbered(groups: Groups, k: int) -> tuple[list[int], list[str] | None]:
    """Each series' group as a number, in the order of first members, and the groups' names.

    Without names, a group is called after its one column, or is the only group.
    """
    if groups is None or isinstance(groups, str):
        return list(range(k)) if groups else [0] * k, None
    each = list(groups.values()) if isinstance(groups, ByColumn) else groups
    numbers = {label: number for number, label in enumerate(dict.fromkeys(each))}
    return [numbers[label] for label in each], list(numbers)


def stated_dimension(groups: Groups, k_dim: int | None) -> int | None:
    """A family's ``k_dim``, which its groups may imply."""
    if groups is None or isinstance(groups, str):
        return k_dim
    if k_dim not in (None, len(groups)):
        raise ValueError(f"groups has {len(groups)} entries, but k_dim is {k_dim}.")
    return len(groups)
