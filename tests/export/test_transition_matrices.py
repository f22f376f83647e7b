"""Each export is read back by code that knows only its layout, and projected by a plain loop."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.export import tidy, treeage, xlsx

from support.varied_models import varied_projection

# Names that a careless writer would turn into a missing value, a formula and R code.
STATES = ["NA", "=1+1", '"); stop("x']
STRATEGIES = ["usual", "a, new"]
SEXES = ["male", "female"]
AGES = [50, 53]
DRAWS = 3
CYCLES = 14
CYCLE_LENGTH = 1 / 12


@pytest.fixture(scope="module")
def result():
    """A projection with random rates, which also carries its `start`."""
    rng = np.random.default_rng(1)

    def varying(**labels):
        return xr.DataArray(
            rng.uniform(0.1, 2, (DRAWS, *map(len, labels.values()))), labels, ("draw", *labels)
        )

    rates = {
        (STATES[0], STATES[1]): varying(sex=SEXES, strategy=STRATEGIES, cycle=range(CYCLES)),
        (STATES[1], STATES[0]): varying(age=range(50, 55)),
        (STATES[1], STATES[2]): 0.3,
    }
    start = {state: varying(sex=SEXES, age=AGES, strategy=STRATEGIES) for state in STATES[:2]}
    projection = ed.Markov(STATES, rates=rates, cycle_length=CYCLE_LENGTH).project(
        start, cycles=CYCLES, year=2020
    )
    projection.start = start
    return projection


def assert_reproduces(result, matrix_of, start_of=None):
    """The exported matrices take the start to the projection's final states.

    `matrix_of` takes a draw from 1, a strategy, a sex, a starting age and a cycle. `start_of`,
    for a format that has a start, takes the first four.
    """
    for draw, strategy, sex in np.ndindex(DRAWS, 2, 2):
        labels = {"strategy": STRATEGIES[strategy], "sex": SEXES[sex]}
        total = 0
        for age in AGES:
            if start_of:
                people = start_of(draw + 1, *labels.values(), age)
            else:
                starts = result.start.values()
                people = [start[draw].sel(**labels, age=age).item() for start in starts] + [0]
            for cycle in range(CYCLES):
                people = people @ matrix_of(draw + 1, *labels.values(), age, cycle)
            total += people
        np.testing.assert_allclose(total, result["final"][draw].sel(labels), rtol=0, atol=1e-10)


def assert_tidy(result, table):
    """A table with a row for each probability reproduces the projection."""
    table = table.replace({"'=1+1": "=1+1"})
    cells = dict(list(table.groupby(["draw", "strategy", "sex", "age", "cycle"])))

    def matrix_of(draw, strategy, sex, age, cycle):
        rows = cells[draw, strategy, sex, age + cycle // 12, cycle]
        return (
            rows.pivot(index="from", columns="to", values="probability")
            .loc[STATES, STATES]
            .to_numpy(float)
        )

    assert_reproduces(result, matrix_of)


def read(path, **options):
    return pd.read_csv(path, keep_default_na=False, **options)


def test_csv(result, tmp_path):
    result.export(tmp_path, "csv")
    assert_tidy(result, read(tmp_path / "transitions.csv"))
    assert ',"=1+1"' not in (tmp_path / "transitions.csv").read_text()


def test_parquet(result, tmp_path):
    result.export(tmp_path, "parquet")
    assert_tidy(result, pd.read_parquet(tmp_path / "transitions.parquet"))


def test_xlsx_split_over_sheets(result, tmp_path, monkeypatch):
    monkeypatch.setattr(xlsx, "SHEET_COLUMNS", 400)
    result.export(tmp_path, "xlsx")
    book = openpyxl.load_workbook(tmp_path / "transitions.xlsx")
    assert book.sheetnames == ["About", "Matrices", "Draws 1", "Draws 2", "Draws 3"]
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    parts = []
    for sheet in book.worksheets[2:]:
        header, *columns = sheet.iter_cols(values_only=True)
        keys = [heading for heading in header if isinstance(heading, str)]
        parts.append(
            pd.DataFrame(columns, columns=header).melt(
                keys, var_name="draw", value_name="probability"
            )
        )
    table = pd.concat(parts)
    assert_tidy(result, table)
    header, *rows = book["Matrices"].values
    means = (
        table[table["to"] == "NA"]
        .groupby([key for key in keys if key != "to"], sort=False)
        .probability.mean()
    )
    np.testing.assert_allclose(pd.DataFrame(rows, columns=header)["mean: NA"], means)


def test_treeage(result, tmp_path):
    result.export(tmp_path, "treeage")
    key = read(tmp_path / "treeage-key.csv")
    parts = []
    for number, columns in key.groupby("table"):
        values = np.loadtxt(tmp_path / f"treeage-{number}.txt", delimiter="\t")
        assert values.shape[1] <= 513
        parts += [
            columns.assign(draw=int(row[0]), probability=row[columns["column"]]) for row in values
        ]
    assert key.table.max() == 2
    assert_tidy(result, pd.concat(parts))


def read_ids_and_start(folder, tool):
    """Two functions of a draw, a strategy, a sex and an age: the tool's ids, and the start."""
    strategies = read(folder / f"{tool}-strategies.csv")
    groups = read(folder / f"{tool}-groups.csv")
    strategy_id = dict(zip(strategies.strategy, strategies.iloc[:, 0], strict=True))
    group_id = {(row.sex, row.starting_age): row[1] for row in groups.itertuples()}
    start = read(folder / f"{tool}-start.csv")
    start = start.set_index(list(start)[:3]).people

    def ids(draw, strategy, sex, age):
        return draw, strategy_id[strategy], group_id[sex, age]

    def start_of(draw, strategy, sex, age):
        return start[ids(draw, strategy, sex, age)].to_numpy()

    return ids, start_of


