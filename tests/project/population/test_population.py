"""The population microsimulation against its inputs, closed forms and the cohort engine."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed
from epidraws.inputs import by, survival_rates
from epidraws.simulate import Population, Scenario

from support.environment import ROOT
from support.helpers import draws

pytestmark = pytest.mark.filterwarnings("ignore:The stated")

DATA = ROOT / "data/england"
QUIET = {"year": 2016, "seed": 1, "progress": False}
LIMITS = {"lean": (18, 25), "heavy": (25, 30), "obese": (30, 45)}
DISEASES = pd.read_csv(DATA / "diseases.csv").query(
    "disease not in ['hypertension', 'knee osteoarthritis']"
)
RATIOS = pd.read_csv(DATA / "relative_risks.csv").merge(DISEASES["disease"].drop_duplicates())
PEOPLE = ed.inputs.table_array(DATA / "people.csv", "population", ["sex", "age"])[:, :90]
RATES = ed.inputs.life_table(DATA / "death_rates.csv", rate="mx", by="sex")
OBESE = by(age={"16-49": 0.2, "50+": 0.3}) * by(sex={"male": 1, "female": 1.1}) + xr.DataArray(
    0.01 * np.arange(20), {"year": range(2016, 2036)}
)
SHARES = by(category={"lean": 0.65 - OBESE, "heavy": 0.35, "obese": OBESE})


def england(**changes):
    arguments = {
        "people": PEOPLE,
        "mortality": ed.inputs.extend(RATES, age="last"),
        "risk_factor": SHARES,
        "categories": LIMITS,
        "diseases": DISEASES,
        "relative_risks": RATIOS,
    }
    return Population(**arguments | changes)


def assert_near(result, name, expected, **select):
    """Forty batches give each error, so 4.5 of them are a t quantile of about 1 in 17,000."""
    gap = abs(result[name].sel(select) - expected)
    assert (gap <= 4.5 * result.mcse(name).sel(select) + 1e-6 * np.abs(expected)).all(), name


def national_total(measure):
    """Each disease's cases in England, by a plain loop over the table's rows."""
    totals = dict.fromkeys(DISEASES.disease, 0.0)
    for row in DISEASES[DISEASES.measure == measure].itertuples():
        low, _, high = row.age_group.replace("+", "-200").partition("-")
        totals[row.disease] += (
            row.value / row.per * PEOPLE.sel(sex=row.sex).values[int(low) : int(high) + 1].sum()
        )
    return xr.DataArray(list(totals.values()), {"disease": list(totals)})


def obese_share(people, year):
    """What the trend gives among the adults of these people, who are as (sex, age)."""
    young, old = people[:, 16:50].sum(axis=1), people[:, 50:].sum(axis=1)
    share = OBESE.sel(year=year, sex=PEOPLE.sex.values).values
    return (young @ share[0] + old @ share[1]) / (young + old).sum()


def test_the_first_year_gives_back_its_inputs():
    result = england().simulate(years=1, size=4_000_000, **QUIET)
    assert_near(result, "new_cases", national_total("incidence"))
    assert_near(
        result,
        "deaths",
        float((PEOPLE.values * -np.expm1(-RATES.sel(sex=PEOPLE.sex)[:, :90])).sum()),
        cause="all",
    )
    assert_near(result, "shares", obese_share(PEOPLE.values, 2016), category="obese")
    assert_near(result, "shares", 0.35, category="heavy")
    for name in ("CHD", "stroke", "diabetes"):
        assert_near(
            result,
            "prevalent_cases",
            national_total("prevalence").sel(disease=name).item(),
            disease=name,
        )


def test_with_no_fatal_disease_the_shares_follow_the_trend_and_births_the_fertility():
    harmless = DISEASES.query("disease == 'diabetes'")
    fertility = by(age={"20-39": 0.09})
    result = england(
        diseases=harmless, relative_risks=RATIOS.query("disease == 'diabetes'"), fertility=fertility
    ).simulate(years=20, size=1_000_000, **QUIET)
    people = np.pad(PEOPLE.values, [(0, 0), (0, 21)])
    rates = np.pad(RATES.sel(sex=PEOPLE.sex).values, [(0, 0), (0, 10)], "edge")
    female = PEOPLE.sex.values == "female"
    for year in range(2016, 2036):
        assert_near(result, "share_above", obese_share(people, year), level="30", year=year)
        assert_near(result, "population", people.sum(), year=year)
        born = 0.09 * people[female, 20:40].sum() * np.where(female, 0.488, 0.512)
        people = np.column_stack([born, (people * np.exp(-rates))[:, :-1]])


def disease_table(**measures):
    """One disease, "d", with these figures at every age."""
    return pd.DataFrame(
        {
            "disease": "d",
            "measure": list(measures),
            "age_group": "all",
            "value": list(measures.values()),
        }
    )


def one_disease(ratio=3.0, **changes):
    arguments = {
        "people": by(sex={"female": by(age={60: 1000})}),
        "mortality": 0.03,
        "risk_factor": by(category={"no": 0.6, "yes": 0.4}),
        "categories": {"no": (0, 1), "yes": (1, 2)},
        "diseases": disease_table(
            onset_rate=0.04,
            prevalence=0,
            survival_1=0.7,
            survival_5=0.5,
            survival_10=0.45,
            cost=900,
            utility=0.6,
        ),
        "relative_risks": pd.DataFrame(
            {"disease": "d", "age_group": "all", "from": [0, 1], "ratio": [1, ratio]}
        ),
    }
    return Population(**arguments | changes)


def cohort_trace():
    """The well and the ill of `one_disease` in a Markov model, each as (strategy, time)."""
    from scipy.optimize import brentq

    baseline = brentq(
        lambda rate: 0.6 * np.exp(-rate) + 0.4 * np.exp(-3 * rate) - np.exp(-0.04), 0, 1
    )
    exposed = by(strategy={"usual": 3, "quit": 1})
    chain = ed.Markov(
        ["well", "ill", "dead"],
        rates={
            ("well", "ill"): baseline * by(smokes={"no": 1, "yes": exposed}),
            ("ill", "dead"): survival_rates(0.7, 0.5, 0.45),
        },
        mortality=0.03,
        conversion="death_first",
    )
    trace = chain.project({"well": by(smokes={"no": 600, "yes": 400})}, years=15)["trace"].sum(
        "smokes"
    )
    return [
        trace.sel(state=state).transpose("strategy", "time").values for state in ("well", "ill")
    ]


def test_one_disease_agrees_with_the_cohort_engine():
    well, ill = cohort_trace()
    stay = well[:, :-1] * np.exp(-0.03)
    years_ill = (ill[:, :-1] + ill[:, 1:] - (stay - well[:, 1:])) / 2
    years_well = (well[:, :-1] + stay) / 2
    discount = 1.03 ** -(np.arange(15) + 0.5)
    lost = 1000 - years_ill - years_well
    outcomes = {
        "cost": ed.Outcome(events={"d": 5000}, discount=0.03),
        "lost": ed.Outcome(states={"dead": by(age={"0-64": 1, "65+": 0})}),
    }
    strategies = {"usual": Scenario(), "quit": Scenario(shift=-1, above=1, cost=50)}
    result = one_disease().simulate(
        years=15, size=400_000, strategies=strategies, outcomes=outcomes, **QUIET
    )
    new = stay - well[:, 1:]
    assert_near(result, "prevalent_cases", ill[:, :-1], disease="d")
    assert_near(result, "new_cases", new, disease="d")
    assert_near(result, "cases_avoided", (new[0] - new[1]).sum())
    assert_near(result, "qalys", (years_well + 0.6 * years_ill).sum(axis=1))
    assert_near(
        result,
        "cost",
        (900 * years_ill + 5000 * new) @ discount + np.array([0, 400 * 50 * discount[0]]),
    )
    assert_near(result, "lost", lost[:, :5].sum(axis=1))


def test_a_cause_of_death_is_drawn_in_proportion_to_its_hazard():
    diseases = disease_table(onset_rate=0.01, prevalence=0.1, case_fatality=0.2)
    result = one_disease(diseases=diseases, mortality=0.06).simulate(years=1, size=10**6, **QUIET)
    other = 0.06 + np.log(0.9 + 0.1 * np.exp(-0.2))
    assert_near(result, "deaths", 100 * -np.expm1(-0.2 - other) * 0.2 / (0.2 + other), cause="d")


def test_uptake_regain_and_the_group_shape_the_shift():
    strategies = {
        "a": Scenario(),
        "b": Scenario(shift=-0.8, uptake=0.5, regain=0.25, ages="62+", yearly_cost=10, years=2),
        "men": Scenario(shift=-1, sex="M"),
    }
    country = one_disease(diseases=disease_table(onset_rate=0.01, prevalence=0), mortality=0)
    result = country.simulate(years=8, size=400_000, strategies=strategies, **QUIET)
    shift = np.array([0, 0, 0.8, 0.6, 0.4, 0.2, 0, 0])
    assert_near(result, "shares", 0.4 * (1 - 0.5 * shift), strategy="b", category="yes")
    assert_near(result, "cost_by_year", np.where(np.isin(range(8), [2, 3]), 5000, 0), strategy="b")
    assert not result["cases_avoided"].sel(strategy="men").any()


def uncertain_run(**settings):
    wobble = draws([0, 0.01, 0.02]) * by(category={"lean": -1, "heavy": 0, "obese": 1})
    strategies = {
        "usual": Scenario(),
        "sham": Scenario(shift=0, uptake=0.5),
        "diet": Scenario(shift=draws([-1, -2, -3]), cost=100),
    }
    return england(risk_factor=SHARES + wobble).simulate(
        years=10, size=30_001, strategies=strategies, **QUIET, **settings
    )


def test_no_change_avoids_exactly_no_cases_and_chunks_and_dask_change_nothing(tmp_path):
    result = uncertain_run()
    assert not result["cumulative_cases_avoided"].sel(strategy="sham").any()
    assert not result["incremental_qalys"].sel(strategy="sham").any()
    avoided = result["cases_avoided"].sel(strategy="diet", disease="diabetes")
    assert 0 < avoided[0] < avoided[1] < avoided[2]
    uncertain_run(dask=True, chunk=5000).save(tmp_path / "r.nc")
    for other in (uncertain_run(workers=3, chunk=777), ed.load(tmp_path / "r.nc")):
        for name in result.quantities:
            np.testing.assert_array_equal(other[name], result[name])


def changed(query, **cells):
    """The table of diseases, with these cells in the rows that match."""
    diseases = DISEASES.copy()
    diseases.loc[diseases.eval(query), list(cells)] = list(cells.values())
    return diseases


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"diseases": changed("printed == '0.917'", value=0.917)},
            "pancreatic cancer: Five-year survival is above.* at sex male, age 25",
        ),
        (
            {"diseases": DISEASES.query("age_group != '55-64'")},
            "CHD, incidence, female: there is a gap between '30-54' and '65-74'",
        ),
        (
            {"diseases": DISEASES.query("age_group != '85+'")},
            "CHD, incidence, female: the ages stop at '75-84'",
        ),
        (
            {"diseases": DISEASES.query("measure != 'survival_5' or sex == 'male'")},
            "has cases, but no survival_5, at sex female",
        ),
        ({"diseases": DISEASES.drop(columns="per")}, "is over 1. If it is per 100,000"),
        ({"diseases": changed("measure == 'cost'", measure="price")}, "'price' is not one of"),
        ({"relative_risks": RATIOS.replace("CHD", "IHD")}, "'IHD' is not one of"),
        (
            {"risk_factor": SHARES * by(sex={"male": 1.02, "female": 1})},
            "do not sum to one, at .*sex male",
        ),
        ({"categories": LIMITS | {"obese": (31, 45)}}, "must start where another ends"),
        ({"mortality": RATES}, "the ages stop at '100'"),
        ({"mortality": 1e-5}, "more deaths than the life table"),
        ({"risk_factor": SHARES.sel(year=[2016])}, "no shares for 2017"),
        ({"fertility": 60}, "not per 1,000"),
    ],
)
def test_inconsistent_tables_are_refused_by_name(changes, message):
    with pytest.raises(ed.InputError, match=message):
        england(**changes).simulate(years=2, size=1000, **QUIET)


def test_tables_as_others_write_them_give_the_same_result():
    def cases(**changes):
        return england(**changes).simulate(years=2, size=20_000, **QUIET)["new_cases"]

    lowest = RATIOS.groupby(["disease", "sex", "age_group"])["from"].transform("min")
    reference = (RATIOS["from"] == lowest) & (RATIOS.ratio == 1)
    assert reference.any()
    usual = cases()
    np.testing.assert_allclose(cases(relative_risks=RATIOS[~reference]), usual)
    np.testing.assert_allclose(cases(diseases=DISEASES.rename(columns={"sex": "Gender"})), usual)
