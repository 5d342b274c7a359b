import json
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulamodels as cm
from copulamodels import families as f
from copulamodels.exceptions import FormatError, InferenceWarning
from tests.reference import samples

SETUP = """
import numpy as np, copulamodels as cm
u = np.random.default_rng(0).random((50, 2))
truth = cm.CopulaModel(u, cm.families.Gaussian(), "uniform").fix([0.5])
"""
exec(SETUP, names := {})
TRUTH = names["truth"]


def study(reps=30, rng=0, **keywords):
    return cm.monte_carlo(TRUTH, 100, ["msmle", "itau"], reps, rng=rng, **keywords)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.params, second.params, check_exact=True)
    pd.testing.assert_frame_equal(first.table(), second.table(), check_exact=True)


@pytest.mark.slow
def test_the_table_against_asymptotic_theory_and_the_bootstrap():
    mc = cm.monte_carlo(TRUTH, 400, ["msmle", "itau"], 600, rng=0)
    row, rho = mc.table().loc["msmle", "copula.rho"], 0.5
    variance = (1 - rho**2) ** 2 / (1 + rho**2) / 400
    for name, exact in {
        "bias": 0,
        "std": variance**0.5,
        "median": rho,
        "mse": variance,
        "coverage": 0.95,
    }.items():
        assert abs(row[name] - exact) < 3 * row[f"{name}_se"]
    by_tau = (np.pi**2 / 9 - 4 * np.arcsin(rho / 2) ** 2) * (1 - rho**2) / 400
    ratio = mc.mse_ratio("itau", "msmle").iloc[0]
    assert abs(ratio["ratio"] - by_tau / variance) < 3 * ratio["ratio_se"]
    a, b = mc.params.to_numpy()[np.random.default_rng(0).integers(600, size=(600, 2000))].transpose(
        2, 0, 1
    )
    squares = [((z - rho) ** 2).mean(axis=0) for z in (a, b)]
    spreads = np.std([a.mean(0), a.std(0), squares[0], squares[1] / squares[0]], axis=1)
    assert_allclose([*row[["bias_se", "std_se", "mse_se"]], ratio["ratio_se"]], spreads, rtol=0.06)
    assert row["median_se"] == pytest.approx(1.2533 * row["bias_se"], rel=0.3)


def test_lengths_other_models_and_extra_numbers():
    truth = cm.CopulaModel(samples.returns(300), f.Clayton()).fix([0, 0.05, 0.1, 0.85] * 2 + [2])
    estimators = {"cut": "1smle", "wrong": {"copula": f.Gaussian(), "margins": "empirical"}}
    mc = cm.monte_carlo(
        truth, {"b": 150, "a": 400}, estimators, 3, extra=lambda res: res.nobs_margins, rng=0
    )
    assert mc.extra.iloc[0].tolist() == [150, 150, 400, 150]
    assert np.isnan(mc.table().loc[("wrong", "copula.rho"), "bias"])
    same_dates = cm.monte_carlo(
        truth,
        None,
        {"wrong": estimators["wrong"]},
        2,
        true_params={"copula.rho": 0.7},
        extra=lambda res: {"n": res.nobs},
    )
    assert (same_dates.extra == truth.nobs).all(axis=None)
    assert_allclose(same_dates.table()["bias"], same_dates.params.mean() - 0.7)


def test_another_familys_theta_has_no_true_value_unless_it_is_given():
    truth = cm.CopulaModel(names["u"], f.Clayton(), "uniform").fix([2.0])
    families = {"true": f.Clayton(), "frank": f.Frank(), "turned": f.Clayton(rotation=180)}
    estimators = {name: {"copula": family} for name, family in families.items()}
    for given, expected in (
        ({"frank": {"copula.theta": 5}}, [2, 5, np.nan]),
        ({"copula.theta": 3}, [2, 3, 3]),
    ):
        assert_allclose(
            cm.monte_carlo(truth, 100, estimators, 2, true_params=given).table()["true"], expected
        )


