"""NHANES, against R's survey and survival packages."""

import io

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.data.nhanes import classify_diabetes, diabetes_cells

CELL = ["period", "sex", "age_group"]


@pytest.fixture(scope="module")
def reference(shared):
    """From R's survey 4.1-1."""
    table = pd.read_csv(shared / "reference/nhanes_diabetes_prevalence.csv")
    return table.rename(columns={"cycle": "period"}).set_index(CELL).sort_index()


def assert_matches(cells, reference, column):
    ours = cells.set_index(CELL).sort_index()
    assert ours.index.equals(reference.index)
    np.testing.assert_allclose(
        ours[["estimate", "se"]], reference[[column, f"{column}_se"]], rtol=0, atol=1e-6
    )
    np.testing.assert_array_equal(
        ours["total"], reference["n_examined" if "examined" in column else "n"]
    )


def test_nhanes_estimates_and_errors_match_r(shared, reference):
    table = ed.inputs.read_table(shared / "data/nhanes/adults.csv.gz")
    people = classify_diabetes(table)
    people["total"] = people.undiagnosed + people.diagnosed
    for outcome in ("undiagnosed", "diagnosed", "total"):
        assert_matches(diabetes_cells(people, outcome, "fasting_weight"), reference, outcome)
    assert_matches(
        diabetes_cells(people, "diagnosed", "examined_weight"), reference, "diagnosed_examined"
    )
    released = classify_diabetes(table, calibrate=False)
    assert_matches(
        diabetes_cells(released, "undiagnosed", "fasting_weight"),
        reference,
        "undiagnosed_uncalibrated",
    )


def test_the_files_as_nchs_publishes_them_give_the_same_cells_and_zero_weights(shared, reference):
    people = ed.survey.read_nhanes(
        *(shared / f"data/nhanes/xpt/{name}_D.xpt" for name in ("DEMO", "DIQ", "GLU"))
    )
    assert people.WTSAF2YR.min() == 0
    cells = ed.survey.nhanes_diabetes(people)
    expected = reference.loc[["2005-2006"]]
    assert_matches(cells.query("measure == 'undiagnosed'"), expected, "undiagnosed")
    assert_matches(cells.query("measure == 'diagnosed'"), expected, "diagnosed_examined")


def test_risk_ratios_match_r_on_linked_mortality(shared, rscript, tmp_path):
    adults = pd.read_csv(shared / "data/nhanes/adults.csv.gz").query("SDDSRVYR <= 4")
    people = classify_diabetes(adults).assign(
        died=adults.mortstat.to_numpy(), months=adults.permth_exm.to_numpy()
    )
    people = people[people.eligible].dropna(subset=["undiagnosed", "died", "months"])
    people["state"] = np.select(
        [people.diagnosed, people.undiagnosed == 1], ["diagnosed", "undiagnosed"], "well"
    )
    ours = ed.survey.risk_ratios(
        people,
        state="state",
        reference="well",
        events="died",
        time="months",
        by="sex",
        covariates="age",
    )
    people.to_csv(tmp_path / "people.csv")
    code = """
    library(survival)
    people <- transform(read.csv("people.csv"), state = relevel(factor(state), "well"))
    for (rows in split(people, people$sex)) {
      fit <- summary(coxph(Surv(months, died) ~ state + age, rows))$coefficients
      write.table(fit[1:2, 2:3], row.names = FALSE, col.names = FALSE)
    }"""
    theirs = np.loadtxt(io.StringIO(rscript(code, tmp_path)))
    np.testing.assert_allclose(
        ours.sort_values(["sex", "state"])[["ratio", "log_sd"]], theirs, rtol=1e-6
    )
