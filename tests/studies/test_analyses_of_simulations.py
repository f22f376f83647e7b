"""A study that simulates people is a model too, and every run of it has the same people."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epidraws as ed

from support.environment import ROOT

pytestmark = pytest.mark.thorough

PRICE = stats.gamma(100, scale=4)
ANALYSES = """
[inputs]
price = { distribution = "gamma", mean = 400, se = 40 }
shift = -0.5
[decision]
costs = { projection = "people", quantity = "cost" }
effects = { projection = "people", quantity = "qalys" }
threshold = 20_000
[analyses]
one_way.ranges.shift = [-1, 0]
thresholds = "price"
"""
PATIENTS = """
title = "Patients"
sampling.draws = 20
tables.patients = { file = "patients.csv", status = "simulated" }
[projections.people]
model = "risk_equations"
equations = "ukpds"
table = "patients"
years = 15
replicates = 200
strategies.usual = {}
strategies.drug = { shifts.hba1c = "shift", yearly_cost = "price" }
outcomes.qalys = {}
outcomes.cost = {}
"""
POPULATION = """
title = "A population"
sampling.draws = 20
tables.diseases = { file = "diseases.csv", status = "assumed" }
tables.ratios = { file = "ratios.csv", status = "assumed" }
[projections.people]
model = "population"
people.by = "sex"
people.values.female = { by = "age", values = { "40-59" = 1000 } }
people.values.male = { by = "age", values = { "40-59" = 1000 } }
mortality = 0.01
risk_factor = { by = "category", values = { lean = 0.5, heavy = 0.5 } }
categories = { lean = [18, 25], heavy = [25, 40] }
diseases = "diseases"
relative_risks = "ratios"
year = 2020
years = 15
size = 20_000
strategies.usual = {}
strategies.drug = { shift = "shift", cost = "price" }
"""
DISEASES = "disease,measure,age,value\nheart,incidence,0+,0.004\nheart,utility,0+,0.5\n"
RATIOS = "disease,age,from,ratio\nheart,0+,0,1\nheart,0+,25,3\n"


@pytest.mark.parametrize("study", [PATIENTS, POPULATION], ids=["patients", "population"])
def test_a_price_moves_only_the_cost_and_no_shift_gives_no_gain(tmp_path, study):
    cohort = pd.read_csv(ROOT / "data/ukpds/synthetic_cohort.csv", nrows=30)
    cohort.to_csv(tmp_path / "patients.csv", index=False)
    (tmp_path / "diseases.csv").write_text(DISEASES)
    (tmp_path / "ratios.csv").write_text(RATIOS)
    (tmp_path / "study.toml").write_text(study + ANALYSES)
    results = ed.run(tmp_path / "study.toml", tmp_path / "out", progress=False)

    base = results.analyses["base_case"].table.query("analysis == 'deterministic'")
    base = base.set_index("strategy")[["cost", "effect"]]
    extra_cost, gain = base.loc["drug"] - base.loc["usual"]
    assert gain > 0

    runs = results.analyses["one_way"].tables()["one_way"].set_index(["input", "end", "strategy"])
    extra = runs[["cost", "effect"]].xs("drug", level="strategy")
    extra -= runs[["cost", "effect"]].xs("usual", level="strategy")
    for end, price in zip(["low", "high"], PRICE.interval(0.95), strict=True):
        np.testing.assert_allclose(extra.loc["price", end], [extra_cost * price / 400, gain])
    assert extra.loc[("shift", "high"), "effect"] == 0
    assert extra.loc[("shift", "low"), "effect"] > gain

    threshold = results.analyses["thresholds"].table["value"].item()
    assert threshold == pytest.approx(400 * 20_000 * gain / extra_cost, rel=1e-4)
    saved = ed.load(tmp_path / "out/model.nc")
    pd.testing.assert_frame_equal(saved.base_case().table, results.analyses["base_case"].table)
