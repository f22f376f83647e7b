import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epidraws as ed
from epidraws.errors import EpidrawsWarning

from support import cases
from support.helpers import draws


def icers(result):
    return ed.Decision(result["cost"], result["effect"]).icers().set_index("strategy")


def fixed(costs, effects, **settings):
    names = list("zyxwvutsr")[: len(costs)]
    return ed.Decision(
        *(pd.DataFrame([means], columns=names) for means in (costs, effects)), **settings
    )


def test_hiv():
    assert icers(cases.hiv()).icer["combination"] == pytest.approx(6275.95560, abs=5e-6)


def check_sick_sicker(table, published):
    assert table.status.to_dict() == {
        "usual care": "frontier",
        "B": "frontier",
        "A": "dominated",
        "AB": "frontier",
    }
    assert table.icer[["B", "AB"]].tolist() == pytest.approx(published, abs=0.5)


def test_sick_sicker():
    check_sick_sicker(icers(cases.sick_sicker()), [72_988, 125_764])


def test_sick_sicker_by_age(shared):
    check_sick_sicker(icers(cases.sick_sicker_by_age(shared)), [65_288, 104_460.5])


def test_two_plain_matrices_with_arms_that_start_apart_give_an_icer():
    model = ed.Markov(
        ["well", "ill"], probabilities={"usual": [[1, 0], [0, 1]], "new": [[0.5, 0.5], [0, 1]]}
    )
    start = {
        "well": ed.inputs.by(strategy={"usual": 0, "new": 1}),
        "ill": ed.inputs.by(strategy={"usual": 1, "new": 0}),
    }
    outcomes = {
        "cost": ed.Outcome(states={"well": 300, "ill": 100}),
        "effect": ed.Outcome(states={"well": 1, "ill": 0.5}),
    }
    assert icers(model.project(start, years=2, outcomes=outcomes)).icer["new"] == pytest.approx(400)


@pytest.mark.parametrize(
    ("costs", "effects", "statuses"),
    [
        ([5, 1, 7], [2, 2, 1], {"y": "frontier", "z": "dominated", "x": "dominated"}),
        ([1, 1], [2, 2], {"z": "frontier", "y": "dominated"}),
        ([1, 2], [2, 2 + 1e-14], {"z": "frontier", "y": "dominated"}),
        ([0, 9, 10], [0, 1, 2], {"z": "frontier", "y": "extendedly dominated", "x": "frontier"}),
    ],
)
def test_ties_and_dominance(costs, effects, statuses):
    decision = fixed(costs, effects)
    assert decision.icers().set_index("strategy").status.to_dict() == statuses
    assert decision.curves().groupby("threshold").probability.sum().to_numpy() == pytest.approx(1)
    assert all(decision.plot(kind)._repr_png_() for kind in decision.plots)


@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=2, max_size=8, unique=True)
)
def test_the_frontier_is_what_some_threshold_would_choose(points):
    cost, effect = np.array(points).T
    status = (
        fixed(cost, effect).icers().set_index("strategy").status[list("zyxwvutsr")[: len(cost)]]
    )
    # Every slope between these points is a ratio of whole numbers up to 9.
    chosen = np.any(
        [
            (benefit := top * effect - bottom * cost) == benefit.max()
            for top in range(1, 11)
            for bottom in range(1, 11)
        ],
        axis=0,
    )
    beaten = [any((cost <= c) & (effect >= e) & ((cost < c) | (effect > e))) for c, e in points]
    assert (status == "frontier").tolist() == chosen.tolist()
    assert (status == "dominated").tolist() == beaten


def normal_gain(mean, sd):
    """E max(0, X) - max(0, E X) for a normal X."""
    z = abs(mean) / sd
    return sd * (stats.norm.pdf(z) - z * stats.norm.sf(z))


def decision_on(gain, **settings):
    return ed.Decision(
        ed.inputs.by(strategy={"old": 0, "new": -draws(gain)}),
        ed.inputs.by(strategy={"old": 1, "new": 1}),
        **settings,
    )


