"""Life tables in the publishers' other layouts, made here from one invented set of rates."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import life_table

FIRST_AGES = np.array([0, 1, *range(5, 90, 5)])
WIDTHS = np.append(np.diff(FIRST_AGES), np.inf)
BANDS = ["0", *(f"{low}-{high - 1}" for low, high in pairwise(FIRST_AGES[1:])), "85+"]


def invented(level=1.0):
    """An abridged table with a constant rate in each band, so that all its columns agree."""
    mx = level * (2e-4 + 5e-5 * np.exp(0.095 * FIRST_AGES))
    qx = 1 - np.exp(-mx * WIDTHS)
    lx = 1e5 * np.cumprod(np.r_[1, 1 - qx[:-1]])
    lived = lx * qx / mx
    ex = lived[::-1].cumsum()[::-1] / lx
    return pd.DataFrame(
        {"age": BANDS, "mx": mx, "qx": qx, "lx": lx, "dx": lx * qx, "Lx": lived, "ex": ex}
    )


WOMEN, MEN = invented(), invented(1.5)


def saved(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    return tmp_path / "t.csv"


@pytest.mark.parametrize("columns", ["mx", "qx ex", "qx lx Lx", "qx dx Lx ex"])
@pytest.mark.parametrize(
    "ages",
    [
        BANDS,
        FIRST_AGES,
        [*(f"{a}-{b}" for a, b in pairwise(FIRST_AGES)), "85 and older"],
    ],
    ids=["inclusive", "first ages", "shared edges"],
)
def test_any_columns_and_any_ages_give_the_rates_and_the_life_expectancy(columns, ages, rng):
    table = WOMEN[columns.split()].assign(age=ages).sample(frac=1, random_state=rng)
    mortality = life_table(table)
    assert mortality["age"].values.tolist() == BANDS
    np.testing.assert_allclose(mortality, WOMEN["mx"])
    np.testing.assert_allclose(mortality["life_expectancy"], WOMEN["ex"])


def test_sexes_side_by_side_share_a_column_of_ages(tmp_path):
    cells = pd.concat([MEN[["age", "qx", "ex"]], WOMEN[["qx", "ex"]]], axis=1)
    top = "Interim Life Tables,,,,\nBased on data for the years 2004-06\n"
    top += "Age,Males,,Females,\nx,q(x),e(x),q(x),e(x)\n"
    mortality = life_table(saved(tmp_path, top + cells.to_csv(index=False, header=False)))
    assert mortality["year"] == "2004-2006"
    np.testing.assert_allclose(mortality.sel(sex=["female", "male"]), [WOMEN["mx"], MEN["mx"]])
    with pytest.raises(ed.InputError, match="no heading that gives the sex"):
        life_table(
            saved(tmp_path, top.replace("ales", "") + cells.to_csv(index=False, header=False))
        )


def test_a_sheet_for_each_sex(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        WOMEN.to_excel(book, sheet_name="Women", index=False)
        MEN.to_excel(book, sheet_name="Men", index=False)
    np.testing.assert_allclose(life_table(tmp_path / "t.xlsx").sel(sex="male"), MEN["mx"])


def test_the_whos_years_side_by_side_with_rates_that_are_rounded_away(tmp_path):
    lines = [",,2016,2016,2015,2015", "Indicator,Age Group, Male, Female, Male, Female"]
    for symbol, name, digits in [
        ("mx", "nMx - death rate", 3),
        ("lx", "lx - number left alive", 1),
    ]:
        for band, men, women in zip(BANDS, MEN[symbol], WOMEN[symbol], strict=True):
            age = "&lt;1 year" if band == "0" else f"{band} years"
            lines.append(f"{name}, {age}" + f",{men:.{digits}f},{women:.{digits}f}" * 2)
    mortality = life_table(saved(tmp_path, "\n".join(lines)), where={"year": 2015, "sex": "F"})
    assert "from the fall in lx" in mortality.attrs["recognised"]
    np.testing.assert_allclose(mortality[0], WOMEN["mx"], rtol=0.1)  # Half of the coarsest step.
    with pytest.warns(EpidrawsWarning, match="rounded to 0.001, which makes some rates zero"):
        life_table(saved(tmp_path, "\n".join(lines[: 2 + len(BANDS)])))


def whos_long_table(places):
    rows = pd.DataFrame(
        {
            "Indicator": "nMx - age-specific death rate",
            "Period": 2019,
            "Dim1 type": "Age Group",
            "Dim1": BANDS,
            "FactValueNumeric": WOMEN["mx"].round(4),
            "Value": WOMEN["mx"].round(9),
        }
    )
    return pd.concat(rows.assign(Location=place) for place in places)


def test_the_fuller_of_the_whos_two_values_is_taken():
    table = whos_long_table(["A"])
    table.loc[0, "Indicator"] = "nMx – age-specific death rate"  # As a word processor leaves it.
    np.testing.assert_allclose(life_table(table), WOMEN["mx"], atol=1e-9)


def test_several_places_must_be_chosen_or_asked_for():
    with pytest.raises(ed.InputError, match="for each location: 'A', 'B'.*where.*by"):
        life_table(whos_long_table("AB"))
    assert life_table(whos_long_table("AB"), by="location").dims == ("location", "age")


def test_gbds_bands_of_infancy_follow_one_another():
    ages = [
        "Early Neonatal",
        "Late Neonatal",
        "Post Neonatal",
        "<1 year",
        "1 to 4",
        "Under 5",
        "5 plus",
    ]
    table = pd.DataFrame({"age_name": ages, "val": [9000, 1000, 200, 400, 20, 100, 1000]}).assign(
        measure_name="Deaths", metric_name="Rate", cause_name="All causes"
    )
    mortality = life_table(table)
    assert mortality.values.tolist() == [0.09, 0.01, 0.002, 0.0002, 0.01]
    survival = ed.Markov(["alive", "dead"], mortality=mortality).project("alive", age=1, years=4)
    assert survival["final"].sel(state="alive").mean() == pytest.approx(np.exp(-4 * 0.0002))


def hmd_text(title, columns):
    rows = pd.DataFrame({"Year": 1900, "Age": BANDS, **columns}).to_string(index=False)
    return f"Norvia, {title}\tLast modified: 04 Mar 2022\n\n{rows}\n"


def test_a_cohorts_year_of_birth_is_not_taken_for_the_calendar(tmp_path):
    text = hmd_text("Life tables (cohort 5x1), Males", MEN[["mx", "qx", "ex"]])
    assert life_table(saved(tmp_path, text)).dims == ("sex", "cohort", "age")


def test_counts_and_unexplained_columns_are_refused(tmp_path):
    sexes = {"Female": 1.5, "Male": 2.5, "Total": 4.0}
    with pytest.raises(ed.InputError, match="holds counts, and not death rates"):
        life_table(saved(tmp_path, hmd_text("Deaths (period 5x1)", sexes)))
    with pytest.raises(ed.InputError, match="does not say whether they are rates"):
        life_table(pd.DataFrame({"age": BANDS, "male": 0.1, "female": 0.1}))
    with pytest.raises(ed.InputError, match="gap between '40' and '45'"):
        life_table(pd.DataFrame({"age": [40, 45, 50], "qx": 0.01}))  # For one year, or for five?


def test_rates_that_disagree_with_the_files_life_expectancy_are_questioned():
    with pytest.warns(EpidrawsWarning, match="give a life expectancy of .* but the file has"):
        life_table(WOMEN.assign(mx=MEN["mx"]))


def test_life_expectancy_does_not_outlive_a_change_to_the_rates():
    mortality = life_table(WOMEN)
    assert list((2 * mortality).coords) == list(np.sqrt(mortality).coords) == ["age"]


def test_what_the_command_writes_reads_back(tmp_path, cli):
    table = pd.concat([WOMEN.assign(sex="F"), MEN.assign(sex="M")]).to_csv(index=False)
    assert cli("life-table", saved(tmp_path, table), "--out", tmp_path / "out")[0] == 0
    again = life_table(tmp_path / "out/life_table.csv")
    assert again["age"].values.tolist() == BANDS
    np.testing.assert_allclose(again, [WOMEN["mx"], MEN["mx"]])


@pytest.mark.parametrize("named", [{}, {"probability": "qx"}, {"rate": "mx"}])
def test_a_table_of_first_ages_that_stops_early_ends_in_a_closed_band(named):
    table = WOMEN[["mx" if "rate" in named else "qx", "ex"]].assign(age=FIRST_AGES)
    for mortality in (
        life_table(table[:14], **named),
        life_table(table, **named, where={"age": "0-64"}),
    ):
        assert mortality["age"].values.tolist() == BANDS[:14]
        np.testing.assert_allclose(mortality, WOMEN["mx"][:14])


def test_deaths_from_one_risk_are_not_a_life_table():
    columns = {"measure": "Deaths", "metric": "Rate", "rei": "Smoking", "val": 90}
    with pytest.raises(ed.InputError, match="put down to a risk"):
        life_table(pd.DataFrame({"age": BANDS, **columns}))


def test_a_place_is_not_taken_for_a_sex(tmp_path):
    text = f"Life table for the Isle of Man, 2019\n{WOMEN.to_csv(index=False)}"
    assert life_table(saved(tmp_path, text)).dims == ("age",)


def test_a_missing_rate_is_named_and_a_damaged_one_refused(tmp_path):
    table = whos_long_table(["A"]).astype({"FactValueNumeric": object})
    table.loc[3, "FactValueNumeric"] = ""
    with pytest.warns(EpidrawsWarning, match="lacks 1 of its rates.*age 10-14"):
        life_table(saved(tmp_path, table.to_csv(sep=";", index=False)))
    table.loc[3, "FactValueNumeric"] = "about 0.1"
    with pytest.raises(ed.InputError, match="'about 0.1' is not a number"):
        life_table(table)


def test_ages_may_stand_to_the_right(tmp_path):
    rows = WOMEN[["qx", "ex", "age"]].to_csv(index=False, header=False)
    text = f"Life table\nDying,Left,Age (years)\nqx,ex,\n{rows}"
    np.testing.assert_allclose(life_table(saved(tmp_path, text)), WOMEN["mx"])


def test_gbd_s_rates_are_divided_once(shared):
    file = shared / "samples/gbd_results.csv"
    np.testing.assert_array_equal(life_table(file, per=100_000), life_table(file))
    with pytest.raises(ed.InputError, match="per 100,000"):
        life_table(file, per=1000)


@pytest.mark.parametrize("second", ["mx.1", "mx_f"])
def test_a_second_sex_whose_label_was_lost_is_not_passed_over(second):
    table = pd.DataFrame({"age": ["0-59", "60+"], "mx": [0.002, 0.05], second: [0.001, 0.04]})
    with pytest.raises(ed.InputError, match="two life tables side by side"):
        life_table(table)
    assert life_table(table, rate=second).values.tolist() == [0.001, 0.04]


def test_tables_for_one_sex_each_go_side_by_side_and_are_not_mixed_up():
    def for_one_sex(sex, rate):
        return ed.inputs.life_table(pd.DataFrame({"sex": sex, "age": ["0+"], "mx": rate}))

    women, men = for_one_sex("F", 0.01), for_one_sex("M", 0.02)
    both = ed.inputs.by(sex={"female": women, "male": men})
    assert both.to_series().to_dict() == {("female", "0+"): 0.01, ("male", "0+"): 0.02}
    with pytest.raises(ed.InputError, match="for sex 'female' is one for 'male'"):
        ed.inputs.by(sex={"female": men, "male": women})
    onset = ed.inputs.by(sex={"female": 0.1, "male": 0.2}).sel(sex="male")
    with pytest.warns(ed.errors.EpidrawsWarning, match="females alone, and another for males"):
        ed.Markov(["well", "ill", "dead"], rates={("well", "ill"): onset}, mortality=women)
