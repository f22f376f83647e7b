"""Windows of follow-up, directly standardised rates and SMRs, against R and plain loops."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import epidraws as ed
from epidraws.core.bands import bands_from_edges
from epidraws.data.standard_populations import standard_population
from epidraws.errors import EpidrawsWarning
from epidraws.estimate.incidence.standardisation import Standardisation

QUIET = {"seed": 1, "progress": False}
DATES = {"events": "died", "entry": "dodm", "exit": "dox", "birth": "dobth"}
BY_AGE = pd.DataFrame(
    {
        "age": ["40-49", "50-59", "60+"] * 2,
        "sex": ["female"] * 3 + ["male"] * 3,
        "cases": [40, 90, 300, 60, 150, 420],
        "years": [9000, 8000, 9500, 8800, 7500, 7000],
    }
)
COUNTS = {"events": "cases", "time": "years"}


@pytest.fixture(scope="module")
def register(r_data):
    people = r_data("Epi", "DMlate").query("dox != dodm")
    return people.assign(died=people["dodth"].notna())


@pytest.fixture(scope="module")
def danish_rates(r_data):
    table = r_data("Epi", "M.dk")
    table = table.assign(sex=table["sex"].map({1: "M", 2: "F"}))
    return ed.inputs.life_table(table, rate="rate", per=1000, age="A", by=["sex", "P"])


def with_calendar_dates(people):
    def as_text(years):
        days = pd.to_timedelta(((years - 1970) * 365.25).round(), "D")
        return (pd.Timestamp("1970-01-01") + days).dt.strftime("%Y-%m-%d")

    return people.assign(**{name: as_text(people[name]) for name in ("dobth", "dodm", "dox")})


@pytest.mark.parametrize("are_dates", [False, True])
def test_a_window_on_two_scales_matches_pyears(register, are_dates):
    people = with_calendar_dates(register) if are_dates else register
    model = ed.Incidence(people, age_bands=[40, 60, 80, 90], year_bands=[1995, 2005, 2010], **DATES)
    tables = model._outline().tables()
    both = pd.concat([tables["data"], tables["left_out"]])
    deaths = [116, 112, 587, 662, 364, 407, 251]
    years = [7401.543, 9139.823, 11002.973, 15275.535, 2442.971, 3509.615, 5500.808]
    assert both["events"].tolist() == pytest.approx(deaths, abs=1 if are_dates else 0)
    tolerance = {"rel": 0.001} if are_dates else {"abs": 0.01}
    assert both["time"].tolist() == pytest.approx(years, **tolerance)
    assert "Left out, as outside ages 40-89 and the years 1995-2009: 25" in str(model)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_a_window_is_the_same_as_clipping_each_person(seed):
    rng = np.random.default_rng(seed)
    entry = np.r_[41, rng.integers(30, 70, 30)]
    people = pd.DataFrame({"entry": entry, "exit": entry + rng.integers(1, 20, 31)})
    people["ill"] = rng.random(31) < 0.5
    rows = ed.Incidence(people, events="ill", entry="entry", exit="exit", age_bands=[40, 60])
    time = people["exit"].clip(40, 60) - people["entry"].clip(40, 60)
    ill = people["ill"] & (people["exit"] <= 60)
    assert rows._design.rows.time.tolist() == time[time > 0].tolist()
    assert rows._design.rows.events.most.tolist() == ill[time > 0].tolist()


def test_smrs_match_epi(register, danish_rates):
    fit = ed.Incidence(register, by="sex", reference_rates=danish_rates, **DATES).fit(**QUIET)
    data = fit.tables()["data"].set_index("group").loc[["male", "female"]]
    assert data["events"].tolist() == [1343, 1156]
    assert data["time"].tolist() == pytest.approx([27614.21, 26659.05], abs=0.01)
    assert data["expected"].tolist() == pytest.approx([797.40, 749.52], rel=0.001)
    smr = np.quantile(fit["smr"].sel(sex=["male", "female"]), [0.5, 0.025, 0.975], axis=0).T
    np.testing.assert_allclose(smr, [[1.684, 1.595, 1.777], [1.542, 1.455, 1.634]], atol=0.01)
    assert "rate" not in fit.quantities
    with pytest.raises(ed.InputError, match="cycle_length"):
        fit.export("unused", cycle_length=1)


def test_an_smr_against_a_constant_rate_scores_the_rows_as_a_rate_does(register):
    constant = xr.DataArray([0.05, 0.05], {"age": ["0-59", "60+"]})
    by_rate = ed.Incidence(register, **DATES).fit(**QUIET)
    by_smr = ed.Incidence(register, reference_rates=constant, **DATES).fit(**QUIET)
    rows = by_smr.arviz.log_likelihood["count"][0, 0].values
    expected = 0.05 * float(by_smr["smr"][0]) * (register["dox"] - register["dodm"])
    np.testing.assert_allclose(rows, stats.poisson.logpmf(register["died"], expected), rtol=1e-8)
    assert by_smr.groups["sample_stats"]["deviance"][0, 0] == pytest.approx(-2 * rows.sum())
    assert by_smr.about["data_hash"] == by_rate.about["data_hash"]


def test_a_row_in_a_wide_band_expects_the_mean_of_its_ages():
    rates = xr.DataArray(np.arange(40, 60) / 1000, {"age": range(40, 60)})
    model = ed.Incidence(BY_AGE.query("age != '60+'"), by="sex", reference_rates=rates, **COUNTS)
    assert model._design.totals.expected[0] == pytest.approx(9000 * 0.0445 + 8000 * 0.0545)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (xr.DataArray([0.01, 0.02], {"age": ["40-59", "60-79"]}), "follow-up at 60\\+"),
        (xr.DataArray([0.01, 0.02], {"sex": [1, 2]}), "'female' has no reference rate"),
        (xr.DataArray([0.01, 0.02], {"region": ["a", "b"]}), "vary by 'region'"),
        (xr.DataArray([0.01, 0.02], {"year": [2001, 2002]}), "needs the year"),
        (xr.DataArray([0.01, np.nan], {"sex": ["F", "M"]}), "row 4: its reference rate is missing"),
        (xr.DataArray([0.01, 0], {"sex": ["F", "M"]}), "row 4 has an event where the reference"),
        (xr.DataArray([0.01, 0.02], dims="draw"), "cannot have draws"),
    ],
)
def test_reference_rates_that_do_not_fit_the_rows(rates, message):
    with pytest.raises(ed.InputError, match=message):
        ed.Incidence(BY_AGE, reference_rates=rates, **COUNTS)


def test_follow_up_in_months_is_not_set_against_yearly_rates():
    months = BY_AGE.assign(person_months=12 * BY_AGE["years"])
    counts = {"events": "cases", "time": "person_months", "reference_rates": xr.DataArray(0.02)}
    with pytest.raises(ed.InputError, match="'person_months' does not seem to be in years"):
        ed.Incidence(months, **counts)
    expected = ed.Incidence(months, **counts, time_unit="months")._design.totals.expected
    assert expected == pytest.approx([0.02 * BY_AGE["years"].sum()])


@pytest.mark.parametrize(
    "arguments",
    [
        {"standard": "who"},
        {"reference_rates": xr.DataArray([0.01, 0.02], {"age": ["40-44", "45+"]})},
    ],
)
def test_first_ages_of_bands_are_not_taken_for_single_ages(arguments):
    labelled = BY_AGE.query("age != '60+'")
    first_ages = labelled.assign(age=labelled["age"].str[:2].astype(int))
    with pytest.raises(ed.InputError, match="may be the first ages of bands"):
        ed.Incidence(first_ages, **arguments, **COUNTS)
    both = [
        ed.Incidence(table, age_bands=[40, 50, 60], **arguments, **COUNTS)
        for table in (labelled, first_ages)
    ]
    assert both[0].describe() == both[1].describe()


def test_a_group_that_lacks_an_age_is_named():
    with pytest.warns(EpidrawsWarning, match="no follow-up in 'male; 50-59'"):
        ed.Incidence(BY_AGE.drop(index=4), by="sex", standard="who", **COUNTS)


def test_reference_rates_per_thousand_are_questioned():
    with pytest.warns(EpidrawsWarning, match="per 1,000"):
        ed.Incidence(BY_AGE, reference_rates=xr.DataArray([15, 25], {"sex": ["F", "M"]}), **COUNTS)


def test_a_persons_age_at_entry_is_not_taken_for_the_age_of_their_follow_up():
    people = pd.DataFrame({"age": [50, 62], "years": [9, 4], "cases": [0, 2]})
    with pytest.raises(ed.InputError, match="If a row is a person, give entry"):
        ed.Incidence(people, standard="who", **COUNTS)


@pytest.mark.parametrize(
    ("years", "expected"),
    [([1992, 1997], [9.783, 9.278, 10.317]), ([1943, 1944], [2.967, 2.287, 3.873])],
)
def test_standardised_rates_match_the_gamma_interval(r_data, years, expected):
    table = r_data("Epi", "testisDK")
    model = ed.Incidence(
        table, events="D", time="Y", age="A", year="P", year_bands=years, standard="segi"
    )
    row = model.fit(draws=4000, **QUIET).summary("standardised_rate").iloc[0]
    assert 1e5 * row["mean"] == pytest.approx(expected[0], rel=0.02)
    assert [1e5 * row["lower"], 1e5 * row["upper"]] == pytest.approx(expected[1:], rel=0.05)


def test_a_standard_is_summed_into_the_datas_bands_and_cut_to_their_ages():
    fit = ed.Incidence(BY_AGE, by="sex", standard="europe_2013", **COUNTS).fit(**QUIET)
    weights = np.array([14, 13.5, 25.5])
    np.testing.assert_allclose(fit["standardised_rate"], fit["rate"].values @ weights / 53)
    note = fit.summary("standardised_rate")["note"].iloc[0]
    assert "ages 40+ alone, which are 53.0% of it" in note


def test_a_smooth_curve_is_standardised_by_single_year():
    table = pd.DataFrame({"age": range(40, 50), "cases": range(20, 30), "years": range(990, 1000)})
    fit = ed.Incidence(table, smooth="age", standard={"40-44": 3, "45-49": 1}, **COUNTS)._outline()
    weights = np.repeat([0.15, 0.05], 5)
    np.testing.assert_allclose(fit["standardised_rate"], fit["rate"].values @ weights)
    np.testing.assert_allclose(fit.at(age=41)["standardised_rate"], fit["standardised_rate"])


def test_finer_bands_share_their_part_of_the_standard_by_follow_up():
    standard = standard_population({"0-4": 1, "5+": 3})
    bands = bands_from_edges([0, 1, 5, 50, np.inf])
    weights = Standardisation.of(standard, "age", bands, np.array([1.0, 9, 20, 10])).weights
    assert weights == pytest.approx([0.025, 0.225, 0.5, 0.25])


def test_the_us_standard_is_seers(shared):
    seer = pd.read_csv(shared / "data" / "us" / "standard_population_2000.csv")
    people = seer.groupby(np.minimum(seer["age"] // 5, 17))["population"].sum()
    np.testing.assert_allclose(standard_population("us_2000").shares, people / people.sum())


def test_bands_must_not_cut_through_a_rows_own():
    with pytest.raises(ed.InputError, match="edge at 55 cuts through the band '50-59'"):
        ed.Incidence(BY_AGE, age_bands=[40, 55], **COUNTS)


def test_the_command_line_gives_smrs_from_a_file_of_rates(cli, register, danish_rates, tmp_path):
    register.to_csv(tmp_path / "people.csv", index=False)
    rates = danish_rates.rename(P="year").to_series().rename("rate")
    rates.reset_index().to_csv(tmp_path / "rates.csv", index=False)
    options = "--events died --entry dodm --exit dox --birth dobth --by sex --age-bands 0-120"
    status, printed, _ = cli(
        *["incidence", tmp_path / "people.csv", *options.split()],
        *["--reference-rates", tmp_path / "rates.csv", "--out", tmp_path / "out"],
    )
    summary = pd.read_csv(tmp_path / "out" / "summary.csv").query("quantity == 'smr'")
    assert status == 0 and "Left out" not in printed
    assert summary["mean"].tolist() == pytest.approx([1.542, 1.684], abs=0.01)
