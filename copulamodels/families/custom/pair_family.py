"""The base of a user's own family, and the register by which saved results name such families."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from copulamodels.common.aliases import Array
from copulamodels.core.parameter import Parameter
from copulamodels.families.custom.plain_kernel import Formulas, PlainKernel
from copulamodels.families.family import Family, frozen_value
from copulamodels.families.kernel import Kernel

# A search stays this far inside an open end of a range, relative to the range's size.
_INSIDE = 1e-6
# The names that mean something else among a family's arguments.
_RESERVED = ("rotation", "groups", "components", "columns", "weight", "self", "u", "v")

REGISTERED: dict[str, type["PairFamily"]] = {}


def _read_range(family: str, name: Any, given: Any) -> Parameter:
    if not (isinstance(name, str) and name.isidentifier()):
        raise TypeError(f"{family} names a parameter {name!r}. Use a word, such as 'theta'.")
    if name in _RESERVED or name.startswith("_") or hasattr(PairFamily, name):
        raise TypeError(f"{family} cannot name a parameter {name!r}: a family uses that name.")
    entries: list[Any] = list(given) if isinstance(given, Sequence) else []
    lower, upper, ends = [*entries, "()"][:3] if len(entries) in (2, 3) else [None] * 3
    is_range = isinstance(lower, Real) and isinstance(upper, Real) and lower < upper
    if not (is_range and ends in ("()", "[)", "(]", "[]")):
        raise TypeError(
            f"The range of {name} in {family} must be (lower, upper) with lower < upper, or "
            f"(lower, upper, '[)') to include an end; got {given!r}."
        )
    lower, upper, ends = float(entries[0]), float(entries[1]), str(ends)
    ends = (ends[0] if np.isfinite(lower) else "(") + (ends[1] if np.isfinite(upper) else ")")
    margin = _INSIDE * min(upper - lower, 1.0)
    search = lower + margin * (ends[0] == "("), upper - margin * (ends[1] == ")")
    return Parameter(name, lower, upper, ends, search)


class PairFamily(Family):
    """Base of your own family for two series.

    A subclass names its parameters, and gives two formulas in ``u`` and ``v``:
    :meth:`distribution_function` and :meth:`log_density`. The subclass then has all that a built-in
    family has: rotations, every estimator, dynamics, tests and forecasts. Check the formulas first
    with :func:`copulamodels.testing.check_family`, and :func:`register` the class to save results.

    Parameters
    ----------
    *values : float or array_like, optional
        The parameters that are held fixed, in the order of ``parameters``.
    k_dim : int, optional
        The number of series, which can only be two.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).
    **named : float or array_like, optional
        The parameters that are held fixed, by name.

    Attributes
    ----------
    parameters : dict
        Each parameter's range, as ``(lower, upper)``. The ends are left out, and may be infinite.
        A third entry such as ``"[)"`` includes an end.

    Examples
    --------
    >>> import numpy as np
    >>> import copulamodels as cm
    >>> class Morgenstern(cm.families.PairFamily):
    ...     parameters = {"theta": (-1, 1, "[]")}
    ...
    ...     @staticmethod
    ...     def distribution_function(u, v, theta):
    ...         return u * v * (1 + theta * (1 - u) * (1 - v))
    ...
    ...     @staticmethod
    ...     def log_density(u, v, theta):
    ...         return np.log1p(theta * (1 - 2 * u) * (1 - 2 * v))
    >>> round(Morgenstern(0.9).kendall_tau(), 6)
    0.2
    """

    parameters: ClassVar[Mapping[str, Sequence[Any]]]
    _formulas: ClassVar[Formulas]
    _bivariate_only = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not hasattr(cls, "parameters"):  # a base for several families
            return
        if not isinstance(cls.parameters, Mapping) or not cls.parameters:
            raise TypeError(
                f"{cls.__name__}.parameters must be a dict of ranges by name, such as "
                f"{{'theta': (-1, 1)}}; got {cls.parameters!r}."
            )
        records = [_read_range(cls.__name__, *item) for item in cls.parameters.items()]
        cls._arguments, cls._formulas = tuple(cls.parameters), Formulas(cls, records)

    def __init__(
        self,
        *values: ArrayLike | None,
        k_dim: int | None = None,
        rotation: int = 0,
        **named: ArrayLike | None,
    ) -> None:
        family, names = type(self).__name__, self._arguments
        if not names:
            raise TypeError(
                f"{family} needs parameters, such as parameters = {{'theta': (-1, 1)}}."
            )
        if len(values) > len(names) or not named.keys() <= set(names[len(values) :]):
            raise TypeError(
                f"{family} takes each of its parameters at most once: {', '.join(names)}."
            )
        given = dict(zip(names, values, strict=False)) | named
        self._set(k_dim, rotation, **{name: frozen_value(name, given.get(name)) for name in names})

    @staticmethod
    @abstractmethod
    def distribution_function(u: Array, v: Array, *args: Any, **parameters: Any) -> Array:
        """The copula ``C(u, v)``, which a subclass must define.

        Parameters
        ----------
        u, v : ndarray
            The coordinates of the points, strictly between 0 and 1.
        *args : tuple
            Never passed. In a subclass, list the parameters after ``u`` and ``v``.
        **parameters : float or ndarray
            The parameters by name. Each may be an array like ``u``, so use ``np.where`` in place of
            ``if``.

        Returns
        -------
        ndarray
            The value at each point.
        """

    @staticmethod
    @abstractmethod
    def log_density(u: Array, v: Array, *args: Any, **parameters: Any) -> Array:
        """The log of the copula density, which a subclass must define.

        Parameters
        ----------
        u, v : ndarray
            The coordinates of the points, strictly between 0 and 1.
        *args : tuple
            Never passed. In a subclass, list the parameters after ``u`` and ``v``.
        **parameters : float or ndarray
            The parameters by name. Each may be an array like ``u``, so use ``np.where`` in place of
            ``if``.

        Returns
        -------
        ndarray
            The value at each point, with ``-inf`` outside the support.
        """

    def _unrotated(self, k: int) -> Kernel:
        return PlainKernel(self._formulas)

    def _check_in_model(self, columns: Sequence[str]) -> None:
        if self._formulas.mismatch:
            raise ValueError(
                f"{type(self).__name__} is not a copula: {self._formulas.mismatch} "
                "cm.testing.check_family has more."
            )


FamilyClass = TypeVar("FamilyClass", bound=type[PairFamily])


def register(family: FamilyClass) -> FamilyClass:
    """Let results with your own family be saved, and loaded where the family is registered.

    A file has only the name of the class, and never causes an import, so register the class again
    before loading. A later class of the same name replaces the earlier class.

    Parameters
    ----------
    family : subclass of PairFamily
        The class itself, not an instance.

    Returns
    -------
    type
        ``family`` itself, so that ``@cm.families.register`` can stand above the class.

    Examples
    --------
    >>> import numpy as np
    >>> import copulamodels as cm
    >>> @cm.families.register
    ... class FarlieGumbel(cm.families.PairFamily):
    ...     parameters = {"theta": (-1, 1, "[]")}
    ...
    ...     @staticmethod
    ...     def distribution_function(u, v, theta):
    ...         return u * v * (1 + theta * (1 - u) * (1 - v))
    ...
    ...     @staticmethod
    ...     def log_density(u, v, theta):
    ...         return np.log1p(theta * (1 - 2 * u) * (1 - 2 * v))
    >>> FarlieGumbel(0.5)
    FarlieGumbel(theta=0.5)
    """
    if not (isinstance(family, type) and issubclass(family, PairFamily) and family._arguments):
        raise TypeError(f"register takes a subclass of PairFamily, with no (); got {family!r}.")
    REGISTERED[family.__name__] = family
    return family
