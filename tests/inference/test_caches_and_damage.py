"""Machine code is never the wrong model's; damage is noticed; limits and paths hold."""

import os
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed
from epidraws.core import machine_code, netcdf
from epidraws.inference import cache, density
from epidraws.inference.density import Density, ModelSpec

from support.environment import ROOT
from support.helpers import three_states

MODEL = """
SPREAD = {}
def define(data):
    import pymc as pm
    pm.Normal("seen", pm.Normal("x", 0, SPREAD), 1, observed=data["y"])
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, and a process that has compiled nothing."""
    monkeypatch.setattr(machine_code, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(density, "_COMPILED", {})
    return tmp_path


def log_density(spread):
    """At x = 1, as a new process would find it."""
    names = {"__name__": "users_model"}
    exec(MODEL.format(spread), names)
    density._COMPILED.clear()
    return Density(ModelSpec(names["define"], (), {"y": np.array([0.123456])}, {})).evaluate([1.0])[
        0
    ]


def exact(spread):
    return -np.log(2 * np.pi * spread) - (1 / spread**2 + (1 - 0.123456) ** 2) / 2


def test_a_model_is_kept_checked_and_built_again_when_need_be(folder, monkeypatch):
    compiled, build = [], density.compile_spec
    monkeypatch.setattr(density, "compile_spec", lambda spec: compiled.append(1) or build(spec))

    def check(spread, compilations):
        compiled.clear()
        assert log_density(spread) == pytest.approx(exact(spread), rel=1e-14)
        assert len(compiled) == compilations

    import pytensor

    with pytensor.config.change_flags(floatX="float32"):
        check(3.3, 1)
    check(3.3, 0)
    assert all(np.float64(0.123456).tobytes() not in file.read_bytes() for file in folder.iterdir())
    code = max(folder.iterdir(), key=lambda file: file.stat().st_size)
    whole = code.read_bytes()
    for damaged in (b"", whole[: len(whole) // 2], whole[:3000] + bytes(2000) + whole[5000:]):
        code.write_bytes(damaged)
        check(3.3, 1)
    check(3.3, 0)
    check(2.2, 1)  # An edit to the user's own model.

    # Machine code that is whole, and gives another value than it gave when it was compiled.
    read = machine_code.read_entry

    def with_another_value(key):
        if (content := read(key)) is None or not key.startswith("record"):
            return content
        layout, trial, value = pickle.loads(content)
        return pickle.dumps((layout, trial, value + 1))

    monkeypatch.setattr(machine_code, "read_entry", with_another_value)
    check(2.2, 1)


def test_pytensors_settings_are_part_of_the_key(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTENSORRC", str(tmp_path / "rc"))
    without = cache._fingerprint.__wrapped__()
    (tmp_path / "rc").write_text("[global]\nfloatX = float32\n")
    assert cache._fingerprint.__wrapped__() != without


def test_it_runs_where_nothing_can_be_written(tmp_path):
    """A path below a file cannot be made, even by root."""
    (tmp_path / "file").touch()
    kept = {
        key: value for key, value in os.environ.items() if not key.endswith(("_CACHE", "_HOME"))
    }
    code = (
        "import pandas as pd, epidraws as ed\n"
        "table = pd.DataFrame({'cases': [400], 'years': [1000]})\n"
        "fit = ed.Incidence(table, events='cases', time='years').fit(seed=1, progress=False)\n"
        "print(round(float(fit['rate'].mean()), 2), len(fit.arviz.posterior.draw))"
    )
    environment = kept | {"HOME": str(tmp_path / "file/home"), "NUMBA_CACHE_DIR": ""}
    output = subprocess.check_output(
        [sys.executable, "-c", code], text=True, env=environment, cwd=tmp_path
    )
    assert output.split() == ["0.4", "1000"]
    assert [file.name for file in tmp_path.iterdir()] == ["file"]


def test_no_kernel_needs_a_folder_beside_its_source():
    assert not [file for file in (ROOT / "src").rglob("*.py") if "cache=True" in file.read_text()]


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch, cli):
    result = three_states().project("well", years=1)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    result.save("~/x.nc")
    assert ed.load("~/x.nc").name == result.name
    assert all(file.is_file() for file in result.export("~/out"))
    assert len(ed.inputs.read_table("~/out/transitions.csv")) == 9
    assert cli("new", "sick-sicker", "~/study")[0] == 0
    assert cli("export", "~/x.nc", "--out", "~/again")[0] == 0
    ed.run("~/study/sick-sicker.toml", draws=100, progress=False)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["again", "out", "study", "x.nc"]


def zeroed(whole, start, length=3000):
    return whole[:start] + bytes(len(whole[start : start + length])) + whole[start + length :]


def test_a_saved_file_with_any_part_zeroed_is_said_to_be_damaged(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_PATIENCE_SECONDS", 3)
    fit.save(tmp_path / "fit.nc")
    whole = (tmp_path / "fit.nc").read_bytes()
    for start in (0, whole.index(b"GCOL") + 16, len(whole) // 2, len(whole) - 3000):
        (file := tmp_path / f"{start}.nc").write_bytes(zeroed(whole, start))
        with pytest.raises(ed.InputError, match="damaged"):
            ed.load(file)


def test_an_older_file_on_which_hdf5_would_hang_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_PATIENCE_SECONDS", 3)
    file = tmp_path / "old.nc"
    shutil.copy(ROOT / "tests/saved/format1-pymc5/projection.nc", file)
    whole = file.read_bytes()
    file.write_bytes(zeroed(whole, whole.index(b"GCOL") + 16))
    with pytest.raises(ed.InputError, match="damaged"):
        ed.load(file)


MANY = np.linspace(0.01, 0.9, 900)
STRATEGIES = [f"s{number}" for number in range(5000)]
COUNTS = pd.DataFrame({"cases": [3, 9], "n": [60, 80]})


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        (
            lambda: ed.MetaAnalysis(
                COUNTS,
                cases="cases",
                total="n",
                prior=ed.priors.Pooled(centre=MANY, centre_sd=MANY, scale=MANY),
            ),
            "1,000",
        ),
        (lambda: ed.Decision(*[pd.DataFrame(np.ones((100, 5000)), columns=STRATEGIES)] * 2), "200"),
        (lambda: ed.Decision(*[xr.DataArray(np.ones(5000), {"strategy": STRATEGIES})] * 2), "200"),
        (
            lambda: ed.simulate.RiskEquations("ukpds").simulate(
                ROOT / "data/ukpds/synthetic_cohort.csv",
                strategies=dict.fromkeys(STRATEGIES, ed.simulate.Treatment()),
            ),
            "200",
        ),
        (
            lambda: ed.Incidence(COUNTS, events="cases", time="n").sample_prior(draws=10**9),
            "10,000,000",
        ),
        (
            lambda: ed.inputs.product(
                *(ed.inputs.by(dim, dict.fromkeys(STRATEGIES, 1)) for dim in "abc")
            ),
            "500,000,000",
        ),
    ],
)
def test_a_request_past_a_limit_is_refused_with_the_limit(call, limit):
    with pytest.raises(ed.InputError, match=limit):
        call()
