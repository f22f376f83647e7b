import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import epidraws as ed
from epidraws.errors import ConvergenceWarning, EpidrawsWarning
from epidraws.inference import density
from epidraws.inference.compat import from_arviz
from epidraws.inference.sampler import Sampling, sample

from support.helpers import mean_error

pytestmark = pytest.mark.both_pymcs


def model(counts):
    return ed.Incidence(counts, events="events", time="years", by="age_group", reference="40-44")


def test_the_seed_decides_the_draws(counts, fit):
    same, other = (model(counts).fit(seed=seed, progress=False) for seed in (1, 2))
    np.testing.assert_array_equal(same["rate"], fit["rate"])
    assert not np.isin(other["rate"], fit["rate"]).any()


def test_two_fits_with_one_seed_are_independent(counts, fit):
    other = model(counts.assign(events=counts.events + 1)).fit(seed=1, progress=False)
    for band in range(6):
        correlation = np.corrcoef(fit["rate"][:, band], other["rate"][:, band])[0, 1]
        assert abs(correlation) < 4 / np.sqrt(2000)


def test_chains_warmup_and_thinning(counts):
    settings = {"seed": 3, "chains": 2, "warmup": 300, "progress": False}
    every = model(counts).fit(draws=2400, **settings).groups["posterior"]["rate"]
    thinned = model(counts).fit(draws=800, thin=3, **settings).groups["posterior"]["rate"]
    assert thinned.shape == (2, 800, 6)
    np.testing.assert_array_equal(thinned, every[:, 2::3])


def test_a_short_run_warns_and_so_does_what_uses_it(counts):
    with pytest.warns(ConvergenceWarning, match="effective draws"):
        short = model(counts).fit(seed=1, draws=20, progress=False)
    assert "NOT CONVERGED" in repr(short)
    with pytest.warns(EpidrawsWarning, match="did not converge"):
        ed.Markov(["a", "b"], rates={("a", "b"): 2 * short["rate"]}).project("a", age=20, years=1)


def test_the_compiled_density_is_the_pymc_models(counts, rng):
    estimator = model(counts)
    ours, theirs = density.Density(estimator._spec()), estimator.pymc
    point = ours.start + rng.normal(size=ours.size)
    value, gradient, _ = ours.evaluate(point)
    assert value == pytest.approx(theirs.compile_logp(mode="FAST_COMPILE")({"beta": point}))
    assert gradient == pytest.approx(theirs.compile_dlogp(mode="FAST_COMPILE")({"beta": point}))


@pytest.mark.slow
def test_our_route_into_nutpie_agrees_with_its_public_one(counts, fit):
    import nutpie

    trace = nutpie.sample(
        nutpie.compile_pymc_model(model(counts).pymc),
        chains=4,
        draws=2000,
        seed=1,
        progress_bar=False,
    )
    theirs, ours = from_arviz(trace)["posterior"]["rate"].values.reshape(-1, 6), fit["rate"].values
    error = np.hypot(mean_error(theirs), mean_error(ours))
    np.testing.assert_array_less(np.abs(theirs.mean(axis=0) - ours.mean(axis=0)), 4 * error)
    assert ed.diagnose(trace).table.parameter.str.startswith("rate").sum() == 6


def test_other_data_of_another_size_compiles_nothing(counts, fit, monkeypatch):
    monkeypatch.setattr(density, "compile_spec", lambda spec: pytest.fail("compiled again"))
    assert model(counts[3:]).fit(seed=1, progress=False)["rate"].shape == (4000, 3)


def test_a_new_process_gives_the_same_draws_from_the_cache_without_pymc(counts, fit, tmp_path):
    counts.to_csv(tmp_path / "counts.csv", index=False)
    code = (
        "import sys, epidraws as ed\n"
        "model = ed.Incidence('counts.csv', events='events', time='years', by='age_group',\n"
        "                     reference='40-44')\n"
        "print(model.fit(seed=1)['rate'].values[-1, -1], 'pymc' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path)
    assert output.split() == [str(fit["rate"].values[-1, -1]), "False"]


def test_save_load_save_to_the_same_path(fit, tmp_path):
    path = tmp_path / "fit.nc"
    fit.save(path)
    ed.load(path).save(path)
    loaded = ed.load(path)
    xr.testing.assert_identical(loaded["rate"], fit["rate"])
    assert loaded.summary().equals(fit.summary())
    assert loaded.diagnose().table.equals(fit.diagnose().table)
    assert loaded.about["prior"] == {"kind": "vague", "sd": 10, "random_sd": 1, "smooth_sd": 3}
    assert len(loaded.about["data_hash"]) == 64
    assert loaded.arviz.posterior["rate"].shape == (4, 1000, 6)


def test_arviz_opens_a_saved_fit(fit, tmp_path):
    import arviz

    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        arviz.from_netcdf(tmp_path / "fit.nc").posterior["rate"], fit.groups["posterior"]["rate"]
    )


def test_a_failed_write_leaves_the_old_file_whole(fit, tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    fit.save(path)
    before = path.read_bytes()

    def full_disk(self, target, **_):
        target.write_bytes(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(xr.DataTree, "to_netcdf", full_disk)
    with pytest.raises(OSError, match="No space"):
        fit.save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_a_newer_format_is_refused(fit, tmp_path, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr("epidraws.core.versions.FORMAT_VERSION", 99)
        fit.save(tmp_path / "fit.nc")
    with pytest.raises(ed.InputError, match="format version 99.*Upgrade"):
        ed.load(tmp_path / "fit.nc")


def test_every_plot_draws_and_the_notebook_form_escapes_labels(counts):
    labels = ["<b>x</b>", "=1+1", "$a_$", "NA", "None", "_1"]
    fit = ed.Incidence(counts.assign(arm=labels), events="events", time="years", by="arm").fit(
        seed=1, progress=False
    )
    assert fit["rate"]["arm"].values.tolist() == labels
    assert "<b>x</b>" not in fit._repr_html_()
    for kind in fit.plots:
        assert fit.plot(kind)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_script_with_no_main_guard_and_no_compiler_fits(counts, tmp_path):
    counts.to_csv(tmp_path / "counts.csv", index=False)
    (tmp_path / "script.py").write_text(
        "import multiprocessing, os\n"
        "multiprocessing.set_start_method('spawn')\n"
        "os.environ.update(PYTENSOR_FLAGS='cxx=', PATH='')\n"
        "import epidraws as ed\n"
        "fit = ed.Incidence('counts.csv', events='events', time='years').fit(seed=1)\n"
        "print(float(fit['rate'].mean()))\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert float(done.stdout.split()[-1]) == pytest.approx(
        194 / 29300, abs=4 * 194**0.5 / 29300 / 1000**0.5
    )


def test_a_spec_with_no_outline_is_told_what_it_lacks(counts):
    with pytest.raises(RuntimeError, match="a StandIn for each"):
        sample(replace(model(counts)._spec(), outline={}), Sampling(outline_only=True))
