"""How inputs move in deterministic analyses, and what is refused."""

import math

import numpy as np
import pytest
from scipy import stats

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import (
    Beta,
    Dirichlet,
    Gamma,
    LogNormal,
    MultivariateNormal,
    Normal,
    by,
    measured,
    sample,
)


def costs_at_ends(analysis):
    table = analysis.tables()["one_way"].query("strategy == 'new'")
    return table.set_index(["input", "end"])["cost"]


def test_the_base_case_is_at_exact_means_and_the_ends_at_exact_quantiles(choice):
    inputs = {"cost": Gamma(shape=4, scale=50), "ratio": LogNormal(median=2, log_sd=0.5)}
    model = ed.Model(lambda p: choice(p["cost"] * p["ratio"], 1), inputs, draws=20)
    mean_ratio = 2 * math.exp(0.125)
    assert model.run(base_case=True)["cost"].max() == pytest.approx(200 * mean_ratio)
    costs = costs_at_ends(model.one_way())
    assert costs["cost", "high"] == pytest.approx(stats.gamma(4).ppf(0.975) * 50 * mean_ratio)
    assert costs["ratio", "low"] == pytest.approx(400 * math.exp(0.5 * stats.norm.ppf(0.025)))
    assert "the median is 2." in model.input_table()["note"][1]
    at_median = ed.Model(lambda p: choice(p["ratio"], 1), inputs, base={"ratio": 2})
    assert at_median.run(base_case=True)["cost"].max() == 2


def test_the_base_case_says_when_the_probabilistic_analysis_differs(choice):
    model = ed.Model(lambda p: choice(p["x"] ** 2, 1.5), {"x": Normal(mean=1, se=1)})
    analysis = model.base_case()
    assert analysis.table.query("best")["strategy"].tolist() == ["new", "old"]
    assert "The probabilistic analysis differs" in analysis.findings[1]


@pytest.fixture
def by_age():
    draws = sample({"young": Gamma(mean=10, se=2), "old": Gamma(mean=30, se=9)}, seed=1)
    return by(age={"0-59": draws["young"], "60+": draws["old"]})


def test_many_values_move_as_one_or_by_a_label(choice, by_age):
    model = ed.Model(lambda p: choice(p["rate"].sum("age"), 50), {"rate": by_age})
    means = by_age.mean("draw").values
    costs = costs_at_ends(model.one_way(ranges={"rate[60+]": (20, 45)}))
    assert costs["rate", "low"] == pytest.approx(np.quantile(by_age, 0.025, axis=1).sum())
    assert costs["rate[60+]", "high"] == pytest.approx(means[0] + 45)
    costs = costs_at_ends(model.one_way(ranges={"rate": ("-10%", "+50%")}))
    assert costs.tolist() == pytest.approx([0.9 * means.sum(), 1.5 * means.sum()])
    assert model.thresholds("rate").table["value"].item() == pytest.approx(50 / means.sum())
    with pytest.raises(ed.InputError, match=r"several values.*'rate\[0-59\]'"):
        model.one_way(ranges={"rate": (5, 50)})


def test_each_strategy_s_draws_move_apart_unless_they_are_the_same():
    draws = sample({"a": Normal(mean=5, se=1), "b": Normal(mean=6, se=1)}, seed=1)
    effects = by(strategy={"none": 0, "A": draws["a"], "B": draws["b"], "AB": draws["b"]})
    costs = by(strategy={"none": 0, "A": 1, "B": 2, "AB": 3})
    model = ed.Model(lambda p: ed.Decision(costs, p["effect"], threshold=9), {"effect": effects})
    tornado = model.one_way().table
    assert set(tornado["input"]) == {"effect[A]", "effect[B and AB]"}
    assert tornado["changes_decision"].all()
    grid = model.two_way("effect[A]", "effect[B and AB]", points=2).table.query("strategy == 'A'")
    assert grid["effect"].tolist() == grid["first_value"].tolist()


