"""Our own saved files, edited: each is refused with its cause, or is a whole and usable result."""

import copy
import io
import json
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from arch import univariate as uv
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.exceptions import FormatError
from copulamodels.storage import size_limits
from copulamodels.storage.labels import build_index
from tests.reference import samples

DATA = samples.returns(300)
A, B = DATA.columns
pytestmark = pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")


class Saved:
    def __init__(self, path):
        with zipfile.ZipFile(path) as archive:
            self.members = {name: archive.read(name) for name in archive.namelist()}
        self.document = json.loads(self.members.pop("result.json"))

    def put_array(self, entry, array):
        np.save(out := io.BytesIO(), array)
        self.members[entry["array"]] = out.getvalue()

    def array(self, entry):
        return np.load(io.BytesIO(self.members[entry["array"]]))

    def put(self, keys, value):
        holder = self.document
        for key in keys[:-1]:
            holder = holder[key]
        holder[keys[-1]] = value

    def write(self, path, padded=None):
        """``padded`` names a member that gets a quarter of a gigabyte of zeros at its end."""
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            members = {padded or "result.json": b""} | self.members
            for name, content in (
                members | {"result.json": json.dumps(self.document).encode()}
            ).items():
                with archive.open(name, "w") as member:
                    member.write(content)
                    for _ in range(16 * (name == padded)):
                        member.write(bytes(2**24))
        return path


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    margins = {A: cm.ArchMargin(vol=uv.FIGARCH(truncation=20)), B: cm.IIDMargin(stats.t)}
    path = tmp_path_factory.mktemp("saved") / "fit"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cm.CopulaModel(DATA.tz_localize("UTC"), f.StudentT(), margins).fit().save(path)
    return Saved(path)


@pytest.fixture
def saved(original):
    return copy.deepcopy(original)


FIGARCH = ("model", "margins", 0, "arguments", "vol", "arguments")
SCIPY = ("model", "margins", 1, "arguments", "dist", "scipy")


@pytest.mark.parametrize(
    ("keys", "value", "words"),
    [
        (("format_version",), 0, "no format version 0"),
        (("format_version",), 2.5, "no format version"),
        (("format_version",), True, "no format version"),
        (("fit", "method"), "magic", "unknown method 'magic'"),
        (("fit", "method"), "smm", "match is missing"),
        (("fit", "cov_type"), None, "unknown cov_type"),
        (("fit", "params"), "text", "params must be an array of numbers"),
        (("fit", "fixed"), {"tuple": ["copula.theta"]}, "fixed must name"),
        (("fit", "converged"), "no", "converged must be"),
        (("fit", "sample_end"), 301, "beyond the data"),
        (("fit", "cov_kwds"), {"maxlags": -1}, "maxlags must be"),
        (SCIPY, "poisson", "'poisson' is not a continuous distribution"),
        (SCIPY, "monte_carlo_test", "not a continuous distribution"),
        (("model", "endog", "frame", "rows", "index", "zone"), "dateutil//a/file", "time zone"),
        (("model", "endog", "frame", "values"), 1.0, "do not match its labels"),
    ],
)
def test_an_entry_that_no_fit_could_have_is_named(saved, keys, value, words, tmp_path):
    saved.put(keys, value)
    with pytest.raises(FormatError, match=words):
        cm.load(saved.write(tmp_path / "fit"))


@pytest.mark.parametrize(
    ("name", "value"), [("copula.rho", 5), ("copula.nu", -1), (f"{A}.d", 3), (f"{B}.loc", np.nan)]
)
def test_a_parameter_outside_its_range_is_named(saved, name, value, tmp_path):
    fit = saved.document["fit"]
    params = saved.array(fit["params"])
    params[fit["param_names"].index(name)] = value
    saved.put_array(fit["params"], params)
    with pytest.raises(FormatError, match=f"{name.split('.')[1]} .*must"):
        cm.load(saved.write(tmp_path / "fit"))


def test_arrays_of_text_or_of_the_wrong_shape_are_refused(original, tmp_path):
    for key in ("params", "cov"):
        good = original.array(original.document["fit"][key])
        for bad in (good.astype(str), good[1:], good.astype(complex), -np.abs(good)):
            saved = copy.deepcopy(original)
            saved.put_array(saved.document["fit"][key], bad)
            with pytest.raises(FormatError, match="damaged"):
                cm.load(saved.write(tmp_path / "fit"))


