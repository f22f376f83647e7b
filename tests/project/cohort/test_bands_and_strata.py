"""How inputs and people are matched to a projection's ages and strata."""

import numpy as np
import pytest

import epidraws as ed

from support.cases import dying


@pytest.mark.parametrize(
    ("bands", "message"),
    [
        ({"0-49": 0.1, "45-99": 0.2}, "'0-49' and '45-99' overlap"),
        ({"0-49": 0.1, "55-99": 0.2}, "gap between '0-49' and '55-99'"),
        ({"0-49": 0.1, "50-59": 0.2}, "covers age 0-59, but the projection reaches 60.*extend"),
        ({"45+": 0.1}, "reaches 40"),
        ({"0-9": 0.1, "Oct-14": 0.2}, "spreadsheet turned into a date"),
    ],
)
def test_missing_ages_are_never_a_silent_zero(bands, message):
    with pytest.raises(ed.InputError, match=message):
        dying(ed.inputs.by(age=bands)).project("alive", age=40, years=30)


@pytest.mark.parametrize(("rule", "hazard"), [("last", 4.0), (0, 2.0)])
def test_a_stated_rule_carries_a_rate_past_its_last_age(rule, hazard):
    rate = ed.inputs.extend(ed.inputs.by(age={"50-59": 0.2, "0-49": 0.1}), age=rule)
    assert dying(rate).project("alive", age=50, years=20)["final"].values[0] == pytest.approx(
        np.exp(-hazard)
    )


def test_bands_under_an_unknown_name_are_not_taken_for_fixed_strata():
    with pytest.raises(ed.InputError, match="rename it to age"):
        dying(ed.inputs.by(band={"0-49": 0.1, "50+": 0.2})).project("alive", age=40, years=30)


def test_people_by_band_are_not_multiplied_by_finer_shares():
    share = ed.inputs.by(age=dict.fromkeys(range(40, 45), 0.1))
    with pytest.raises(ed.InputError, match="age bands split"):
        dying().project(
            {"alive": ed.inputs.product(ed.inputs.by(age={"40-44": 5000}), share)}, years=1
        )
    people = ed.inputs.product(
        ed.inputs.by(age=dict.fromkeys(range(40, 45), 1000)), ed.inputs.by(age_group={"15-49": 0.1})
    )
    assert dying().project({"alive": people}, years=1)["final"].sum() == pytest.approx(500)


def test_strata_are_matched_by_name():
    rate = ed.inputs.by(Sex={"Men": 0.2, "women": 0.1})
    final = dying(rate).project({"alive": ed.inputs.by(sex={"female": 1, "male": 10})}, years=1)[
        "final"
    ]
    np.testing.assert_allclose(final.values[:, 0], [np.exp(-0.1), 10 * np.exp(-0.2)])
    with pytest.raises(ed.InputError, match="'female', 'male' are needed"):
        dying(ed.inputs.by(sex={"male": 0.1})).project(
            {"alive": ed.inputs.by(sex={"female": 1, "male": 1})}, years=1
        )
