"""The one map for repeated random work. Its numbers do not depend on the count of workers."""

import copy
from collections.abc import Callable, Sequence
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from copulamodels._typing import Seed

T = TypeVar("T")
Task = Callable[[int, np.random.Generator], T]

# Seconds after which a run counts as long, and shows its progress unasked.
_LONG = 3.0


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _run(task: Task[T], entropy: list[int], numbers: Sequence[int], shared: bool) -> list[T]:
    # arch's processes keep scratch arrays, which threads must not share.
    own = copy.deepcopy(task) if shared else task
    # The order of a BLAS sum, and so its last digit, depends on the number of threads.
    with _thread_pools().limit(limits=1):
        seeds = (np.random.SeedSequence(entropy, spawn_key=(i,)) for i in numbers)
        return [own(i, np.random.default_rng(s)) for i, s in zip(numbers, seeds, strict=True)]


def seeded_map(
    task: Task[T],
    count: int,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
    label: str,
    first: int = 0,
    keep: Callable[[list[T]], None] | None = None,
) -> list[T]:
    """``[task(i, generator_i) for i in range(first, count)]``, on joblib's current back end.

    Each generator depends on ``rng`` and ``i`` alone, so a longer run starts with the shorter
    one. ``n_jobs`` is joblib's. ``progress`` shows a bar always, never, or if None on long runs.
    ``keep`` is given each batch of outcomes as it arrives, in order.
    """
    import joblib
    from tqdm import tqdm

    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a count of workers, or -1 for all cores; got {n_jobs!r}.")
    entropy = np.random.default_rng(rng).integers(2**63, size=2).tolist()
    size = max(1, min(count // 20, 25))
    batches = (range(start, min(start + size, count)) for start in range(first, count, size))
    delay = _LONG if progress is None else 0.0
    shared = joblib.effective_n_jobs(n_jobs) > 1
    task = task if shared else copy.deepcopy(task)  # once, in case the caller has threads
    out: list[T] = []
    with (
        _thread_pools().limit(limits=1),  # restores the limit however threads interleave
        tqdm(total=count, initial=first, desc=label, disable=progress is False, delay=delay) as bar,
    ):
        parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator")
        for done in parallel(joblib.delayed(_run)(task, entropy, b, shared) for b in batches):
            if keep is not None:
                keep(done)
            out += done
            bar.update(len(done))
    return out
