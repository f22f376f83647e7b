"""Machine code is never the wrong model's, and a damaged cache is built again."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from epidraws.core import machine_code
from epidraws.inference import cache, density
from epidraws.inference.density import Density
from epidraws.inference.spec import ModelSpec

from support.environment import ROOT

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
    spec = ModelSpec(names["define"], (), {"y": np.array([0.123456])}, {})
    return Density(spec).evaluate([1.0]).log_density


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
        if (content := read(key)) is None or not key.startswith("certificate"):
            return content
        certificate = pickle.loads(content)
        return pickle.dumps(certificate._replace(output=certificate.output + 1))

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


def test_a_variable_without_dims_is_refused_and_not_misread(folder):
    def define(data):
        import pymc as pm

        log_odds = pm.Normal("log_odds", dims="group")
        pm.Deterministic("proportion", pm.math.invlogit(log_odds))

    with pytest.raises(RuntimeError, match="'proportion' dims"):
        Density(ModelSpec(define, (), {}, {"group": ["a", "b"]}))


def test_integers_that_a_spec_does_not_declare_stay_out_of_the_cache(folder):
    def define(data):
        import pymc as pm

        pm.Poisson("count", pm.math.exp(pm.Normal("log_mean")), observed=data["cases"])

    cases = np.array([123457, 123461])
    at_point = Density(ModelSpec(define, (), {"cases": cases}, {})).evaluate([11.7])
    expected = stats.poisson.logpmf(cases, np.exp(11.7)).sum() + stats.norm.logpdf(11.7)
    assert at_point.log_density == pytest.approx(expected)
    stored = b"".join(file.read_bytes() for file in folder.iterdir())
    assert stored
    assert cases.tobytes() not in stored
    assert cases.astype(float).tobytes() not in stored