def test_evpi_and_evppi_match_the_normal_closed_form(rng):
    a, b, c, idle = rng.normal(size=(4, 20_000))
    parameters = {"a": draws(a), "b": draws(b), "c": draws(c), "idle": draws(idle)}
    decision = decision_on(
        1 + 3 * a - 2 * b + c,
        parameters=parameters,
        groups={"a and b": ["a", "b"]},
        population=1000,
        years=3,
        discount=0.1,
    )
    figures = decision.tables()["decision"].set_index(["figure", "strategy"])
    evpi, chance = figures.loc["evpi", ""], figures.loc["probability_best", "new"]
    assert (
        decision.evpi() == evpi.value == pytest.approx(normal_gain(1, 14**0.5), abs=4 * evpi.mcse)
    )
    assert chance.value == pytest.approx(stats.norm.cdf(14**-0.5), abs=4 * chance.mcse)
    assert figures.loc["population_evpi", ""].value == pytest.approx(
        evpi.value * 1000 * (1 + 1 / 1.1 + 1 / 1.21)
    )
    table = decision.tables()["evppi"].set_index("input")
    for name, sd in {"a": 3, "b": 2, "c": 1, "a and b": 13**0.5}.items():
        assert table.evppi[name] == pytest.approx(normal_gain(1, sd), abs=4 * table.mcse[name])
    assert table.evppi["idle"] < 1e-3
    # The 2.5% quantile of 20,000 normal draws has an error of 0.02, and the slope one of 0.02.
    assert table.loc["b", ["benefit_at_low", "benefit_at_high"]].tolist() == pytest.approx(
        [4.92, -2.92], abs=0.25
    )


def test_evppi_finds_a_curve_and_an_interaction(rng):
    a, b, c = rng.normal(size=(3, 20_000))
    decision = decision_on(
        a**2 - 1 + b * c,
        parameters={"a": draws(a), "b": draws(b), "c": draws(c)},
        groups={"both": ["b", "c"]},
    )
    table = decision.tables()["evppi"].set_index("input")
    assert table.evppi["a"] == pytest.approx(2 * stats.norm.pdf(1), abs=4 * table.mcse["a"])
    assert table.evppi["both"] == pytest.approx(1 / np.pi, abs=4 * table.mcse["both"])


def test_an_input_with_many_values_does_not_drown_its_group(rng):
    a, many = (
        rng.normal(size=4000),
        xr.DataArray(rng.normal(size=(4000, 60)), {"k": range(60)}, ("draw", "k")),
    )
    decision = decision_on(a, parameters={"a": draws(a), "many": many}, population=10, years=5)
    assert decision.evppi(["a", "many"]) == pytest.approx(decision.evpi())
    assert decision.tables()["decision"].value.iloc[-1] == pytest.approx(50 * decision.evpi())


def test_draws_that_may_not_be_the_same_are_never_paired(rng):
    table = pd.DataFrame(rng.normal(size=(200, 2)), columns=["a", "b"])
    with pytest.raises(ed.InputError, match="number their draws differently"):
        ed.Decision(table.sort_values("a"), table)
    with pytest.raises(ed.InputError, match="has 400 draws and the costs have 200"):
        ed.Decision(table, table, parameters={"x": draws(range(400))})
    with pytest.warns(EpidrawsWarning, match="'Trial' numbers the draws"):
        assert ed.Decision(table.assign(Trial=range(1, 201)), table).strategies == ["a", "b"]


def test_monte_carlo_errors_are_the_spread_between_runs(rng):
    def headline():
        costs, effects = (
            pd.DataFrame({"old": 0, "new": rng.normal(mean, sd, 2000)})
            for mean, sd in ((100, 40), (2, 1))
        )
        return (
            ed.Decision(costs, effects, threshold=60)
            .tables()["decision"]
            .query("strategy != 'old'")
        )

    runs = pd.concat(headline() for _ in range(100)).groupby("figure")
    # An sd from 100 runs has an error of 7%.
    np.testing.assert_allclose(runs["value"].std() / runs["mcse"].mean(), 1, atol=0.28)


