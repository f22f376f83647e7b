"""Increments over the reference, net health benefit, and a decision over subgroups."""

import numpy as np
import pytest

import epidraws as ed
from epidraws.inputs import Normal, by, sample


def test_each_quadrant_has_its_verdict_and_no_icer_is_negative():
    extras = {
        "usual": (0, 0),
        "dominant": (-5, 1),
        "dominated": (5, -1),
        "costs more, gives more": (50, 2),
        "costs less, gives less": (-30, -1),
        "equal": (1e-13, 0),
    }
    costs = by(strategy={name: 100 + cost for name, (cost, _) in extras.items()})
    effects = by(strategy={name: 10 + effect for name, (_, effect) in extras.items()})
    decision = ed.Decision(costs, effects, threshold=20)
    table = decision.tables()["increments"]
    assert table["verdict"].tolist() == table["strategy"].tolist()
    assert table["icer"].tolist() == pytest.approx([np.nan, np.nan, 25, 30, np.nan], nan_ok=True)
    expected = [1.25, -1.25, -0.5, 0.5, 0]
    assert table["incremental_net_health_benefit"].tolist() == pytest.approx(expected)
    assert decision["incremental_net_health_benefit"].values[0] == pytest.approx(expected, abs=1e-9)


def by_sex():
    gain = sample({"gain": Normal(mean=0.1, se=0.01)}, seed=1, draws=500)["gain"]
    costs = by(strategy={"usual": 0, "drug": by(sex={"female": 1000, "male": 2000})})
    effects = by(strategy={"usual": 0, "drug": gain * by(sex={"female": 1, "male": 0.5})})
    return costs, effects, float(gain.mean())


def test_subgroups_are_weighted_by_label_and_each_has_its_decision_after_saving(tmp_path):
    costs, effects, gain = by_sex()
    weights = by(gender={"M": 100, "F": 300})
    ed.Decision(costs, effects, threshold=20_000, weights=weights).save(tmp_path / "decision.nc")
    decision = ed.load(tmp_path / "decision.nc")
    assert decision.icers()["icer"].max() == pytest.approx(1250 / (0.875 * gain))
    drug = decision.tables()["subgroups"].query("strategy == 'drug'").set_index("subgroup")
    assert drug["weight"].to_dict() == {"M": 0.25, "F": 0.75}
    assert drug["icer"].to_dict() == pytest.approx({"M": 4000 / gain, "F": 1000 / gain})
    assert drug["probability_best"].to_dict() == {"M": 0, "F": 1}


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (by(sex={"female": 1}), "Give a weight to each subgroup"),
        (by(sex={"female": 1, "other": 1}), "other"),
        (by(sex={"female": 1, "male": -1}), "negative"),
        (by(region={"north": 1, "south": 1}), "by 'region', and the costs are not"),
        (0.5, "vary by subgroup"),
    ],
)
def test_weights_that_do_not_match_the_subgroups_are_refused(weights, message):
    with pytest.raises(ed.InputError, match=message):
        ed.Decision(*by_sex()[:2], weights=weights)
