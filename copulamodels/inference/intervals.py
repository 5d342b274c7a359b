"""Intervals for a fit's parameters, each by the method that keeps its level."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.common.options import choose
from copulamodels.core.parameter import RECURSION_ROLES, Role
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.methods import METHODS
from copulamodels.estimation.wide_findings import MOST_PROFILED_SERIES
from copulamodels.inference.midas_tests import searched_pvalues
from copulamodels.inference.stage_profile import stage_profile

# A z statistic beyond which no usual interval comes near zero.
_CLEAR_Z = 4.0


def normal_quantile(alpha: float) -> float:
    """The standard errors on either side of a normal interval of level ``1 - alpha``."""
    return float(-special.ndtri(alpha / 2.0))


def _around(centres: Array, arms: Array) -> Array:
    return np.stack([centres - arms, centres + arms], axis=-1)


def wald_limits(estimates: Array, errors: Array, alpha: float) -> Array:
    """Symmetric normal limits along a new last axis, whatever the range of the quantity."""
    return _around(estimates, normal_quantile(alpha) * errors)


def fisher_limits(estimates: Array, errors: Array, alpha: float) -> Array:
    """Limits for correlations that are normal in their inverse hyperbolic tangent."""
    with np.errstate(all="ignore"):
        return np.tanh(wald_limits(np.arctanh(estimates), errors / (1.0 - estimates**2), alpha))


def is_wald(method: str | None) -> bool:
    """Whether the user asks for :func:`wald_limits` in place of a measure's default interval."""
    if method is not None and str(method).lower() != "wald":
        raise ValueError(
            f"method must be 'wald' or left out, not {method!r}. By default a measure's interval "
            "follows from those of conf_int(), which are profiles where that matters."
        )
    return method is not None


def _has_likelihood(fitted: FittedModel) -> bool:
    fit = fitted.fit
    return fit.method is not None and METHODS[fit.method].maximises


def _normal_limits(fitted: FittedModel, z: float) -> Array:
    """Of each coordinate, with no regard to its bounds; of shape ``(p, 2)``."""
    return _around(fitted.x, z * np.sqrt(fitted.coordinates_cov.diagonal()))


def _is_too_explosive(fitted: FittedModel) -> Array:
    """Flags the copula's coordinates if its recursion is too unstable to have standard errors.

    The scores are then collinear to rounding, and give a profile likelihood no scale.
    """
    first, flags = fitted.before_appending, np.zeros(fitted.x.size, dtype=bool)
    likelihood, x = first.likelihood, first.x
    is_lost = np.isnan(first.coordinates_cov.diagonal()) & ~likelihood.region.on_bounds(x)
    is_explosive = is_lost[likelihood.copula_slice].any() and likelihood.is_explosive(x)
    flags[fitted.likelihood.copula_slice] = is_explosive
    return flags


def has_flat_skew(fitted: FittedModel) -> Array:
    """Flags each skew whose standard error may mislead, because the likelihood is flat at zero.

    Near zero the skew acts as its cube, whose z statistic is a third of the skew's own.
    """
    flags = np.array([p.role is Role.SKEW for p in fitted.likelihood.parameters], dtype=bool)
    if flags.any():
        flags &= ~(np.abs(fitted.x) > 3.0 * _CLEAR_Z * np.sqrt(fitted.coordinates_cov.diagonal()))
    return flags


