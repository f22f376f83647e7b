"""Deaths from the disease as evidence, moves back, and rates that are known."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inference.density import Density
from epidraws.inputs import by

from support.helpers import draws, mean_error
from support.surfaces import assert_gradient, one_year

QUIET = {"seed": 1, "progress": False}
COLUMNS = ["measure", "age_group", "period", "cases", "total"]
TRANSITIONS = {
    "incidence": ("well", "ill"),
    "remission": ("ill", "well"),
    "case_fatality": ("ill", "dead"),
}
# Per 1,000 a year at ages 50, 60, 70 and 80: the median, and the lower and upper limits.
INCIDENCE_BY_REMISSION = {
    0: [[3.32, 8.04, 14.1, 16.4], [3.01, 7.38, 12.8, 14.1], [3.64, 8.72, 15.5, 18.7]],
    0.02: [[3.87, 9.55, 17.8, 22.6], [3.55, 8.88, 16.4, 20.3], [4.20, 10.26, 19.2, 25.2]],
}
CASE_FATALITY = [[15.3, 17.1, 17.5, 35.1], [11.1, 14.0, 14.9, 30.5], [20.7, 20.8, 20.4, 40.4]]


@pytest.mark.parametrize("remission", INCIDENCE_BY_REMISSION)
def test_heart_disease_in_bristol_has_the_rates_computed_in_r(shared, remission):
    counts = pd.read_csv(shared / "cases/epi_case_fatality.csv")
    evidence = pd.concat(
        [
            counts.assign(measure="ill", cases=counts.with_disease, total=counts.of_examined),
            counts.assign(measure="deaths", cases=counts.deaths, total=counts.of_alive),
        ]
    )
    fit = ed.Surface(
        evidence,
        states=["well", "ill"],
        transitions=TRANSITIONS,
        known_rates={"remission": remission},
        age_range=(40, 89),
        counted_at="start",
        columns={"age_group": "age"},
    ).fit(**QUIET)
    rates = 1000 * fit.grid(4000)["transition_rate"].sel(age=[50, 60, 70, 80])
    incidence, fatality = (
        np.quantile(rates.sel(transition=name), [0.5, 0.025, 0.975], axis=0)
        for name in ("incidence", "case_fatality")
    )
    print(remission, incidence.T.round(2), fatality.T.round(1), sep="\n")  # For the docs.
    # The reference has another spline, for which it allows 10% in incidence, and its own intervals
    # in case fatality.
    np.testing.assert_allclose(incidence, INCIDENCE_BY_REMISSION[remission], rtol=0.1)
    _, lower, upper = np.array(CASE_FATALITY)
    assert ((lower < fatality[0]) & (fatality[0] < upper)).all()
    np.testing.assert_allclose(fatality[2] / fatality[1], upper / lower, rtol=0.1)

    assert "death_rate" not in fit.quantities
    assert fit.plot("deaths").axes[0].get_xlabel() == "Age (years)"
    with pytest.raises(ed.InputError, match="no life table"):
        fit.project()


@pytest.mark.parametrize("counted_at", ["middle", "start"])
@pytest.mark.parametrize("year_range", [(2000, 2003), None])
def test_every_kind_of_move_agrees_with_a_loop_and_finite_differences(year_range, counted_at, rng):
    moves = {
        "relief": ("late", "early"),
        "onset": ("well", "early"),
        "late death": ("late", "dead"),
        "progression": ("early", "late"),
        "cure": ("late", "well"),
        "early death": ("early", "dead"),
    }
    measures = ["early", "any", "deaths", "cure"]
    model = ed.Surface(
        pd.DataFrame([(name, "43", "2003", 3, 100) for name in measures], columns=COLUMNS),
        states=["well", "early", "late"],
        transitions=moves,
        known_rates={"relief": by(age={"40-41": 0.0, "42-44": 0.7})},
        # At 40 the disease's deaths exceed the life table's, which leaves none for other causes.
        mortality=by(age={"40": 1e-5, "41-44": 0.08}),
        risk_ratios=pd.DataFrame({"state": ["early", "late"], "ratio": [1.5, 3], "log_sd": 0.2}),
        migration={"well": 0.02, "late": -0.05},
        age_range=(40, 44),
        year_range=year_range,
        age_knots=0,
        year_knots=0,
        counted_at=counted_at,
    )
    density = Density(model._spec())
    point = 0.5 * rng.normal(size=density.size)
    assert_gradient(density, point)

    drawn = {name: part.values for name, part in density.split(density.evaluate(point)[2]).items()}
    age_basis, year_basis = model._design.age_spline.basis, model._design.year_spline.basis
    odds = np.r_[1, np.exp(drawn["start_log_odds"] @ age_basis[0])]
    closing, ratios = odds / odds.sum(), np.r_[1, drawn["risk_ratio"]]
    for step in range(4):  # Those who were 40 in 2000.
        basis = np.kron(year_basis[step if year_range else 0], age_basis[step])
        fitted = np.exp(drawn["coefficient"] @ basis)
        rates = dict(zip([(0, 1), (2, 3), (1, 2), (2, 0), (1, 3)], fitted, strict=True))
        rates[2, 1] = 0.7 if step >= 2 else 0
        opening = closing
        closing = one_year(opening, rates, 0.08 if step else 1e-5, ratios, np.r_[0.02, 0, -0.05])
    middle = (opening + closing) / 2
    counted = opening if counted_at == "start" else middle
    deaths = middle[1] * rates[1, 3] + middle[2] * rates[2, 3]
    expected = [counted[1], counted[1:].sum(), deaths, rates[2, 0]]
    np.testing.assert_allclose(drawn["predicted"], expected, rtol=1e-9)


AGES, YEARS = range(50, 60), range(2000, 2006)
MORTALITY = 0.03


def true_rates(year):
    """Case fatality falls by 5% a year."""
    return {(0, 1): 0.04, (1, 0): 0.1, (1, 2): 0.06 * np.exp(-0.05 * (year - 2000))}


def invented_evidence():
    """The expected counts of prevalence, deaths and onsets, in 20,000 people a cell."""
    shares, rows = np.tile([0.85, 0.15], (len(AGES), 1)), []
    for year in YEARS:
        rates = true_rates(year)
        closing = np.array([one_year(opening, rates) for opening in shares])
        for first, ill in zip(AGES[::5], (shares + closing)[:, 1].reshape(2, 5) / 2, strict=True):
            values = {"ill": ill.mean(), "deaths": ill.mean() * rates[1, 2], "incidence": 0.04}
            band = f"{first}-{first + 4}"
            rows += [(name, band, year, round(2e4 * values[name]), 20_000) for name in values]
        shares = np.vstack([shares[:1], closing[:-1]])
    return pd.DataFrame(rows, columns=COLUMNS)


def surface(evidence=None, **settings):
    usual = {
        "states": ["well", "ill"],
        "transitions": TRANSITIONS,
        "age_range": (50, 59),
        "year_range": (2000, 2005),
        "mortality": MORTALITY,
        "age_knots": 0,
        "year_knots": 0,
    }
    return ed.Surface(invented_evidence() if evidence is None else evidence, **usual | settings)


@pytest.fixture(scope="module")
def fitted():
    return surface(forecast_to=2008, age_groups=["50-54", "55-59"]).fit(**QUIET)


def test_remission_and_a_falling_case_fatality_are_recovered(fitted):
    rate = np.log(fitted["rate"].sel(age_group="crude", year=2003))
    error = rate.mean("draw") - np.log(list(true_rates(2003).values()))
    assert (np.abs(error) < 2 * rate.std("draw")).all()
    assert (rate.std("draw") < 0.1).all()
    change = fitted["rate_apc"].sel(transition="case_fatality", age_group="crude").values
    assert abs(change.mean() - 100 * np.expm1(-0.05)) < 2 * change.std() + 4 * mean_error(change)
    assert change.std() < 1.5


def test_deaths_are_counted_once_in_the_results_and_the_projection(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    fit = ed.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(
        fit["entry_rate"].sel(state="dead of the disease"),
        fit["rate"].sel(transition="case_fatality") * fit["prevalence"].sel(state="ill"),
    )
    grid = fit.grid(draws=4)
    death_rate, people = grid["death_rate"], grid["people"]
    np.testing.assert_allclose((death_rate * people).sum("state") / people.sum("state"), MORTALITY)
    np.testing.assert_allclose(
        death_rate.sel(state="ill") - death_rate.sel(state="well"),
        grid["transition_rate"].sel(transition="case_fatality"),
    )
    trace = fit.project(draws=4, age_groups=["57"])["trace_by_age"].sel(time=7).squeeze()
    np.testing.assert_allclose(
        trace.sel(state="ill") / trace.sel(state="well"),
        people.sel(state="ill", age=57, year=2007) / people.sel(state="well", age=57, year=2007),
    )
    assert fit.plot("deaths").axes[0].containers  # The data's error bars.


@pytest.mark.parametrize("mortality", [0.4, None])
def test_those_alive_at_the_start_become_person_years(mortality):
    rows = [("ill", "50", 2000, 300, 1000), ("deaths", "50", 2000, 100, 1000)]
    model = surface(pd.DataFrame(rows, columns=COLUMNS), counted_at="start", mortality=mortality)
    fit = model._outline()
    # The area under the survival curve. With no life table, only the disease kills.
    times = np.linspace(0, 1, 1001)
    lived = 1000 * np.trapezoid(np.exp(-mortality * times) if mortality else 0.9**times, times)
    for table in (fit.predict(), fit.predict(pd.DataFrame(rows, columns=COLUMNS))):
        np.testing.assert_allclose(table.effective_size, [1000, lived], rtol=1e-6)
        np.testing.assert_allclose(table.estimate, [0.3, 100 / lived], rtol=1e-6)


@pytest.mark.parametrize(
    ("measures", "known", "unidentified"),
    [
        (["ill", "deaths"], [], "'incidence', 'remission'"),
        (["ill", "incidence"], [], "'remission', 'case_fatality'"),
        (["ill"], ["remission"], "'incidence', 'case_fatality'"),
        (["deaths"], ["remission"], "'incidence', 'case_fatality'"),
        (["incidence"], ["remission"], "'case_fatality'"),
        (["ill", "deaths"], ["remission"], None),
        (["deaths", "incidence"], ["remission"], None),
        (["ill"], ["incidence", "remission"], None),
    ],
)
def test_rates_that_the_evidence_cannot_identify_are_named(measures, known, unidentified):
    evidence = invented_evidence().loc[lambda rows: rows.measure.isin(measures)]
    fit = surface(evidence, known_rates=dict.fromkeys(known, 0.05))._outline()
    named = [message.split(":")[0] for message in fit.about["warnings"]]
    assert named == ([f"The evidence cannot identify {unidentified}"] if unidentified else [])


def test_a_fit_warns_of_them():
    model = surface(invented_evidence().query("measure != 'incidence'"))
    with pytest.warns(EpidrawsWarning) as caught:
        model.fit(draws=10, chains=2, warmup=20, **QUIET)
    assert any("cannot identify 'incidence', 'remission'" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"transitions": None, "risk_ratios": 2}, "'deaths' needs a transition to 'dead'"),
        ({"transitions": None}, "Say how the disease kills"),
        ({"mortality": None, "risk_ratios": 2}, "they need mortality"),
        ({"mortality": 0.001}, "row 2 of the evidence.*more than mortality gives"),
        ({"known_rates": {"remision": 0}}, "Did you mean 'remission'"),
        ({"known_rates": {"incidence": 0.1}}, "'incidence' is not a state.*or a fitted rate"),
        ({"known_rates": dict.fromkeys(TRANSITIONS, 0.1)}, "nothing to estimate"),
        ({"known_rates": {"remission": -0.1}}, "'remission' has a value that is missing or neg"),
        ({"known_rates": {"remission": 50}}, "'remission' reaches 50"),
        ({"known_rates": {"remission": draws([0.1, 0.2])}}, "cannot have draws"),
        ({"transitions": TRANSITIONS | {"other": ("well", "dead")}}, "come from mortality"),
        ({"mortality": None, "people": by(age={"50-54": 9, "55+": 30})}, "open band"),
        ({"counted_at": "end"}, "Unknown counted_at"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises(ed.InputError, match=message):
        surface(**settings)
