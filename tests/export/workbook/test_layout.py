"""The habits that a workbook keeps, and what it refuses."""

import re
import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl.formula import Tokenizer

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.export.workbook import book, exponential
from epidraws.inputs import by

from support import cases
from support.environment import ROOT
from support.helpers import draws
from support.spreadsheets import Book, with_changes
from support.varied_models import STRATEGIES, varied_projection

# Excel 2016 and LibreOffice both have each of these, and none is volatile.
FUNCTIONS = {
    *("IF", "AND", "OR", "ISNUMBER", "ISNA", "INDEX", "MATCH", "ROWS", "COLUMNS", "COUNT"),
    *("COUNTIF", "SUM", "SUMPRODUCT", "AVERAGE", "MIN", "MAX", "ABS", "EXP", "LN", "MMULT", "INT"),
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    projection = varied_projection(4)
    decision = ed.Decision(projection["cost"].sum("sex"), projection["qalys"].sum("sex"))
    return projection.export(tmp_path_factory.mktemp("layout"), "workbook", decision=decision)[1]


def formulas_of(sheet):
    for row in sheet:
        for cell in row:
            if cell.data_type == "f":
                yield cell, getattr(cell.value, "text", cell.value)


def test_formulas_have_plain_functions_no_numbers_and_none_of_the_user_s_text(file):
    tokens = {
        (token.type, token.subtype, token.value)
        for sheet in openpyxl.load_workbook(file)
        for _, text in formulas_of(sheet)
        for token in Tokenizer(text).items
    }
    called = {value[:-1] for kind, subtype, value in tokens if (kind, subtype) == ("FUNC", "OPEN")}
    assert {"MMULT", "INDEX"} <= called <= FUNCTIONS
    assert {value for _, subtype, value in tokens if subtype == "NUMBER"} == {"0", "1"}
    assert not [value for _, _, value in tokens if "stop(" in value]
    assert list(dict.fromkeys(Book(file).totals["strategy"])) == STRATEGIES


def test_each_column_of_a_trace_has_one_formula_after_time_0(file):
    sheet = openpyxl.load_workbook(file)["Trace 2"]
    cycle = next(cell.column for cell in sheet[6] if cell.value == "cycle")
    shapes = {}
    for cell, text in formulas_of(sheet):
        if sheet.cell(cell.row, cycle).value:
            relative = re.sub(
                r"(?<=[A-Z])\d+", lambda row, at=cell.row: f"[{int(row[0]) - at}]", text
            )
            shapes.setdefault(cell.column, set()).add(relative)
    assert len(shapes) > 20
    assert all(len(formulas) == 1 for formulas in shapes.values())


def test_the_plane_and_the_curves_are_native_charts(file):
    with zipfile.ZipFile(file) as parts:
        charts = [parts.read(name).decode() for name in parts.namelist() if "charts/chart" in name]
        assert not [name for name in parts.namelist() if "vba" in name or "media" in name]
    assert sorted(chart.count("<c:ser>") for chart in charts) == [3, 3]


def test_names_that_a_spreadsheet_would_misread_are_changed(tmp_path):
    names = ["draw", "h1", "R", "c2_x", "rate", "Rate", "TRUE", "收入", "a b", "a_b", "sum"]
    study = "\n".join(
        [
            'title = "<r>Names</r>"\n[inputs]',
            *(f'"{name}" = {2**power}' for power, name in enumerate(names)),
            '[projections.cohort]\nstates = ["a", "dead"]\nstart = "a"\nyears = 1\nmortality = 0',
            f"outcomes.cost.start = {{ sum = {names!r} }}",
        ]
    )
    (tmp_path / "study.toml").write_text(study, encoding="utf-8")
    file = ed.run(tmp_path / "study.toml", progress=False).model.export(tmp_path)[1]
    (workbook,) = with_changes(file, {"Rate": 0})
    assert workbook.totals["cost"].item() == 2 ** len(names) - 1 - 32
    assert workbook.rows("About")[0][0].strip() == "<r>Names</r>"


def test_entrants_are_refused_by_name_and_a_closed_stratum_is_offered(tmp_path):
    entrants = {"alive": by(cohort={"closed": 0, "open": 5})}
    projection = cases.dying().project("alive", years=3, entrants=entrants, alternatives="cohort")
    with pytest.raises(ed.InputError, match="has entrants.*with cohort=closed"):
        projection.export(tmp_path / "out", "workbook")
    assert not (tmp_path / "out").exists()
    file = projection.export(tmp_path / "out", "workbook", cohort="closed")[1]
    expected = projection["life_years"].sel(cohort="closed").item()
    assert Book(file).totals["life_years"].item() == pytest.approx(expected)


@pytest.mark.parametrize("saved", ["burden", "simulation", "incidence"])
def test_what_is_no_markov_cohort_is_refused(tmp_path, cli, saved):
    file = ROOT / f"tests/saved/format1-pymc5/{saved}.nc"
    status, _, message = cli("export", file, "--to", "workbook", "--out", tmp_path / "out")
    assert status == 2
    assert "A workbook is of a Markov projection" in message
    assert not (tmp_path / "out").exists()


def test_a_decision_that_is_not_the_projection_s_is_refused(tmp_path):
    projection = cases.hiv()
    decision = ed.Decision(projection["cost"] * 2, projection["effect"])
    with pytest.raises(ed.InputError, match="cannot express this decision"):
        projection.export(tmp_path, "workbook", decision=decision)
    with pytest.raises(ed.InputError, match="decision=decision"):
        decision.export(tmp_path, "workbook")


def test_too_many_draws_are_thinned_and_too_many_formulas_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(book, "_USUAL_STORED_CELLS", 100)
    projection = cases.dying(draws(np.linspace(0.1, 0.2, 100))).project("alive", years=3)
    with pytest.warns(EpidrawsWarning, match="25 evenly spaced draws"):
        file = projection.export(tmp_path, "workbook")[1]
    assert "25 of 100 draws" in str(Book(file).rows("About"))
    start = {"alive": by(age=dict.fromkeys(range(100), 1))}
    with pytest.raises(ed.InputError, match="formulas, and the limit is"):
        cases.dying(cycle_length=1 / 52).project(start, years=40).export(tmp_path, "workbook")


def test_formulas_that_miss_the_engine_s_totals_are_never_written(tmp_path, monkeypatch):
    monkeypatch.setattr(exponential, "_ORDER", 2)
    with pytest.raises(ed.InputError, match="would not give this projection's 'life_years'"):
        cases.dying(0.5).project("alive", years=3).export(tmp_path / "out", "workbook")
    assert not (tmp_path / "out").exists()


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_a_projection_that_an_earlier_release_saved_has_a_workbook(tmp_path):
    projection = ed.load(ROOT / "tests/saved/format1-pymc5/projection.nc")
    (workbook,) = with_changes(projection.export(tmp_path, "workbook")[1], {"draw": 4})
    expected = projection["cost"].isel(draw=3)
    np.testing.assert_allclose(workbook.totals["cost"], np.ravel(expected), rtol=1e-9)


def test_the_name_draw_is_the_cell_that_picks_it(file):
    assert list(
        openpyxl.load_workbook(file, read_only=True).defined_names["draw"].destinations
    ) == [("Results", "$A$7")]
