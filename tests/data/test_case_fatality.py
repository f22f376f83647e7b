"""Death rates of the ill, from a disease's mortality and prevalence, or from survival figures."""

import numpy as np
import pytest

import epidraws as ed
from epidraws.inputs import by, case_fatality, survival_rates


def test_case_fatality_is_deaths_over_cases():
    rate = case_fatality(
        by(age={"0-44": 0, "45+": 0.04}), by(age={"0-44": 0, "45-64": 0.001, "65+": 0.004})
    )
    np.testing.assert_allclose(1 - np.exp(-rate), [0, 0.025, 0.1])
    with pytest.raises(ed.InputError, match="not below prevalence at age 0-44"):
        case_fatality(by(age={"0-44": 0, "45+": 0.04}), 0.001)


@pytest.mark.parametrize(
    ("figures", "at_ten_years"),
    [([0.8], 0.8**10), ([0.8, 0.5], 0.5 * (0.5 / 0.8) ** 1.25), ([0.8, 0.5, 0.4], 0.4)],
)
def test_each_survival_model_gives_back_its_figures(figures, at_ten_years):
    chain = ed.Markov(["ill", "dead"], rates={("ill", "dead"): survival_rates(*figures)})
    alive = chain.project("ill", years=10)["trace"].sel(state="ill")
    stated_years = [1, 5][: len(figures)]
    np.testing.assert_allclose(alive[[*stated_years, 10]], [*figures[:2], at_ten_years])


def test_survival_that_rises_is_refused_by_name():
    with pytest.raises(ed.InputError, match="Five-year survival is above.* at sex male"):
        survival_rates(0.477, by(sex={"female": 0.2, "male": 0.917}))
