"""Bands of age and time are told from strata, and count for their share of a cycle."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import by, table_array

from support.helpers import assert_mean, share, three_states

QUIET = {"seed": 1, "progress": False}


@pytest.mark.parametrize(
    ("mortality", "length", "hazard"),
    [
        (by(age={"<1": 0.05, "1+": 0.001}), 5, 0.054),
        (by(age={"[0,0.1)": 0.5, "0.1+": 0.01}), 1, 0.059),
        (by(year={"2020": 0.1, "2021+": 0.01}), 2, 0.11),
        (by(time={"[0,0.25)": 0.8, "0.25+": 0}), 1, 0.2),
        (by(time_in_state={"[0,0.25)": 0.8, "0.25+": 0.04}), 1, 0.23),
        # Age and time advance together: the product is 0.5, 0.1 and 0.01 in turn.
        (by(age={"<2": 0.1, "2+": 0.01}) * by(time={"0": 5, "1+": 1}), 4, 0.62),
    ],
)
@pytest.mark.parametrize("conversion", ["exponential", "separate", "death_first"])
def test_a_band_counts_for_its_share_of_a_cycle(mortality, length, hazard, conversion):
    model = three_states(0, mortality, cycle_length=length, conversion=conversion)
    result = model.project("well", age=0, year=2020, cycles=1)
    assert share(result, "dead") == pytest.approx(1 - np.exp(-hazard), rel=1e-12)


@pytest.mark.parametrize("dim", ["time", "time_in_state", "age"])
def test_a_year_of_treatment_in_four_week_cycles_costs_a_year(dim):
    cost = ed.Outcome(states={"well": by(dim, {"0": 13_000, "1+": 0})})
    model = three_states(0, cycle_length=28 / 365.25)
    result = model.project("well", age=0, cycles=26, outcomes={"cost": cost})
    assert result["cost"].item() == pytest.approx(13_000, rel=1e-12)


def test_entrants_by_year_count_for_their_share_of_a_cycle():
    entrants = {"well": by(year={"2020": 100, "2021+": 10})}
    result = three_states(0, cycle_length=2).project(
        {"well": 1}, entrants=entrants, year=2020, years=2
    )
    assert share(result, "well") == pytest.approx(111)


def test_a_last_band_that_ends_inside_the_last_cycle_is_held_and_named():
    with pytest.warns(EpidrawsWarning, match="stops at age 50, inside a cycle"):
        result = three_states(by(age={"40-49": 0.1})).project("well", age=40.5, years=10)
    assert share(result, "well") == pytest.approx(np.exp(-1))


def test_probabilities_for_a_long_cycle_by_single_age_are_kept_and_questioned():
    risk = by(age={40: 0.1, 41: 0.2, 42: 0.3})
    model = ed.Markov(["well", "ill"], probabilities={("well", "ill"): risk}, cycle_length=2)
    with pytest.warns(EpidrawsWarning, match="takes the value at its start"):
        assert share(model.project("well", age=40, cycles=1), "ill") == pytest.approx(0.1)


def test_exported_matrices_are_those_of_cycles_that_pass_a_birthday(tmp_path):
    model = three_states(by(age={"40": 0.1, "41": 0.3, "42+": 0.5}))
    model.project("well", age=40.5, years=2).export(tmp_path)
    staying = pd.read_csv(tmp_path / "transitions.csv").query("`from` == 'well' and to == 'well'")
    assert staying["age"].tolist() == [40.5, 41.5]
    np.testing.assert_allclose(staying["probability"], np.exp([-0.2, -0.4]))


def test_times_under_another_name_are_not_taken_for_strata():
    table = pd.DataFrame({"time_start": [0, 0.5], "cost": [5000, 10_000]})

    def cost_of(amount):
        outcomes = {"cost": ed.Outcome(states={"well": amount})}
        return three_states(0, cycle_length=1 / 12).project("well", years=2, outcomes=outcomes)[
            "cost"
        ]

    with pytest.raises(
        ed.InputError, match="'time_start', whose labels look like bands of age or time"
    ):
        cost_of(table_array(table, "cost", "time_start"))
    with pytest.warns(EpidrawsWarning, match="'week', which looks like age or time"):
        cost_of(by(week={0: 5000, 26: 10_000}))
    assert cost_of(by(time={"[0,0.5)": 5000, "0.5+": 10_000})).item() == pytest.approx(17_500)


def test_ages_cut_by_pandas_are_not_taken_for_strata():
    table = pd.DataFrame({"age": [45, 55], "cases": [100, 400], "years": 10_000})

    def project(dim="age_bin", **cutting):
        binned = table.assign(**{dim: pd.cut(table["age"], [40, 50, 60], **cutting)})
        fit = ed.Incidence(binned, events="cases", time="years", by=dim).fit(**QUIET)
        return three_states(fit["rate"]).project("well", age=45, years=10)

    with pytest.raises(ed.InputError, match="look like bands"):
        project()
    with pytest.raises(ed.InputError, match="right=False"):
        project("age_group")
    risk = project("age_group", right=False)["final"].sel(state="ill")
    assert_mean(risk, 1 - (1 + 5 / 10_000) ** -500, rounding=1e-4)


def test_a_cycle_length_in_days_or_months_is_questioned():
    with pytest.warns(EpidrawsWarning, match="runs for 728 years"):
        three_states(0.01, cycle_length=28).project("well", cycles=26)
