"""What users call on a copula family: checks and shapes here, formulas in its kernel."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from copulamodels.common.aliases import Array, Real, Seed
from copulamodels.common.groups import ByColumn, in_order, numbered
from copulamodels.common.limits import check_size
from copulamodels.common.options import count, probability
from copulamodels.core.chart import Chart
from copulamodels.core.points import Points
from copulamodels.families import measures
from copulamodels.families.kernel import TOP, Kernel
from copulamodels.families.rotation import ROTATIONS, rotate
from copulamodels.numerics.correlation import to_matrix


def frozen_value(name: str, value: ArrayLike | None, max_ndim: int = 1) -> Real:
    """``value`` as a float or a read-only copy of the array; None stays None."""
    if value is None:
        return None
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or array.ndim > max_ndim or array.size == 0:
        raise ValueError(
            f"{name} must be a number, an array with one per row, or left out to be estimated; "
            f"got {value!r}."
        )
    array = array.astype(float)
    array.flags.writeable = False
    return array if array.ndim else float(array)


class Family(ABC):
    """Base of the copula families. Instances are immutable.

    A copula is the joint distribution of *uniforms*: the series after each has been passed through
    its own distribution function, or *margin*.

    A parameter that is given is held fixed, and a parameter that is left out is estimated by a
    model. With every parameter given, the family is a distribution. A parameter may be an array
    with one value per row of the points. To write your own family, subclass :class:`PairFamily`.

    Methods take points ``u`` of shape ``(n, k_dim)``, or one point of shape ``(k_dim,)``.
    ``args`` supplies the parameters that were left out, in order, as statsmodels'
    ``CopulaDistribution`` passes them. A dependence measure is a number for two series, or if
    the family gives all pairs the same copula, and otherwise a matrix over the pairs of series.

    Attributes
    ----------
    k_dim : int
        The number of dimensions: two unless stated. A model takes the number from the data.
    rotation : {0, 90, 180, 270}
        The copula of ``(1 - U, V)`` for 90, of ``1 - U`` in every dimension for 180 (the
        survival copula), and of ``(U, 1 - V)`` for 270.

    Examples
    --------
    >>> import copulamodels as cm
    >>> copula = cm.families.Clayton(2.0)
    >>> isinstance(copula, cm.families.Family)
    True
    >>> copula.rvs(100, rng=0).shape
    (100, 2)
    >>> round(copula.cdf([0.5, 0.5]), 3)
    0.378
    >>> round(cm.families.Clayton().cdf([0.5, 0.5], args=(2.0,)), 3)
    0.378
    """

    # The constructor's arguments that are parameters, in order.
    _arguments: tuple[str, ...] = ()
    _bivariate_only = False
    # Whether it may be a mixture's component, a regime, or an edge of a vine.
    _can_be_a_component = True
    _stated_dim: int | None
    rotation: int

    def _set(self, k_dim: int | None, rotation: int, **attributes: Any) -> None:
        """Store the constructor's arguments and check them."""
        if isinstance(rotation, bool) or rotation not in ROTATIONS:
            raise ValueError(
                f"Unknown rotation {rotation!r}. The valid options are 0, 90, 180, 270."
            )
        stated = None if k_dim is None else count("k_dim", k_dim, 2)
        self.__dict__.update(attributes, _stated_dim=stated, rotation=int(rotation))
        values = self._values(self.k_dim)
        lengths = {len(value) for value in values if np.ndim(value)}
        if len(lengths) > 1:
            raise ValueError(f"Parameters given row by row differ in length: {sorted(lengths)}.")
        self._kernel(self.k_dim).check(values)

    @abstractmethod
    def _unrotated(self, k: int) -> Kernel:
        """The family's formulas in ``k`` dimensions."""

    def _kernel(self, k: int) -> Kernel:
        if self._stated_dim not in (None, k):
            raise ValueError(
                f"{self!r} has {self._stated_dim} dimensions, but there are {k} series. "
                "Leave k_dim out, or give parameters of the right size."
            )
        if self._bivariate_only and k != 2:
            raise ValueError(
                f"The {type(self).__name__} copula exists for two series only, not {k}. "
                "Gaussian, StudentT, SkewedT, Clayton, Gumbel, Frank and Joe take any number."
            )
        return rotate(self._unrotated(k), self.rotation)

    def _values(self, k: int) -> list[Real]:
        """For each parameter of the kernel its given value, or None."""
        return [getattr(self, name) for name in self._arguments]

    def _keywords(self, values: Iterator[float], k: int) -> dict[str, Any]:
        """The constructor's parameter arguments, consuming the kernel's ``values``."""
        return {name: next(values) for name in self._arguments}

    def _options(self) -> dict[str, Any]:
        """The constructor's other arguments, where they differ from the defaults."""
        options = {"k_dim": self._stated_dim, "rotation": self.rotation}
        return {name: value for name, value in options.items() if value}

    def _spec(self) -> dict[str, Any]:
        """The arguments that build this family again."""
        given = {name: getattr(self, name) for name in self._arguments}
        return {name: value for name, value in given.items() if value is not None} | self._options()

    def _with_values(self, values: Iterator[float], k: int) -> Self:
        """The family in ``k`` dimensions with every parameter taken from ``values``."""
        options = self._options() | {"k_dim": None if k == 2 else k}
        return type(self)(**(options | self._keywords(values, k)))

    def _without_values(self) -> Self:
        """The family with every parameter left out."""
        return type(self)(**self._options())

    def _for_columns(self, columns: Sequence[str]) -> Self:
        """The family with any groups that were given by column put in the order of ``columns``."""
        spec = self._spec()
        if not isinstance(groups := spec.get("groups"), ByColumn):
            return self
        ordered = in_order(groups, columns)
        by_group = any(np.ndim(value) for name, value in spec.items() if name != "groups")
        if by_group and numbered(ordered, len(columns))[1] != numbered(groups, len(groups))[1]:
            raise ValueError(
                "Values for each group follow the order in which the groups first appear, and that "
                "differs between groups and the columns. Put groups in the order of the columns."
            )
        return type(self)(**(spec | {"groups": ordered, "k_dim": None}))

    @property
    def _has_free_matrix(self) -> bool:
        """Whether a model of the family has a correlation of its own for each pair."""
        return False

    def _check_in_model(self, columns: Sequence[str]) -> None:  # noqa: B027
        """Raise for what only a model on these ``columns`` has to refuse."""

    def _rotations(self, is_negative: bool) -> list[Self]:
        """The family in each rotation that has the data's sign, unless it was given one."""
        if self.rotation or not self._kernel(self.k_dim).direction:
            return [self]
        angles = (90, 270) if is_negative else (0, 180)
        return [type(self)(**self._spec() | {"rotation": angle}) for angle in angles]

    def _in_words(self) -> str:
        """The family for a title."""
        name, comma, details = self._label().partition(", ")
        return f"{name} copula{comma}{details}"

    def _label(self) -> str:
        """The name for a summary."""
        name = self._unrotated(self.k_dim).name
        return f"{name}, rotated {self.rotation}" if self.rotation else name

    @property
    def k_dim(self) -> int:
        """The number of dimensions: two unless stated."""
        return self._stated_dim or 2

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A family is immutable. Build a new one with another {name}.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A family is immutable.")

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._spec().items())
        return f"{type(self).__name__}({arguments})"

    def _key(self) -> tuple[object, ...]:
        spec = self._spec() | {"k_dim": self.k_dim}
        return type(self), *(
            (name, (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value)
            for name, value in sorted(spec.items())
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _complete(self, args: Sequence[Any] = ()) -> tuple[Kernel, Array]:
        kernel, values = self._kernel(self.k_dim), self._values(self.k_dim)
        missing = [i for i, value in enumerate(values) if value is None]
        if len(args) != len(missing):
            names = dict.fromkeys(kernel.parameters[i].symbol for i in missing)
            if not len(args):
                raise ValueError(
                    f"{self!r} has no value for {', '.join(names)}. Give one, or fit a model "
                    "and use its result's copula."
                )
            raise ValueError(
                f"{self!r} leaves out {len(missing)} values, but args has {len(args)}."
            )
        for i, value in zip(missing, args, strict=True):
            values[i] = frozen_value(kernel.parameters[i].symbol, value)
        if len(args):
            kernel.check(values)
        return kernel, kernel.coordinates(values)

    def _points(self, u: ArrayLike, theta: Array, closed: bool = False) -> tuple[Points, bool]:
        """The points, one per row of ``theta`` if it has rows, and whether there is just one."""
        array = np.asarray(u, dtype=float)
        if array.ndim not in (1, 2) or array.shape[-1] != self.k_dim:
            raise ValueError(
                f"u must have shape (n, {self.k_dim}) or ({self.k_dim},), not {array.shape}. "
                "For another number of dimensions, give the family k_dim."
            )
        valid = (array >= 0) & (array <= 1) if closed else (array > 0) & (array < 1)
        if not valid.all():
            interval = "[0, 1]" if closed else "(0, 1), ends excluded"
            where = tuple(int(i) for i in np.argwhere(~valid)[0])
            raise ValueError(f"u must lie in {interval}, but u{list(where)} is {array[where]}.")
        rows = np.atleast_2d(array)
        if theta.ndim > 1:
            if len(rows) not in (1, len(theta)):
                raise ValueError(f"The parameters have {len(theta)} rows, but u has {len(rows)}.")
            rows = np.broadcast_to(rows, (len(theta), self.k_dim))
        return Points.from_uniforms(rows), array.ndim == 1 and theta.ndim == 1

    def _shaped_like(self, u: ArrayLike, by_series: Array, is_single: bool) -> Array:
        """A value for each coordinate of :meth:`_points`, in the shape of ``u``."""
        out = by_series.T.copy()
        return out[0] if is_single else out

    def logpdf(self, u: ArrayLike, args: Sequence[Any] = ()) -> Real:
        """The log of the copula density.

        Parameters
        ----------
        u : array_like
            Points strictly inside the unit cube, of shape ``(n, k_dim)`` or ``(k_dim,)``.
        args : sequence, optional
            The values of the parameters that were left out, in the constructor's order.

        Returns
        -------
        float or ndarray
            A value for each row of ``u``, or a float for a single point.
        """
        kernel, theta = self._complete(args)
        points, is_single = self._points(u, theta)
        out = kernel.logpdf(points, theta)
        return float(out[0]) if is_single else out

    def pdf(self, u: ArrayLike, args: Sequence[Any] = ()) -> Real:
        """The copula density.

        Parameters
        ----------
        u : array_like
            Points strictly inside the unit cube, of shape ``(n, k_dim)`` or ``(k_dim,)``.
        args : sequence, optional
            The values of the parameters that were left out, in the constructor's order.

        Returns
        -------
        float or ndarray
            A value for each row of ``u``, or a float for a single point.
        """
        return np.exp(self.logpdf(u, args))

    def cdf(self, u: ArrayLike, args: Sequence[Any] = ()) -> Real:
        """The distribution function, ``C(u) = P(U[1] <= u[1], ..., U[k] <= u[k])``.

        Parameters
        ----------
        u : array_like
            Points in the closed unit cube, of shape ``(n, k_dim)`` or ``(k_dim,)``.
        args : sequence, optional
            The values of the parameters that were left out, in the constructor's order.

        Returns
        -------
        float or ndarray
            A value for each row of ``u``, or a float for a single point.
        """
        kernel, theta = self._complete(args)
        points, is_single = self._points(u, theta, closed=True)
        out = kernel.cdf(Points(np.clip(points.logits, -TOP, TOP)), theta)
        # Rounding must not cross the Frechet bounds, which also settle the faces of the cube.
        ordered = np.sort(np.atleast_2d(np.asarray(u, dtype=float)), axis=1)
        lowest = np.maximum(ordered[:, 0] - (1.0 - ordered[:, 1:]).sum(axis=1), 0.0)
        out = np.clip(out, lowest, ordered[:, 0])
        return float(out[0]) if is_single else out

    def rvs(self, nobs: int = 1, args: Sequence[Any] = (), *, rng: Seed = None) -> Array:
        """Draw random points from the copula.

        Parameters
        ----------
        nobs : int
            The number of draws. Parameters given row by row must have this many rows.
        args : sequence, optional
            The values of the parameters that were left out, in the constructor's order.
        rng : int or Generator, optional
            The seed.

        Returns
        -------
        ndarray
            A row for each draw and a column for each of the ``k_dim`` series.
        """
        nobs = count("nobs", nobs, 1)
        check_size("nobs times the series", nobs * self.k_dim)
        if np.isscalar(args):
            raise TypeError(f"Pass the seed by name: rvs({nobs}, rng={args!r}).")
        kernel, theta = self._complete(args)
        if theta.ndim > 1 and len(theta) != nobs:
            raise ValueError(f"The parameters have {len(theta)} rows, but nobs is {nobs}.")
        return special.expit(kernel.draw(nobs, theta, np.random.default_rng(rng))).T.copy()

    def rosenblatt(self, u: ArrayLike) -> Array:
        """Each column's distribution function given the columns before it.

        Draws from the copula become independent uniforms. For two series the second column is
        the conditional cdf ``C(v | u)``. A ``Vine`` takes the series in its ``order``.

        Parameters
        ----------
        u : array_like
            Points strictly inside the unit cube, of shape ``(n, k_dim)`` or ``(k_dim,)``. A
            DataFrame that has a vine's labels is matched by name.

        Returns
        -------
        ndarray
            The conditional probabilities, in the shape of ``u``.
        """
        kernel, theta = self._complete()
        points, is_single = self._points(u, theta)
        return self._shaped_like(u, np.exp(kernel.rosenblatt(points, theta)), is_single)

    def inverse_rosenblatt(self, u: ArrayLike) -> Array:
        """The inverse of :meth:`rosenblatt`: independent uniforms become draws.

        Parameters
        ----------
        u : array_like
            Points strictly inside the unit cube, of shape ``(n, k_dim)`` or ``(k_dim,)``. A
            DataFrame that has a vine's labels is matched by name.

        Returns
        -------
        ndarray
            The points that :meth:`rosenblatt` maps to ``u``, in the shape of ``u``.
        """
        kernel, theta = self._complete()
        points, is_single = self._points(u, theta)
        return self._shaped_like(
            u, special.expit(kernel.inverse_rosenblatt(points, theta)), is_single
        )

    def _measure(self, measure: measures.Measure) -> Real:
        values = measures.by_pair(measure, *self._complete())
        if values.shape[-1] > 1:
            return to_matrix(values)
        return values[..., 0] if values.ndim > 1 else float(values[0])

    def _rank_correlation(self, name: str) -> Real:
        return self._measure(partial(measures.along_path, name))

    def kendall_tau(self) -> Real:
        """Compute Kendall's tau of each pair of series, ``4 E[C(U, V)] - 1``.

        Returns
        -------
        float or ndarray
            A number for two series, or if the family gives all pairs the same copula. Otherwise a
            ``(k_dim, k_dim)`` matrix. Parameters given row by row add a first axis.
        """
        return self._rank_correlation("kendall_tau")

    def spearman_rho(self) -> Real:
        """Compute Spearman's rho of each pair of series, ``12 E[U V] - 3``.

        Returns
        -------
        float or ndarray
            A number for two series, or if the family gives all pairs the same copula. Otherwise a
            ``(k_dim, k_dim)`` matrix. Parameters given row by row add a first axis.
        """
        return self._rank_correlation("spearman_rho")

    def blomqvist_beta(self) -> Real:
        """Compute Blomqvist's beta of each pair of series, ``4 C(1/2, 1/2) - 1``.

        Returns
        -------
        float or ndarray
            A number for two series, or if the family gives all pairs the same copula. Otherwise a
            ``(k_dim, k_dim)`` matrix. Parameters given row by row add a first axis.
        """
        return 2.0 * self.quantile_dependence(0.5) - 1.0

    def tail_dependence(self) -> tuple[Real, Real]:
        """The lower and the upper tail dependence coefficient of each pair of series.

        The lower is the limit of ``P(U <= q | V <= q)`` as ``q`` falls to 0, and the upper is the
        limit of ``P(U > q | V > q)`` as ``q`` rises to 1. A ``Vine`` has coefficients for the pairs
        of its first tree, and NaN for the other pairs.

        Returns
        -------
        lower : float or ndarray
            A number for two series, or if the family gives all pairs the same copula. Otherwise a
            ``(k_dim, k_dim)`` matrix.
        upper : float or ndarray
            The upper coefficient, in the same shape.
        """
        return self._tail_dependence()

    def _tail_dependence(self) -> tuple[Real, Real]:
        lower, upper = (measures.MEASURES[name] for name in ("tail_lower", "tail_upper"))
        return self._measure(lower), self._measure(upper)

    def quantile_dependence(self, q: ArrayLike) -> Real:
        """The probability that a series is in a tail, given that another series is in that tail.

        This is ``P(U <= q | V <= q)`` for ``q`` up to one half, and ``P(U > q | V > q)`` above one
        half. For a pair beyond a vine's first tree, the value is a quasi-Monte Carlo integral.

        Parameters
        ----------
        q : float or array_like
            One or more levels, strictly between 0 and 1.

        Returns
        -------
        float or ndarray
            A number for two series, or if the family gives all pairs the same copula. Otherwise a
            ``(k_dim, k_dim)`` matrix. Several levels add a first axis.
        """
        levels = np.asarray(q, dtype=float)
        if levels.ndim:
            return np.array([self.quantile_dependence(level) for level in levels])
        return self._quantile_dependence(probability("q", float(levels)))

    def _quantile_dependence(self, level: float) -> Real:
        return self._measure(lambda pair, theta: measures.quantile_dependence(pair, theta, level))

    def fisher_information(self) -> Array:
        """The Fisher information of one observation with known margins, for two series.

        This is ``E[s s']``, where ``s`` is the gradient of the log-density in the parameters. The
        expectation is computed by quadrature.

        Returns
        -------
        ndarray
            A square matrix, whose rows and columns follow the constructor's parameters. Parameters
            given row by row add a first axis.
        """
        kernel, theta = self._complete()
        if self.k_dim != 2:
            raise ValueError(f"fisher_information() needs two dimensions, not {self.k_dim}.")
        transforms = [parameter.transform for parameter in kernel.parameters]
        chart = Chart(transforms, kernel.region, {})
        values = np.stack(np.broadcast_arrays(*self._values(2)), -1) if transforms else theta

        def one(row: Array, natural: Array) -> Array:
            reason = kernel.irregularity(row, chart.free)
            if reason is not None:
                raise ValueError(f"Fisher's information of {self!r} is not finite: {reason}.")
            return chart.coordinates_jacobian(natural).T.transform(
                kernel.information(row, chart.free)
            )

        if theta.ndim == 1:
            return one(theta, values)
        return np.array([one(*rows) for rows in zip(theta, values, strict=True)])


class ThetaFamily(Family):
    """A family whose one parameter is called ``theta``."""

    _arguments = ("theta",)
    theta: Real

    def __init__(
        self, theta: ArrayLike | None = None, *, k_dim: int | None = None, rotation: int = 0
    ) -> None:
        self._set(k_dim, rotation, theta=frozen_value("theta", theta))
