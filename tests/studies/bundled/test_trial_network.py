"""`trial-network`, from its simulated arms to an ICER, its EVPPI and a workbook."""

import numpy as np
import pytest
from scipy import linalg

import epidraws as ed

from support.bundled_studies import data_script
from support.spreadsheets import totals_of, with_changes

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def results():
    return ed.run("trial-network", progress=False)


def totals_by_plain_loop(inputs, draw, strategy):
    def value(name):
        array = inputs[name].isel(draw=draw, missing_dims="ignore")
        return (array.sel(strategy=strategy) if "strategy" in array.dims else array).item()

    odds = value("untreated_risk") / (1 - value("untreated_risk")) * value("odds_ratio")
    onset, late_death = np.log1p(odds), 0.02 * value("progressed_death_ratio")
    step = linalg.expm(np.array([[-onset - 0.02, onset], [0, -late_death]]))
    amounts = [
        [value("drug_cost"), value("progressed_cost")],
        [value("stable_utility"), value("progressed_utility")],
    ]
    alive = [np.linalg.matrix_power(step, year)[0] / 1.035**year for year in range(31)]
    return np.array(amounts) @ np.trapezoid(alive, axis=0)


def test_the_effects_are_those_simulated_and_give_the_totals_of_a_plain_loop(results):
    effects = results.fits["trials"]["log_odds_ratio"][:, 1:]
    truth = data_script("simulate_network.py")["ODDS_RATIOS"]
    true = np.log([truth[name] for name in effects["strategy"].values])
    assert (abs(effects.mean("draw") - true) < 3 * effects.std("draw")).all()
    cohort = results.projections["cohort"]
    for draw, strategy in ((0, "placebo"), (1234, "drug A"), (3999, "drug B")):
        ours = [cohort[name].sel(strategy=strategy)[draw].item() for name in ("cost", "qalys")]
        assert ours == pytest.approx(totals_by_plain_loop(results.inputs, draw, strategy), rel=1e-9)


def test_independent_effects_keep_the_means_and_overstate_the_doubt(results):
    table = results.analyses["scenarios"].table.query("strategy == 'drug A'").set_index("scenario")
    joint, apart = table.loc["base case"], table.loc["effects drawn independently"]
    assert apart["icer"] == pytest.approx(joint["icer"], rel=0.02)
    assert apart["evpi"] > 2 * joint["evpi"]
    assert apart["probability_best"] < joint["probability_best"] - 0.1
    assert "Only in 'effects drawn independently': The treatments' effects" in joint["note"]
    assert joint["note"].startswith("Simulated data.")
    decision = results.decision
    assert 0.8 * decision.evpi() < decision.evppi("odds_ratio") < 1.05 * decision.evpi()


def test_the_workbook_applies_the_odds_ratios_by_formula(results, tmp_path):
    results.model.export(tmp_path / "book", draws=20)
    base, first = with_changes(
        tmp_path / "book/model.xlsx", {("odds_ratio", "drug A"): 1}, {"draw": 1}
    )
    qalys = base.totals.set_index("strategy")["qalys"]
    assert qalys["drug A"] == pytest.approx(qalys["placebo"])
    expected = totals_of(results.projections["cohort"], first.totals, "qalys", draw=0)
    assert first.totals["qalys"].tolist() == pytest.approx(expected, rel=1e-9)