def test_an_error_in_extra_costs_no_estimate():
    with pytest.warns(InferenceWarning, match="extra failed on 3 fits"):
        mc = study(3, extra=lambda res: {"p": res.test_overid().pvalue})
    assert_same(mc, study(3))


def test_failures_are_counted_and_mistakes_are_raised_at_once():
    with pytest.warns(InferenceWarning, match="4 of 4 fits by 'short' failed"):
        mc = cm.monte_carlo(TRUTH, 100, {"short": {"maxiter": 0}, "full": "msmle"}, 4, rng=0)
    assert mc.failures.to_dict() == {("short", "The search did not converge"): 4}
    assert mc.table()["failures"].tolist() == [4, 0]
    for estimators, message in [
        (["mle"], "Unknown method"),
        ({"a": {"margin": "empirical"}}, "Unknown keyword 'margin'"),
        ({"a": {"margins": "empirical", "method": "fiml"}}, "has none"),
    ]:
        with pytest.raises(ValueError, match=message):
            cm.monte_carlo(TRUTH, 100, estimators)


def test_a_killed_run_resumes_with_the_same_result(tmp_path):
    path = tmp_path / "study.jsonl"
    arguments = f"10**5, rng=0, checkpoint={str(path)!r}, progress=False"
    code = f"{SETUP}cm.monte_carlo(truth, 100, ['msmle', 'itau'], {arguments})"
    with subprocess.Popen([sys.executable, "-c", code]) as child:
        while child.poll() is None and not (path.exists() and path.stat().st_size > 2000):
            time.sleep(0.02)
        child.kill()
    path.write_bytes(path.read_bytes()[:-30])  # as if in the middle of a line
    done = path.read_text().count("\n") - 1
    calls = []
    resumed = study(done + 10, checkpoint=path, extra=lambda res: calls.append(1) or {})
    assert done > 0 and len(calls) == 2 * 13  # the first three are repeated as a check
    assert_same(resumed, study(done + 10))
    assert_same(study(5, rng=None, checkpoint=path), study(5))


def test_a_checkpoint_of_another_study_is_left_alone(tmp_path):
    path = tmp_path / "study.jsonl"
    study(3, checkpoint=path)
    content = path.read_bytes()
    for call, message in [
        (lambda: study(rng=1, checkpoint=path), "another rng"),
        (lambda: cm.monte_carlo(TRUTH, 101, ["msmle", "itau"], checkpoint=path), "lengths"),
        (
            lambda: cm.monte_carlo(TRUTH, 100, {"msmle": "irho", "itau": "itau"}, checkpoint=path),
            "do not repeat",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert path.read_bytes() == content
    newer = json.dumps(json.loads(content.splitlines()[0]) | {"format_version": 9}) + "\n"
    for text, message in (
        ("date,a\n1,2\n", "no checkpoint"),
        ("notes", "no checkpoint"),
        (newer, "Upgrade"),
        (content.decode().replace('"bse": [', '"bse": [1.0, '), "replication 0 lacks a number"),
        (re.sub(r'"seconds": [^,]+', '"seconds": null', content.decode()), "None where a number"),
    ):
        path.write_text(text)
        with pytest.raises(FormatError, match=message):
            study(checkpoint=path)
        assert path.read_text() == text


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    """Never rewrite this sample: users' files of that format must resume for good."""
    path = shutil.copy(Path(__file__).with_name("checkpoint-v1.jsonl"), tmp_path)
    stored = json.loads(Path(path).read_text().splitlines()[-1])["fits"]["itau"]
    assert study(5, checkpoint=path).params.loc[2, "itau"].tolist() == stored["params"]


def test_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.Client(processes=False, dashboard_address="127.0.0.1:0", n_workers=2),
        joblib.parallel_config(backend="dask"),
    ):
        found = study(8, n_jobs=-1)
    assert_same(found, study(8))
