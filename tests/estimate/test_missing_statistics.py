import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import epidraws as ed
from epidraws.inference.density import Density
from epidraws.inputs import by, case_fatality, survival_rates

AGES = np.arange(30, 90)
BANDS = [f"{age}-{age + 4}" for age in AGES[::5]]
OTHER, RATIO, SIZE = 0.0005 * np.exp(0.085 * (AGES - 30)), 2.0, 20_000


def test_case_fatality_is_deaths_over_cases():
    rate = case_fatality(
        by(age={"0-44": 0, "45+": 0.04}), by(age={"0-44": 0, "45-64": 0.001, "65+": 0.004})
    )
    np.testing.assert_allclose(1 - np.exp(-rate), [0, 0.025, 0.1])
    with pytest.raises(ed.InputError, match="not below prevalence at age 0-44"):
        case_fatality(by(age={"0-44": 0, "45+": 0.04}), 0.001)


@pytest.mark.parametrize(
    ("given", "at_ten"),
    [([0.8], 0.8**10), ([0.8, 0.5], 0.5 * (0.5 / 0.8) ** 1.25), ([0.8, 0.5, 0.4], 0.4)],
)
def test_each_survival_model_gives_back_its_figures(given, at_ten):
    chain = ed.Markov(["ill", "dead"], rates={("ill", "dead"): survival_rates(*given)})
    alive = chain.project("ill", years=10)["trace"].sel(state="ill")
    np.testing.assert_allclose(alive[[*[1, 5][: len(given)], 10]], [*given[:2], at_ten])


def test_survival_that_rises_is_refused_by_name():
    with pytest.raises(ed.InputError, match="Five-year survival is above.* at sex male"):
        survival_rates(0.477, by(sex={"female": 0.2, "male": 0.917}))


def appendix_prevalence(incidence):
    """Equations 0.21 to 0.23, at mid-year; with the population's death rate, and its survivors."""
    well, ill, rows = 1.0, 0.0, []
    for onset, other in zip(incidence, OTHER, strict=True):
        before = (ill / (well + ill), other * (well + RATIO * ill) / (well + ill), well + ill)
        well, ill = (
            well * np.exp(-other - onset),
            ill * np.exp(-RATIO * other) + well * np.exp(-other) * -np.expm1(-onset),
        )
        rows.append(((before[0] + ill / (well + ill)) / 2, *before[1:]))
    share, deaths, people = np.array(rows).T
    return (share * people).reshape(-1, 5).sum(axis=1) / people.reshape(-1, 5).sum(axis=1), deaths


TRUTH = 0.002 * np.exp(0.07 * (AGES - 30) - 0.0006 * (AGES - 30) ** 2)


@pytest.fixture(scope="module")
def steady():
    prevalence, deaths = appendix_prevalence(TRUTH)
    evidence = pd.DataFrame(
        {"measure": "ill", "age_group": BANDS, "cases": (prevalence * SIZE).round(), "total": SIZE}
    )
    mortality = by(age=dict(zip(AGES.tolist(), deaths, strict=True)))
    model = ed.Surface(
        evidence,
        states=["well", "ill"],
        mortality=mortality,
        risk_ratios=RATIO,
        age_range=(30, 89),
        prior=ed.priors.Smooth(start_odds=1e-4),
    )
    return model, model.fit(seed=1, progress=False)


def test_incidence_is_recovered_from_the_prevalence_that_it_gives(steady):
    rate = steady[1]["transition_rate"].squeeze("transition")
    low, high = np.quantile(rate, [0.025, 0.975], axis=0)
    assert ((low < TRUTH) & (high > TRUTH)).all()
    assert (high < 1.4 * low)[5:50].all()


def test_it_agrees_with_the_appendixs_point_fit(steady):
    """A rate for each ten years, by least squares."""
    seen = appendix_prevalence(TRUTH)[0]
    point = optimize.least_squares(
        lambda own: appendix_prevalence(np.repeat(np.exp(own), 10))[0] / seen - 1, np.full(6, -5.0)
    )
    ours = np.log(steady[1]["rate"].squeeze("transition")[:, :6])
    # Within a band the truth nearly doubles, which a step misses by up to a tenth.
    assert (abs(ours.mean("draw") - point.x) < 2 * ours.std("draw") + 0.15)[1:].all()


def test_the_steady_gradient_is_right(steady, rng):
    density = Density(steady[0]._spec())
    point = rng.normal(0, 0.3, density.size)
    steps = 1e-5 * np.eye(density.size)
    numeric = [
        (density.evaluate(point + own)[0] - density.evaluate(point - own)[0]) / 2e-5
        for own in steps
    ]
    np.testing.assert_allclose(density.evaluate(point)[1], numeric, rtol=1e-5, atol=1e-3)


def test_a_steady_fit_saves_plots_and_projects_a_steady_prevalence(steady, tmp_path):
    steady[1].save(tmp_path / "f.nc")
    fit = ed.load(tmp_path / "f.nc")
    assert "year" not in fit.summary()
    assert (
        fit.plot().axes[0].get_xlabel() == fit.plot("rates").axes[0].get_xlabel() == "Age (years)"
    )
    trace = fit.project(years=5, draws=4, age_groups=["60"])["trace_by_age"].drop_sel(state="dead")
    share = (trace / trace.sum("state")).sel(state="ill")
    np.testing.assert_allclose(share.sel(time=4), share.sel(time=0), rtol=1e-8)
