"""Probability trees, against plain enumeration and published tables; and their mistakes."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import epidraws as ed
from epidraws.inputs import by, extend
from epidraws.trees import Chance, Choice, Condition, Independent, Projected, Tree

from support.helpers import draws

MORTALITY = by(age={"20-39": 0.002, "40-69": 0.02, "70+": 0.15})
BACKGROUND = by(age={"0-44": 0.9, "45+": 0.8})


def random_value(rng, low, high):
    """Two draws, one number, or one of those for each sex."""
    uncertain = draws(rng.uniform(low, high, 2))
    fixed = float(rng.uniform(low, high))
    return [uncertain, fixed, by(sex={"female": uncertain, "male": fixed})][rng.integers(3)]


def random_tree(rng, depth, reusable):
    """A node used before, a condition, a list, a `Chance` or an `Independent`."""
    kind = rng.integers(5) if depth else rng.integers(2)
    if kind == 0 and reusable:
        return reusable[rng.integers(len(reusable))]
    if kind <= 1:
        node = Condition(
            f"c{rng.integers(3)}",
            utility=random_value(rng, 0, 1),
            duration="life" if rng.random() < 0.3 else random_value(rng, 0, 30),
            lag=random_value(rng, 0, 20),
            cost=random_value(rng, 0, 500),
            yearly_cost=random_value(rng, 0, 50),
        )
    else:
        first, second = (random_tree(rng, depth - 1, reusable) for _ in range(2))
        chances = [random_value(rng, 0, 0.5) for _ in range(2)]
        node = [
            [first, second],
            Chance({"a": (chances[0], first), "b": ("rest", second), "c": chances[1]}),
            Independent({"a": (chances[0], first), "b": (chances[1], second)}),
        ][kind - 2]
    if depth <= 1:
        reusable.append(node)
    return node


def number_for(stated, draw, sex):
    """An input's value in one draw, for one sex."""
    if not hasattr(stated, "dims"):
        return stated
    position = {"draw": draw, "sex": ["female", "male"].index(sex)}
    return stated.isel(position, missing_dims="ignore").item()


def plain_paths(node, number):
    """Each path's probability, and the conditions along it. `number` gives an input's value."""

    def through(probability, child):
        return [
            (probability * onward, conditions) for onward, conditions in plain_paths(child, number)
        ]

    if isinstance(node, Condition):
        return [(1, [node])]
    if isinstance(node, Chance):
        (first_chance, first), (_, second), empty_chance = node.chance.values()
        rest = 1 - number(first_chance) - number(empty_chance)
        return [
            *through(number(first_chance), first),
            *through(rest, second),
            (number(empty_chance), []),
        ]
    is_list = isinstance(node, list)
    paths_by_branch = []
    for chance, child in [(1, child) for child in node] if is_list else node.independent.values():
        paths = through(number(chance), child)
        if number(chance) < 1:
            paths.append((1 - number(chance), []))
        paths_by_branch.append(paths)
    return [
        (first_chance * second_chance, first + second)
        for (first_chance, first), (second_chance, second) in itertools.product(*paths_by_branch)
    ]


def alive(time):
    """From age 30, discounted at 3%."""
    return 1.03**-time * np.exp(
        -0.002 * min(time, 10) - 0.02 * np.clip(time - 10, 0, 30) - 0.15 * max(time - 40, 0)
    )


def plain_loss_and_cost(conditions, number):
    """One path's QALYs lost and cost, by quadrature between the times at which anything changes."""
    spells = []
    for condition in conditions:
        duration = 400 if isinstance(condition.duration, str) else number(condition.duration)
        spells.append((number(condition.lag), number(condition.lag) + duration))
    edges = sorted({0, 10, 15, 40, *itertools.chain(*spells)})
    lost = 0
    cost = sum(number(condition.cost) * alive(number(condition.lag)) for condition in conditions)
    for start, end in itertools.pairwise(edges):
        active = [
            condition
            for condition, (onset, recovery) in zip(conditions, spells, strict=True)
            if onset <= start < recovery
        ]
        years = quad(alive, start, end)[0] if active else 0
        background = 0.9 if start < 15 else 0.8
        utility = np.prod([number(condition.utility) for condition in active])
        lost += years * background * (1 - utility)
        cost += years * sum(number(condition.yearly_cost) for condition in active)
    return np.array([lost, cost])