def profiled_by_default(fitted: FittedModel, z: float) -> Array:
    """Flags the coordinates whose default interval is from the profile likelihood.

    They are those on a bound, of a Pareto tail or of a MIDAS term, and in a small copula those that
    are skewed or within reach of a bound. If an alpha or a mixture's weight may be at its bound,
    the parameters that it would switch off are barely identified, so all but the correlations of a
    matrix are flagged. In a large copula with a recursion, only that recursion's skewed
    coefficients are flagged, and in a vine or a recursion that is too explosive none. A skewed t
    copula's skew is flagged at any size, unless it is far from zero.
    """
    if fitted.fit.source is not None:
        return profiled_by_default(fitted.before_appending, z)[fitted.source_coordinates]
    likelihood, region = fitted.likelihood, fitted.likelihood.region
    if not (_has_likelihood(fitted) and fitted.fit.converged):
        return np.zeros(fitted.x.size, dtype=bool)
    flags, copula = region.on_bounds(fitted.x), likelihood.copula_slice
    flags |= np.array([p.role is Role.TAIL for p in likelihood.parameters], dtype=bool)
    is_small = len(likelihood.margins) <= MOST_PROFILED_SERIES
    if is_small and (shapes := fitted.structure.midas_shapes):
        flags |= np.isin(likelihood.names, [*shapes, *shapes.values()])
    if likelihood.copula.kernel.has_costly_profiles:
        flags[copula] = False
    elif is_small:
        lower, upper = _normal_limits(fitted, z).T
        flags[copula] |= ((lower < region.lower) | (upper > region.upper))[copula]
        records = likelihood.parameters[copula]
        each = zip(records, flags[copula], strict=True)
        switch = any(flag and p.role in (Role.REACTION, Role.WEIGHT) for p, flag in each)
        flags[copula] |= np.array(
            [p.is_skewed or (switch and not p.pair) for p in records], dtype=bool
        )
    elif likelihood.copula.part.recursion is not None:
        records = likelihood.parameters[copula]
        flags[copula] = [p.is_skewed and p.role in RECURSION_ROLES for p in records]
    return (flags | has_flat_skew(fitted)) & ~_is_too_explosive(fitted)


def _coordinate_limits(fitted: FittedModel, z: float, which: Array, profiled: Array) -> Array:
    """The limits of the coordinates ``which``, within their bounds and NaN where there are none."""
    region = fitted.likelihood.region
    limits = np.clip(_normal_limits(fitted, z), region.lower[:, None], region.upper[:, None])[which]
    for row in np.flatnonzero(profiled[which]):
        profile, position = stage_profile(fitted, int(which[row]))
        pieces = profile.confidence_set(position, z).pieces
        limits[row] = pieces[0][0], pieces[-1][1]
    return limits


def limits_to_map(fitted: FittedModel, z: float, centre: Array, coordinates: Array) -> Array:
    """The default limits of some ``coordinates``, along a new last axis, for :func:`image`.

    A coordinate of -1 is held at ``centre``. An interval that a bound cuts off reaches past the
    bound, so that a function's limit gets to the bound as well.
    """
    distinct, back = np.unique(coordinates, return_inverse=True)
    free, limits = distinct[distinct >= 0], np.zeros((distinct.size, 2))
    if free.size:
        region, x = fitted.likelihood.region, fitted.x[free, None]
        found = _coordinate_limits(fitted, z, free, profiled_by_default(fitted, z))
        arms, bounds = found - x, np.column_stack([region.lower, region.upper])[free]
        longer = np.fmax(1.2 * np.abs(arms), np.abs(_normal_limits(fitted, z)[free] - x))
        reach = np.where(found == bounds, np.sign(arms) * longer, arms)
        limits[distinct >= 0] = np.clip(reach, -1e6, 1e6)
    return centre[..., None] + limits[back.reshape(coordinates.shape)]


def plausible_points(fitted: FittedModel, z: float) -> list[Array]:
    """Points in the default profile sets of a recursion's coefficients, with their ends."""
    likelihood, points = fitted.likelihood, {}
    first = likelihood.copula_slice.start
    own = fitted.source_coordinates[first:] - fitted.before_appending.likelihood.copula_slice.start
    for coordinate in np.flatnonzero(profiled_by_default(fitted, z)).tolist():
        if coordinate >= first and likelihood.parameters[coordinate].role in RECURSION_ROLES:
            profile, position = stage_profile(fitted, coordinate)
            for point in profile.confidence_set(position, z).points + profile.seeds(position, z):
                points[id(point)] = np.concatenate(
                    [fitted.x[:first], profile.coordinates(point)[own]]
                )
    return list(points.values())


