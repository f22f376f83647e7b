"""A results folder keeps its study's model, which runs again with nothing else."""

import shutil

import numpy as np
import pandas as pd
import pytest

import epidraws as ed

from support.small_study import costs_and_qalys, run_small_study


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Its results, and their folder, which has been moved away from the study's files."""
    first, second = tmp_path_factory.mktemp("study"), tmp_path_factory.mktemp("elsewhere")
    results = run_small_study(first, out=first / "out")
    shutil.move(first / "out", second / "out")
    shutil.rmtree(first)
    return results, second / "out"


def test_it_gives_the_very_same_draws_and_analyses(study):
    results, folder = study
    model = ed.load(folder / "model.nc")
    again = model.run()
    np.testing.assert_array_equal(again["ill"], results["ill"])
    pd.testing.assert_frame_equal(again.decision.summary(), results.decision.summary())
    pd.testing.assert_frame_equal(model.input_table(), results.model.input_table())
    for analyse in (ed.Model.one_way, ed.Model.prior_sensitivity):
        pd.testing.assert_frame_equal(analyse(model).table, analyse(results.model).table)


def test_it_runs_with_other_inputs_and_settings(study):
    results, folder = study
    changed = ed.load(folder / "model.nc").changed({"price": 10, "projections.cohort.years": 5})
    icers = changed.run(base_case=True).decision.icers()
    rates = results.fits["onset"]["rate"].mean("draw").values
    np.testing.assert_allclose(icers[["cost", "effect"]], costs_and_qalys(rates, price=10, years=5))


def test_a_fit_that_is_missing_or_another_run_s_is_noticed(study, tmp_path):
    folder = shutil.copytree(study[1], tmp_path / "copy")
    run_small_study(tmp_path, seed=2).fits["onset"].save(folder / "onset.nc")
    with pytest.raises(ed.InputError, match="onset.nc is not the fit that model.nc was made with"):
        ed.load(folder / "model.nc")
    (folder / "onset.nc").unlink()
    with pytest.raises(ed.InputError, match="needs the fit onset.nc beside it"):
        ed.load(folder / "model.nc")


def test_the_other_commands_pass_over_it(study, cli, tmp_path):
    assert cli("diagnose", study[1], "--out", tmp_path / "checks")[0] == 0
    assert cli("export", study[1], "--to", "csv", "--draws", 2, "--out", tmp_path / "csv")[0] == 0


def test_a_part_that_is_named_model_keeps_its_file(tmp_path):
    study = 'title = "x"\n[projections.model]\nstates = ["a", "b"]\nstart = "a"\nyears = 1\n'
    run_small_study(tmp_path, "rates.a.b = 0.1", study=study, out=tmp_path / "out")
    assert "final" in ed.load(tmp_path / "out/model.nc").quantities
    assert isinstance(ed.load(tmp_path / "out/model_.nc"), ed.Model)