@pytest.mark.parametrize("is_drawn_first", [False, True])
def test_when_one_share_moves_the_others_keep_their_proportions(is_drawn_first):
    row = Dirichlet(counts={"well": 70, "ill": 20, "dead": 10, "lost": 0})
    stated = sample({"row": row}, seed=1, draws=50_000)["row"] if is_drawn_first else row

    def shares_as_costs(p):
        shares = p["row"].rename(to="strategy")
        return ed.Decision(shares, 0 * shares)

    table = ed.Model(shares_as_costs, {"row": stated}).one_way().tables()["one_way"]
    assert set(table["input"]) == {"row[well]", "row[ill]", "row[dead]"}
    shares = table.query("input == 'row[ill]' and end == 'high'")["cost"].to_numpy()
    ill = stats.beta(20, 80).ppf(0.975)
    expected = [(1 - ill) * 7 / 8, ill, (1 - ill) / 8, 0]
    assert shares == pytest.approx(expected, abs=0.003 if is_drawn_first else 1e-12)


def test_when_one_correlated_term_moves_the_others_take_their_conditional_means(choice):
    terms = MultivariateNormal(means={"a": 1, "b": 10}, covariance=[[1], [-1.6, 4]])
    model = ed.Model(lambda p: choice(p["terms"].sel(term="b", drop=True), 1), {"terms": terms})
    costs = costs_at_ends(model.one_way())
    assert costs["terms[a]", "high"] == pytest.approx(10 - 1.6 * stats.norm.ppf(0.975))
    assert costs["terms[b]", "high"] == pytest.approx(10 + 2 * stats.norm.ppf(0.975))


def test_an_input_keeps_its_interval_when_it_is_varied_or_replaced(choice):
    def falling_ill(p):
        model = ed.Markov(["well", "ill"], probabilities={("well", "ill"): p["risk"]})
        return choice(model.project("well", years=5)["final"].sel(state="ill", drop=True), 1)

    model = ed.Model(falling_ill, {"risk": measured(0.3, "probability", interval="5 years")})
    assert costs_at_ends(model.one_way(ranges={"risk": (0.1, 0.5)})).tolist() == pytest.approx(
        [0.1, 0.5]
    )
    for replacement in (0.2, Beta(mean=0.2, se=0.01)):
        assert model.changed({"risk": replacement}).run(base_case=True)[
            "cost"
        ].max() == pytest.approx(0.2)
    with pytest.raises(ed.InputError, match="outside the values that it can have.*0 to 1"):
        model.one_way(ranges={"risk": (0.1, 1.1)})


def test_dominance_is_named_and_never_shown_as_an_icer(choice):
    inputs = {"cost": 10, "effect": 1}
    model = ed.Model(lambda p: choice(p["cost"], p["effect"], 20), inputs)
    analysis = model.one_way(ranges={"cost": (-5, 15), "effect": (-1, 2)})
    tornado = analysis.table.set_index("input")
    assert tornado["verdict_at_low"].to_dict() == {"effect": "dominated", "cost": "dominant"}
    assert tornado["icer_at_low"].isna().all()
    (axis,) = analysis.plot("icer").axes
    assert {"dominant", "dominated; old is best"} <= {text.get_text() for text in axis.texts}
    assert min(axis.get_xticks()) == 0

    cheaper = model.changed({"cost": -5})
    assert cheaper.base_case().table["status"].tolist() == ["dominant", "dominated"]
    assert cheaper.one_way(ranges={"effect": (0.5, 2)}).plots == ["net_benefit"]


