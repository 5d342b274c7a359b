"""All that follows a fit, over the grid of families and dynamics. Each job's worst is reported.

The grid has every family that can be built without arguments, so a new one joins by itself.
Set ``COPULAMODELS_GRID`` to a regular expression to print each figure of the models that match.
"""

import inspect
import math
import os
import pickle
import re
import signal
import statistics
import warnings
from collections import defaultdict
from functools import partial

from threadpoolctl import threadpool_limits

import copulamodels as cm
from benchmarks.common import at_most, returns, seconds, table
from benchmarks.wide import bare_arch
from copulamodels import dynamics, families

LATER = 250  # the dates that are kept back, to be appended
CAP = 30  # seconds, after which a fit or a job is stopped
MARGIN = cm.ArchMargin(dist="t")


def _samples():
    banks, dow = returns("banks.csv"), table("dow_1995_2008_returns.csv").dropna()
    return {
        "two banks": banks[["JPM", "BAC"]],
        "oil and stocks": cm.log_returns(cm.datasets.oil_and_stocks(), "shared")[-2500:],
        "ten Dow stocks": dow.iloc[-1500:, :10],
    }


def _members(module, base):
    """Those of a module's classes that need no argument."""
    for kind in (getattr(module, name) for name in module.__all__):
        if inspect.isclass(kind) and issubclass(kind, base) and not inspect.isabstract(kind):
            try:
                yield kind()
            except TypeError:
                continue


def _models(data):
    """Each model of the grid that takes these series."""
    f = families
    every_family = [
        *_members(f, f.Family),
        f.Tawn(psi2=1.0),
        f.SkewedT(kind="hyperbolic"),
        f.Mixture([f.Clayton(), f.Gumbel()]),
        f.StudentT(corr="factor"),
        f.Vine.d_vine(data.columns, f.StudentT()),
    ]
    kinds = [None, *_members(dynamics, dynamics.Dynamics), dynamics.DCC(corrected=True)]
    for family in every_family:
        for kind in kinds:
            try:
                yield f"{family!r}, {kind!r}", cm.CopulaModel(data, family, MARGIN, dynamics=kind)
            except ValueError:
                continue


def _plot(res, member):
    import matplotlib.pyplot as plt

    getattr(res, member)()
    plt.close("all")


def _like_the_fit(res, later):
    """The jobs that may take three times the fit, or three times ten of arch's margins."""
    first, second = pair = list(later.columns[:2])
    jobs = {
        "summary": lambda r: str(r.summary()),
        "summary_table": lambda r: str(cm.summary_table(r)),
        "dependence_path with bands": lambda r: r.dependence_path(series=pair),
        "plot_quantile_dependence": lambda r: _plot(r, "plot_quantile_dependence"),
        "plot_path": lambda r: _plot(r, "plot_path"),
        "log_score": lambda r: r.log_score(later),
        "append": lambda r: r.append(later),
        "simulate": lambda r: r.simulate(rng=0),
    }
    for name in ("co_value_at_risk", "co_expected_shortfall", "marginal_expected_shortfall"):
        jobs[f"{name} with bands"] = lambda r, name=name: getattr(r.get_prediction(), name)(
            first, second, alpha=0.05
        )
    if res.model.dynamics is None:
        jobs["dependence"] = lambda r: r.dependence()
    return jobs


# The jobs of two series that may take ten times as long as under the constant t copula.
LIKE_THE_T = {
    "a ten-day forecast": lambda r: r.forecast(10, rng=0),
    "a portfolio's value at risk by date": lambda r: r.get_prediction(rng=0).value_at_risk([1, 1]),
}


class _StoppedError(BaseException):
    """A job has had its time."""


def _stop(*_):
    raise _StoppedError


def _capped(function):
    """The seconds that ``function`` takes, or infinity if it is stopped at :data:`CAP`."""
    signal.signal(signal.SIGALRM, _stop)
    signal.alarm(CAP)
    try:
        return seconds(function)
    except _StoppedError:
        return math.inf
    finally:
        signal.alarm(0)


def _time(job, res, limit=0.0):
    """The time on a result that has computed nothing yet; None if the model lacks this job.

    A short job that passes its ``limit`` runs again, so that the compiler is not timed.
    """
    saved = pickle.dumps(res)
    try:
        first = _capped(partial(job, pickle.loads(saved)))
        if limit < first < limit + 3:
            return min(first, seconds(partial(job, pickle.loads(saved))))
    except (ValueError, cm.exceptions.EstimationError):
        return None
    return first


def _fit(model, out):
    out.append(pickle.loads(pickle.dumps(model)).fit(progress=False))


def _times(data, wanted):
    """For each model and job: our time, the peer's, and the limit on their ratio."""
    early, later = data[:-LATER], data[-LATER:]
    margins = min(seconds(partial(bare_arch, early, "t")) for _ in range(3))
    t_copula = cm.CopulaModel(early, families.StudentT(), MARGIN).fit()
    of_t = {name: _time(job, t_copula) for name, job in LIKE_THE_T.items() if data.shape[1] == 2}
    for label, model in _models(early):
        if not wanted(label):
            continue
        fits = []
        try:
            fit = _capped(partial(_fit, model, fits))
            fit = fit if fit > 5 else min(fit, seconds(partial(_fit, model, fits)))
        except (ValueError, cm.exceptions.EstimationError):
            continue
        if not fits:
            print(f"| {label} | not measured: its fit takes over {CAP} s | | |", flush=True)
            continue
        if isinstance(model.dynamics, dynamics.GAS) and data.shape[1] == 2:
            yield label, "a GAS fit", fit, margins, 24
        for name, job in _like_the_fit(fits[0], later).items():
            peer = max(fit, 10 * margins)
            yield label, name, _time(job, fits[0], 3 * peer), peer, 3
        for name, peer in of_t.items():
            yield label, name, _time(LIKE_THE_T[name], fits[0], 10 * peer), peer, 10


def grid():
    pattern, found = os.environ.get("COPULAMODELS_GRID"), defaultdict(list)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for sample, data in _samples().items():
            wanted = partial(lambda s, label: re.search(pattern or "", f"{label}, {s}"), sample)
            for label, job, ours, peer, limit in _times(data, wanted):
                if ours is not None:
                    found[job].append((ours / peer, f"{label}, {sample}", ours, peer, limit))
                    if ours == math.inf:
                        print(f"| {job}: {label}, {sample} | stopped at {CAP} s | | |", flush=True)
                    elif pattern:
                        at_most(f"{job}: {label}, {sample}", ours, peer, limit)
    for job, rows in found.items():
        if ended := [row for row in rows if row[0] < math.inf]:
            _, worst, *figures = max(ended)
            median = statistics.median(row[0] for row in rows)
            missed = sum(row[0] > figures[-1] for row in ended)
            counts = f"{missed} of {len(rows)} missed, {len(rows) - len(ended)} stopped"
            spread = f"median {median:.2f}, {counts}"
            at_most(f"{job} ({spread}); the worst that ended is {worst}", *figures)


BENCHMARKS = [grid]
