"""The Gaussian and Student t families."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from copulamodels.common.aliases import Real
from copulamodels.common.groups import Groups, numbered, read_groups, stated_dimension
from copulamodels.common.labels import label_text
from copulamodels.common.options import choose
from copulamodels.families.elliptical.elliptical_kernel import Elliptical
from copulamodels.families.elliptical.loadings_kernel import Loadings, idle_group_factors
from copulamodels.families.family import Family, frozen_value
from copulamodels.families.kernel import Kernel
from copulamodels.numerics import correlation


def _factor_arguments(
    rho: Any, k_dim: int | None, rotation: int, groups: Any, group_factors: Any, **loadings: Any
) -> tuple[dict[str, Any], int | None]:
    """The checked attributes of a family with ``corr="factor"``, and its ``k_dim``."""
    if rho is not None:
        raise ValueError("With corr='factor' the loadings give rho. Set market and group instead.")
    if rotation in (90, 270):
        raise ValueError("corr='factor' takes no rotation. A market loading may be negative.")
    values = {name: frozen_value(name, value, max_ndim=2) for name, value in loadings.items()}
    groups = read_groups(groups)
    if groups == "series" and np.ndim(values["market"]):
        k_dim = k_dim or values["market"].shape[-1]
    if not isinstance(group_factors, bool | np.bool_):
        raise ValueError(f"group_factors must be True or False, not {group_factors!r}.")
    if group_factors and (labels := numbered(groups, 2)[1]) is None:
        raise ValueError(
            "group_factors needs groups as a list, a dict or a Series. With no groups, or with "
            "groups='series', the data could not identify a group's factor."
        )
    # The factor of the only group is the market.
    group_factors = group_factors and len(labels or ()) > 1
    if values["group"] is not None and not group_factors:
        raise ValueError("group has no effect unless group_factors is True. Did you mean groups?")
    options = {"groups": groups, "group_factors": bool(group_factors)}
    return values | options, stated_dimension(groups, k_dim)


class MatrixFamily(Family):
    """A family whose dependence is a correlation matrix ``rho``, with any shapes after it."""

    rho: Real
    corr: str
    groups: Groups
    group_factors: bool
    market: Real
    group: Real
    _rho_labels: list[str]

    def _set_elliptical(
        self,
        rho: ArrayLike | None,
        corr: str,
        k_dim: int | None,
        rotation: int,
        of_factors: Mapping[str, Any],
        **others: Real,
    ) -> None:
        corr = choose("corr", corr, ("unstructured", "equi", "factor"))
        if corr == "factor":
            attributes, k_dim = _factor_arguments(rho, k_dim, rotation, **of_factors)
            self._set(k_dim, rotation, rho=None, corr=corr, _rho_labels=[], **attributes, **others)
            return
        for name, given in of_factors.items():
            if given is not None and given is not False:
                raise ValueError(f"{name} has no effect unless corr is 'factor'.")
        value = frozen_value("rho", rho, max_ndim=3)
        if np.ndim(value) == 1 and corr == "unstructured" and k_dim not in (None, 2):
            if len(value) != k_dim * (k_dim - 1) // 2:
                raise ValueError(
                    f"rho has {len(value)} entries, which is not one per pair of {k_dim} series. "
                    "For one correlation per row, set corr='equi'."
                )
            value = frozen_value("rho", correlation.to_matrix(value), max_ndim=2)
        if np.ndim(value) > 1:
            size = self._matrix_size(value, corr)
            if k_dim not in (None, size):
                raise ValueError(f"rho is {size} by {size}, but k_dim is {k_dim}.")
            k_dim = size
            if size == 2:
                value = frozen_value("rho", value[..., 0, 1])
        labels = [label_text(label) for label in getattr(rho, "columns", ())]
        self._set(k_dim, rotation, rho=value, corr=corr, _rho_labels=labels, **of_factors, **others)

    @property
    def _has_free_matrix(self) -> bool:
        return self.rho is None and self.corr not in ("equi", "factor")

    def _check_in_model(self, columns: Sequence[str]) -> None:
        if self.market is None and numbered(self.groups, len(columns))[0] == [0, 1]:
            raise ValueError(
                "Two series have one correlation, and so one loading. Leave groups out."
            )
        labels = self._rho_labels
        if len(labels) > 2 and set(labels) == set(columns) and labels != list(columns):
            raise ValueError(
                f"rho is labelled {', '.join(labels)}, but the columns are {', '.join(columns)}. "
                "Put it in their order: rho.loc[data.columns, data.columns]."
            )

    @staticmethod
    def _matrix_size(rho: Real, corr: str) -> int:
        size = rho.shape[-1]
        if rho.shape[-2] != size or size < 2:
            raise ValueError(f"A matrix rho must be square, not of shape {rho.shape}.")
        if corr == "equi":
            raise ValueError("With corr='equi', rho is one number and not a matrix.")
        rebuilt = correlation.to_matrix(rho[..., *correlation.pairs(size)])
        if not np.allclose(rho, rebuilt, rtol=0, atol=1e-10):
            raise ValueError("A matrix rho must be symmetric, with ones on its diagonal.")
        return size

    def _with_matrix(self, make: Callable[[bool], Elliptical]) -> Kernel:
        """Its kernel, if ``make(heavy)`` is a Gaussian or t kernel with the same matrix."""
        return make("nu" in self._arguments)

    def _unrotated(self, k: int) -> Kernel:
        if self.corr != "factor":
            return self._with_matrix(partial(Elliptical, k, equi=self.corr == "equi"))
        (members, labels), heavy = numbered(self.groups, k), "nu" in self._arguments
        return Loadings(members, labels, heavy, self.group_factors, shared=not any(members))

    def _loading_values(self, k: int) -> list[Real]:
        sizes, out = np.bincount(numbered(self.groups, k)[0]), []
        for name in ("market", "group") if self.group_factors else ("market",):
            value = getattr(self, name)
            by_group = self.groups is not None and np.ndim(value) > 0
            if np.ndim(value) > 1 + by_group or (by_group and value.shape[-1] != sizes.size):
                raise ValueError(
                    f"{name} has the shape {value.shape}, but there are {sizes.size} groups."
                )
            out += list(value.T) if by_group else [value] * sizes.size
        if self.group_factors and self.group is None:
            for g in np.flatnonzero(idle_group_factors(sizes)):
                out[sizes.size + g] = 0.0
        return out

    def _values(self, k: int) -> list[Real]:
        rho, *others = super()._values(k)
        if self.corr == "factor":
            return self._loading_values(k) + others
        if np.ndim(rho) > 1:
            return [*rho[..., *correlation.pairs(k)].T, *others]
        return [rho] * self._unrotated(k).n_rho + others

    def _keywords(self, values: Iterator[float], k: int) -> dict[str, Any]:
        rho = np.broadcast_arrays(*(next(values) for _ in range(self._unrotated(k).n_rho)))
        if self.corr == "factor":
            kinds = np.split(np.stack(rho, -1), 1 + self.group_factors, axis=-1)
            found = kinds if self.groups else rho
            keywords = dict(zip(("market", "group"), found, strict=False))
        else:
            matrix = rho[0] if len(rho) == 1 else correlation.to_matrix(np.stack(rho, -1))
            keywords = {"rho": matrix}
        return keywords | {name: next(values) for name in self._arguments[1:]}

    def _options(self) -> dict[str, Any]:
        options = {"groups": self.groups, "group_factors": self.group_factors}
        options["corr"] = None if self.corr == "unstructured" else self.corr
        return super()._options() | {name: value for name, value in options.items() if value}

    def _spec(self) -> dict[str, Any]:
        loadings = {"market": self.market, "group": self.group}
        return {name: v for name, v in loadings.items() if v is not None} | super()._spec()

    def _label(self) -> str:
        factors = "market and group factors" if self.group_factors else "one factor"
        structure = {"equi": ", equicorrelated", "factor": f", {factors}"}
        return super()._label() + structure.get(self.corr, "")


class Gaussian(MatrixFamily):
    """The Gaussian copula, in any dimension. It has no tail dependence.

    ``C(u)`` is the multivariate normal distribution function with correlations ``rho``, evaluated
    at the standard normal quantiles of ``u``.

    A parameter that is given is held fixed, and a model estimates the others.

    Parameters
    ----------
    rho : float or array_like, optional
        One correlation for every pair, or the correlation matrix. With ``k_dim`` above two,
        also a vector of the pairs (1, 2), (1, 3), ..., (2, 3), ... For one value per row: a
        vector for two series or with ``corr="equi"``, else an array of shape ``(n, k, k)``.
    k_dim : int, optional
        The number of series: two unless stated. A model takes the number from its data.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).
    corr : {"unstructured", "equi", "factor"}
        Whether a model estimates a correlation for each pair, one for all, or loadings on factors.
        Under "factor", a series of group ``g`` is ``market[g] Z + group[g] Z[g] + e``, with all
        three terms standard normal, and ``rho`` is the correlation of these sums.
    groups : list, dict, Series or "series", optional
        Each series' group, in the order of the columns or by column. The series of a group share
        their loadings. "series" gives each series its own, and by default all share one.
    group_factors : bool
        Adds the factors ``Z[g]``. A group of one series has none, and nor has the second of just
        two groups: the data could not tell such factors from the market.
    market, group : float or array_like, optional
        The loadings: one value, or one for each group in the order of their first members.

    Examples
    --------
    >>> import copulamodels as cm
    >>> round(cm.families.Gaussian(0.5).kendall_tau(), 3)
    0.333
    >>> cm.families.Gaussian(0.5, k_dim=4, corr="equi").rvs(100, rng=0).shape
    (100, 4)
    """

    _arguments = ("rho",)

    def __init__(
        self,
        rho: ArrayLike | None = None,
        *,
        k_dim: int | None = None,
        rotation: int = 0,
        corr: str = "unstructured",
        groups: Any = None,
        group_factors: bool = False,
        market: ArrayLike | None = None,
        group: ArrayLike | None = None,
    ) -> None:
        of_factors = {"groups": groups, "group_factors": group_factors}
        of_factors |= {"market": market, "group": group}
        self._set_elliptical(rho, corr, k_dim, rotation, of_factors)


class StudentT(MatrixFamily):
    """The Student t copula, in any dimension. Both tails have the same dependence.

    ``C(u)`` is the multivariate t distribution function with correlations ``rho`` and ``nu``
    degrees of freedom, evaluated at the univariate t quantiles of ``u``.

    A parameter that is given is held fixed, and a model estimates the others.

    Parameters
    ----------
    rho : float or array_like, optional
        One correlation for every pair, or the correlation matrix. With ``k_dim`` above two,
        also a vector of the pairs (1, 2), (1, 3), ..., (2, 3), ... For one value per row: a
        vector for two series or with ``corr="equi"``, else an array of shape ``(n, k, k)``.
    nu : float or array_like, optional
        The degrees of freedom: any positive number, or ``inf`` for the Gaussian copula.
        A model searches in ``1 / nu``, so Gaussian data can end at ``inf``.
    k_dim : int, optional
        The number of series: two unless stated. A model takes the number from its data.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).
    corr : {"unstructured", "equi", "factor"}
        Whether a model estimates a correlation for each pair, one for all, or loadings on factors.
        :class:`Gaussian` gives the factor structure in full.
    groups : list, dict, Series or "series", optional
        Each series' group, in the order of the columns or by column. A group shares its loadings.
    group_factors : bool
        Adds a factor for each group to the market factor.
    market, group : float or array_like, optional
        The loadings on the market and the group factors: one value, or one for each group.

    References
    ----------
    Dakovic and Czado, "Comparing point and interval estimates in the bivariate t-copula model with
    application to financial data".

    Examples
    --------
    >>> import copulamodels as cm
    >>> lower, upper = cm.families.StudentT(rho=0.5, nu=4).tail_dependence()
    >>> print(f"{lower:.3f} {upper:.3f}")
    0.253 0.253
    """

    _arguments = ("rho", "nu")
    nu: Real

    def __init__(
        self,
        rho: ArrayLike | None = None,
        nu: ArrayLike | None = None,
        *,
        k_dim: int | None = None,
        rotation: int = 0,
        corr: str = "unstructured",
        groups: Any = None,
        group_factors: bool = False,
        market: ArrayLike | None = None,
        group: ArrayLike | None = None,
    ) -> None:
        of_factors = {"groups": groups, "group_factors": group_factors}
        of_factors |= {"market": market, "group": group}
        self._set_elliptical(rho, corr, k_dim, rotation, of_factors, nu=frozen_value("nu", nu))
