"""The commands, as a user types them: their files, messages and exit statuses."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import epidraws as ed

INCIDENCE = ["--events", "events", "--time", "years", "--by", "age_group"]


@pytest.fixture
def file(counts, tmp_path):
    counts.to_csv(tmp_path / "counts.csv", index=False)
    return tmp_path / "counts.csv"


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def test_incidence_then_diagnose_then_export(cli, file, tmp_path):
    out = tmp_path / "out"
    assert cli("incidence", file, *INCIDENCE, "--out", out)[0] == 0
    summary = pd.read_csv(out / "summary.csv")
    assert list(summary) == [
        "quantity",
        "stratum",
        "mean",
        "sd",
        "lower",
        "upper",
        "age_group",
        "note",
    ]
    rate = summary.set_index(["quantity", "stratum"]).loc["rate", "40-44"]
    assert rate["mean"] == pytest.approx(40 / 1800, abs=4 * rate["sd"] / np.sqrt(1000))
    header = "fit,parameter,gelman_rubin,gelman_rubin_upper,rhat,ess_bulk,ess_tail\n"
    assert (out / "diagnostics.csv").read_text().startswith(header)
    before = contents(out)
    assert cli("diagnose", out, "--out", out)[0] == 0
    assert contents(out) == before
    assert (out / "diagnostics/diagnostics.csv").read_bytes() == before["diagnostics.csv"]
    assert cli("export", out, "--to", "csv", "--out", tmp_path / "export")[0] == 0
    exported = pd.read_csv(tmp_path / "export/draws.csv").query(
        "quantity == 'rate' and stratum == '40-44'"
    )
    assert exported["value"].mean() == pytest.approx(rate["mean"])


def test_results_that_have_not_converged_are_written_with_status_3(cli, file, tmp_path):
    status, _, messages = cli(
        "incidence", file, *INCIDENCE, "--draws", 20, "--out", tmp_path / "out"
    )
    assert status == 3
    assert "Not converged" in messages
    assert "Not converged" in (tmp_path / "out/report.html").read_text()


def test_bad_input_gets_one_message_and_writes_nothing(cli, file, tmp_path):
    file.write_text(file.read_text().replace("38", "26.5"))
    status, _, messages = cli("incidence", file, *INCIDENCE, "--out", tmp_path / "out")
    assert (status, messages) == (
        2,
        "Error: counts.csv, row 4, column 'events': '26.5' is not a whole number.\n",
    )
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "diabetes-denmrak"], "Did you mean 'diabetes-denmark'"),
        (["run", "diabetes-denmark", "--chain", "2"], "--chains"),
        (["run", "diabetes-denmark", "--draws", "0"], "draws must be a whole number"),
        (["run", "absent.toml"], "There is no file absent.toml"),
        (["diagnose", "absent"], "There is no file or folder"),
        (["export", ".", "--to", "cvs"], "Did you mean 'csv'"),
    ],
)
def test_mistakes_exit_with_2(cli, tmp_path, arguments, message):
    status, _, messages = cli(*arguments, "--out", tmp_path / "out")
    assert status == 2
    assert message in messages


def test_help_imports_nothing_heavy():
    code = "import sys, epidraws.cli; print({'pymc', 'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_diagnose_with_no_folder_only_prints(cli, fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    status, *printed = cli("diagnose", tmp_path / "fit.nc")
    assert status == 0 and "max_gelman_rubin" in "".join(printed)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_diagnose_and_export_never_import_pymc(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    code = (
        "import sys; from epidraws.cli import app\n"
        "for command in ('diagnose', 'export'):\n"
        "    app([command, 'fit.nc', '--out', command], standalone_mode=False)\n"
        "print('pymc' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path).endswith(
        "False\n"
    )


def test_new_copies_a_study_and_overwrites_nothing(cli, tmp_path):
    assert "diabetes-denmark" in cli("list")[1]
    assert cli("new", "diabetes-denmark", tmp_path)[0] == 0
    assert '"data/denmark/register_by_band.csv"' in (tmp_path / "diabetes-denmark.toml").read_text()
    assert len(ed.inputs.read_table(tmp_path / "data/denmark/register_by_band.csv")) == 120
    assert cli("new", "diabetes-denmark", tmp_path)[0] == 2
