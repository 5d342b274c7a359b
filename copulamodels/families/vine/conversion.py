"""A vine's edges to and from the objects of pyvinecopulib. Only this file imports that package."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from copulamodels.families.archimedean.bb import BB1, BB6, BB8
from copulamodels.families.archimedean.clayton import Clayton
from copulamodels.families.archimedean.frank import Frank
from copulamodels.families.archimedean.gumbel import Gumbel
from copulamodels.families.archimedean.joe import Joe
from copulamodels.families.archimedean.joe_clayton import JoeClayton
from copulamodels.families.elliptical.gaussian_and_t import Gaussian, StudentT
from copulamodels.families.extreme_value import Tawn
from copulamodels.families.family import Family
from copulamodels.families.independence import Independence
from copulamodels.families.vine.trees import Edge

# pyvinecopulib's name for each family that it has.
_NAMES: dict[type[Family], str] = {
    Independence: "indep",
    Gaussian: "gaussian",
    StudentT: "student",
    Clayton: "clayton",
    Gumbel: "gumbel",
    Frank: "frank",
    Joe: "joe",
    BB1: "bb1",
    BB6: "bb6",
    JoeClayton: "bb7",
    BB8: "bb8",
    Tawn: "tawn",
}
_QUARTER_TURNS = (90, 270)


def library() -> Any:
    """pyvinecopulib, or an error that says how to get it."""
    try:
        import pyvinecopulib
    except ImportError as error:
        raise ImportError(
            "Selecting and converting vines needs pyvinecopulib. Install the vine extra: "
            'pip install "copulamodels[vine]".'
        ) from error
    return pyvinecopulib


def their_family(family: Family, subject: str) -> Any:
    """pyvinecopulib's name for the family of ``subject``, or an error if it has none."""
    if type(family) not in _NAMES:
        raise ValueError(
            f"pyvinecopulib has no {type(family).__name__} family, for {subject}. It has "
            f"{', '.join(kind.__name__ for kind in _NAMES)}."
        )
    return getattr(library().BicopFamily, _NAMES[type(family)])


def _keys(matrix: Any, depth: int) -> list[list[tuple[int, ...]]]:
    """The edges of a ``Vinecop``'s ``matrix``, in the order of its pair copulas."""
    series, k = np.asarray(matrix, dtype=int) - 1, len(matrix)
    return [
        [tuple(series[[k - 1 - e, t, *range(t)], e].tolist()) for e in range(k - 1 - t)]
        for t in range(depth)
    ]


def _ours(bicop: Any) -> Family:
    kinds = {name: kind for kind, name in _NAMES.items()}
    if bicop.family.name not in kinds:
        raise ValueError(
            f"The vine has an edge of the family {bicop.family.name!r}, which has no parameters to "
            "estimate. Fit it with family_set=pyvinecopulib.families.parametric."
        )
    kind, values = kinds[bicop.family.name], np.ravel(bicop.parameters).tolist()
    if kind is JoeClayton:
        values = [2.0 - 2.0 ** (1.0 / values[0]), 2.0 ** (-1.0 / values[1]) if values[1] else 0.0]
    # pyvinecopulib's quarter turn also swaps the two series, where ours only reflects one.
    if kind is Tawn and bicop.rotation in _QUARTER_TURNS:
        values[:2] = values[1::-1]
    return kind(*values, rotation=bicop.rotation)  # type: ignore[call-arg]


def read(vinecop: Any) -> dict[tuple[int, ...], Family]:
    """The edges of a ``Vinecop``, by the positions of their series."""
    if not isinstance(vinecop, library().Vinecop):
        raise TypeError(f"vinecop must be a pyvinecopulib.Vinecop; got {vinecop!r}.")
    if set(vinecop.var_types) != {"c"}:
        raise ValueError("The vine has discrete series, and only continuous ones are supported.")
    return {
        key: _ours(vinecop.get_pair_copula(t, e))
        for t, tree in enumerate(_keys(vinecop.matrix, vinecop.trunc_lvl))
        for e, key in enumerate(tree)
    }


def _limit(family: Family) -> Family | None:
    """The simpler family that this one becomes at an end of its first or second parameter."""
    values: list[Any] = family._values(2)
    if isinstance(family, StudentT):
        return Gaussian(values[0], rotation=family.rotation)
    if isinstance(family, BB1):
        return Gumbel(values[1], rotation=family.rotation)
    if isinstance(family, JoeClayton):
        return Joe(1.0 / np.log2(2.0 - values[0]), rotation=family.rotation)
    return None


def _theirs(name: str, family: Family, is_swapped: bool) -> Any:
    """The ``Bicop`` with the density of ``family``: of a simpler family, if it is at a limit."""
    their_family(family, f"the edge {name}")
    if any(np.ndim(value) for value in family._values(2)):
        raise ValueError(f"The edge {name} has one value per row, and a Vinecop has one in all.")
    u = np.vstack([family.rvs(4, rng=0), [0.4, 0.45]])
    ours, reason = family.pdf(u), "its density there is not ours"
    for candidate in filter(None, (family, _limit(family), Independence())):
        try:
            bicop = _bicop(candidate, is_swapped)
        except RuntimeError as error:
            reason = " ".join(str(error).split())
            continue
        if np.allclose(bicop.pdf(u[:, ::-1] if is_swapped else u), ours, rtol=1e-5, atol=1e-9):
            return bicop
    raise ValueError(
        f"pyvinecopulib limits its parameters, and cannot hold {family!r} on the edge {name}: "
        f"{reason}"
    )


def _bicop(family: Family, is_swapped: bool) -> Any:
    kind, rotation = their_family(family, "an edge"), family.rotation
    values: list[Any] = family._values(2)
    if isinstance(family, JoeClayton):
        with np.errstate(divide="ignore"):
            values = [1.0 / np.log2(2.0 - values[0]), -1.0 / np.log2(values[1])]
    if isinstance(family, Tawn) and (rotation in _QUARTER_TURNS) != is_swapped:
        values[:2] = values[1::-1]
    if family._kernel(2).radial:  # pyvinecopulib does not rotate such a family
        values[:1] = [-value if rotation in _QUARTER_TURNS else value for value in values[:1]]
        rotation = 0
    if is_swapped and rotation in _QUARTER_TURNS:
        rotation = 360 - rotation
    return library().Bicop(kind, rotation, np.reshape(values, (-1, 1) if values else (0, 0)))


def write(k: int, trees: Sequence[Sequence[Edge]], edges: Mapping[Edge, tuple[str, Family]]) -> Any:
    """The ``Vinecop`` with these ``trees``, and with each of the ``edges``' names and families."""
    pv = library()
    numbered = [[(a + 1, b + 1, [j + 1 for j in given]) for a, b, given in tree] for tree in trees]
    structure = pv.RVineStructure.from_trees(k, numbered)

    def bicop(first: int, second: int, *given: int) -> Any:
        for is_swapped, ends in enumerate([(first, second), (second, first)]):
            if (edge := Edge(*ends, frozenset(given))) in edges:
                return _theirs(*edges[edge], bool(is_swapped))
        return pv.Bicop()

    pair_copulas = [[bicop(*key) for key in tree] for tree in _keys(structure.matrix, len(trees))]
    return pv.Vinecop.from_structure(structure, pair_copulas=pair_copulas)
