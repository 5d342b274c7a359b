"""A backtest's finished fits in a checkpoint, and the check that a file is this backtest's."""

import hashlib
import itertools
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.parallel import draw_seed, seeded_map
from copulamodels.forecasting.rolling import Forecaster, Outcome
from copulamodels.storage.codec import notes_in, notes_out
from copulamodels.studies.checkpoint import Checkpoint, LineFormat


def _line(number: int, outcomes: list[Outcome]) -> dict[str, Any]:
    fits = [
        vars(o)
        | {"notes": notes_out(o.notes), "figures": {n: v.tolist() for n, v in o.figures.items()}}
        for o in outcomes
    ]
    return {"replication": number, "fits": fits}


def _outcomes(line: Mapping[str, Any]) -> list[Outcome]:
    return [
        Outcome(
            {name: float(value) for name, value in fit["params"].items()},
            list(notes_in(fit["notes"])),
            "" + fit["failure"],  # raises TypeError unless it is text
            {name: np.array(values, dtype=float) for name, values in fit["figures"].items()},
        )
        for fit in line["fits"]
    ]


def _check_lines(header: Mapping[str, Any], lines: list[Any]) -> None:
    if type(header["seed"]) is not int or not isinstance(header["design"], dict):
        raise ValueError("its first line lacks the seed or the design")
    for line in lines:
        _outcomes(line)


_FORMAT = LineFormat("copulamodels-backtest-checkpoint", 1, "backtest", _check_lines)


def _digest(*arrays: Any) -> str:
    """A fingerprint that the last digits, which differ between machines, seldom change."""
    rounded = (np.nan_to_num(np.asarray(a, dtype="<f4"), nan=np.inf).tobytes() for a in arrays)
    return hashlib.sha256(b"".join(rounded)).hexdigest()


def _design(task: Forecaster) -> dict[str, Any]:
    plan, structure, estimator = task.plan, task.structure, task.estimator
    regressors = (values for m in structure.marginals for values in m.filter.regressors.values())
    return {
        "data": _digest(
            task.panel.values, *regressors, *(x.inputs for x in structure.copula.tables)
        ),
        "model": [*(part.label for part in structure.parts), *structure.names],
        "estimator": [estimator.method, dict(estimator.fixed)],
        "windows": _digest(*([w.start, w.stop, *w.rows, *w.columns] for w in task.windows)),
        "weights": "a function" if callable(plan.weights) else _digest(plan.weights),
        "settings": repr(
            (plan.units, plan.levels, plan.horizon, plan.n_paths, plan.pair, plan.distress)
        ),
        "closed": "zero" if plan.keeps_closed else None,
    }


def _shapes(figures: Mapping[str, Array]) -> dict[str, tuple[int, ...]]:
    return {name: values.shape for name, values in figures.items()}


def _repeats(task: Forecaster, file: Checkpoint, stored: list[list[Outcome]]) -> bool:
    """Whether the first fit's forecasts come out as in the file.

    Nothing but calling a function shows that it is the same. So under a function for the weights,
    the later fits' forecasts are made again too, from their stored estimates.
    """
    assert file.header is not None
    if not callable(task.plan.weights):
        task, stored = replace(task, windows=task.windows[:1]), [stored[0][:1]]
    each = zip(task.windows, itertools.chain.from_iterable(stored), strict=False)
    task = replace(task, known={window.stop: outcome.params for window, outcome in list(each)[1:]})
    again = seeded_map(task, len(stored), file.header["seed"], 1, None, "checking the checkpoint")
    return all(
        np.allclose(ours.figures[name], theirs.figures[name], 1e-3, 1e-6, equal_nan=True)
        for ours, theirs in zip(*map(itertools.chain.from_iterable, (again, stored)), strict=True)
        for name in ("weights", "value_at_risk")
    )


def _difference(task: Forecaster, file: Checkpoint, seed: int | None) -> str | None:
    """How the file's backtest differs from this one, if it does."""
    assert file.header is not None
    if seed not in (None, file.header["seed"]):
        return "its rng differs"
    for part, ours in _design(task).items():
        if ours != file.header["design"].get(part):
            return f"it differs in its {part}"
    k, done = len(task.panel.labels), [_outcomes(line) for line in file.records]
    wanted = [[_shapes(task.plan.blank(k, w.rows.size)) for w in chain] for chain in task.chains]
    if [[_shapes(o.figures) for o in chain] for chain in done] != wanted[: len(done)]:
        return "its lines do not match its windows"
    if done and not _repeats(task, file, done):
        return "its forecasts do not repeat, as when an option or the weights have changed"
    return None


def resumed(
    task: Forecaster,
    path: str | os.PathLike[str],
    seed: int | None,
    n_jobs: int | None,
    progress: bool | None,
) -> list[list[Outcome]]:
    """Every chain's outcomes: those in the file, and then the others, which are added to it."""
    file = Checkpoint(path, _FORMAT)
    if file.header is None:
        seed = draw_seed(None) if seed is None else seed
        file.begin({"seed": seed, "design": _design(task)})
    elif cause := _difference(task, file, seed):
        raise ValueError(
            f"The checkpoint {file.path} is from another backtest: {cause}. Repeat that call to "
            "resume it, or give another path."
        )
    else:
        seed = file.header["seed"]
    done = [_outcomes(line) for line in file.records]

    def keep(chains: list[list[Outcome]]) -> None:
        file.append([_line(number, chain) for number, chain in enumerate(chains, len(done))])
        done.extend(chains)

    seeded_map(task, len(task.chains), seed, n_jobs, progress, "backtest", len(done), keep)
    return done
