"""A fit whose estimates and targets come from a fit to other data, its *source*."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from copulamodels.common.messages import quoted
from copulamodels.core.parameter import Role
from copulamodels.estimation.fit import Fit, Source
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.likelihood.structure import Structure


def _paired(new: Sequence[str], old: Sequence[str], kept: Sequence[str]) -> dict[str, str]:
    """Each of the ``new`` names' ``old`` one. A name that has lost its subscript, as rho does when
    one pair is left, goes by its place among those that are ``kept``."""
    by_place = dict(zip(new, kept, strict=True)) if len(new) == len(kept) else {}
    known = set(old)
    return {n: n if n in known else by_place[n] for n in new if n in known or n in by_place}


def _columns_in(structure: Structure, source: Structure) -> np.ndarray:
    return np.array([source.columns.index(c) for c in structure.columns if c in source.columns])


def same_parameters(structure: Structure, source: Structure) -> dict[str, str]:
    """The name in ``source`` of each parameter that the two models share."""
    columns = _columns_in(structure, source)
    is_subset = columns.size == len(structure.columns)
    kept = source.of_columns(columns).copula_names if is_subset else []
    own = set(structure.copula_names)
    found = _paired([name for name in structure.names if name not in own], source.names, [])
    return found | _paired(structure.copula_names, source.copula_names, kept)


def _anchor(structure: Structure, source: Structure) -> np.ndarray | None:
    part, whole = structure.copula, source.copula
    if part.recursion is None or whole.anchor is None or structure.columns == source.columns:
        return whole.anchor
    new, old, kept = (
        [one.constant.parameters[i].short_name for i in one.moving]
        for one in (part, whole, whole.subset(_columns_in(structure, source)))
    )
    places = {name: i for i, name in enumerate(old)}
    return part.recursion.anchor_of(
        whole.anchor, [places[n] for n in _paired(new, old, kept).values()]
    )


def borrowed_fit(source: FittedModel, structure: Structure) -> Fit:
    """The fit of ``source`` for the same model on other data, which may lack some columns."""
    old, fit = source.structure, source.fit
    names, columns = same_parameters(structure, old), _columns_in(structure, old).tolist()
    read = [n for n, p in old.parameters.items() if p.part in columns and n not in names]
    read += [
        n
        for n in old.copula_names
        if old.parameters[n].role is Role.REGRESSOR and n not in names.values()
    ]
    if read or len(names) < len(structure.names):
        lacking = read or [name for name in structure.names if name not in names]
        raise ValueError(
            f"On these columns the model has other parameters than the fit, such as "
            f"{quoted(lacking, 3)}. Use refit=True."
        )
    places = source.names.get_indexer(list(names.values()))
    is_same = np.array_equal(places, np.arange(fit.params.size))
    # Rows after those of the fit count as appended, if the data have most of the fit's dates.
    shared = np.flatnonzero(structure.index.isin(source.panel.index))
    is_most = 2 * shared.size > len(source.panel.index)
    end = int(shared[-1]) + 1 if is_most else len(structure.index)

    def renamed(some: Sequence[str]) -> tuple[str, ...]:
        known = set(some)
        return tuple(new for new, name in names.items() if name in known)

    return replace(
        fit,
        params=fit.params[places],
        covariance=fit.covariance if is_same else fit.cov[np.ix_(places, places)],
        fixed=renamed(fit.fixed),
        idle=renamed(fit.idle),
        dated=renamed(fit.dated),
        others=tuple(params[places] for params in fit.others),
        anchor=_anchor(structure, old),
        sample_end=end,
        source=Source(source, places),
    )