LOADER = """
import resource, sys
import copulamodels as cm
cm.load(sys.argv[1])
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 200 * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
for path in sys.argv[2:]:
    try:
        print(cm.load(path).nobs)
    except cm.exceptions.FormatError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are set as Linux sets them")
def test_small_files_that_ask_for_much_are_refused_under_a_cap(original, tmp_path):
    def edited(keys, value):
        saved = copy.deepcopy(original)
        saved.put(keys, value)
        return saved

    params, huge = original.document["fit"]["params"], copy.deepcopy(original)
    header = {"descr": "<f8", "fortran_order": False, "shape": (2**25,)}
    np.lib.format.write_array_header_1_0(out := io.BytesIO(), header)
    huge.members[params["array"]] = out.getvalue()
    margin = ("model", "margins", 0, "arguments")
    cases = [
        (original, "arrays/unused.npy", str(len(DATA.dropna()))),
        (original, params["array"], "does not have the size of its array"),
        (original, "result.json", "bytes of JSON, and the limit"),
        (huge, params["array"], "bytes of arrays, and the limit"),
        (edited((*FIGARCH, "truncation"), 10**8), None, "100,000,000 dates in a lag"),
        (edited(margin, {"p": 10**5}), None, "lag terms"),
        (edited(margin, {"mean": "HAR", "lags": [1, 10**9]}), None, "dates in a lag"),
        (edited(("model", "copula", "arguments", "k_dim"), 10**5), None, "series"),
        (edited(("fit", "notes"), [[]] * 2_000_000), None, "JSON lists"),
    ]
    paths = [saved.write(tmp_path / str(i), padded) for i, (saved, padded, _) in enumerate(cases)]
    command = [sys.executable, "-c", LOADER, original.write(tmp_path / "sound"), *paths]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    for line, (_, _, words) in zip(lines, cases, strict=True):
        assert words in line and "MemoryError" not in line


def test_a_large_covariance_of_nan_alone_takes_no_memory(monkeypatch, tmp_path):
    res = cm.CopulaModel(DATA, f.Gaussian()).fit()
    monkeypatch.setattr(size_limits, "COVARIANCE_BYTES", -(10**9))
    res.model.fix(res.params).save(tmp_path / "fixed")
    assert cm.load(tmp_path / "fixed").cov_params().isna().all(axis=None)
    with pytest.raises(FormatError, match=r"bytes of covariance.*Nothing was written"):
        res.save(tmp_path / "fit")


def places(value, keys=()):
    yield keys
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value[:3]):
            yield from places(item, (*keys, key))


SAMPLES = sorted((Path(__file__).parent / "samples").glob("*/*.zip"))
ODD = [None, True, -1, 0, 1.5, 10**12, "", "text", [], [[]], {}, {"float": "nan"}, {"tuple": []}]


def content(res, path):
    res.save(path)
    saved = Saved(path)
    return json.dumps(saved.document), saved.members


def check_edits(sample, count, folder):
    rng, original = np.random.default_rng(list(sample.name.encode())), Saved(sample)
    every = list(places(original.document))[1:]
    odd = ODD + [{"array": name} for name in original.members]
    unedited = content(cm.load(sample), folder / "again")
    for _ in range(count):
        saved = copy.deepcopy(original)
        keys, value = every[rng.integers(len(every))], odd[rng.integers(len(odd))]
        saved.put(keys, value)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                res = cm.load(saved.write(folder / "edited"))
            except FormatError:
                continue
            if content(res, folder / "again") != unedited:  # test_samples.py has that summary
                assert "Copula Model Results" in str(res.summary()), (keys, value)
            assert res.params.notna().all() and res.pit.stack().dropna().between(0, 1).all()


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_any_one_edit_is_refused_or_leaves_a_usable_result(sample, tmp_path):
    check_edits(sample, 25, tmp_path)


@pytest.mark.parametrize("periods", [7, np.array(7), np.ones((2, 2), dtype=int)])
def test_periods_that_are_no_list_are_refused(periods):
    with pytest.raises(ValueError, match="list of labels"):
        build_index({"periods": periods, "freq": "M", "name": None})