@pytest.mark.parametrize("seed", range(12))
def test_random_trees_agree_with_a_plain_enumeration_of_their_paths(seed):
    rng = np.random.default_rng(seed)
    reusable = []
    root = Independent(
        {name: (random_value(rng, 0.2, 1), random_tree(rng, 2, reusable)) for name in "xy"}
    )
    cases = by(sex={"female": 30, "male": draws([10, 20])})
    result = Tree(root, age=30, mortality=MORTALITY, background=BACKGROUND, discount=0.03).evaluate(
        cases=cases
    )
    for draw in range(2):
        total = 0
        for sex in ("female", "male"):
            number = partial(number_for, draw=draw, sex=sex)
            expected = sum(
                probability * plain_loss_and_cost(conditions, number)
                for probability, conditions in plain_paths(root, number)
            )
            np.testing.assert_allclose(
                [result[name][draw].sel(sex=sex) for name in ("qalys_lost", "cost")],
                expected,
                rtol=1e-7,
            )
            total += number(cases) * expected
        total_lost, total_cost = total
        assert result["total_cost"][draw].sel(sex="all") == pytest.approx(total_cost)
        assert result["qalys_lost"][draw].sel(sex="all") == pytest.approx(
            total_lost / (40 + 10 * draw)
        )
    np.testing.assert_allclose(result["qalys_lost_share"].sum("cause"), 1)
    paths = result.tables()["paths"]
    assert len(paths) == len(plain_paths(root, number))
    assert paths.mean_probability.sum() == pytest.approx(1)


def test_the_arithmetic_of_table_s4_3():
    """Inpatient care for PID: each stay in hospital is followed by outpatient care."""

    shares = np.array([0.075, 0.025, 0.008]) / 0.108
    inpatient_utilities = [0.57, 0.46, 0.40]
    inpatient_years = [0.011, 0.0054, 0.0027]
    outpatient_utilities = [0.83, 0.83, 0.76]

    def qalys_lost(utility_kept):
        stays = {}
        for stay, years in enumerate(inpatient_years):
            inpatient = utility_kept * inpatient_utilities[stay]
            outpatient = utility_kept * outpatient_utilities[stay]
            care = [
                Condition("in", utility=inpatient, duration=years),
                Condition("out", utility=outpatient, duration=0.027, lag=years),
            ]
            stays[str(stay)] = (shares[stay], care)
        return Tree(Chance(stays)).evaluate()["qalys_lost"].item()

    lost = qalys_lost(utility_kept=1)
    years = qalys_lost(utility_kept=0)  # With a utility of 0, the loss is the time in care.
    assert (round(lost, 4), round(years, 3), round(1 - lost / years, 2)) == (0.0088, 0.036, 0.76)


def test_table_s4_4_with_proper_discounting():
    """The table discounts too little late in life, and prints 23.55 years."""
    risks = [
        0.00232,
        0.00304,
        0.00417,
        0.00549,
        0.00791,
        0.012,
        0.0189,
        0.0275,
        0.0385,
        0.0566,
        0.0904,
        0.145,
        0.24,
        0.392,
        0.59,
        0.777,
    ]
    rates = {
        f"{age}-{age + 4}": -np.log1p(-risk) / 5
        for age, risk in zip(range(20, 100, 5), risks, strict=True)
    }
    mortality = by(age=rates | {"100+": 1 / 2.284})
    pain = Condition("pain", utility=0, duration="life", lag=5)
    years = [
        Tree(pain, age=20, mortality=mortality, discount=discount).evaluate()["qalys_lost"].item()
        for discount in (0, 0.03)
    ]
    # The table puts deaths at each band's middle, and we let them fall at a constant rate.
    np.testing.assert_allclose(years, [56.776, 23.13], rtol=0.004)


