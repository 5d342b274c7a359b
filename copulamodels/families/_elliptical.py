"""The Gaussian and Student t families."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from copulamodels._options import choose
from copulamodels._typing import Real
from copulamodels.families._elliptical_kernel import Elliptical
from copulamodels.families._family import Family, frozen_value
from copulamodels.numerics import correlation


class _EllipticalFamily(Family):
    rho: Real
    corr: str
    _rho_labels: list[str]

    def _set_elliptical(
        self, rho: ArrayLike | None, corr: str, k_dim: int | None, rotation: int, **others: Real
    ) -> None:
        corr = choose("corr", corr, ("unstructured", "equi"))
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
        labels = [str(label) for label in getattr(rho, "columns", ())]
        self._set(k_dim, rotation, rho=value, corr=corr, _rho_labels=labels, **others)

    def _check_columns(self, columns: Sequence[str]) -> None:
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

    def _unrotated(self, k: int) -> Elliptical:
        return Elliptical(k, heavy="nu" in self._arguments, equi=self.corr == "equi")

    def _values(self, k: int) -> list[Real]:
        rho, *others = super()._values(k)
        if np.ndim(rho) > 1:
            return [*rho[..., *correlation.pairs(k)].T, *others]
        return [rho] * self._unrotated(k).n_rho + others

    def _keywords(self, values: Iterator[float], k: int) -> dict[str, Any]:
        rho = np.broadcast_arrays(*(next(values) for _ in range(self._unrotated(k).n_rho)))
        keywords = {"rho": rho[0] if len(rho) == 1 else correlation.to_matrix(np.stack(rho, -1))}
        return keywords | {name: next(values) for name in self._arguments[1:]}

    def _options(self) -> dict[str, Any]:
        return super()._options() | ({"corr": "equi"} if self.corr == "equi" else {})

    def _label(self) -> str:
        return super()._label() + (", equicorrelated" if self.corr == "equi" else "")


class Gaussian(_EllipticalFamily):
    """The Gaussian copula, in any dimension. It has no tail dependence.

    Parameters
    ----------
    rho : float or array_like, optional
        One correlation for every pair, or the correlation matrix. With ``k_dim`` above two,
        also a vector of the pairs (1, 2), (1, 3), ..., (2, 3), ... For one value per row: a
        vector for two series or with ``corr="equi"``, else an array of shape ``(n, k, k)``.
    k_dim, rotation : int, optional
        See :class:`Family`.
    corr : {"unstructured", "equi"}
        Whether a model estimates a correlation for each pair, or one for all.
    """

    _arguments = ("rho",)

    def __init__(
        self,
        rho: ArrayLike | None = None,
        *,
        k_dim: int | None = None,
        rotation: int = 0,
        corr: str = "unstructured",
    ) -> None:
        self._set_elliptical(rho, corr, k_dim, rotation)


class StudentT(_EllipticalFamily):
    """The Student t copula, in any dimension. Both tails have the same dependence.

    Parameters
    ----------
    rho : float or array_like, optional
        The correlations, as for :class:`Gaussian`.
    nu : float or array_like, optional
        The degrees of freedom: any positive number, or ``inf`` for the Gaussian copula.
        A model searches in ``1 / nu``, so Gaussian data can end at ``inf``.
    k_dim, rotation : int, optional
        See :class:`Family`.
    corr : {"unstructured", "equi"}
        Whether a model estimates a correlation for each pair, or one for all.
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
    ) -> None:
        self._set_elliptical(rho, corr, k_dim, rotation, nu=frozen_value("nu", nu))
