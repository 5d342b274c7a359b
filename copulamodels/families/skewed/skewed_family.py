"""The skewed t family."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from copulamodels.common.aliases import Real
from copulamodels.common.options import choose
from copulamodels.families.elliptical.elliptical_kernel import Elliptical
from copulamodels.families.elliptical.gaussian_and_t import MatrixFamily
from copulamodels.families.family import frozen_value
from copulamodels.families.kernel import Kernel
from copulamodels.families.skewed.azzalini import Azzalini
from copulamodels.families.skewed.hyperbolic import Hyperbolic
from copulamodels.families.skewed.kind import Kind
from copulamodels.families.skewed.skewed_kernel import Skewed

_KINDS: dict[str, type[Kind]] = {"azzalini": Azzalini, "hyperbolic": Hyperbolic}


class SkewedT(MatrixFamily):
    """The skewed t copula, in any dimension.

    With a negative skew, the series fall together more often than they rise together. It is the
    copula of one of two distributions. ``W`` is ``nu`` over a chi-square variable, ``Z0`` is
    standard normal, and both are common to all the series. ``Z`` is a normal vector::

        azzalini:    X = sqrt(W) (skew |Z0| + sqrt(1 - skew**2) Z)
        hyperbolic:  X = skew W + sqrt(W) Z

    In the hyperbolic kind, ``Z`` has the correlations ``rho``. In Azzalini and Capitanio's it has
    the correlations ``(rho - skew**2) / (1 - skew**2)``, which must be positive definite. With no
    skew, both kinds are :class:`StudentT`.

    A parameter that is given is held fixed, and a model estimates the others.

    Parameters
    ----------
    rho : float or array_like, optional
        One correlation for every pair, or the correlation matrix, as for :class:`StudentT`.
    nu : float or array_like, optional
        The degrees of freedom: 1 or more, or ``inf``.
    skew : float or array_like, optional
        One skewness for all the series: between -1 and 1 in Azzalini and Capitanio's kind, and any
        number in the hyperbolic kind.
    kind : {"azzalini", "hyperbolic"}
        The hyperbolic kind is that of Christoffersen, Errunza, Jacobs and Langlois. For a finite
        ``nu`` its limiting tail coefficients are 1 on the side of the skew and 0 on the other, so
        describe it by ``quantile_dependence``.
    k_dim : int, optional
        The number of series: two unless stated. A model takes the number from its data.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).
    corr : {"unstructured", "equi"}
        Whether a model estimates a correlation for each pair, or one for all.

    References
    ----------
    Azzalini and Capitanio (2003), Journal of the Royal Statistical Society B 65, 367-389.

    Christoffersen, Errunza, Jacobs and Langlois (2012), Review of Financial Studies 25, 3711-3751.

    Examples
    --------
    >>> import copulamodels as cm
    >>> copula = cm.families.SkewedT(rho=0.5, nu=8, skew=-0.6)
    >>> copula.quantile_dependence([0.05, 0.95]).round(2)
    array([0.27, 0.17])
    """

    _arguments = ("rho", "nu", "skew")
    nu: Real
    skew: Real
    kind: str

    def __init__(
        self,
        rho: ArrayLike | None = None,
        nu: ArrayLike | None = None,
        skew: ArrayLike | None = None,
        kind: str = "azzalini",
        *,
        k_dim: int | None = None,
        rotation: int = 0,
        corr: str = "unstructured",
    ) -> None:
        self.__dict__["kind"] = choose("kind", kind, tuple(_KINDS))
        shapes = {"nu": frozen_value("nu", nu), "skew": frozen_value("skew", skew)}
        no_factors = {"groups": None, "group_factors": False, "market": None, "group": None}
        corr = choose("corr", corr, ("unstructured", "equi"))
        self._set_elliptical(rho, corr, k_dim, rotation, no_factors, **shapes)

    def _with_matrix(self, make: Callable[[bool], Elliptical]) -> Kernel:
        return Skewed(make(False), _KINDS[self.kind])

    def _options(self) -> dict[str, Any]:
        return ({} if self.kind == "azzalini" else {"kind": self.kind}) | super()._options()
