"""Treatment effects in a study file: their base case, scenarios and formulas in a workbook."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning

from support.networks import fitted, trials
from support.spreadsheets import with_changes

STUDY = """
title = "Invented"
sampling.draws = 1000
projected_draws = 200
tables.arms.file = "arms.csv"

[fits.trials]
model = "network"
table = "arms"
study = "study"
treatment = "treatment"
events = "events"
total = "total"
time = "years"

[inputs]
effect = { fit = "trials", quantity = "hazard_ratio" }
baseline = { number = 0.3, measure = "rate" }
waned = { treated = ["baseline", "effect"], waning = [1, 3] }

[projections.cohort]
states = ["alive", "dead"]
start = "alive"
years = 5
rates.alive.dead = { maximum = ["waned", 0.2] }
outcomes.qalys.states.alive = 1
"""


def run_study(folder, study):
    trials().to_csv(folder / "arms.csv", index=False)
    (folder / "study.toml").write_text(study)
    return ed.run(folder / "study.toml", progress=False)


def life_years(ratio):
    """A plain loop over months, in each of which the effect has its mean."""
    middles = (np.arange(60) + 0.5) / 12
    rates = np.maximum(0.3 * np.interp(middles, [1, 3], [ratio, 1]), 0.2)
    return np.trapezoid(np.exp(-np.cumsum([0, *rates]) / 12)[::12])


def test_a_waning_effect_with_a_floor_in_the_engine_a_scenario_and_the_workbook(tmp_path):
    results = run_study(tmp_path, STUDY)
    ratio = results.inputs["effect"].sel(strategy="B")[0].item()
    qalys = results.projections["cohort"]["qalys"].sel(strategy="B")[0]
    assert qalys.item() == pytest.approx(life_years(ratio))

    typed = {"by": "strategy", "values": {"placebo": 1, "B": 0.5}}
    changed = results.model.changed({"effect": typed}).run().projections["cohort"]["qalys"]
    assert changed.sel(strategy="B").item() == pytest.approx(life_years(0.5))

    results.model.export(tmp_path / "book", draws=5)
    (book,) = with_changes(tmp_path / "book/model.xlsx", {("effect", "B"): 0.4})
    assert book.totals.set_index("strategy")["qalys"]["B"] == pytest.approx(life_years(0.4))


def test_a_baseline_of_another_treatment_than_the_reference_is_questioned(tmp_path):
    by_treatment = (
        '{ by = "arm", values = { placebo = 0.3, A = 0.2 }, measure = "rate", select.arm = "A" }'
    )
    study = STUDY.replace('{ number = 0.3, measure = "rate" }', by_treatment)
    with pytest.warns(EpidrawsWarning, match="Make 'A' their reference"):
        run_study(tmp_path, study)


@pytest.fixture(scope="module")
def thin():
    table = pd.DataFrame({"study": [1, 1, 2, 2], "treatment": ["placebo", "a", "placebo", "b"]})
    return fitted(table.assign(events=[60, 44, 95, 50], total=[400, 400, 700, 700]))


def test_the_base_case_of_a_fitted_ratio_is_not_ruled_by_its_tail(thin):
    ratios = thin["odds_ratio"]
    assert ratios.mean("draw")[1] > 1 > ratios.median("draw")[1]
    assert "the median is" in thin.summary("odds_ratio")["note"][1]
    model = ed.Model(lambda inputs: inputs["ratio"], {"ratio": ratios})
    expected = np.exp(thin["log_odds_ratio"].mean("draw"))
    np.testing.assert_allclose(model.input_table()["value"], expected)
    worse = model.changed({"ratio": "+20%"})
    np.testing.assert_allclose(worse.input_table()["value"], expected * [1, 1.2, 1.2])
    np.testing.assert_allclose(worse.run(), ratios * [1, 1.2, 1.2])
