"""Each export is read back by code that knows only its layout, and projected by a plain loop."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed
from epidraws.errors import ConvergenceWarning, EpidrawsWarning
from epidraws.export import selection, tidy, treeage, xlsx

from support.helpers import draws

STATES = ["NA", "=1+1", '"); stop("x']
STRATEGIES, SEXES, AGES = ["usual", "a, new"], ["male", "female"], [50, 53]
DRAWS, CYCLES, LENGTH = 3, 14, 1 / 12


@pytest.fixture(scope="module")
def result():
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
    projection = ed.Markov(STATES, rates=rates, cycle_length=LENGTH).project(
        start, cycles=CYCLES, year=2020
    )
    projection.start = start
    return projection


@pytest.fixture(autouse=True)
def several_chunks(monkeypatch):
    monkeypatch.setattr(selection, "_VALUES_A_CHUNK", 1)


def assert_reproduces(result, matrix_at, start_of=None):
    """`matrix_at` takes a draw from 1, a strategy, a sex, a starting age and a cycle."""
    for draw, strategy, sex in np.ndindex(DRAWS, 2, 2):
        labels, total = {"strategy": STRATEGIES[strategy], "sex": SEXES[sex]}, 0
        for age in AGES:
            people = [
                *(own[draw].sel(**labels, age=age).item() for own in result.start.values()),
                0,
            ]
            if start_of:
                people = start_of(draw + 1, *labels.values(), age)
            for cycle in range(CYCLES):
                people = people @ matrix_at(draw + 1, *labels.values(), age, cycle)
            total += people
        np.testing.assert_allclose(total, result["final"][draw].sel(labels), rtol=0, atol=1e-10)


def assert_tidy(result, table):
    table = table.replace({"'=1+1": "=1+1"})
    cells = dict(list(table.groupby(["draw", "strategy", "sex", "age", "cycle"])))

    def matrix_at(draw, strategy, sex, age, cycle):
        rows = cells[draw, strategy, sex, age + cycle // 12, cycle]
        return (
            rows.pivot(index="from", columns="to", values="probability")
            .loc[STATES, STATES]
            .to_numpy(float)
        )

    assert_reproduces(result, matrix_at)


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
    book, parts = openpyxl.load_workbook(tmp_path / "transitions.xlsx"), []
    assert book.sheetnames == ["About", "Matrices", "Draws 1", "Draws 2", "Draws 3"]
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    for sheet in book.worksheets[2:]:
        header, *columns = sheet.iter_cols(values_only=True)
        keys = [own for own in header if isinstance(own, str)]
        parts.append(
            pd.DataFrame(columns, columns=header).melt(
                keys, var_name="draw", value_name="probability"
            )
        )
    assert_tidy(result, table := pd.concat(parts))
    header, *rows = book["Matrices"].values
    means = (
        table[table["to"] == "NA"]
        .groupby([own for own in keys if own != "to"], sort=False)
        .probability.mean()
    )
    np.testing.assert_allclose(pd.DataFrame(rows, columns=header)["mean: NA"], means)


def test_treeage(result, tmp_path):
    result.export(tmp_path, "treeage")
    key, parts = read(tmp_path / "treeage-key.csv"), []
    for number, columns in key.groupby("table"):
        values = np.loadtxt(tmp_path / f"treeage-{number}.txt", delimiter="\t")
        assert values.shape[1] <= 513
        parts += [
            columns.assign(draw=int(row[0]), probability=row[columns["column"]]) for row in values
        ]
    assert key.table.max() == 2
    assert_tidy(result, pd.concat(parts))


def ids_of(folder, tool):
    strategies, groups = (
        read(folder / f"{tool}-strategies.csv"),
        read(folder / f"{tool}-groups.csv"),
    )
    strategy_id = dict(zip(strategies.strategy, strategies.iloc[:, 0], strict=True))
    group_id = {(row.sex, row.starting_age): row[1] for row in groups.itertuples()}
    start = read(folder / f"{tool}-start.csv")
    start = start.set_index(list(start)[:3]).people

    def ids(draw, strategy, sex, age):
        return draw, strategy_id[strategy], group_id[sex, age]

    return ids, lambda *labels: start[ids(*labels)].to_numpy()


def test_hesim(result, tmp_path):
    result.export(tmp_path, "hesim")
    table, (ids, start_of) = read(tmp_path / "hesim-transitions.csv"), ids_of(tmp_path, "hesim")
    keys = ["sample", "strategy_id", "patient_id", "time_start"]
    assert list(table) == [*keys, "patient_wt", *(f"prob_{k}" for k in range(1, 10))]
    assert table.equals(table.sort_values(keys))
    np.testing.assert_allclose(table.time_start[:3], np.array([0, 1.5, 2.5]) / 12)
    groups = dict(list(table.groupby(keys[:3])))

    def matrix_at(*labels):
        rows = groups[ids(*labels[:4])]
        return (
            rows[rows.time_start < (labels[4] + 1) * LENGTH].iloc[-1, 5:].to_numpy().reshape(3, 3)
        )

    assert_reproduces(result, matrix_at, start_of)


def test_heemod(result, tmp_path):
    result.export(tmp_path, "heemod")
    table, (ids, start_of) = read(tmp_path / "heemod-transitions.csv"), ids_of(tmp_path, "heemod")
    cells = table.set_index(["draw_id", "strategy_id", "group_id", "model_time"]).probability
    assert_reproduces(
        result, lambda *own: cells[(*ids(*own[:4]), own[4] + 1)].to_numpy().reshape(3, 3), start_of
    )


def test_base_r_runs_the_hesim_and_heemod_scripts(result, tmp_path, rscript):
    for tool in ("hesim", "heemod"):
        result.export(tmp_path, tool)
        assert "stop(" not in (tmp_path / f"load-{tool}.R").read_text()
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


def test_bcea(tmp_path, rscript, rng):
    inputs = {"risk": draws(rng.uniform(size=50)), "fixed": 3}
    costs = ed.inputs.by(strategy={"usual": 100 * inputs["risk"], "=new": 150})
    effects = ed.inputs.by(strategy={"usual": 1 - inputs["risk"], "=new": 1})
    decision = ed.Decision(costs, effects, parameters=inputs, threshold=1000)
    decision.export(tmp_path)
    np.testing.assert_allclose(read(tmp_path / "bcea-cost.csv"), costs.T, rtol=1e-14)
    code = """
    source("load-bcea.R")
    stopifnot(strategies == c("usual", "=new"), ref == 2)
    stopifnot(all.equal(cost[, 1], 100 * parameters$risk))
    benefit <- outputs$k * outputs$e - outputs$c
    cat(sprintf("%.17g", mean(apply(benefit, 1, max)) - max(colMeans(benefit))))"""
    assert float(rscript(code, tmp_path)) == pytest.approx(decision.evpi(), abs=1e-10)


def test_r_gets_our_diagnostics_from_coda_and_posterior(fit, tmp_path, rscript, cli):
    fit.save(tmp_path / "fit.nc")
    for tool in ("coda", "posterior"):
        assert cli("export", tmp_path, "--to", tool, "--out", tmp_path)[0] == 0
    code = """
    source("load-coda.R")
    source("load-posterior.R")
    ranks <- posterior::summarise_draws(draws, "rhat", "ess_bulk", "ess_tail")
    stopifnot("rate[15-19]" %in% ranks$variable)
    both <- cbind(coda::gelman.diag(chains, autoburnin = FALSE)$psrf, sapply(ranks[-1], as.numeric))
    write.table(both, row.names = FALSE, col.names = FALSE)"""
    ours = fit.diagnose().table.iloc[:, 2:]
    np.testing.assert_allclose(np.loadtxt(io.StringIO(rscript(code, tmp_path))), ours, rtol=1e-6)
    np.testing.assert_allclose(
        ed.diagnose(tmp_path / "CODAindex.txt").table.iloc[:, 2:], ours, rtol=1e-12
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


def test_an_export_that_has_not_converged_warns_and_says_so(counts, tmp_path, cli):
    with pytest.warns(ConvergenceWarning):
        short = ed.Incidence(counts[:1], events="events", time="years").fit(
            seed=7, draws=20, progress=False
        )
    with pytest.warns(EpidrawsWarning, match="did not converge"):
        result = ed.Markov(["a", "b"], rates={("a", "b"): 2 * short["rate"]}).project("a", years=2)
    result.save(tmp_path / "result.nc")
    status, _, messages = cli("export", tmp_path, "--to", "hesim", "--out", tmp_path)
    assert (status, "did not converge" in messages) == (3, True)
    note = (tmp_path / "about-hesim.txt").read_text()
    for fact in ("seed 7, NOT CONVERGED", "States, in order: 'a', 'b'", "Cycle length: 1 "):
        assert fact in note
