import datetime
import json
import os
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from arch import univariate as uv
from dateutil import tz
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.exceptions import FormatError
from tests.reference import samples

DATA = samples.returns(600)
RESULT = cm.CopulaModel(DATA, f.StudentT()).fit()
X = np.random.default_rng(0).random(len(DATA))
FITS = {
    "zone and regressor": lambda: cm.CopulaModel(
        DATA.tz_localize("Europe/Paris")[::-1], f.Clayton(rotation=180), cm.ArchMargin(X, "LS")
    ).fit("1smle", "hac", cov_kwds={"maxlags": 3}),
    "periods and mixture": lambda: cm.CopulaModel(
        DATA.to_period("D"),
        f.Mixture([f.Clayton(), f.Gumbel(2)], [0.5, 0.5]),
        cm.IIDMargin(stats.t, loc=0),
    ).fit(),
    "array and ranks": lambda: cm.CopulaModel(
        DATA.to_numpy(),
        f.StudentT(nu=np.inf),
        {"y1": cm.EmpiricalMargin("max"), "y2": cm.ArchMargin(dist="empirical")},
    ).fit("itau"),
    "integer names": lambda: cm.CopulaModel(
        cm.pseudo_obs(DATA).set_axis([1, 2], axis=1), f.StudentT(), "uniform"
    ).fit_constrained({"copula.nu": 5}),
    "fixed": lambda: RESULT.model.fix(RESULT.params),
}


@pytest.mark.parametrize("name", FITS)
def test_a_loaded_result_is_the_saved_one(name, tmp_path):
    res = FITS[name]()
    res.save(tmp_path / "fit")
    twin = cm.load(tmp_path / "fit")
    assert str(twin.summary()) == str(res.summary())
    for member in ("pit", "copula_params"):
        pd.testing.assert_frame_equal(getattr(twin, member), getattr(res, member), check_exact=True)
    pd.testing.assert_frame_equal(twin.dependence(), res.dependence(), check_exact=True)
    for test in ("test_margins", "test_copula", "test_hits"):
        pd.testing.assert_frame_equal(getattr(twin, test)(), getattr(res, test)(), check_exact=True)
    if res.method:
        draws = [r.bootstrap(reps=2, rng=0).draws for r in (res, twin)]
        pd.testing.assert_frame_equal(*draws, check_exact=True)


def test_damaged_foreign_and_newer_files(tmp_path):
    path = tmp_path / "fit"
    RESULT.save(path)
    content = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        document = json.loads(archive.read("result.json"))
    flipped = bytearray(content)
    flipped[len(content) // 2] ^= 1
    for broken in (content[:-100], bytes(flipped), b"", b"date,a,b"):
        path.write_bytes(broken)
        with pytest.raises(FormatError, match="damaged"):
            cm.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("result.json", json.dumps(document | {"format_version": 99}))
    with pytest.raises(FormatError, match=r"version 99.*Upgrade"):
        cm.load(path)


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    class Own(uv.GARCH):
        pass

    path = tmp_path / "fit"
    path.write_bytes(b"old")
    with pytest.raises(FormatError, match="Own"):
        cm.CopulaModel(DATA, f.Gaussian(), cm.ArchMargin(vol=Own())).fit().save(path)

    def full_disk(descriptor):
        raise OSError("no space")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        RESULT.save(path)
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_pickled_or_loaded_result_forecasts_alike(tmp_path):
    res = cm.CopulaModel(DATA[:500], f.Clayton(), cm.ArchMargin(X[:500], "LS")).fit()
    res.save(tmp_path / "fit")
    model = pickle.loads(pickle.dumps(res.model))
    first, *others = (
        twin.forecast(2, 100, regressors={"x1": [0, 1]}, rng=0).paths
        for twin in (res, cm.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res)), model.fit())
    )
    assert all(np.array_equal(first, other) for other in others)


@pytest.mark.skipif(os.name != "posix", reason="the modes are POSIX's")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_saving_over_a_file_keeps_its_permissions(mode, tmp_path):
    (path := tmp_path / "fit").touch()
    path.chmod(mode)
    RESULT.save(path)
    assert path.stat().st_mode & 0o777 == mode and cm.load(path).llf == RESULT.llf


def days(**options):
    return pd.date_range("2001-01-01", periods=len(DATA), **options)


ROWS = {
    "dateutil": days(tz=tz.gettz("Europe/Paris")),
    "dateutil utc": days(tz=tz.tzutc()),
    "dateutil offset": days(tz=tz.tzoffset("IST", 19800)),
    "local": days(tz=tz.tzlocal()),
    "named offset": days(tz=datetime.timezone(datetime.timedelta(hours=-3), "desk")),
    "custom days": days(freq=pd.offsets.CustomBusinessDay(2, weekmask="Sun Mon Tue Wed Thu")),
    "custom month": days(freq=pd.offsets.CustomBusinessMonthEnd(holidays=["2001-01-31"])),
    "business hours": days(freq=pd.offsets.BusinessHour(start="08:00", end="11:00")),
    "offset": days(freq=pd.DateOffset(months=1)),
    "durations": pd.to_timedelta(np.arange(len(DATA)), unit="min"),
    "intervals": pd.interval_range(0, len(DATA)),
    "times": pd.Index(days(freq="min").time),
}
COLUMNS = {
    "stamps": list(days(tz="Asia/Tokyo")[:2]),
    "dates": list(days()[:2].date),
    "periods": list(days()[:2].to_period("D")),
    "maturities": list(pd.to_timedelta([30, 90], unit="D")),
    "tuples": [("bond", days()[0]), ("bond", days()[1])],
}


@pytest.mark.parametrize("name", [*ROWS, *COLUMNS])
def test_any_labels_that_a_model_takes_are_saved(name, tmp_path):
    data = DATA.set_axis(ROWS.get(name, DATA.index))
    data = data.set_axis(COLUMNS.get(name, DATA.columns), axis=1)
    res = cm.CopulaModel(data, f.Gaussian(), "empirical").fit()
    res.save(tmp_path / "fit")
    twin = cm.load(tmp_path / "fit")
    for ours, theirs in zip(res.pit.axes, twin.pit.axes, strict=True):
        assert list(ours) == list(theirs) and list(map(str, ours)) == list(map(str, theirs))
    assert str(twin.summary()) == str(res.summary())
    assert b"zoneinfo" not in zipfile.ZipFile(tmp_path / "fit").read("result.json")