def test_hesim(result, tmp_path):
    result.export(tmp_path, "hesim")
    table = read(tmp_path / "hesim-transitions.csv")
    ids, start_of = read_ids_and_start(tmp_path, "hesim")
    keys = ["sample", "strategy_id", "patient_id", "time_start"]
    assert list(table) == [*keys, "patient_wt", *(f"prob_{cell}" for cell in range(1, 10))]
    assert table.equals(table.sort_values(keys))
    np.testing.assert_allclose(table.time_start[:3], np.array([0, 1.5, 2.5]) / 12)
    groups = dict(list(table.groupby(keys[:3])))

    def matrix_of(draw, strategy, sex, age, cycle):
        rows = groups[ids(draw, strategy, sex, age)]
        begun = rows[rows.time_start < (cycle + 1) * CYCLE_LENGTH]
        return begun.iloc[-1, 5:].to_numpy().reshape(3, 3)

    assert_reproduces(result, matrix_of, start_of)


def test_heemod(result, tmp_path):
    result.export(tmp_path, "heemod")
    table = read(tmp_path / "heemod-transitions.csv")
    ids, start_of = read_ids_and_start(tmp_path, "heemod")
    cells = table.set_index(["draw_id", "strategy_id", "group_id", "model_time"]).probability

    def matrix_of(draw, strategy, sex, age, cycle):
        return cells[(*ids(draw, strategy, sex, age), cycle + 1)].to_numpy().reshape(3, 3)

    assert_reproduces(result, matrix_of, start_of)


def test_base_r_runs_the_hesim_and_heemod_scripts(result, tmp_path, rscript):
    for tool in ("hesim", "heemod"):
        result.export(tmp_path, tool)
    code = """
    source("load-hesim.R")
    stopifnot(absorbing == 3, cycle_length == 1 / 12, n_states == 3)
    stopifnot(nrow(transitions) == 3 * 2 * 4 * cycles)
    source("load-heemod.R")
    for (strategy in 1:2) for (key in seq_len(n_draws * n_groups)) {
      now <- people(key, strategy, 1:3)
      for (time in 1:cycles) {
        now <- now %*% outer(1:3, 1:3, probability, key = key, strategy = strategy, time = time)
      }
      cat(sprintf("%.17g", now), "\\n")
    }"""
    final = np.loadtxt(io.StringIO(rscript(code, tmp_path))).reshape(2, DRAWS, 2, 2, 3).sum(axis=3)
    np.testing.assert_allclose(
        final, result["final"].transpose("strategy", "draw", "sex", "state"), atol=1e-10
    )


