"""Refitting a model on one drawn sample after another."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array, Seed
from copulamodels.common.messages import warn
from copulamodels.common.parallel import seeded_map
from copulamodels.exceptions import EstimationError, InferenceWarning
from copulamodels.likelihood.structure import Structure
from copulamodels.resampling.drift import TRIALS, warn_of_scale
from copulamodels.resampling.schemes import Sampler


def brief_reason(error: Exception) -> str:
    """The first sentence of an error, by which failed fits are counted."""
    return str(error).split(". ")[0].rstrip(".")


@dataclass
class Replication:
    """``statistic`` of the model on a sample that ``sampler`` draws by the scheme ``kind``.

    A replication that fails gives its reason, as text, in place of the statistic.
    """

    sampler: Sampler
    kind: str
    statistic: Callable[[Structure], Any]

    def trials(self, count: int) -> Iterator[list[Array]]:
        """Samples to look at before the refits. One that cannot be drawn is counted in those."""
        for seed in range(count):
            with suppress(ValueError, EstimationError):
                yield self.sampler.draw(self.kind, np.random.default_rng(seed))

    def __call__(self, number: int, rng: np.random.Generator) -> Any:
        try:
            series = self.sampler.draw(self.kind, rng)
            structure = self.sampler.likelihood.structure.with_series(series)
            structure.check()
            return self.statistic(structure)
        except (ValueError, EstimationError) as error:
            return brief_reason(error)


def replicate(
    task: Replication, reps: int, rng: Seed, n_jobs: int | None, progress: bool | None
) -> tuple[dict[int, Any], dict[str, int]]:
    """The statistics by the number of their replication, and the count of failures by reason."""
    warn_of_scale(task.sampler.likelihood, task.sampler.x, task.trials(min(reps, TRIALS)))
    outcomes = seeded_map(task, reps, rng, n_jobs, progress, f"{task.kind} bootstrap")
    failures = dict(Counter(o for o in outcomes if isinstance(o, str)).most_common())
    kept = {i: o for i, o in enumerate(outcomes) if not isinstance(o, str)}
    if failures:
        reasons = "; ".join(f"{n} times: {reason}" for reason, n in list(failures.items())[:3])
        text = f"{reps - len(kept)} of {reps} refits failed ({reasons})."
        if len(kept) < 2:
            raise EstimationError(f"{text} Too few are left.")
        warn(f"{text} The rest may understate the spread.", InferenceWarning)
    return kept, failures
