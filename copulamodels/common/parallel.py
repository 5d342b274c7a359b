"""Work that is shared out among workers, and its progress. No number depends on their count."""

import copy
import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from numbers import Integral
from typing import Any, Self, TypeVar, cast

import numpy as np

from copulamodels.common.aliases import Seed

T = TypeVar("T")
_Task = Callable[[int, np.random.Generator], T]

# Seconds after which a run counts as long, and shows its progress unasked.
_LONG = 3.0
# The calls for each worker between two reports, on a back end that cannot report each.
_ROUND = 4


def draw_seed(rng: Seed) -> int:
    """An integer seed from ``rng``, which can be saved, or sent to a worker."""
    return int(np.random.default_rng(rng).integers(2**62))


class Progress:
    """A bar on standard error that is ``shown`` always, never, or if None once the run is long.

    Unasked, it is not written to a file or a pipe.

    tqdm is not touched before then, because it takes as long to set up as a small fit.
    """

    def __init__(
        self, label: str, shown: bool | None, total: int | None = None, done: int = 0
    ) -> None:
        self._options = {"desc": label, "total": total, "unit": "it" if total else " steps"}
        self._options["disable"] = None if shown is None else False  # None: unless on a terminal
        self._done, self._bar = done, cast(Any, None)
        self._due = time.monotonic() + (_LONG if shown is None else 0.0 if shown else np.inf)

    def __enter__(self) -> Self:
        self.tick(0)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def tick(self, count: int = 1) -> None:
        """Count work as done."""
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif time.monotonic() >= self._due:
            from tqdm import tqdm

            self._bar = tqdm(initial=self._done, **self._options)


def check_workers(n_jobs: object) -> None:
    """Raise unless ``n_jobs`` is one that joblib takes."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a count of workers, or -1 for all cores; got {n_jobs!r}.")


def _in_order(calls: Iterable[Any], n_jobs: int | None) -> Iterator[Any]:
    """The outcomes of joblib's delayed ``calls``, as they arrive on its current back end."""
    import joblib

    try:
        streaming = joblib.Parallel(n_jobs, return_as="generator")
    except ValueError:  # the multiprocessing back end returns only whole lists
        remaining, size = iter(calls), _ROUND * joblib.effective_n_jobs(n_jobs)
        with joblib.Parallel(n_jobs) as parallel:
            while some := list(itertools.islice(remaining, size)):
                yield from parallel(some)
    else:
        yield from streaming(calls)


def plain_map(
    tasks: Sequence[Callable[[], T]], n_jobs: int | None, progress: bool | None, label: str
) -> list[T]:
    """The outcome of each task, on ``n_jobs`` workers of joblib's current back end."""
    outcomes: Iterable[T] = (task() for task in tasks)
    if n_jobs not in (None, 1) and len(tasks) > 1:
        import joblib

        outcomes = _in_order((joblib.delayed(task)() for task in tasks), n_jobs)
    out = []
    with Progress(label, progress if tasks else False, len(tasks)) as bar:
        for outcome in outcomes:
            out.append(outcome)
            bar.tick()
    return out


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _run(task: _Task[T], entropy: list[int], numbers: Sequence[int], shared: bool) -> list[T]:
    # arch's processes keep scratch arrays, which threads must not share.
    task = copy.deepcopy(task) if shared else task
    # The order of a BLAS sum, and so its last digit, depends on the number of threads.
    with _thread_pools().limit(limits=1):
        seeds = (np.random.SeedSequence(entropy, spawn_key=(i,)) for i in numbers)
        return [task(i, np.random.default_rng(s)) for i, s in zip(numbers, seeds, strict=True)]


def seeded_map(
    task: _Task[T],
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

    check_workers(n_jobs)
    entropy = np.random.default_rng(rng).integers(2**63, size=2).tolist()
    size = max(1, min(count // 20, 25))
    batches = (range(start, min(start + size, count)) for start in range(first, count, size))
    shared = joblib.effective_n_jobs(n_jobs) > 1
    task = task if shared else copy.deepcopy(task)  # once, in case the caller has threads
    out: list[T] = []
    with (
        _thread_pools().limit(limits=1),  # restores the limit however threads interleave
        Progress(label, progress, count, first) as bar,
    ):
        calls = (joblib.delayed(_run)(task, entropy, batch, shared) for batch in batches)
        for done in _in_order(calls, n_jobs):
            if keep is not None:
                keep(done)
            out += done
            bar.tick(len(done))
    return out