def test_a_setting_is_varied_and_a_whole_number_stays_whole(choice):
    def model(p, years=10, threshold=2):
        return choice(p["cost"] * len(range(years)), 10, threshold)

    analysis = ed.Model(model, {"cost": 1}).one_way(
        ranges={"years": (5, 30), "threshold": (0.5, 3)}
    )
    assert costs_at_ends(analysis)["years"].tolist() == [5, 30]
    assert analysis.table["changes_decision"].all()
    assert ed.Model(model, {"cost": 1}).thresholds("threshold").table[
        "value"
    ].item() == pytest.approx(1)


def test_the_nearest_threshold_on_each_side_names_the_strategy_that_takes_over():
    def three(p):
        effects = by(strategy={"none": 0, "some": p["x"], "twin": p["x"], "much": 2 * p["x"]})
        costs = by(strategy={"none": 0, "some": 1, "twin": 1, "much": 4})
        return ed.Decision(costs, effects, threshold=1)

    table = ed.Model(three, {"x": Normal(mean=2, se=0.1)}).thresholds("x").table
    assert table["value"].tolist() == pytest.approx([1, 3])
    assert table[["best_below", "best_above"]].values.tolist() == [
        ["none", "some"],
        ["some", "much"],
    ]
    assert table["note"].str.contains("outside its 95% interval").all()


def test_a_threshold_is_found_just_short_of_what_the_model_refuses(choice):
    def risky(p):
        model = ed.Markov(["well", "ill"], probabilities={("well", "ill"): p["risk"]})
        return choice(
            model.project("well", years=1)["final"].sel(state="ill", drop=True), p["gain"]
        )

    model = ed.Model(risky, {"risk": 0.3, "gain": 0.99})
    assert model.thresholds("risk").table["value"].item() == pytest.approx(0.99)
    with pytest.warns(EpidrawsWarning, match="no threshold.*cannot be run with 'risk' at 1.0"):
        model.changed({"gain": 1.01}).thresholds("risk")


def test_other_inputs_keep_their_draws_in_a_probabilistic_scenario(choice):
    inputs = {"cost": Gamma(mean=10, se=1), "effect": Normal(mean=11, se=3)}
    model = ed.Model(lambda p: choice(p["cost"], p["effect"]), inputs, draws=500)
    table = model.scenarios({"dear": {"cost": "+50%"}}, probabilistic=True).table
    new = table.query("strategy == 'new'")
    assert new["effect"].nunique() == 1
    assert new["cost"].iloc[1] == pytest.approx(1.5 * new["cost"].iloc[0])
    draws = sample(inputs, seed=1, draws=500)
    assert new["probability_best"].iloc[1] == pytest.approx(
        (draws["effect"] > 1.5 * draws["cost"]).mean()
    )
    with pytest.warns(EpidrawsWarning, match="'same' change no cost"):
        model.scenarios({"same": {"cost": 10}})


def test_a_function_of_plain_numbers_is_refused_or_run_draw_by_draw(choice):
    def plain(p):
        return choice(math.exp(p["x"]) if p["x"] > 0 else 1, 2)

    inputs = {"x": Normal(mean=0.5, se=0.5)}
    with pytest.raises(ed.InputError, match="vectorised=False"):
        ed.Model(plain, inputs)
    model = ed.Model(plain, inputs, draws=50, vectorised=False)
    expected = np.exp(sample(inputs, seed=1, draws=50)["x"].clip(0))
    assert np.allclose(model.run()["cost"].sel(strategy="new"), expected)
    assert model.thresholds("x").table["value"].item() == pytest.approx(math.log(2))


def test_a_function_that_mixes_its_draws_or_has_no_seed_is_refused(choice, by_age):
    with pytest.raises(ed.InputError, match="mixes its draws"):
        ed.Model(lambda p: choice((p["n"] / p["n"].sum()).isel(age=0, drop=True), 1), {"n": by_age})
    with pytest.raises(ed.InputError, match="mixes its draws"):
        ed.Model(lambda p: choice(p["fixed"].mean(), 1), {"fixed": by_age.mean("draw")})
    with pytest.raises(ed.InputError, match="make it a setting"):
        ed.Model(lambda p: ed.Outcome(start=1, discount=p["discount"]), {"discount": 0.03})
    rng = np.random.default_rng(1)
    with pytest.raises(ed.InputError, match="Give a seed"):
        ed.Model(lambda p: choice(p["cost"] + rng.normal(), 1), {"cost": 1})


