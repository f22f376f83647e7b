"""A number in a report is the number that was computed, in the unit that it is said to be in."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import epidraws as ed
from epidraws.report.units import PER_CENT, PLAIN, Unit, chance
from epidraws.report.wording import Wording


@pytest.mark.parametrize(
    ("unit", "figures", "text"),
    [
        (PER_CENT, (0.2153, 0.2093, 0.2212), "21.5% (20.9% to 22.1%)"),
        (
            Unit.stated("per 1,000 person-years"),
            (0.0034, 0.0028, 0.0042),
            "3.40 per 1,000 person-years (2.80 to 4.20)",
        ),
        (Unit.stated("per million"), (2e-5,) * 3, "20.0 per million"),
        (Unit.stated("cases per 1,000"), (3.4,) * 3, "3.40 cases per 1,000"),
        (Unit.stated("per cent"), (21.53,) * 3, "21.5 per cent"),
        (Unit.money("£"), (6276.4, -120.2, 9000), "£6,276 (-£120 to £9,000)"),
        (Unit.money("DKK"), (12.5,) * 3, "DKK 12.50"),
        (Unit.money("$"), (7.14e9, 6.9e9, 7.4e9), "$7.14 billion ($6.90 billion to $7.40 billion)"),
        (Unit.stated("years"), (82.834, 82.812, 82.857), "82.83 years (82.81 to 82.86)"),
        (PLAIN, (0.5, 1e-9, 3), "0.500 (0.000 to 3.000)"),
        (PER_CENT, (0.4511884, 0.4511884 - 1e-15, 0.4511884 + 1e-15), "45.1%"),
    ],
)
def test_an_estimate_is_written_as_a_reader_expects(unit, figures, text):
    assert unit.estimate(*figures) == text


@given(
    mean=st.floats(1e-6, 1e9),
    spread=st.floats(1e-4, 0.9),
    sign=st.sampled_from([1, -1]),
    unit=st.sampled_from([PLAIN, PER_CENT, Unit.stated("per 100,000"), Unit.money("€")]),
)
def test_rounding_keeps_the_value_and_tells_the_limits_apart(mean, spread, sign, unit):
    figures = [sign * mean, *sorted([sign * mean * (1 - spread), sign * mean * (1 + spread)])]
    read = [float(re.sub("[€,%]", "", text)) / unit.scale for text in unit.numbers(*figures)]
    assert read == pytest.approx(figures, abs=0.05 * mean if unit.is_money else 0.0051 * mean)
    assert read[1] < read[2]


def test_a_chance_is_certain_only_if_it_is():
    chances = [chance(share) for share in (0, 0.0002, 0.034, 0.657, 0.996, 0.9998, 1)]
    assert chances == ["0%", "under 0.1%", "3.4%", "66%", "99.6%", "over 99.9%", "100%"]


@pytest.mark.parametrize(
    ("one", "many"),
    [
        ("QALY", "QALYs"),
        ("case averted", "cases averted"),
        ("cases averted", "cases averted"),
        ("mmHg", "units of effect"),
        ("life-year gained", "life-years gained"),
    ],
)
def test_an_effect_has_its_plural(one, many):
    assert Wording(effect_unit=one).effects == many


@pytest.mark.parametrize(
    ("text", "scale"),
    [
        *((text, 1e5) for text in ("per 100k", "per 100.000", "per 100 thousand", "per 1,00,000")),
        ("per 100\u00a0000 women", 1e5),
        ("per 1 million", 1e6),
        ("per 10 million", 1e7),
        ("Per 1,000 person-years", 1000),
        ("per 1000 kids", 1000),
        *((text, 1) for text in ("per 28-day cycle", "per 12 months", "per 5 years", "per person")),
    ],
)
def test_a_stated_unit_scales_by_the_number_that_it_means(text, scale):
    assert Unit.stated(text).scale == scale


@pytest.mark.parametrize("text", ["per 10^5", "per 1e5", "per 500", "per 1,0"])
def test_a_unit_whose_number_is_in_doubt_is_refused(text):
    with pytest.raises(ed.InputError, match="power of ten"):
        ed.Results("A rate", units={"rate": text})


def test_a_users_name_is_not_taken_for_one_of_ours_or_for_an_amount():
    wording = Wording(currency="£")
    assert [wording.label(name) for name in ("se", "pd_cost", "final")] == [
        "Se",
        "Pd cost",
        "Final",
    ]
    for name in (
        *("cost_inflation", "probability_cost_effective", "relative_cost", "price_elasticity"),
        *("life_expectancy_months", "proportion_of_qalys", "cost_share"),
    ):
        assert wording.unit_by_name(name) == PLAIN
    for name in ("drug_cost", "cost_per_1000"):
        assert wording.unit_by_name(name).before == "£"


def test_a_monte_carlo_error_is_in_the_unit_of_its_estimate():
    assert Unit.stated("%").error(0.0031) == "0.31%"
    assert Unit.money("£").error(2e8) == "£200,000,000"
    assert Unit().error(float("nan")) == ""
