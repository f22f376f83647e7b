"""The table of patients, the outcomes, and what a saved result keeps of them."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning

QUIET = {"seed": 1, "progress": False}


def test_other_units_and_names_give_the_same_result(ukpds, cohort):
    users_table = (
        cohort.rename(columns={"sex": "Gender"})
        .assign(
            A1c=(cohort.hba1c - 2.152) / 0.09148,
            total_cholesterol=cohort.cholesterol_ratio * 50,
            hdl=50,
        )
        .drop(columns=["hba1c", "cholesterol_ratio"])
        .replace({"Gender": {"male": "M", "female": "F"}, "smoker": {0: "no", 1: "Yes"}})
    )
    converted = ukpds.simulate(
        users_table,
        columns={"hba1c": "A1c", "sex": "Gender"},
        units="mmol/mol",
        replicates=4,
        **QUIET,
    )
    assert converted["qalys"] == pytest.approx(
        ukpds.simulate(cohort, replicates=4, **QUIET)["qalys"]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hba1c": 53}, "row 1, column 'hba1c': '53' is not plausible.*mmol/mol"),
        ({"sex": 1}, "column 'sex': '1' is not one of 'male', 'female'"),
        ({"mi": 2}, "column 'mi': '2' is not yes or no"),
        ({"sbp": np.nan}, "column 'sbp'.*has no value"),
        ({"duration": 80}, "is more than the age"),
        ({"mi_years_ago": 3}, "dates an event, but 'mi' is not yes"),
    ],
)
def test_implausible_values_are_refused_by_row(ukpds, cohort, change, message):
    with pytest.raises(ed.InputError, match=message):
        ukpds.simulate(cohort.assign(**change), **QUIET)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"age": [50, 70, 20]}, "2 of 3 patients are outside the range"),
        ({"Diabetes duration": 5}, "'Diabetes duration' is not used"),
        ({"prior MI": 1}, "'prior MI' is not used"),
        ({"heart_attack": 1}, "'heart_attack' is not used"),
        ({"mi": [1, 1, 0]}, "2 patients have an earlier event with no date"),
    ],
)
def test_doubtful_inputs_are_counted_in_a_warning(ukpds, cohort, change, message):
    with pytest.warns(EpidrawsWarning, match=message):
        ukpds.simulate(cohort[:3].assign(**change), replicates=2, **QUIET)


@pytest.mark.parametrize(
    ("name", "message"), [("QALYs", "spelt 'qalys'"), ("health", "no amounts")]
)
def test_an_outcome_that_would_come_to_zero_is_refused(ukpds, cohort, name, message):
    with pytest.raises(ed.InputError, match=message):
        ukpds.simulate(cohort, outcomes={name: ed.Outcome(discount=0.035)}, **QUIET)


def test_a_saved_simulation_opens_and_holds_no_row_of_a_person(uncertain_run, tmp_path):
    result = uncertain_run(by="sex", curves_by_person=True, caveat="Simulated data.")
    result.save(tmp_path / "r.nc")
    opened = ed.load(tmp_path / "r.nc")
    pd.testing.assert_frame_equal(opened.summary(), result.summary())
    assert not any("person" in name for name in (*opened.quantities, *opened.tables()))
    assert opened.plot().get_supxlabel() == "Simulated data."
    opened.export(tmp_path / "csv")
    exported = pd.read_csv(tmp_path / "csv/draws.csv").query(
        "quantity == 'qalys' and stratum == 'male; b'"
    )
    np.testing.assert_allclose(exported.value, result["qalys"].sel(sex="male", strategy="b"))
