"""The factor family."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from copulamodels.common.aliases import Real
from copulamodels.common.groups import Groups, numbered, read_groups, stated_dimension
from copulamodels.common.options import choose
from copulamodels.families.factor.factor_kernel import FactorKernel
from copulamodels.families.family import Family, frozen_value


class Factor(Family):
    """The copula of ``X[i] = sqrt(sigma2) Z + e[i]``, of Oh and Patton (2013), in any dimension.

    The factor ``Z`` has Hansen's skewed t distribution. ``Z`` and the independent shocks ``e[i]``
    have variance one. ``skew=0`` gives a t factor, and ``nu_inv=0`` as well gives a normal factor.

    A parameter that is given is held fixed, and a model estimates the others.

    Parameters
    ----------
    sigma2 : float or array_like, optional
        The squared loading. With ``groups``, one value or one for each group.
    nu_inv : float or array_like, optional
        The reciprocal of the degrees of freedom, in [0, 0.5).
    skew : float or array_like, optional
        The factor's skewness parameter, in (-1, 1).
    k_dim : int, optional
        The number of series: two unless stated. A model takes the number from its data.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).
    shocks : {"t", "normal"}
        A t shock has the factor's degrees of freedom.
    groups : list, dict, Series or "series", optional
        Each series' group, in the order of the columns or by column: a loading for each group,
        in the order of their first members. "series" gives a loading for each series.
    group_factors : bool
        Adds a t factor for each group. That form has no density, and is fitted by ``"smm"``.
    group_sigma2 : float or array_like, optional
        The squared loadings on the factors of the groups.

    References
    ----------
    Oh and Patton (2013), "Simulated Method of Moments Estimation for Copula-Based Multivariate
    Models", Journal of the American Statistical Association.

    Examples
    --------
    >>> import copulamodels as cm
    >>> copula = cm.families.Factor(sigma2=1.0, nu_inv=0.25, skew=-0.5)
    >>> lower, upper = copula.tail_dependence()
    >>> print(f"{lower:.2f} {upper:.2f}")
    0.83 0.02
    """

    _arguments = ("sigma2", "group_sigma2", "nu_inv", "skew")
    sigma2: Real
    group_sigma2: Real
    nu_inv: Real
    skew: Real
    shocks: str
    groups: Groups
    group_factors: bool

    def __init__(
        self,
        sigma2: ArrayLike | None = None,
        nu_inv: ArrayLike | None = None,
        skew: ArrayLike | None = None,
        *,
        k_dim: int | None = None,
        rotation: int = 0,
        shocks: str = "t",
        groups: Any = None,
        group_factors: bool = False,
        group_sigma2: ArrayLike | None = None,
    ) -> None:
        given = {"sigma2": sigma2, "nu_inv": nu_inv, "skew": skew, "group_sigma2": group_sigma2}
        values = {name: frozen_value(name, value) for name, value in given.items()}
        labels = read_groups(groups)
        if labels == "series":
            k_dim = k_dim or (len(values["sigma2"]) if np.ndim(values["sigma2"]) else None)
        k_dim = stated_dimension(labels, k_dim)
        if isinstance(group_factors, str):
            raise ValueError(f"group_factors must be True or False, not {group_factors!r}.")
        if group_factors and len(numbered(labels, 2)[1] or ()) < 2:
            raise ValueError("group_factors needs groups: a list with two or more groups in it.")
        if group_sigma2 is not None and not group_factors:
            raise ValueError("group_sigma2 has no effect unless group_factors is True.")
        options = {"groups": labels, "group_factors": bool(group_factors)}
        shocks = choose("shocks", shocks, ("t", "normal"))
        self._set(k_dim, rotation, shocks=shocks, **options, **values)

    def _rotations(self, is_negative: bool) -> list[Self]:
        return [self]

    def _unrotated(self, k: int) -> FactorKernel:
        members, labels = numbered(self.groups, k)
        return FactorKernel(members, labels, self.shocks == "t", self.group_factors)

    @property
    def _variances(self) -> tuple[str, ...]:
        """The arguments that are squared loadings."""
        return ("sigma2", "group_sigma2") if self.group_factors else ("sigma2",)

    def _values(self, k: int) -> list[Real]:
        count, out = self._unrotated(k).n_groups, []
        for name in self._variances:
            value = getattr(self, name)
            by_group = self.groups is not None and np.ndim(value) > 0
            if by_group and len(value) != count:
                raise ValueError(f"{name} has {len(value)} values, but there are {count} groups.")
            out += list(value) if by_group else [value] * count
        return [*out, self.nu_inv, self.skew]

    def _keywords(self, values: Iterator[float], k: int) -> dict[str, Any]:
        count, out = self._unrotated(k).n_groups, dict[str, Any]()
        for name in self._variances:
            found = [next(values) for _ in range(count)]
            out[name] = found if self.groups else found[0]
        return out | {"nu_inv": next(values), "skew": next(values)}

    def _options(self) -> dict[str, Any]:
        options = {"groups": self.groups, "group_factors": self.group_factors}
        options["shocks"] = "normal" if self.shocks == "normal" else None
        return super()._options() | {name: value for name, value in options.items() if value}

    def _label(self) -> str:
        shocks = ", normal shocks" if self.shocks == "normal" else ""
        return super()._label() + shocks + (", group factors" if self.group_factors else "")

    def _tail_dependence(self) -> tuple[Real, Real]:
        if not self.group_factors:
            return super()._tail_dependence()
        if (theta := self._complete()[1]).ndim > 1:
            raise ValueError(
                "With group factors, tail_dependence() needs one value for each parameter, and "
                "not a value for each row."
            )
        tails = self._unrotated(self.k_dim).tail_matrices(theta)
        if self.rotation:
            tails = tails[::-1] if self.rotation == 180 else 0.0 * tails
        lower, upper = np.maximum(tails, np.eye(self.k_dim))
        return lower, upper
