"""Sizes beyond the limits are refused at once, and the machine's troubles are told apart."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.common import parallel
from copulamodels.common.limits import MOST

CAPPED = """
import resource, numpy as np, copulamodels as cm
from copulamodels import families as f
rng = np.random.default_rng(0)
res = cm.CopulaModel(rng.standard_normal((200, 2)), f.Gaussian(), "empirical").fit()
wide = rng.standard_normal((400, 5001))
resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for call in {calls!r}:
    try:
        eval(call)
    except ValueError as error:
        print(error)
"""
TOO_LARGE = {
    "res.forecast(1, 10**10)": "n_paths is",
    "res.forecast(10**7)": "horizon is",
    "res.forecast(50_000)": "n_paths times horizon",
    "res.simulate(10**10)": "nobs is",
    "res.get_prediction(n_paths=10**10)": "n_paths is",
    "res.bootstrap(reps=10**10)": "reps is",
    "res.model.fit('smm', n_sim=10**10)": "n_sim is",
    "cm.backtest(res.model, [1, 1], 100, n_paths=10**10)": "n_paths is",
    "cm.monte_carlo(res, 10**10)": "nobs is",
    "f.Clayton(2, k_dim=50).rvs(10**8)": "nobs times the series",
    "f.Gaussian(k_dim=10**6)": "k_dim is",
    "cm.ArchMargin(mean='AR', lags=10**6)": "lags is",
    "cm.ArchMargin(mean='ARMA', ma_lags=[10**9])": "The longest of ma_lags",
    "cm.ArchMargin(q=10**9)": "q is",
    "cm.Lags(10**9)": "lags is",
    "cm.CopulaModel(wide, f.Clayton(), 'empirical')": "The number of series is",
    "cm.CopulaModel(wide[:, :5000], f.Gaussian(), 'empirical')": "The number of series in an",
    "f.Vine.c_vine(range(3000), f.Gaussian())": "The number of the vine's edges",
    "cm.select_vine(wide[:, :300], 'empirical')": "The number of the vine's edges",
}


def run(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        capture_output=True,
        text=True,
        env=os.environ | environment,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_each_size_is_refused_by_name_under_a_cap_on_memory_and_time():
    lines = run(CAPPED.format(calls=list(TOO_LARGE)), OMP_NUM_THREADS="1")
    for line, start in zip(lines, TOO_LARGE.values(), strict=True):
        assert line.startswith(start)


def test_the_manual_states_each_limit():
    text = (Path(__file__).parents[1] / "docs" / "limits.md").read_text("utf-8")
    assert all(f"{most:,}" in text for most in MOST.values())


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_a_loop_runs_when_its_cache_cannot_be_written(tmp_path):
    code = """
    import resource, numpy as np
    from copulamodels.diagnostics.constancy import _Multipliers
    resource.setrlimit(resource.RLIMIT_FSIZE, (512, 512))
    print(_Multipliers(np.array([[0.2, 0.6]] * 2))._statistic(np.array([1.0, 1.0])))
    """
    assert float(run(code, NUMBA_CACHE_DIR=str(tmp_path))[0]) == pytest.approx(0.5**0.5 / 2)


def test_an_interrupt_that_numba_wraps_is_an_interrupt(monkeypatch):
    import numba

    from copulamodels.numerics.compiled import compiled

    def interrupted():
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr(numba, "njit", lambda **options: lambda function: function)
    with pytest.raises(KeyboardInterrupt):
        compiled(interrupted)()


@pytest.mark.parametrize("progress", [None, True])
def test_a_bar_goes_to_a_pipe_only_when_asked(progress, monkeypatch, capsys):
    monkeypatch.setattr(parallel, "_LONG", 0.0)
    parallel.plain_map([int], None, progress, "work")
    assert ("work" in capsys.readouterr().err) == bool(progress)


def test_a_stable_distribution_is_saved_with_its_parameterization(tmp_path):
    stable = stats.levy_stable(1.7, -0.5)
    stable.parameterization = "S0"
    data = np.random.default_rng(0).standard_normal((20, 2))
    cm.CopulaModel(data, f.Gaussian(0.1), cm.IIDMargin(stable)).fix([]).save(tmp_path / "fit")
    assert cm.load(tmp_path / "fit").pit.iloc[0, 0] == pytest.approx(stable.cdf(data[0, 0]))
    assert stats.levy_stable.parameterization == "S1"


def test_the_independence_copula_has_a_path_of_zeros():
    res = cm.CopulaModel(f.Gaussian(0.1).rvs(50, rng=0), f.Independence(), "empirical").fit()
    assert (res.dependence_path(None) == 0).all(axis=None)
    assert (res.dependence_path()["kendall_tau"]["estimate"] == 0).all()
    with pytest.raises(ValueError, match=r"^50 values are too few"):
        res.test_margins(lags=60)