def as_parameter(fitted: FittedModel, coordinate: int, values: Sequence[float]) -> Array:
    """Values of one coordinate in the user's units, in rising order."""
    likelihood, out = fitted.likelihood, []
    record = likelihood.parameters[coordinate]
    where, chart = likelihood.slices[record.part], likelihood.stages[record.part].chart
    if chart.entangled[coordinate - where.start]:  # its profile is in the parameter itself
        return np.array(values)
    for value in values:
        x = fitted.x[where].copy()
        x[coordinate - where.start] = value
        with np.errstate(all="ignore"):
            out.append(chart.params(x)[record.position])
    return np.sort(out)


@dataclass(frozen=True)
class Intervals:
    """``limits`` has a row for each parameter that was asked for.

    ``profiled`` has the coordinates among them whose limits are from the profile likelihood.
    """

    limits: Array
    profiled: list[int]


def parameter_intervals(
    fitted: FittedModel, alpha: float, method: str | None = None, which: Sequence[int] | None = None
) -> Intervals:
    """The intervals of the parameters ``which``, or of all, by ``method`` or by their defaults."""
    z, params = normal_quantile(alpha), fitted.fit.params
    chosen = np.arange(params.size) if which is None else np.array(which, dtype=int)
    limits = wald_limits(params, fitted.fit.errors, alpha)
    method = None if method is None else choose("method", method, ("wald", "profile"))
    if method == "wald" or (method is None and not (fitted.fit.method and fitted.free.any())):
        return Intervals(limits[chosen], [])
    if (
        method == "profile"
        and not METHODS[fitted.before_appending.estimated_by("A profile")].maximises
    ):
        raise ValueError(
            f"method={fitted.fit.method!r} maximises no full likelihood, so there is none to "
            "profile. Leave method out, or use bootstrap()."
        )
    profiled = ~_is_too_explosive(fitted) if method == "profile" else profiled_by_default(fitted, z)
    records, free = fitted.likelihood.parameters, np.flatnonzero(fitted.free)
    asked = np.flatnonzero(np.isin(free, chosen)).tolist()
    if (source := fitted.fit.source) is not None:
        found = parameter_intervals(source.fitted, alpha, method, source.places[chosen].tolist())
        return Intervals(found.limits, [i for i in asked if profiled[i]])
    apart = np.array([i for i in asked if profiled[i] or records[i].transform], dtype=int)
    ranges = np.array([(record.lower, record.upper) for record in records])
    for i in (i for i in asked if records[i].null == np.inf and not records[i].transform):
        value = params[free[i]]  # a margin's degrees of freedom, which are normal in their inverse
        with np.errstate(divide="ignore"):
            limits[free[i]] = value**2 / np.maximum(limits[free[i], ::-1], 0.0)
    limits[free] = np.clip(limits[free], ranges[:, :1], ranges[:, 1:])
    for i, ends in zip(apart, _coordinate_limits(fitted, z, apart, profiled), strict=True):
        limits[free[i]] = as_parameter(fitted, i, ends.tolist())
    for i, pvalue in searched_pvalues(fitted, chosen).items():
        if pvalue >= alpha:  # the search over the shape leaves zero possible
            limits[i] = np.minimum(limits[i, 0], 0.0), np.maximum(limits[i, 1], 0.0)
    return Intervals(limits[chosen], [i for i in asked if profiled[i]])


def stars(fitted: FittedModel, which: Sequence[int]) -> Array:
    """For each of these parameters: how many of its 90, 95 and 99% intervals exclude its null."""
    records = list(fitted.structure.parameters.values())

    def rejects(alpha: float, chosen: Array) -> Array:
        lower, upper = parameter_intervals(fitted, alpha, None, chosen.tolist()).limits.T
        each = (records[i] for i in chosen)
        nulls = np.array([np.clip(r.null if r.null_model else 0.0, r.lower, r.upper) for r in each])
        is_outside = (nulls < lower) | (upper < nulls)
        return is_outside & ~np.isclose(nulls, lower, 1e-6, 0) & ~np.isclose(nulls, upper, 1e-6, 0)

    chosen = np.array(which, dtype=int)
    at_five = rejects(0.05, chosen)
    out = 2 * at_five
    out[at_five] += rejects(0.01, chosen[at_five])
    out[~at_five] += rejects(0.1, chosen[~at_five])
    return out