def test_tunnel_states_are_exported_as_states(tmp_path):
    rates = {
        ("well", "ill"): 0.2,
        ("ill", "dead"): ed.inputs.by(time_in_state={"0": 0.6, "1": 0.3, "2+": 0.1}),
    }
    result = ed.Markov(["well", "ill", "dead"], rates=rates).project("well", years=9)
    result.export(tmp_path, "csv")
    table = read(tmp_path / "transitions.csv")
    final = np.linalg.matrix_power(table.probability.to_numpy().reshape(7, 7), 9)[0]
    np.testing.assert_allclose(
        [final[0], final[1:-1].sum(), final[-1]], result["final"], atol=1e-12
    )


def test_a_selection_is_those_rows_of_the_whole(result, tmp_path, cli):
    result.save(tmp_path / "result.nc")
    result.export(tmp_path / "all", "csv")
    choice = ["--draws", 2, "--ages", "53+", "--years", 2021, "--select", "sex=Women"]
    status, output, _ = cli("export", tmp_path, "--out", tmp_path / "part", *choice)
    assert status == 0
    assert output.index("2 of 3 draws, 72 rows.") < output.index("Wrote")
    whole = read(tmp_path / "all/transitions.csv").query(
        "draw < 3 and age >= 53 and year >= 2021 and sex == 'female'"
    )
    pd.testing.assert_frame_equal(
        read(tmp_path / "part/transitions.csv"), whole.reset_index(drop=True), rtol=1e-14
    )


def test_the_default_is_what_the_target_opens(result, tmp_path, monkeypatch):
    monkeypatch.setattr(tidy, "_USUAL_CSV_ROWS", 2500)
    with pytest.warns(EpidrawsWarning, match="so 2 evenly spaced draws"):
        result.export(tmp_path, "csv")
    assert read(tmp_path / "transitions.csv").draw.nunique() == 2
    result.export(tmp_path, "csv", draws="all")
    assert read(tmp_path / "transitions.csv").draw.nunique() == 3
    monkeypatch.setattr(treeage, "_USUAL_PROBABILITIES", 10)
    with pytest.raises(ed.InputError, match="Select fewer"):
        result.export(tmp_path, "treeage")


@pytest.mark.parametrize("seed", range(20))
def test_no_probability_is_outside_0_to_1_by_one_bit(tmp_path, seed):
    varied_projection(seed).export(tmp_path, "hesim")
    table = read(tmp_path / "hesim-transitions.csv", dtype=str)
    probabilities = table.filter(like="prob_").map(float).to_numpy()
    assert probabilities.min() == 0
    assert probabilities.max() == 1


@pytest.mark.parametrize(("to", "reader"), [("csv", read), ("parquet", pd.read_parquet)])
def test_costs_and_utilities_are_in_the_tidy_formats_with_the_same_draws(tmp_path, to, reader):
    price = xr.DataArray(np.arange(12.0).reshape(6, 2), {"sex": SEXES}, ("draw", "sex"))
    cost = ed.Outcome(
        states={"well": price},
        transitions={("well", "ill"): ed.inputs.by(age={"0-59": 5, "60+": 7})},
        start=1234.5,
    )
    model = ed.Markov(["well", "ill"], rates={("well", "ill"): 0.1})
    projection = model.project("well", years=2, age=59, outcomes={"cost": cost})
    projection.export(tmp_path, to, draws=3, sex="female")
    table = reader(tmp_path / f"amounts.{to}")
    assert set(table["draw"]) == set(reader(tmp_path / f"transitions.{to}")["draw"]) == {1, 3, 5}
    assert table.query("draw == 3").drop(columns="draw").to_numpy().tolist() == [
        ["cost", "a year in the state", "well", "", "female", "", 5.0],
        ["cost", "a move", "well", "ill", "", "0-59", 5.0],
        ["cost", "a move", "well", "ill", "", "60+", 7.0],
        ["cost", "starting", "", "", "", "", 1234.5],
    ]


def test_xlsx_has_widths_number_formats_and_frozen_headings(result, tmp_path):
    result.export(tmp_path, "xlsx")
    book = openpyxl.load_workbook(tmp_path / "transitions.xlsx")
    for sheet in book.worksheets[1:]:
        corner = sheet[sheet.freeze_panes]
        assert (corner.number_format, sheet.cell(1, 1).font.bold) == ("0.000000", True)
        assert sheet.column_dimensions["B"].width > 12
