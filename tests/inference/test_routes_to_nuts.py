"""When the quick route into nutpie is missing or wrong, PyMC samples the same posterior."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import epidraws as ed
from epidraws.core import machine_code
from epidraws.errors import ConvergenceWarning, EpidrawsWarning
from epidraws.inference import native, nuts

from support import survival
from support.helpers import assert_same_posterior
from support.small_models import MODELS, TABLE

pytestmark = pytest.mark.both_pymcs

BY_NUTS = {"seed": 1, "progress": False, "shortcuts": False}
ESTIMATORS = {
    **{name: MODELS[name] for name in ("incidence", "prevalence", "network", "trend", "surface")},
    "cohort counts": MODELS["multi-state"],
    "survival": lambda: ed.Survival(
        survival.patients(), distributions="weibull", **survival.COLUMNS
    ),
}


@pytest.fixture
def new_process():
    """A process that has not yet chosen its route."""
    for remembered in (nuts._fault_of_quick_route, nuts._warn_once):
        remembered.cache_clear()
    yield
    for remembered in (nuts._fault_of_quick_route, nuts._warn_once):
        remembered.cache_clear()


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_fits_with_nutpies_private_names_hidden(name, new_process, monkeypatch):
    import nutpie

    model = ESTIMATORS[name]()
    settings = {**BY_NUTS, "warmup": 200, "draws": 400, "chains": 2}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # They are short.
        usual = model.fit(**settings)
        nuts._fault_of_quick_route.cache_clear()
        for private in ("PyMcModel", "LogpFunc", "ExpandFunc", "PySampler", "PyVariable"):
            monkeypatch.delattr(nutpie._lib, private)
        with pytest.warns(EpidrawsWarning, match="Sampling by PyMC") as caught:
            by_pymc = model.fit(**settings)
    assert sum("Sampling by PyMC" in str(one.message) for one in caught) == 1
    assert by_pymc.quantities == usual.quantities
    assert list(by_pymc.groups["sample_stats"]) == list(usual.groups["sample_stats"])
    assert_same_posterior(
        *(np.concatenate(fit.chains.values) for fit in (usual, by_pymc)), chains=2
    )


def test_it_fits_with_no_nutpie_at_all_and_warns_once(tmp_path):
    TABLE.to_csv(tmp_path / "table.csv", index=False)
    code = (
        "import sys, warnings; sys.modules['nutpie'] = None; warnings.simplefilter('always')\n"
        "from importlib import metadata; version = metadata.version\n"
        "metadata.version = lambda name: version(name.replace('nutpie', 'not-installed'))\n"
        "import epidraws as ed\n"
        "model = ed.Incidence('table.csv', events='cases', time='total')\n"
        "for _ in 'ab':\n"
        "    fit = model.fit(seed=1, chains=2, warmup=200, shortcuts=False, progress=False)\n"
        "    print(fit['rate'].mean().item())"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path
    )
    first, again = map(float, done.stdout.split())
    # The posterior is nearly Gamma(255, 2930), and there are over 400 effective draws.
    assert first == again == pytest.approx(255 / 2930, abs=4 * 255**0.5 / 2930 / 400**0.5)
    assert done.stderr.count("Sampling by PyMC") == 1


def test_a_route_that_runs_and_gives_wrong_draws_is_not_used(new_process, monkeypatch):
    run = native.run

    def with_steps_out_of_line(task):
        recorded, statistics = run(task)
        return recorded[:, ::-1], statistics

    monkeypatch.setattr(native, "run", with_steps_out_of_line)
    assert "known distribution were wrong" in nuts._fault_of_quick_route()


def test_untested_versions_are_tried_where_a_crash_does_no_harm(new_process, monkeypatch):
    stored = {}
    monkeypatch.setattr(nuts, "read_entry", stored.get)
    monkeypatch.setattr(nuts, "write_entry", stored.__setitem__)
    monkeypatch.setitem(nuts._TESTED_UP_TO, "nutpie", (0, 1))

    def fault():
        nuts._fault_of_quick_route.cache_clear()
        return nuts._fault_of_quick_route()

    with monkeypatch.context() as patched:
        patched.setattr(nuts, "_TRIAL_IN_CHILD", "import os; os.abort()")
        assert "its trial ended with status" in fault()
    assert not stored
    assert fault() == ""
    monkeypatch.setattr(nuts, "_TRIAL_IN_CHILD", "import os; os.abort()")
    assert fault() == ""  # The pass was kept.


def test_a_kernel_is_compiled_again_if_numbas_way_of_storing_it_has_changed(monkeypatch, tmp_path):
    from numba.core.compiler import CompileResult

    monkeypatch.setattr(machine_code, "cache_folder", lambda: tmp_path)
    arguments = np.ones(1), np.zeros(1), np.zeros(1, dtype=int)
    machine_code.kernel()(nuts._normal.py_func)(*arguments)
    assert list(tmp_path.iterdir())
    for private in ("_rebuild", "_reduce"):
        monkeypatch.delattr(CompileResult, private)
    (output,) = machine_code.kernel()(nuts._normal.py_func)(*arguments)
    assert output.tolist() == [-0.5, -1, 1, 1]


def test_blas_has_one_thread_while_a_model_is_sampled(monkeypatch):
    import scipy.linalg  # noqa: F401  Compiled models call its BLAS.

    def blas_threads():
        return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}

    seen, run = [], nuts.run_nuts
    monkeypatch.setattr(nuts, "run_nuts", lambda task: seen.append(blas_threads()) or run(task))
    with threadpool_limits(2):
        MODELS["incidence"]().fit(**BY_NUTS)
        assert (seen, blas_threads()) == ([{1}], {2})