def test_choices_become_strategies_that_a_decision_compares():
    ill = Condition("illness", utility=0.5, duration=1, cost=1000)
    second = Choice({"treat": Condition("drug", cost=draws([300, 500])), "wait": ill})
    root = Choice(
        {
            "test": [
                Condition("test", cost=20),
                Chance({"positive": (0.1, second), "negative": "rest"}),
            ],
            "nothing": Chance({"ill": (0.1, ill), "well": 0.9}),
        }
    )
    result = Tree(root).evaluate()
    assert result["cost"].mean("draw").to_series().to_dict() == pytest.approx(
        {"test + treat": 60, "test + wait": 120, "nothing": 100}
    )
    assert ed.Decision(result["cost"], result["qalys"]).icers().query(
        "status == 'frontier'"
    ).strategy.tolist() == ["test + treat"]


def test_a_leaf_can_be_a_markov_projection():
    outcomes = {
        name: ed.Outcome(states={"ill": yearly}, discount=0.03)
        for name, yearly in (("cost", 200), ("qalys", 0.9 * 0.6), ("lost", 0.9 * 0.4))
    }
    chronic = ed.Markov(["ill", "dead"], mortality=0.02).project(
        "ill", years=30, outcomes=outcomes, correction="simpson"
    )
    settings = {"mortality": 0.02, "background": 0.9, "discount": 0.03}
    same = Tree(
        Condition("c", utility=0.6, duration=30, lag=2, yearly_cost=200), **settings
    ).evaluate()
    for named in ({"qalys": "qalys"}, {"qalys_lost": "lost"}):
        result = Tree(Projected("c", chronic, cost="cost", lag=2, **named), **settings).evaluate()
        np.testing.assert_allclose(
            result.summary("cost", "qalys_lost")["mean"],
            same.summary("cost", "qalys_lost")["mean"],
            rtol=1e-6,
        )
    with pytest.raises(ed.InputError, match="'cost' is discounted at 0.03, and the tree at 0"):
        Tree(Projected("c", chronic, cost="cost"))


STUDY = """
title = "t"
[inputs]
risk = { distribution = "beta", alpha = 2, beta = 8 }
price = { distribution = "gamma", mean = 9, se = 1 }
[nodes]
stay = { cause = "=stay", utility = 0.5, duration = "life", cost = "price" }
later = { cause = "later", projection = "chronic", cost = "cost" }
[projections.chronic]
states = ["ill", "dead"]
start = "ill"
years = 2
mortality = 0
outcomes.cost.states.ill = 10
[projections.tree]
model = "tree"
mortality = 0.5
root.choice.a.chance = { ill = ["risk", ["stay", "later"]], well = "rest" }
root.choice.b = "stay"
[decision]
costs = { projection = "tree", quantity = "cost" }
effects = { projection = "tree", quantity = "qalys" }
"""


def test_a_tree_in_a_study_file_is_saved_drawn_and_exported(cli, tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)
    results = ed.run(tmp_path / "s.toml", tmp_path / "out", progress=False)
    tree, risk = ed.load(tmp_path / "out/tree.nc"), results.inputs["risk"]
    np.testing.assert_allclose(tree["cost"][:, 0], risk * (tree["cost"][:, 1] + 20))
    np.testing.assert_allclose(tree["qalys_lost"][:, 0], risk)
    assert "b: =stay" in [text.get_text() for text in tree.plot().axes[0].texts]
    assert cli("export", tmp_path / "out/tree.nc", "--draws", 10, "--out", tmp_path / "csv")[0] == 0
    exported = pd.read_csv(tmp_path / "csv/draws.csv").query(
        "quantity == 'qalys_lost' and stratum == 'a'"
    )
    np.testing.assert_allclose(exported.value, risk[exported.draw.to_numpy() - 1])
    for old, new, message in (
        ('"stay", "later"', '"stay", "latter"', "Did you mean 'later'"),
        ("utility =", "utilty =", "nodes.stay: Unknown key 'utilty'"),
        (
            '{ cause = "later", projection = "chronic", cost = "cost" }',
            '["later"]',
            "nodes.later depends on itself",
        ),
    ):
        (tmp_path / "s.toml").write_text(STUDY.replace(old, new))
        with pytest.raises(ed.InputError, match=message):
            ed.run(tmp_path / "s.toml", progress=False)


