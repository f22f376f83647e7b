"""Other downloads of WONDER, SEER*Stat and GBD, with invented numbers; and draws from intervals."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import read_table, table_array

from support.helpers import assert_mean, assert_sd
from support.samples import totals_by_group


def wonder(tmp_path, rows, *footer, by="Year", count="Deaths"):
    lines = [f"Notes,{by},{by} Code,{count},Population,Crude Rate"]
    lines += [f",{label},{code},{rest}" for code, (label, rest) in enumerate(rows.items())]
    (tmp_path / "t.csv").write_text("\n".join([*lines, "---", *(f'"{line}"' for line in footer)]))
    return tmp_path / "t.csv"


@pytest.mark.parametrize(
    ("other_count", "footer", "limits"),
    [
        (12, "Show Suppressed: True", (0, 9)),
        (0, "Show Suppressed: True", (1, 9)),
        (20, "1. Data are suppressed if fewer than 16 cases are reported.", (0, 15)),
        (20, "Dataset: United States Cancer Statistics", (0, 15)),
    ],
)
def test_wonders_footer_and_its_zeros_say_what_is_suppressed(tmp_path, other_count, footer, limits):
    rows = {2019: "Suppressed,1000,Suppressed", 2020: f"{other_count},1000,Unreliable"}
    model = ed.Incidence(
        wonder(tmp_path, rows, footer), events="Deaths", time="Population", by="Year"
    )
    assert totals_by_group(model)["2019"] == (*limits, 1000)


def test_wonders_rates_are_converted_by_its_own_unit(tmp_path):
    file = wonder(
        tmp_path, {2019: "30,2000,15.0", 2020: "12,1000,Unreliable"}, "Calculate Rates Per: 1,000"
    )
    assert table_array(file, by="year").values.tolist() == [0.015, 0.012]
    with pytest.warns(EpidrawsWarning, match="per 1,000, and is taken as it stands"):
        assert table_array(file, "Crude Rate", "year").values.tolist() == [15, 12]


@pytest.mark.parametrize(
    ("label", "footer", "message"),
    [
        (2020, "Show Suppressed: False", "rows with the fewest events are missing"),
        ("2024 (provisional and partial)", "", "part of a year"),
    ],
)
def test_wonders_incomplete_counts_are_warned_of(tmp_path, label, footer, message):
    with pytest.warns(EpidrawsWarning, match=message):
        read_table(wonder(tmp_path, {2019: "30,2000,1500", label: "22,1000,2200"}, footer))


def test_causes_that_share_a_population_are_not_summed(tmp_path):
    file = wonder(tmp_path, {"Stroke": "30,2000,1500", "Falls": "22,2000,1100"}, by="Cause")
    with pytest.raises(ed.InputError, match="each 'Cause' has the same 'Population'"):
        ed.Incidence(file, events="Deaths", time="Population")
    assert (
        len(totals_by_group(ed.Incidence(file, events="Deaths", time="Population", by="Cause")))
        == 2
    )


def test_a_nation_beside_its_states_is_found_by_its_sums(tmp_path):
    rows = {"East": "300,20000,1500", "Norvia": "520,30000,1733", "West": "220,10000,2200"}
    with pytest.warns(EpidrawsWarning, match="row 3: a total .*'Norvia'"):
        assert len(read_table(wonder(tmp_path, rows, by="State"))) == 2


SEER_DICTIONARY = """[Session Options]
RatesAsCasesPer=1000
[Variables]
Var1Name=Year of diagnosis
Var1Dimension=Row
Var2Name=Crude Rate
Var3Name=Count
Var4Name=Population
[Format=Year of diagnosis]
0=2000-2001
1=2000
2=2001
"""
SEER_ROWS = "0;25.0;50;2000\n1;20.0;20;1000\n2;30.0;30;1000\n"


def test_seerstats_codes_get_their_labels_from_its_dictionary(tmp_path):
    (tmp_path / "t.txt").write_text(SEER_ROWS)
    (tmp_path / "t.dic").write_text(SEER_DICTIONARY)
    with pytest.warns(EpidrawsWarning, match="row 1: a total .*'2000-2001'"):
        assert table_array(tmp_path / "t.txt", by="year").to_series().to_dict() == {
            2000: 0.02,
            2001: 0.03,
        }


def test_seerstats_codes_without_a_dictionary_are_warned_of(tmp_path):
    (tmp_path / "t.txt").write_text(f"Year of diagnosis;Crude Rate;Count;Population\n{SEER_ROWS}")
    with pytest.warns(EpidrawsWarning, match="holds SEER\\*Stat's codes"):
        assert len(read_table(tmp_path / "t.txt", totals="drop")) == 2


GBD = pd.DataFrame(
    {"age": ["60 to 64", "65 to 69"], "val": [200, 300], "lower": [162, 243], "upper": [242, 363]}
).assign(measure="Incidence", metric="Rate")


def test_gbds_unit_follows_its_metric():
    assert table_array(GBD, by="age").values.tolist() == [0.002, 0.003]
    assert table_array(GBD.assign(metric="Number"), by="age").values.tolist() == [200, 300]
    with pytest.raises(ed.InputError, match="rates among other metrics"):
        table_array(GBD.assign(metric=["Rate", "Number"]), by="age")


@pytest.mark.parametrize(("correlation", "expected"), [(None, 1), (0, 0), (0.6, 0.6)])
def test_gbds_errors_move_together_unless_told_otherwise(correlation, expected):
    drawn = table_array(GBD, by="age", distribution="normal", correlation=correlation, seed=1)
    error = (1 - expected**2) / np.sqrt(4000)
    assert np.corrcoef(drawn.T)[0, 1] == pytest.approx(expected, abs=4 * error + 1e-12)


def test_draws_have_the_distribution_whose_interval_was_printed():
    truth = stats.gamma([5, 50], scale=[0.01, 0.002])
    lower, upper = truth.interval(0.95)
    table = pd.DataFrame(
        {"g": ["a", "b"], "x": truth.mean(), "l": lower, "u": upper, "se": truth.std()}
    )
    for uncertainty in ({"lower": "l", "upper": "u"}, {"se": "se"}):
        arguments = {"distribution": "gamma", "seed": 1, **uncertainty}
        drawn = table_array(table, "x", "g", **arguments)
        assert_mean(drawn, truth.mean())
        assert_sd(drawn, truth.std())
        assert table_array(table[::-1], "x", "g", **arguments).sortby("g").equals(drawn)


def test_two_inputs_with_one_seed_are_independent():
    first, second = (
        table_array(GBD, where={"age": age}, distribution="gamma", seed=1) for age in GBD["age"]
    )
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(4000)


def test_an_impossible_interval_names_its_row():
    with pytest.raises(ed.InputError, match="row 2: Gamma: the limits must lie either side"):
        table_array(GBD.assign(lower=[162, 310]), by="age", distribution="gamma")


def test_a_study_draws_from_a_publishers_interval(tmp_path):
    GBD.assign(sex="Male").to_csv(tmp_path / "gbd.csv", index=False)
    (tmp_path / "study.toml").write_text("""
        title = "Onset"
        tables.gbd = { file = "gbd.csv", where = { sex = "male" } }
        inputs.onset = { table = "gbd", by = "age", distribution = "gamma" }
        [projections.cohort]
        states = ["well", "ill"]
        rates.well.ill = "onset"
        start = "well"
        age = 60
        years = 10
    """)
    final = ed.run(tmp_path / "study.toml", tmp_path / "out").projections["cohort"]["final"]
    assert_mean(-np.log(final.sel(state="well")), 5 * (0.002 + 0.003))
    assert final.std("draw").min() > 0


def seerstat(ages, counts, people, per=1e5):
    rates = np.round(per * np.divide(counts, people), 1)
    columns = {
        "Crude Rate": rates,
        "Standard Error": rates / 10,
        "Count": counts,
        "Population": people,
    }
    return pd.DataFrame({"Age recode": [f"{age} years" for age in ages], **columns})


def test_the_unit_of_rates_is_found_from_their_counts():
    table = seerstat(["00", "01-04"], [200, 120], [10**6] * 2, per=1e6)
    assert table_array(table, by="age").values.tolist() == [0.0002, 0.00012]


def test_a_band_stays_if_the_rows_within_it_do_not_fill_it():
    table = seerstat(["<65", "65+", "85+"], [400, 900, 150], [1_200_000, 200_000, 20_000])
    with pytest.warns(EpidrawsWarning, match=r"row 3: within a wider band .*'85\+ years'"):
        assert read_table(table).numbers("Count").sum() == 1300


def test_an_estimate_of_zero_is_drawn_as_zero_with_a_warning():
    table = seerstat(["00", "01-04"], [0, 120], [10**6] * 2)
    with pytest.warns(EpidrawsWarning, match="row 1: the estimate is 0"):
        assert table_array(table, by="age", distribution="gamma")[:, 0].max() == 0


def test_a_total_that_a_user_adds_to_a_publishers_table_is_set_aside():
    table = seerstat(["00", "01-04", ""], [200, 120, 320], [10**6, 10**6, 2 * 10**6])
    table.insert(0, "Sex", ["Female", "Male", "Total"])
    assert len(read_table(table.replace(" years", ""), totals="drop")) == 2


def test_the_events_that_have_no_population_are_counted_once(tmp_path):
    rows = {2019: "30,2000,1500", 2020: "22,Not Applicable,", "": "52,Not Applicable,"}
    with pytest.warns(EpidrawsWarning, match=r"no population, and so no rate \(Deaths 22\)"):
        read_table(wonder(tmp_path, rows))


def test_a_metric_of_gbd_s_in_another_language_is_not_taken_as_it_stands():
    labels = {"measure": "Incidencia", "age": "60-64", "metric": "Tasa", "year": 2021}
    table = pd.DataFrame([labels | {"val": 0.6, "upper": 0.7, "lower": 0.5}])
    with pytest.raises(ed.InputError, match="metric 'Tasa'"):
        table_array(table)


def test_causes_share_a_population_though_one_has_its_own(tmp_path):
    rows = {"Colon": "400,1000000,40", "Lung": "600,1000000,60", "Prostate": "550,490000,112.2"}
    with pytest.raises(ed.InputError, match="counts those people several times"):
        ed.Incidence(wonder(tmp_path, rows, by="Site"), events="Deaths", time="Population")


def test_causes_share_a_population_though_each_has_its_own_chapter(tmp_path):
    (tmp_path / "t.csv").write_text(
        "Notes,Intent,Intent Code,Mechanism,Mechanism Code,Deaths,Population,Crude Rate\n"
        ",Suicide,2,Firearm,A,70,1000000,7\n,Unintentional,1,Fall,B,110,1000000,11\n---\n"
    )
    with pytest.raises(ed.InputError, match="counts those people several times"):
        ed.Incidence(tmp_path / "t.csv", events="Deaths", time="Population")


def test_groups_with_more_people_than_their_total_are_said_to_overlap():
    people = {"All races": 1000, "White": 760, "Black": 130, "Asian": 110, "Hispanic": 180}
    table = pd.DataFrame({"Race": list(people), "Crude Rate": 2000.0})
    table = table.assign(
        Count=[20 * count for count in people.values()],
        Population=[1000 * count for count in people.values()],
    )
    with pytest.warns(EpidrawsWarning, match="have more people than 'All races' has"):
        read_table(table, totals="drop")
