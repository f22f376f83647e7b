"""An effect meets a baseline on its own scale, or is questioned."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import by, measured, product, treated

from support.helpers import share, three_states

RATE, RISK = measured(0.3, "rate"), measured(0.3, "probability", interval="2 years")
ODDS, HAZARD, RELATIVE = (measured(0.5, f"{scale}_ratio") for scale in ("odds", "hazard", "risk"))


@given(st.floats(0.001, 0.9), st.floats(0.05, 1.1), st.sampled_from(["odds", "hazard", "risk"]))
def test_the_ratio_of_the_result_to_the_baseline_is_the_effect(risk, ratio, scale):
    link = {"odds": special.logit, "hazard": lambda p: np.log(-np.log1p(-p)), "risk": np.log}[scale]
    effect = measured(ratio, f"{scale}_ratio")
    on_risk = treated(measured(risk, "probability"), effect).item()
    rate = measured(-np.log1p(-risk) / 3, "rate")
    on_rate = treated(rate, effect, over=None if scale == "hazard" else "3 years").item()
    assert link(on_risk) - link(risk) == pytest.approx(np.log(ratio), abs=1e-8)
    assert -np.expm1(-3 * on_rate) == pytest.approx(on_risk)


def test_the_result_keeps_its_interval_labels_and_caveats():
    effect = measured(by(strategy={"usual": 1, "drug": 0.5}), "odds_ratio")
    baseline = measured(by(sex={"F": 0.3, "M": 0.5}), "probability", interval="2 years")
    result = three_states(treated(baseline, effect), cycle_length=0.25).project("well", years=2)
    ill = result["final"].sel(state="ill", strategy="drug").values.ravel()
    np.testing.assert_allclose(ill, [0.15 / 0.85, 1 / 3])


@pytest.mark.parametrize(
    ("baseline", "effect", "over", "message"),
    [
        (RATE, ODDS, None, "An odds ratio acts on the risk over some time"),
        (RATE, RELATIVE, None, "A risk ratio acts on the risk"),
        (RATE, HAZARD, "1 year", "over is for an odds ratio"),
        (0.3, HAZARD, None, "The baseline does not say"),
        (RATE, 0.5, None, "does not say that it is an 'odds_ratio'"),
        (HAZARD, RATE, None, "comes after the baseline"),
        (RISK, np.log(ODDS), None, "is a logarithm"),
        (RISK, measured(4, "risk_ratio"), None, "takes the risk to 1 or past it"),
        (RATE, measured(4, "risk_ratio"), "2 years", "takes the risk to 1 or past it"),
    ],
)
def test_what_leaves_the_formula_in_doubt_is_refused(baseline, effect, over, message):
    with pytest.raises(ed.InputError, match=message):
        treated(baseline, effect, over=over)


def as_probability(value):
    moves = {("well", "ill"): value, ("well", "well"): "rest"}
    return ed.Markov(["well", "ill"], probabilities=moves, cycle_length=2)


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: RATE * ODDS,
        lambda: product(ODDS, RATE),
        lambda: RATE / ODDS,
        lambda: RATE * RELATIVE,
        lambda: RISK * HAZARD,
        lambda: RATE * np.exp(np.log(ODDS)),
        lambda: RATE * np.exp(-np.log(ODDS)),
        lambda: RATE * (1 / ODDS),
        lambda: RATE * ODDS**0.5,
        lambda: RATE * (1 + (ODDS - 1) * 0.5),
        lambda: RATE * by(strategy={"usual": 1, "drug": ODDS}),
        lambda: RATE * (np.exp(np.log(ODDS)) / np.exp(np.log(ODDS))),
        lambda: measured(30 * ODDS, "rate", per=1000),
        lambda: three_states(0.3 * ODDS),
        lambda: three_states(0.3 * ODDS + 0.01),
        lambda: three_states(np.exp(np.log(0.3) + np.log(ODDS))),
        lambda: three_states(RISK * ODDS),
        lambda: three_states(mortality=0.01, hazard_ratios={"ill": ODDS}),
        lambda: three_states(mortality=0.01, hazard_ratios={"ill": -np.log(HAZARD)}),
        lambda: as_probability(RISK * ODDS),
        lambda: as_probability(0.3 * HAZARD),
        lambda: as_probability(1 - 0.7**ODDS),
        lambda: as_probability(1 - np.exp(-0.3 * ODDS)),
    ],
)
def test_a_ratio_on_the_wrong_scale_is_never_silent(misuse):
    with pytest.warns(EpidrawsWarning, match="epidraws.inputs.treated"):
        misuse()


def test_the_right_formulas_by_hand_are_not_questioned():
    odds = 0.3 / 0.7 * ODDS
    for probability, expected in (
        (0.3 * ODDS / (0.7 + 0.3 * ODDS), 0.15 / 0.85),
        (odds / (1 + odds), 0.15 / 0.85),
        (special.expit(special.logit(0.3) + np.log(ODDS)), 0.15 / 0.85),
        (1 / (1 + np.exp(-(special.logit(0.3) + np.log(ODDS)))), 0.15 / 0.85),
        (1 - 0.7**HAZARD, 1 - 0.7**0.5),
        (1 - np.exp(-RATE * HAZARD), 1 - np.exp(-0.15)),
        (RISK * RELATIVE, 0.15),
    ):
        result = as_probability(probability).project("well", years=2)
        assert share(result, "ill") == pytest.approx(expected)
    for rate in (
        RATE * HAZARD,
        np.exp(np.log(0.3) + np.log(HAZARD)),
        RATE * measured(ODDS, "ratio"),
    ):
        assert share(three_states(rate).project("well", years=1), "well") == pytest.approx(
            np.exp(-0.15)
        )


def test_ratios_on_two_scales_are_not_given_one_formula():
    for effect in (by(strategy={"a": RELATIVE, "b": HAZARD}), ODDS * HAZARD):
        with pytest.raises(ed.InputError, match="mixes ratios on different scales"):
            treated(RISK, effect)


def test_a_ratio_on_the_wrong_scale_leaves_a_caveat_on_the_results():
    with pytest.warns(EpidrawsWarning):
        model = three_states(RATE * ODDS)
    assert "An odds ratio is used on the wrong scale" in model.project("well", years=1).caveat


def test_a_huge_hazard_ratio_leaves_a_finite_rate():
    model = three_states(treated(RISK, measured(300, "hazard_ratio")))
    assert share(model.project("well", years=2), "ill") == pytest.approx(1)