ONE_BAD_DRAW = by(sex={"female": 0.5, "male": draws([0.5, 0.5, 0.52])})


@pytest.mark.parametrize(
    ("root", "settings", "message"),
    [
        (
            Chance({"x": (1, Chance({"a": 0.5, "b": ONE_BAD_DRAW}, "care"))}),
            {},
            r"branches of 'care' \(x\) sum to 1.02, at sex male, draw 3",
        ),
        (Chance({"a": 0.5, "b": ONE_BAD_DRAW, "c": "rest"}), {}, "the root sum to 1.02"),
        (Chance({"a": 0.5, "b": 0.4}), {}, "sum to 0.9"),
        (Chance({"a": "rest", "b": "rest"}), {}, "one 'rest'"),
        (Independent({"a": 0.1}), {}, "'a' leads to nothing"),
        (Condition("c", utility=-0.2, duration=1), {}, "utility of 'c'.* is -0.2"),
        (Condition("c", cost=1), {"mortality": MORTALITY * 1000, "age": 30}, "not per 1,000"),
        (Condition("c", cost=1), {"mortality": MORTALITY.rename(age="band")}, "Name it 'age'"),
        (Independent({"a": (-0.1, [])}), {}, "probability 'a' of the root is -0.1"),
        (Condition("c", utility=85, duration=1), {}, "utility of 'c'.* is 85"),
        (Condition("c", utility=0.5), {}, "no duration"),
        (Condition("c", utility=0.5, duration="life"), {}, "needs mortality"),
        (Condition("c", cost=1), {"mortality": MORTALITY}, "Give the age"),
        (Condition("c", cost=1), {"mortality": MORTALITY, "age": 10}, "below 20"),
        (Condition("c", cost=1), {"mortality": MORTALITY[:2], "age": 30}, "stops at age '40-69'"),
        (Chance({"a": (1, "flu")}), {}, "At a: expected a node"),
    ],
)
def test_mistakes_name_the_node_and_the_draw(root, settings, message):
    with pytest.raises(ed.InputError, match=message):
        Tree(root, **settings).evaluate()


def test_cases_must_cover_every_subgroup_and_life_tables_may_differ_by_it():
    mortality = extend(by(sex={"female": by(age={0: 0.1}), "male": by(age={0: 0.2})}), age="last")
    tree = Tree(
        Condition("death", utility=0, duration="life"),
        age=by(band={"young": 3, "old": 70}),
        mortality=mortality,
    )
    np.testing.assert_allclose(
        tree.evaluate()["qalys_lost"].transpose("band", "sex"), [[10, 5]] * 2
    )
    with pytest.raises(ed.InputError, match="cases is not given by 'band'"):
        tree.evaluate(cases=by(sex={"female": 1, "male": 1}))


def test_cases_are_matched_by_sex_and_counted_once():
    tree = Tree(Condition("c", cost=by(Gender={"female": 10, "male": 20})))
    result = tree.evaluate(cases=by(sex={"male": 1, "female": 3}))
    assert result["total_cost"].sel(sex="all") == 50
    assert result["episodes"].sum() == 0
    for cases, message in (
        (by(region={"north": 1, "south": 2, "Total": 3}), "count twice"),
        (by(age_group={"15-24": 1, "15-39": 2}), "overlap"),
    ):
        with pytest.raises(ed.InputError, match=message):
            Tree(Condition("c", cost=1)).evaluate(cases=cases)
