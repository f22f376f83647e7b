"""Published models give their printed costs and effects, to every digit."""

import pytest

from support import cases


def assert_totals(result, costs, effects, cost_digits, effect_digits):
    """Each strategy's totals round to the printed ones, at these numbers of decimals."""
    assert result["cost"].values == pytest.approx(costs, rel=0, abs=0.5 * 10**-cost_digits)
    assert result["effect"].values == pytest.approx(effects, rel=0, abs=0.5 * 10**-effect_digits)


def test_hiv():
    assert_totals(
        cases.hiv(),
        [44663.4535637, 50601.6513312],
        [7.9912066, 8.9373889],
        cost_digits=7,
        effect_digits=7,
    )


def test_sick_sicker_with_constant_rates():
    result = cases.sick_sicker()
    assert_totals(
        result,
        [151579.87, 284804.51, 259100.41, 378875.20],
        [20.71133, 21.49866, 22.18447, 23.13684],
        cost_digits=2,
        effect_digits=5,
    )
    at_five = result["trace"].sel(strategy="usual care", time=5).values
    assert at_five.round(3).tolist() == [0.707, 0.206, 0.072, 0.015]
    trapezoid = cases.sick_sicker(correction="trapezoid")
    assert_totals(
        trapezoid,
        [152262.29, 285676.92, 259991.52, 379955.45],
        [21.03815, 21.82884, 22.51120, 23.46685],
        cost_digits=2,
        effect_digits=5,
    )


def test_sick_sicker_by_age_with_one_off_amounts(shared):
    result = cases.sick_sicker_by_age(shared)
    assert_totals(
        result,
        [116374.45, 218789.36, 202536.46, 296300.33],
        [18.87920, 19.63556, 20.19893, 21.09653],
        cost_digits=2,
        effect_digits=5,
    )
    trapezoid = cases.sick_sicker_by_age(shared, correction="trapezoid")
    assert_totals(
        trapezoid,
        [117083.66, 219689.31, 203454.80, 297408.42],
        [19.20590, 19.96562, 20.52556, 21.42643],
        cost_digits=2,
        effect_digits=5,
    )