def test_arithmetic_in_place_does_not_alter_the_model(choice):
    def doubling(p):
        p["cost"] *= 2
        return choice(p["cost"], 1)

    model = ed.Model(doubling, {"cost": 3})
    assert costs_at_ends(model.one_way(ranges={"cost": "50%"})).tolist() == [3, 9]


def test_draws_that_are_not_named_are_averaged_over_and_said_to_be(choice):
    hidden = sample({"hidden": Gamma(mean=2, se=1)}, seed=1, draws=300)["hidden"]
    analysis = ed.Model(lambda p: choice(p["x"] * hidden, 1), {"x": 3}).one_way(
        ranges={"x": (1, 5)}
    )
    assert costs_at_ends(analysis).tolist() == pytest.approx(
        [hidden.values.mean(), 5 * hidden.values.mean()]
    )
    assert "mean over 300 draws" in analysis.findings[1]


def test_every_run_of_a_simulation_has_the_same_people(choice):
    def individuals(p):
        model = ed.Markov(["well", "ill"], rates={("well", "ill"): 0.1})
        cost = ed.Outcome(states={"ill": p["cost"]})
        result = model.project("well", years=5, outcomes={"cost": cost})
        return choice(result.simulate(200, seed=1, progress=False)["cost"], 1)

    model = ed.Model(individuals, {"cost": 100})
    low, high = costs_at_ends(model.one_way(ranges={"cost": (50, 150)}))
    assert high == pytest.approx(3 * low)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.one_way("utilty"), "Unknown input 'utilty'. Did you mean 'utility'"),
        (lambda model: model.thresholds("prize"), "Did you mean 'price'"),
        (lambda model: model.scenarios({"a": {"prize": 1}}), "scenario 'a'.*Did you mean 'price'"),
        (lambda model: model.one_way(ranges={"utility": (0.5, 1.2)}), "outside.*from 0 to 1"),
        (lambda model: model.one_way(ranges={"utility": "40%"}), "0.48 to 1.12, goes outside"),
        (lambda model: model.one_way(ranges={"price": (9, 1)}), "must be rising numbers"),
        (lambda model: model.one_way(ranges={"price": 0.2}), "must be rising numbers"),
        (lambda model: model.one_way(ranges={"price": ("80%", "120%")}), "needs a sign"),
        (lambda model: model.one_way("price"), "'price' is fixed"),
        (lambda model: model.one_way(strategy="nwe"), "Did you mean 'new'"),
        (lambda model: model.two_way("utility", "utility"), "the same values"),
        (lambda model: model.changed({"price": "20%"}), "needs a sign"),
    ],
)
def test_what_cannot_be_done_gets_a_clear_message(choice, call, message):
    inputs = {"price": 5, "utility": Beta(mean=0.8, se=0.05)}
    with pytest.raises(ed.InputError, match=message):
        call(ed.Model(lambda p: choice(p["price"], p["utility"]), inputs, draws=10))


def test_a_range_in_other_units_and_a_misspelt_name_in_the_function_are_noticed(choice):
    with pytest.warns(EpidrawsWarning, match="does not hold its base case"):
        ed.Model(lambda p: choice(p["x"], 1), {"x": 0.25}).one_way(ranges={"x": (20, 30)})
    with pytest.raises(ed.InputError, match="Did you mean 'price'"):
        ed.Model(lambda p: choice(p["prize"], 1), {"price": 1})
    with pytest.raises(ed.InputError, match="Give 'effect' a default"):
        ed.Model(lambda price, effect: choice(price, effect), {"price": 1, "effect": 1})
