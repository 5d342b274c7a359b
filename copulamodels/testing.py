"""Checks of a copula family: the properties that every built-in family is tested for."""

import itertools
import re
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from copulamodels.common.aliases import Array, Real
from copulamodels.core.points import Points
from copulamodels.exceptions import CopulaModelsWarning
from copulamodels.families import Family, PairFamily
from copulamodels.model import CopulaModel
from copulamodels.numerics.differences import slope

__all__ = ["check_family"]

# The checks rest on differences and grids, which cannot resolve a stronger Kendall's tau.
_STRONGEST = 0.6


def _require(holds: object, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)


def _inside(copula: Family, n: int) -> Array:
    return np.random.default_rng(1).uniform(0.1, 0.9, (n, copula.k_dim))


def _first_pair(value: Real) -> float:
    return value[0, 1] if np.ndim(value) else value


def _formula_cdf(copula: Family, u: Array) -> Array:
    """The distribution function before ``Family.cdf`` puts it within the Fréchet bounds."""
    kernel, theta = copula._complete()
    return kernel.cdf(Points.from_uniforms(u), theta)


def _uniform_margins(copula: Family) -> None:
    """the margins are uniform"""
    for j in range(copula.k_dim):
        u = np.full((3, copula.k_dim), 1 - 1e-9)
        u[:, j] = [0.01, 0.4, 0.95]
        assert_allclose(_formula_cdf(copula, u), u[:, j], atol=1e-8)
    for column in copula.rvs(20_000, rng=0).T:
        _require(stats.kstest(column, "uniform").pvalue > 1e-4, "The draws are not uniform.")


def _frechet_bounds(copula: Family) -> None:
    """the distribution function lies within the Fréchet bounds"""
    u = np.random.default_rng(2).random((40, copula.k_dim))
    found, lowest = _formula_cdf(copula, u), np.maximum(u.sum(axis=1) - copula.k_dim + 1, 0)
    inside = (found <= u.min(axis=1) + 1e-12) & (found >= lowest - 1e-12)
    _require(inside.all(), f"It does not at {u[inside.argmin()].round(3)}.")


def _density(copula: Family) -> None:
    """the density is the derivative of the distribution function"""
    u, k, step = _inside(copula, 12 if copula.k_dim == 2 else 4), copula.k_dim, 1e-3
    corners = np.array(list(itertools.product((1, -1), repeat=k)))
    volume = sum(signs.prod() * copula.cdf(u + step * signs) for signs in corners)
    assert_allclose(volume / (2 * step) ** k, copula.pdf(u), rtol=1e-3, atol=1e-4)


def _conditional(copula: Family) -> None:
    """the conditional distribution agrees with the distribution function and the density"""
    u, steps = _inside(copula, 5), np.eye(copula.k_dim)
    pair = np.where(np.arange(copula.k_dim) < 2, u, 1.0)
    in_first = slope(lambda move: copula.cdf(pair + move * steps[0]), 0.0, 1e-5)
    assert_allclose(copula.rosenblatt(u)[:, 1], in_first, atol=1e-7)
    # The transform is triangular, so its diagonal derivatives multiply to the density.
    diagonal = slope(
        lambda move: np.array([copula.rosenblatt(u + move * s) @ s for s in steps]), 0.0, 1e-5
    )
    assert_allclose(np.prod(diagonal, axis=0), copula.pdf(u), rtol=1e-6, atol=1e-8)


def _round_trip(copula: Family) -> None:
    """the conditional distribution can be inverted"""
    levels = np.random.default_rng(3).random((200, copula.k_dim))
    reach = 1e-3 if isinstance(copula, PairFamily) else 1e-6  # plain uniforms have fewer digits
    levels[:2] = [[reach], [1 - reach]]
    assert_allclose(copula.rosenblatt(copula.inverse_rosenblatt(levels)), levels, atol=1e-9)


def _draws(copula: Family) -> None:
    """the draws have the family's measures of dependence"""
    u = copula.rvs(100_000, rng=4)
    x, y, (low, high) = u[:, 0], u[:, 1], copula.quantile_dependence([0.1, 0.9])
    for sample, measure, tolerance in (
        (stats.kendalltau(x, y)[0], copula.kendall_tau(), 0.01),
        (stats.spearmanr(x, y)[0], copula.spearman_rho(), 0.013),
        (np.mean(np.sign((x - 0.5) * (y - 0.5))), copula.blomqvist_beta(), 0.013),
        (np.mean((x < 0.1) & (y < 0.1)) / 0.1, low, 0.03),
        (np.mean((x > 0.9) & (y > 0.9)) / 0.1, high, 0.03),
    ):
        assert_allclose(sample, _first_pair(measure), rtol=0, atol=tolerance)
    assert_allclose(np.corrcoef(copula.rosenblatt(u[:20_000]).T), np.eye(copula.k_dim), atol=0.03)


