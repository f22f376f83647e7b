"""Each look-alike of a publisher's file gives the values in ../shared/samples/README.md."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.errors import ConvergenceWarning, EpidrawsWarning
from epidraws.inputs import life_table, table_array

from support.helpers import assert_mean, assert_sd
from support.samples import DATES, EVERY_SAMPLE, PATIENT_LISTS, event_value, totals_by_group


@pytest.fixture(scope="module")
def samples(shared):
    return shared / "samples"


def to_its_digits(printed):
    """A number that is equal to whatever rounds to this text."""
    return pytest.approx(float(printed), abs=0.5001 * 10 ** -len(printed.partition(".")[2]))


# The file; the age, sex and year of a row; its rate; and the file's life expectancy there.
RATES = [
    ("hmd_fltper_1x1.txt", 60, "female", "2019", "0.00616", "24.03"),
    ("hmd_fltper_1x1.txt", 110, "female", "2019", "0.64579", "1.55"),
    ("hmd_Mx_1x1.txt", 60, "female", "2019", "0.006268", None),
    ("hmd_Mx_1x1.txt", 60, "male", "2019", "0.010901", None),
    ("ons_life_tables.xlsx", 60, "female", "2018-2020", "0.007335", "22.86"),
    ("ons_life_tables.xlsx", 60, "male", "2018-2020", "0.012036", None),
    ("nchs_life_table.xlsx", 60, "female", "2019", "0.008354", "21.57"),
    ("nchs_life_table.xlsx", 100, "female", "2019", "0.4571", None),
    ("who_gho_life_table.csv", 60, "female", "2019", "0.01098", None),
    ("who_gho_life_table.csv", 85, "female", "2019", "0.1718", None),
    ("gbd_results.csv", 60, "female", "2021", "0.009072", None),
]


@pytest.mark.parametrize(("file", "age", "sex", "year", "rate", "expectancy"), RATES)
def test_a_life_table_needs_no_option(
    samples, cli, tmp_path, file, age, sex, year, rate, expectancy
):
    status, printed, messages = cli("life-table", samples / file, "--out", tmp_path)
    assert (status, messages) == (0, "")
    assert printed.startswith("Read as")
    rates, checks = (
        pd.read_csv(tmp_path / name, dtype={"year": str}).set_index(["age", "sex", "year"])
        for name in ("life_table.csv", "life_expectancy.csv")
    )
    assert list(rates) == ["rate"]
    assert set(rates.index.get_level_values("sex")) <= {"female", "male"}
    assert rates.loc[(age, sex, year), "rate"] == to_its_digits(rate)
    if expectancy:
        row = checks.loc[(age, sex, year)]
        assert row["published_life_expectancy"] == to_its_digits(expectancy)
        # The publisher spreads a year's deaths evenly, where we hold its rate constant.
        assert row["life_expectancy"] == pytest.approx(float(expectancy), abs=0.03)


def test_the_databases_dot_is_no_rate(samples):
    men = life_table(samples / "hmd_Mx_1x1.txt").sel(sex="male", year=2019)
    assert men["age"][men.isnull()].values.tolist() == ["108", "109", "110+"]


def test_the_whos_probabilities_alone_give_rates_too(samples):
    file = samples / "who_gho_life_table.csv"
    with pytest.warns(EpidrawsWarning, match="no rate at ages '85\\+'"):
        from_qx = life_table(file, where={"IndicatorCode": "LIFE_0000000030"})
    row = pd.read_csv(file).query("Dim1 == 'Female' and Dim2 == '60-64 years'")
    qx = row["FactValueNumeric"].max()
    assert from_qx.sel(sex="female", age="60-64") == pytest.approx(-np.log(1 - qx) / 5)


@pytest.mark.parametrize("file", ["hmd_Mx_1x1.txt", "ons_life_tables.xlsx", "gbd_results.csv"])
def test_a_life_table_goes_from_a_study_file_into_a_projection(samples, tmp_path, file):
    year = {"hmd": 2019, "ons": "2018-2020", "gbd": 2021}[file[:3]]
    (tmp_path / "study.toml").write_text(f"""
        title = "Survival"
        tables.deaths.file = {str(samples / file)!r}
        inputs.mortality = {{ life_table = "deaths", where = {{ year = {year!r} }} }}
        [projections.cohort]
        states = ["alive", "dead"]
        mortality = "mortality"
        start = "alive"
        age = 60
        years = 1
    """)
    final = ed.run(tmp_path / "study.toml", tmp_path / "out").projections["cohort"]["final"]
    rate = next(row[4] for row in RATES if row[:3] == (file, 60, "female"))
    assert -np.log(final.sel(state="alive", sex="female")).mean() == to_its_digits(rate)


LUNG_CANCER = {"measure": "Incidence", "metric": "Rate", "sex": "Female", "age": "60-64"}


def test_gbds_estimate_and_interval_become_draws_for_one_person(samples):
    file = samples / "gbd_results.csv"
    assert table_array(file, where=LUNG_CANCER) == to_its_digits("0.001177")
    drawn = table_array(file, where=LUNG_CANCER, distribution="gamma", draws=100_000, seed=1)
    assert_mean(drawn, 0.001177, rounding=5e-7)
    # The interval leans to the left by 0.000002, which no gamma does.
    assert np.quantile(drawn, [0.025, 0.975]) == pytest.approx([0.001018, 0.001332], abs=1.2e-5)


def test_gbds_totals_are_not_strata(samples):
    wanted = {"measure": "Deaths", "metric": "Number"}
    with pytest.warns(EpidrawsWarning, match="'Both'.*'All ages'"):
        deaths = table_array(samples / "gbd_results.csv", by=["sex", "age"], where=wanted)
    whole = table_array(
        samples / "gbd_results.csv", where=wanted | {"sex": "Both", "age": "All ages"}
    )
    assert deaths.shape == (2, 20)
    assert deaths.sum() == pytest.approx(float(whole))


def test_wonders_totals_are_set_aside_and_its_suppressed_counts_censored(samples):
    with pytest.warns(EpidrawsWarning, match=r"rows 13, 26: no population.*rows 14, 27-28: totals"):
        model = ed.Incidence(
            samples / "wonder_deaths.txt",
            events="Deaths",
            time="Population",
            by=["Gender", "Ten-Year Age Groups"],
        )
    totals = totals_by_group(model)
    assert len(totals) == 22
    assert totals["female; 55-64 years"] == (1252, 1252, 167_894)
    assert totals["male; 5-14 years"] == (13, 13, 168_147)
    assert totals["female; 1-4 years"] == (1, 9, 61_587)
    assert_mean(model.fit(seed=1, progress=False)["rate"][:, 0, 7], 1252 / 167_894)


def test_seerstats_rows_for_both_sexes_are_not_counted_twice(samples, cli, tmp_path):
    age = "Age recode with <1 year olds"
    options = ["--events", "Count", "--time", "Population", "--by", age, "--where", f"{age}=40-84"]
    status, _, messages = cli(
        "incidence", samples / "seerstat_rates.txt", *options, "--out", tmp_path
    )
    assert status == 0
    assert "'Male and female'" in messages and "overdispersed" in messages
    rate = ed.load(tmp_path / "incidence.nc")["rate"].sel({age: "60-64 years"})
    assert_mean(rate, 1388 / 1_561_109)
    assert_sd(rate, 2.39e-5, rounding=5e-8)

    with pytest.warns(EpidrawsWarning, match="rows 21, 41, 61: no population"):
        women = ed.inputs.read_table(samples / "seerstat_rates.txt", where={"sex": "F"})
    model = ed.Incidence(women, events="Count", time="Population", by="age")
    assert totals_by_group(model)["60-64"] == (611, 611, 811_892)


@pytest.mark.parametrize("options", [[], ["--totals", "drop"]])
def test_studies_named_total_stay_in_the_pool(samples, cli, tmp_path, options):
    file = samples / "studies_total.csv"
    _, printed, messages = cli(
        "pool", file, "--cases", "cases", "--total", "n", "--out", tmp_path, *options
    )
    assert "row 10: a total" in printed + messages
    (fit,) = map(ed.load, tmp_path.glob("*.nc"))
    assert "8 studies, 539 cases." in fit.about["description"]
    assert ed.inputs.read_table(file, totals="drop").numbers("n").sum() == 6880


PERSON_YEARS = {
    "female": (57, 907.47),
    "male": (52, 817.09),
    "40-49": (10, 393.54),
    "50-59": (34, 677.21),
    "60-69": (55, 562.00),
    "70-79": (10, 91.81),
}


@pytest.mark.parametrize("file", PATIENT_LISTS)
def test_a_patient_list_gives_its_deaths_and_person_years(samples, file):
    given = {"events": "status", "event_value": event_value(file), **DATES}
    totals = totals_by_group(ed.Incidence(samples / file, **given, by="sex"))
    totals |= totals_by_group(ed.Incidence(samples / file, **given, age_bands=range(40, 90, 10)))
    assert totals.keys() == PERSON_YEARS.keys()
    for group, (deaths, years) in PERSON_YEARS.items():
        assert totals[group] == pytest.approx((deaths, deaths, years), abs=0.005)


@pytest.mark.parametrize("file", ["patients.dta", "patients.sav"])
def test_a_labelled_status_can_be_named_by_its_code_on_the_command_line(
    samples, cli, tmp_path, file
):
    columns = "--events status --entry entry --exit exit --birth birth --age-bands 40,50,60,70"
    status, _, messages = cli(
        "incidence", samples / file, *columns.split(), "--event-value", 2, "--out", tmp_path
    )
    assert (status, messages) == (0, "")
    rate = ed.load(tmp_path / "incidence.nc")["rate"]
    assert rate["age_group"].values.tolist() == ["40-49", "50-59", "60-69", "70+"]
    assert_mean(rate.sel(age_group="60-69"), 55 / 562.00)


def test_a_status_is_never_guessed(samples):
    with pytest.warns(EpidrawsWarning, match="only 1 and 2.*event_value"):
        ed.Incidence(samples / "patients_status12.csv", events="status", time="years")
    with pytest.raises(ed.InputError, match="'Dead', 'Alive'.*event_value"):
        ed.Incidence(samples / "patients_iso.csv", events="status", **DATES)


RHATS = {
    "cmdstan": {"mu": 1.00450, "tau": 1.10081, "theta.1": 1.00598, "theta.2": 1.01475},
    "draws_df.csv": {"b_Intercept": 1.00079, "sd_site": 1.26393, "r_site[1,Intercept]": 1.00422},
    "epidraws_posterior.csv": {
        "rate[40-49]": 1.00521,
        "rate[50-59]": 1.00658,
        "rate[60-69]": 1.03443,
    },
}


@pytest.mark.parametrize("path", [*RHATS, "cmdstan/*.csv"])
def test_other_samplers_chains_have_the_rhat_that_r_gives(samples, cli, tmp_path, path):
    status, _, messages = cli("diagnose", *sorted(samples.glob(path)), "--out", tmp_path)
    assert (status, messages) == (3, "")
    rhat = pd.read_csv(tmp_path / "diagnostics.csv").set_index("parameter")["rhat"]
    expected = RHATS[path.removesuffix("/*.csv")]
    assert rhat[list(expected)].tolist() == pytest.approx(list(expected.values()), abs=6e-6)
    if path.startswith("cmdstan"):
        assert list(rhat.index) == list(expected)
        assert pd.read_csv(tmp_path / "convergence.csv")["divergences"].tolist() == [3]


def test_our_exported_posterior_loads_with_its_labels(samples):
    with pytest.warns(ConvergenceWarning):
        fit = ed.load(samples / "epidraws_posterior.csv", dims={"rate": "age"})
    column = pd.read_csv(samples / "epidraws_posterior.csv")["rate[50-59]"]
    np.testing.assert_allclose(fit["rate"].sel(age="50-59"), column)


@pytest.mark.parametrize("file", EVERY_SAMPLE)
def test_peek_reads_every_sample(samples, cli, file):
    status, printed, messages = cli("peek", samples / file)
    assert (status, messages) == (0, "")
    assert printed.startswith(f"{file.split('/')[-1]}: ")
    assert "cannot be used" not in printed and "Refused" not in printed