@pytest.fixture
def files(tmp_path, rng):
    costs = pd.DataFrame(
        {
            "zeta": rng.normal(100, 5, 300),
            "=1+1": rng.normal(900, 5, 300),
            "$a$ <b>": rng.normal(300, 5, 300),
        }
    )
    effects = pd.DataFrame(
        {
            "$a$ <b>": rng.normal(3, 0.1, 300),
            "zeta": rng.normal(1, 0.1, 300),
            "=1+1": rng.normal(4, 0.1, 300),
        }
    )
    costs.to_csv(tmp_path / "costs.csv", index=False)
    effects.to_csv(tmp_path / "effects.csv", index=False)
    return (
        costs,
        effects,
        [
            "cea",
            "--costs",
            tmp_path / "costs.csv",
            "--effects",
            tmp_path / "effects.csv",
            "--out",
            tmp_path / "out",
        ],
    )


def test_names_stay_with_their_numbers_whatever_the_order_or_reference(cli, files, tmp_path):
    costs, effects, command = files
    assert (
        cli(
            *command,
            "--reference",
            "=1+1",
            "--threshold",
            300,
            "--parameters",
            tmp_path / "effects.csv",
        )[0]
        == 0
    )
    table = pd.read_csv(tmp_path / "out/icers.csv")
    assert list(table) == ["strategy", "cost", "effect", "icer", "status"]
    assert table.strategy.tolist() == ["zeta", "$a$ <b>", "'=1+1"]
    np.testing.assert_allclose(table.effect, effects[["zeta", "$a$ <b>", "=1+1"]].mean())
    assert "<b>" not in (tmp_path / "out/report.html").read_text()
    decision = ed.load(tmp_path / "out/decision.nc")
    np.testing.assert_allclose(
        decision["incremental_cost"].sel(strategy="zeta"), costs.zeta - costs["=1+1"]
    )
    assert decision.curves([0, 300, 5000]).query("optimal").strategy.tolist() == [
        "zeta",
        "$a$ <b>",
        "=1+1",
    ]
    means = {line.get_label(): line.get_ydata() for line in decision.plot().axes[0].lines}
    assert means["zeta"] == pytest.approx((costs.zeta - costs["=1+1"]).mean())


def test_three_costs_and_two_effects_are_refused_naming_both_files(cli, files, tmp_path):
    _, effects, command = files
    effects.iloc[:, :2].to_csv(tmp_path / "effects.csv", index=False)
    status, _, message = cli(*command)
    assert status == 2
    assert "costs.csv has 3 strategies" in message
    assert "effects.csv has 2" in message


def test_rs_row_numbers_are_not_a_strategy_and_prefixes_are_matched(files, tmp_path):
    costs, effects, _ = files
    costs.add_prefix("cost_").to_csv(tmp_path / "costs.csv")
    with pytest.warns(EpidrawsWarning, match="numbers the draws"):
        decision = ed.Decision(tmp_path / "costs.csv", effects.add_prefix("qaly_"))
    assert decision.strategies == list(costs)


def test_parameters_that_were_drawn_again_are_warned_of():
    stated = {"gain": ed.inputs.Normal(mean=0, se=1)}
    p = ed.inputs.sample(stated, seed=1)
    thinned = ed.inputs.sample(p, seed=1, draws=500)
    effects = ed.inputs.by(strategy={"old": 0, "new": thinned["gain"]})
    with pytest.raises(ed.InputError, match="inputs.sample with draws=500"):
        ed.Decision(0 * effects, effects, parameters=p)
    with pytest.warns(EpidrawsWarning, match="'gain' are not those that made"):
        ed.Decision(0 * effects, effects, parameters=ed.inputs.sample(stated, seed=1, draws=500))
    decision = ed.Decision(0 * effects, effects, parameters=thinned)
    assert decision.evppi(["gain"]) == pytest.approx(decision.evpi(), rel=1e-3)


def test_a_harm_given_as_the_effect_is_warned_of():
    costs = ed.inputs.by(strategy={"none": 0, "vaccine": 100})
    lost = ed.inputs.by(strategy={"none": 0.5, "vaccine": 0.3})
    with pytest.warns(EpidrawsWarning, match="'qalys_lost' is a harm"):
        ed.Decision(costs, lost.rename("qalys_lost"))
    ed.Decision(costs, lost.rename("dalys_averted"))
    assert ed.Decision(costs, -lost.rename("qalys_lost")).icers()["icer"][1] == pytest.approx(500)
