"""Files from every release, saved under each PyMC, open here. CI runs this under both."""

import shutil

import h5py
import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.core.array_result import ArrayResult
from epidraws.inference.fit import Fit

from support.environment import ROOT

pytestmark = pytest.mark.both_pymcs

FILES = sorted((ROOT / "tests/saved").glob("format*/*.nc"))


@pytest.mark.filterwarnings("ignore:.*did not converge")  # They hold ten draws.
@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}-{file.stem}")
def test_a_saved_result_opens_whole_and_has_every_verb(file, tmp_path):
    result = ed.load(file)
    for row in pd.read_csv(file.parent / "means.csv").query("file == @file.stem").itertuples():
        assert float(result[row.quantity].mean()) == pytest.approx(row.mean, rel=1e-9, nan_ok=True)
    assert result.name in repr(result) or file.stem == "decision"
    assert all(isinstance(table, pd.DataFrame) for table in result.tables().values())
    assert result.plot().axes
    assert result.export(tmp_path / "exported")
    result.save(tmp_path / "again.nc")
    pd.testing.assert_frame_equal(ed.load(tmp_path / "again.nc").summary(), result.summary())
    if isinstance(result, Fit):
        assert len(result.diagnose().table)
        assert result.arviz.posterior.sizes["draw"] == 10


@pytest.mark.filterwarnings("ignore:.*did not converge")
@pytest.mark.parametrize("pymc", "56")
def test_a_saved_study_runs_again_to_the_same_results(pymc):
    folder = ROOT / f"tests/saved/format1-pymc{pymc}/study"
    saved = pd.read_csv(folder / "summary.csv").query("quantity == 'ill'")
    ill = ed.load(folder / "model.nc").run()["ill"]
    assert ill.mean("draw").values == pytest.approx(saved["mean"].to_numpy(), rel=1e-9)


def test_an_abridged_projection_opens_whole():
    result = ed.load(ROOT / "tests/saved/abridged-format2.nc")
    (rate,) = (values for slot, values in result.setup.inputs.items() if slot.target == "dead")
    alive = result["final"].sel(state="alive")
    assert alive.shape == (4000,)
    np.testing.assert_allclose(alive, np.exp(-20 * rate.values), rtol=1e-9)


def test_every_kind_has_a_file_from_each_pymc():
    ed.load(FILES[0])
    kinds = {
        *Fit.kinds,
        *ArrayResult.kinds,
        "average",
        "incidence_with_terms",
        "partitioned_survival",
        "projection",
        "decision",
    }
    for pymc in "56":
        assert {file.stem for file in FILES if file.parent.name.endswith(pymc)} == kinds, (
            f"Run tests/saved/make.py under PyMC {pymc}."
        )


@pytest.mark.parametrize("kind", ["incidence", "projection", "decision", "burden"])
def test_a_newer_format_is_refused(kind, tmp_path):
    file = shutil.copy(ROOT / f"tests/saved/format1-pymc5/{kind}.nc", tmp_path)
    with h5py.File(file, "r+") as opened:
        opened.attrs["epidraws_format"] = 99
    with pytest.raises(ed.InputError, match="format version 99.*Upgrade"):
        ed.load(file)


def test_a_newer_results_folder_is_left_alone(tmp_path):
    (tmp_path / ".epidraws.json").write_text('{"format": 99, "files": []}')
    with pytest.raises(ed.InputError, match="format version 99"):
        ed.run("sick-sicker", tmp_path)
    assert len(list(tmp_path.iterdir())) == 1
