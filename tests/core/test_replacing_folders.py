"""A folder of results is replaced whole or not at all, and keeps the files of others."""

from pathlib import Path

import pytest

from epidraws.core.safe_writes import replacing_folder


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def write(folder, files, fault=None):
    with replacing_folder(folder, "results") as staging:
        for name, text in files.items():
            (staging / name).write_text(text)
        if fault:
            raise fault


def test_a_new_run_removes_its_stale_files_and_no_others(tmp_path):
    write(tmp_path, {"old.nc": "1", "summary.csv": "1"})
    (tmp_path / "users.nc").write_text("kept")
    write(tmp_path, {"summary.csv": "2"})
    assert {file.name: file.read_text() for file in tmp_path.glob("[!.]*")} == {
        "users.nc": "kept",
        "summary.csv": "2",
    }


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError("No space left on device")])
def test_a_fault_keeps_earlier_results_and_the_finished_fits(tmp_path, fault):
    write(tmp_path, {"fit.nc": "1", "summary.csv": "1"})
    before = contents(tmp_path)
    with pytest.raises(type(fault)):
        write(tmp_path, {"fit.nc": "2", "summary.csv": "half"}, fault)
    assert contents(tmp_path) == before
    assert contents(*tmp_path.glob("unfinished-*")) == {"fit.nc": b"2"}


@pytest.mark.parametrize("failing_move", range(6))
def test_a_fault_while_files_are_swapped_is_rolled_back(tmp_path, monkeypatch, failing_move):
    write(tmp_path, {"a.csv": "1", "b.csv": "1"})
    before = contents(tmp_path)
    moves = iter(range(100))
    replace = Path.replace

    def locked(self, target):
        if next(moves) == failing_move:
            raise PermissionError("open in another program")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(PermissionError):
        write(tmp_path, {"a.csv": "2", "b.csv": "2"})
    assert contents(tmp_path) == before
