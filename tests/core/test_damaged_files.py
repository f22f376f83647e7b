"""Paths are the user's, and damage to a saved file is noticed."""

import shutil

import pytest

import epidraws as ed
from epidraws.core import netcdf

from support.environment import ROOT
from support.helpers import three_states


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
