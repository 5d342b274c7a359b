"""Proposition 1 of Patton (2006): when fitting in stages on all the data beats a joint fit.

Estimating equations ``g`` have the asymptotic covariance ``A^-1 E[g g'] A^-T``. Under the model
``A = E[g s']``, where ``s`` is the joint score, so all three covariances follow from the scores on
samples from the fitted model. No Hessian is needed, and nothing is fitted again.
"""

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.messages import warn_of
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.methods import METHODS
from copulamodels.estimation.pilot import with_anchor
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.structure import Structure
from copulamodels.margins.stationarity import instabilities
from copulamodels.resampling.schemes import Sampler

# The dates of the overlap that are simulated, in at most so many samples.
_DATES, _MOST_SAMPLES = 100_000, 200
_MOST_PARAMETERS = 200


def _check(fitted: FittedModel, likelihood: Likelihood) -> None:
    METHODS["1smle"].check(likelihood)
    if fitted.x.size > _MOST_PARAMETERS or likelihood.structure.n_targets:
        raise ValueError(
            f"efficiency() is for likelihoods of up to {_MOST_PARAMETERS} parameters, and not for "
            "DCC, whose long-run correlations are sample moments."
        )
    observed = np.bincount(np.concatenate([stage.positions for stage in likelihood.margins]))
    inner = observed[likelihood.overlap[0] : likelihood.overlap[-1] + 1]
    if np.count_nonzero(inner > 1) > 1.05 * likelihood.overlap.size:
        raise ValueError(
            "Many dates of the overlap's span have some but not all series, so the one-stage "
            'estimator maximises no true likelihood. Use overlap="partial".'
        )


def _products(structure: Structure, fitted: FittedModel) -> Array:
    """On one sample, at the fit's parameters: the sums of ``g g'``, ``g s'`` and ``s s'``."""
    likelihood = Likelihood(with_anchor(structure, fitted.fit.anchor), fitted.likelihood.fixed)
    x, copula = likelihood.coordinates(fitted.fit.params), likelihood.copula_slice
    joint = likelihood.scores(x)
    staged = np.zeros_like(joint)
    staged[copula] = joint[copula]
    for stage, where, margin_x in likelihood.each_margin(x):
        staged[where, stage.positions] = stage.scores(margin_x)
    # Each sample has its own coordinates, so the sums are taken in the user's units.
    slopes = likelihood.coordinates_jacobian(fitted.fit.params).finite().T
    joint, staged = slopes @ joint, slopes @ staged
    return np.array([staged @ staged.T, staged @ joint.T, joint @ joint.T])


def _variances(products: Array, likelihood: Likelihood) -> tuple[Array, Array]:
    """Those of the multi-stage and of the joint estimator."""
    known = products[2].diagonal() > 0  # nu = inf has no variance in the user's units
    sizes = np.sqrt(products[2].diagonal()[known])
    outer, cross, joint = products[:, known][:, :, known] / np.outer(sizes, sizes)
    parts = np.array([record.part for record in likelihood.parameters])[known]
    # A stage's equations have its own information as their slope, and no slope in a later stage.
    of_copula = (parts == len(likelihood.margins))[:, None]
    inverse = np.linalg.inv(np.where(parts[:, None] == parts, outer, cross * of_copula))
    out = np.full((2, known.size), np.nan)
    out[0, known] = (inverse @ outer @ inverse.T).diagonal() / sizes**2
    out[1, known] = np.linalg.inv(joint).diagonal() / sizes**2
    return out[0], out[1]


def efficiency(fitted: FittedModel) -> pd.DataFrame:
    """The variance ratio, the threshold and the overlap's share, for each free parameter."""
    fitted.estimated_by("efficiency()")
    whole = with_anchor(fitted.specification.structure, fitted.fit.anchor)
    likelihood, cut = Likelihood(whole, fitted.likelihood.fixed), whole.cut_to_overlap()
    _check(fitted, likelihood)
    sampler = Sampler(likelihood, likelihood.coordinates(fitted.fit.params))
    warn_of(instabilities(sampler.margins))
    rng, sums = np.random.default_rng(0), np.zeros((2, 3, fitted.x.size, fitted.x.size))
    for _ in range(min(-(-_DATES // whole.overlap.size), _MOST_SAMPLES)):
        sample = whole.with_series(sampler.parametric(rng))
        sums += [_products(sample, fitted), _products(sample.cut_to_overlap(), fitted)]
    staged, _ = _variances(sums[0], likelihood)
    staged_on_overlap, joint = _variances(sums[1], likelihood)
    each = zip(cut.marginals, whole.marginals, strict=True)
    shares = [*(short.rows.size / long.rows.size for short, long in each), 1.0]
    table = {
        "ratio": staged / joint,
        "threshold": np.minimum(joint / staged_on_overlap, 1.0),  # more is simulation error
        "share": [shares[record.part] for record in likelihood.parameters],
    }
    return pd.DataFrame(table, index=likelihood.names)