def _tails(copula: Family) -> None:
    """the density is a number far into the tails"""
    kernel, theta = copula._complete()
    u = np.array(list(itertools.product([1e-10, 1e-4, 0.5, 1 - 1e-4, 1 - 1e-10], repeat=2)))
    u = np.pad(u, ((0, 0), (0, copula.k_dim - 2)), constant_values=0.5)
    density = kernel.logpdf(Points.from_uniforms(u), theta)
    if isinstance(copula, PairFamily):  # whose kernel counts a NaN as no density
        density = copula._formulas("log_density", u.T, theta)
    is_number = density < np.inf
    complaint = f"It is NaN or infinite at {u[is_number.argmin()]}. Outside a support, return -inf."
    _require(is_number.all(), complaint)


def _by_row(copula: Family) -> None:
    """the formulas take a parameter for each point, as dynamics need"""
    (kernel, theta), points = copula._complete(), Points.from_uniforms(_inside(copula, 3))
    rows = theta + np.outer([0.0, 0.02, -0.02], np.ones(theta.size))
    rows = np.where([[kernel.region.contains(row)] for row in rows], rows, theta)
    for formula in (kernel.logpdf, kernel.cdf) if copula.k_dim == 2 else (kernel.logpdf,):
        one_by_one = np.diag([formula(points, row) for row in rows])
        assert_allclose(formula(points, rows), one_by_one, atol=1e-10)


def _recovery(copula: Family) -> None:
    """a fit to the family's own draws finds its parameters"""
    u, k = copula.rvs(3000, rng=8), copula.k_dim
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CopulaModelsWarning)
        res = CopulaModel(u, copula._without_values(), "uniform").fit()
    gain, size = res.llf - copula.logpdf(u).sum(), max(len(copula._values(k)), 1)
    _require(res.converged, "The search did not converge.")
    # By Wilks's theorem, twice the gain over the true parameters is chi-square.
    is_near = -1e-9 <= 2.0 * gain <= stats.chi2.isf(1e-4, size)
    _require(is_near, f"The fit's log-likelihood differs from the truth's by {gain:.3g}.")


# The later checks draw from the family, and so mean nothing unless the formulas pass.
_OF_FORMULAS = (_frechet_bounds, _density, _by_row, _tails, _uniform_margins, _conditional)
_OF_DRAWS = (_round_trip, _draws, _recovery)


def _members(family: Family) -> Iterator[Family]:
    """``family``, or if it leaves parameters out, members with weak to strong dependence."""
    given = family._values(family.k_dim)
    if all(value is not None for value in given):
        yield family
        return
    if not isinstance(family, PairFamily):
        raise ValueError(f"Give {family!r} a value for each parameter.")
    trials = family._formulas.trials
    rows = {tuple(t if g is None else g for g, t in zip(given, row, strict=True)) for row in trials}
    members = [family._with_values(iter(row), 2) for row in sorted(rows)]
    betas = np.array([member.blomqvist_beta() for member in members])
    order = [i for i in np.argsort(betas) if abs(betas[i]) <= max(_STRONGEST, abs(betas).min())]
    yield from (members[i] for i in dict.fromkeys([order[0], order[len(order) // 2], order[-1]]))


def _failure(check: Callable[[Family], None], members: list[Family]) -> str:
    """A line on the first of the ``members`` that fails the check; empty if none does."""
    for copula in members:
        try:
            check(copula)
        except (AssertionError, ArithmeticError, TypeError, ValueError, RuntimeError) as error:
            gap = re.search(r"Max absolute difference.*: (\S+)", str(error))
            values = ", ".join(f"{value:.4g}" for value in copula._values(copula.k_dim))
            detail = f"The largest difference is {float(gap[1]):.2g}." if gap else error
            return f"\n- At the values ({values}) it is not true that {check.__doc__}. {detail}"
    return ""


def check_family(family: Family | type[Family]) -> None:
    """Check that a family is a copula, and that it can be simulated and estimated.

    The margins must be uniform, the distribution function within the Fréchet bounds, and the
    density the derivative of the distribution function, also far into the tails. Draws must have
    the family's measures of dependence, and a fit to the draws must find the parameters. The checks
    take a few seconds.

    Parameters
    ----------
    family : PairFamily subclass, or Family
        A class is checked at three points of its ranges, with a Kendall's tau of up to about 0.6.
        So is a family that leaves parameters out. With every value given, that member is checked.

    Raises
    ------
    AssertionError
        With a line for each property that fails.

    Examples
    --------
    >>> import copulamodels as cm
    >>> cm.testing.check_family(cm.families.Plackett(4.0))
    """
    copula = family() if isinstance(family, type) and issubclass(family, Family) else family
    if not isinstance(copula, Family):
        raise TypeError(f"family must be a subclass of PairFamily, or a family; got {family!r}.")
    members = list(_members(copula))
    for checks in (_OF_FORMULAS, _OF_DRAWS):
        if failures := "".join(_failure(check, members) for check in checks):
            raise AssertionError(f"{type(copula).__name__} fails these checks:{failures}")
    if isinstance(copula, PairFamily) and (mismatch := copula._formulas.mismatch):
        raise AssertionError(
            f"{type(copula).__name__} is not a copula in all its ranges: {mismatch}"
        )
