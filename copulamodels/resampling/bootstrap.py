"""The bootstrap of a fit's estimates."""

from dataclasses import dataclass
from functools import partial

from copulamodels.common.aliases import Array, Seed
from copulamodels.common.options import choose, count
from copulamodels.estimation.fit import Fit, refit
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.likelihood.structure import Structure
from copulamodels.resampling.replicate import Replication, replicate
from copulamodels.resampling.schemes import SCHEMES, Sampler, automatic_block_length


@dataclass(frozen=True)
class Refits:
    """The ``estimates`` by the number of their replication, and the failures' count by reason."""

    kind: str
    block_length: int | None
    estimates: dict[int, Array]
    failures: dict[str, int]


def _refitted_params(fit: Fit, structure: Structure) -> Array:
    likelihood, x = refit(structure, fit)
    return likelihood.params(x)


def bootstrap(
    fitted: FittedModel,
    kind: str,
    reps: int,
    block_length: int | None,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> Refits:
    """The estimator of ``fitted`` on ``reps`` samples from the scheme ``kind``."""
    fitted.estimated_by("bootstrap")
    kind, reps = choose("kind", kind, SCHEMES), count("reps", reps, 2)
    if kind != "parametric" and fitted.specification.dynamics is not None:
        raise ValueError(
            f"A {kind} bootstrap reorders the dates, which would destroy the copula's "
            "dynamics. Use kind='parametric'."
        )
    if block_length is not None:
        if kind != "stationary":
            raise ValueError("block_length has no effect unless kind is 'stationary'.")
        block_length = count("block_length", block_length, 1)
    elif kind == "stationary":
        block_length = automatic_block_length(fitted.influence)
    sampler = Sampler(fitted.likelihood, fitted.x, block_length)
    sampler.check(kind)
    task = Replication(sampler, kind, partial(_refitted_params, fitted.fit))
    return Refits(kind, block_length, *replicate(task, reps, rng, n_jobs, progress))
