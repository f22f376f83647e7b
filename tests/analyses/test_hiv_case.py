"""The deterministic analyses of the HIV model, against figures from a plain loop."""

import numpy as np
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning

from support.cases import HIV_INPUTS, hiv_decision

RANGES = {
    "c_to_d": (0.2, 0.3),
    "care_in_c": (6000, 12_000),
    "price": (1500, 2500),
    "relative_risk": (0.365, 0.71),
}
# At each end: the incremental cost and life-years, the ICER and the incremental net benefit.
ONE_WAY = {
    ("relative_risk", "low"): (6529.856, 1.223749, 5335.945, 2036.386),
    ("relative_risk", "high"): (5071.956, 0.558800, 9076.521, -1160.359),
    ("price", "low"): (4873.100, 0.946182, 5150.277, 1750.175),
    ("price", "high"): (6689.123, 0.946182, 7069.593, -65.848),
    ("care_in_c", "low"): (6309.685, 0.946182, 6668.573, 313.591),
    ("care_in_c", "high"): (5568.440, 0.946182, 5885.166, 1054.836),
    ("c_to_d", "low"): (5590.342, 0.921080, 6069.331, 857.221),
    ("c_to_d", "high"): (6177.309, 0.958542, 6444.487, 532.483),
}
LAST_DIGITS = np.array([1e-3, 1e-6, 1e-3, 1e-3])


@pytest.fixture(scope="module")
def model():
    return ed.Model(hiv_decision, HIV_INPUTS)


def assert_increments(rows, icer, expected):
    by_strategy = rows.set_index("strategy")[["cost", "effect", "net_benefit"]]
    cost, effect, net_benefit = by_strategy.loc["combination"] - by_strategy.loc["monotherapy"]
    assert (np.abs(np.array([cost, effect, icer, net_benefit]) - expected) <= LAST_DIGITS).all()


def test_the_base_case(model):
    table = model.base_case().table
    assert_increments(table, table["icer"].max(), (5938.198, 0.946182, 6275.956, 685.078))


def test_one_input_at_a_time(model):
    tables = model.one_way(ranges=RANGES).tables()
    tornado = tables["tornado"].set_index("input")
    assert tornado.index.tolist() == ["relative_risk", "price", "care_in_c", "c_to_d"]
    assert tornado["changes_decision"].tolist() == [True, True, False, False]
    for (name, end), rows in tables["one_way"].groupby(["input", "end"]):
        assert set(rows["value"]) == {RANGES[name][end == "high"]}
        assert_increments(rows, tornado.loc[name, f"icer_at_{end}"], ONE_WAY[name, end])


@pytest.mark.parametrize("kind", ["icer", "net_benefit"])
def test_the_diagram_has_that_order_and_marks_where_the_decision_changes(model, kind):
    (axis,) = model.one_way(ranges=RANGES).plot(kind).axes
    labels = [label.get_text().split()[0] for label in axis.get_yticklabels()]
    assert labels == ["relative_risk", "price", "care_in_c", "c_to_d"]
    marks = [line.get_xydata()[0] for line in axis.lines if line.get_marker() == "D"]
    column = 2 if kind == "icer" else 3
    expected = [
        [ONE_WAY["relative_risk", "high"][column], 0],
        [ONE_WAY["price", "high"][column], 1],
    ]
    assert np.allclose(marks, expected, atol=1e-3)


def test_the_scenarios(model):
    scenarios = {
        "3.5%": {"cost_discount": 0.035, "effect_discount": 0.035},
        "lifelong": {"lifelong": True},
    }
    expected = {
        "base case": (5938.198, 0.946182, 6275.956, 685.078),
        "3.5%": (6905.715, 0.705310, 9791.039, -1968.547),
        "lifelong": (35_182.968, 5.886800, 5976.586, 6024.631),
    }
    analysis = model.scenarios(scenarios)
    for name in expected:
        rows = analysis.table[analysis.table["scenario"] == name]
        assert_increments(rows, rows["icer"].max(), expected[name])
    assert analysis.findings[-1] == "In the scenario '3.5%', 'monotherapy' is best."


def test_the_two_way_grid(model):
    ranges = {name: RANGES[name] for name in ("relative_risk", "price")}
    grid = model.two_way("relative_risk", "price", ranges=ranges).table
    corner = grid.query("first_value == 0.71 and second_value == 1500")
    assert_increments(corner, corner["icer"].max(), (4012.102, 0.558800, 7179.860, -100.505))


@pytest.mark.parametrize(
    ("name", "threshold", "expected"),
    [
        ("price", None, 2463.74078),
        ("price", 20_000, 9236.98590),
        ("relative_risk", None, 0.58301507),
        ("care_in_c", None, 3461.64389),
    ],
)
def test_the_thresholds(model, name, threshold, expected):
    table = model.thresholds(name, threshold=threshold).table
    assert table["value"].tolist() == pytest.approx([expected], rel=1e-6)
    assert table["best_above"].item() == ("combination" if name == "care_in_c" else "monotherapy")


def test_a_threshold_that_does_not_exist_is_said_not_to(model):
    with pytest.warns(EpidrawsWarning, match="no threshold for 'c_to_d'.*from 0.2 to 0.3"):
        table = model.thresholds("c_to_d", ranges={"c_to_d": (0.2, 0.3)}).table
    assert np.isnan(table["value"].item())
    with pytest.warns(EpidrawsWarning, match="'monotherapy' is best at every value.*from 0 to"):
        model.thresholds("price", threshold=2271.3)
    assert 0 < model.thresholds("price", threshold=2271.31).table["value"].item() < 0.01


def test_a_value_that_the_model_refuses_is_named(model):
    with pytest.raises(ed.InputError, match="cannot be run with 'c_to_d' at 1.3"):
        model.one_way(ranges=RANGES | {"c_to_d": (0.2, 1.3)})
