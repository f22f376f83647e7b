"""What is made of a user's table of trials: what is refused, and what is questioned."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed

from support.networks import COUNTS, NAMES, as_contrasts, trials

RATIOS = {**NAMES, "estimate": "hr", "lower": "low", "upper": "high", "measure": "hazard_ratio"}
DIFFERENCES = {**NAMES, "estimate": "estimate", "se": "se", "measure": "mean_difference"}
AGAINST = {**DIFFERENCES, "comparator": "comparator"}


def warnings_of(table, columns=COUNTS, **arguments):
    return " ".join(ed.Network(table, **columns, **arguments)._warnings)


def pairs(*designs):
    rows = [(study, name) for study, design in enumerate(designs) for name in design]
    table = pd.DataFrame(rows, columns=list(NAMES))
    return table.assign(events=5 + table.index, total=100)


def changed(column, row, value, table=None):
    table = (trials() if table is None else table).astype({column: object})
    table.loc[table.index[row], column] = value
    return table


def test_a_disconnected_network_is_refused_with_its_parts_and_a_likely_cause():
    table = pairs(("placebo", "A"), ("A", "B"), ("plaecbo", "C"), ("D", "E"))
    with pytest.raises(ed.InputError) as refused:
        ed.Network(table, **COUNTS)
    assert "3 parts: ('placebo', 'A', 'B'), ('C', 'plaecbo'), ('D', 'E')" in str(refused.value)
    assert "'placebo' and 'plaecbo'" in str(refused.value)


@pytest.mark.parametrize(
    ("first", "second", "is_questioned"),
    [
        ("beta-blocker", "beta blocker", True),
        ("betablocker", "beta-blocker", True),
        ("aspirin", "asprin", True),
        ("diuretic", "diuretics", True),
        ("A + B", "B+A", True),
        ("drug 10 mg", "drug 10mg", True),
        ("drug 10 mg", "drug 20 mg", False),
        ("drug 1.0 mg", "drug 10 mg", False),
        ("drug A", "drug B", False),
        ("citalopram", "escitalopram", False),
        ("ARB", "ARBs", True),
        ("drug 5 mg", "drug 5.0 mg", True),
        ("ARB", "ACE", False),
    ],
)
def test_names_that_differ_slightly_are_questioned_unless_a_trial_has_both(
    first, second, is_questioned
):
    apart = [("placebo", first), ("placebo", second)]
    assert ("spell them alike" in warnings_of(pairs(*apart))) == is_questioned
    assert not warnings_of(pairs(*apart, (first, second)))


@pytest.mark.parametrize(
    ("designs", "reference"),
    [
        ([("A", "B"), ("B", "Usual care")], "Usual care"),
        ([("A", "B"), ("B", "C")], "B"),
        ([("standard care", "B"), ("standard care", "B"), ("B", "placebo")], "placebo"),
        ([(10, 2), (10, 3)], "2"),
        ([("Drug ", "PLACEBO"), ("drug", "placebo"), ("both", "placebo")], "PLACEBO"),
    ],
)
def test_the_default_reference(designs, reference):
    treatments = ed.Network(pairs(*designs), **COUNTS)._outline()["odds_ratio"]["strategy"].values
    assert (treatments[0], len(treatments)) == (reference, 3)


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (changed("events", 3, 9999), {}, "row 4, column 'events'.* more than the people"),
        (changed("events", 3, 2.5), {}, "not a whole number"),
        (changed("events", 3, None), {}, "has no value"),
        (changed("treatment", 3, ""), {}, "has no label"),
        (changed("total", 3, 0), {}, "must be over 0"),
        (changed("years", 3, 0), {"time": "years"}, "is no follow-up"),
        (changed("dose", 3, 99), {"covariates": "dose"}, "row 4.* one value for a whole study"),
        (trials().assign(dose=3), {"covariates": "dose"}, "cannot be told apart"),
        (trials().assign(study=range(22)), {}, "no study with two arms"),
        (trials().assign(study=1).iloc[[0] * 31], {}, "over 30 rows"),
        (trials().assign(treatment="A"), {}, "2 to 100 treatments"),
        (trials(), {"reference": "placbo"}, "Did you mean 'placebo'"),
        (trials(), {"total": None}, "Give events with total"),
        (trials(), {"se": "se"}, "'se' cannot be used so"),
        (trials(), {"total": "events"}, "given for two arguments"),
        (trials(), {"estimate": "mean", "se": "se"}, "Say what 'mean' holds"),
        (trials(), DIFFERENCES | {"estimate": "mean"}, "One network has one scale"),
        (trials(), {"estimate": "mean", "se": "se", "measure": "log_odds_ratio"}, "has both"),
        (trials(), {"effects": "fixed", "prior": ed.priors.Effects(scale=1)}, "no heterogeneity"),
        (trials(), {"splits": [("A", "A")]}, "cannot be split"),
        (pairs("AB", "AC"), {"splits": [("A", "B")]}, "cannot be split"),
    ],
)
def test_faults_in_arms_are_refused(table, arguments, message):
    with pytest.raises(ed.InputError, match=message):
        ed.Network(table, **COUNTS | arguments)


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (changed("study", 1, "S 1"), {}, "one arm, .* left out: 's1', 'S 1'"),
        (pd.concat([trials(), trials().iloc[[10]]]), {}, "'s6': a treatment has several rows"),
        (trials().replace({"study": {"s3": "s2"}}), {}, "separate trials separate names"),
        (pd.concat([trials(), trials()[:2].assign(study="again")]), {}, "same results"),
        (trials(), {"total": None, "time": "years"}, "If it is the trial's length, give total"),
        (
            trials().eval("mean_years = years + total / 1000"),
            {"total": None, "time": "mean_years"},
            "seems to be a length of follow-up",
        ),
        (trials().eval("py = total * years"), {"time": "py"}, "leave total out"),
        (trials(), {"covariates": "dose", "reference": "A"}, "If 'placebo' is the control"),
        (
            trials().assign(
                risk=lambda t: (t.events / t.total).groupby(t.study).transform("first")
            ),
            {"covariates": "risk"},
            "regression to the mean",
        ),
        (
            trials().rename(columns={"se": "SD"}),
            {"events": None, "total": None, "mean": "mean", "se": "SD"},
            "read as the standard error of the mean",
        ),
    ],
)
def test_doubtful_arms_are_questioned(table, arguments, message):
    assert pd.Series(warnings_of(table, COUNTS | arguments)).str.contains(message).item()


def published(**changes):
    table = pd.DataFrame({"study": [1, 1, 2, 2], "treatment": ["placebo", "A", "A", "B"]})
    table = table.assign(hr=[1, 0.8, None, 0.5], low=[None, 0.64, None, 0.25])
    return table.assign(high=[None, 1, None, 1]).assign(**changes)


def test_a_comparators_row_may_be_blank_or_hold_a_ratio_of_one():
    arms = ed.Network(published(), **RATIOS)._outline().tables()["arms"]
    by_arm = arms.set_index(["study", "strategy"])
    assert by_arm["observed"][[("1", "A"), ("2", "B")]].tolist() == pytest.approx(
        np.log([0.8, 0.5])
    )
    assert by_arm["se"]["2", "B"] == pytest.approx(np.log(2) / 1.959964)


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        (published(hr=[None, -0.2, None, 0.5]), RATIOS, "give measure='log_hazard_ratio'"),
        (published(hr=[None, 1.8, None, 0.5]), RATIOS, "row 2.* not between its two limits"),
        (published(low=[None, None, None, 0.25]), RATIOS, "row 2.* no standard error or limits"),
        (published().iloc[1:], RATIOS, "needs one row for its comparator"),
        (as_contrasts(trials()).iloc[[0, 0, 1]], AGAINST, "has one pair twice"),
        (
            as_contrasts(trials()).assign(comparator_se=9),
            AGAINST | {"comparator_se": "comparator_se"},
            "'s6' has standard errors that no arms could give",
        ),
    ],
)
def test_faults_in_contrasts_are_refused(table, columns, message):
    with pytest.raises(ed.InputError, match=message):
        ed.Network(table, **columns)


def test_doubtful_contrasts_are_questioned():
    assert "far from the middle" in warnings_of(published(low=[None, 0.3, None, 0.25]), RATIOS)
    as_logs = RATIOS | {"measure": "log_hazard_ratio"}
    assert "may hold the ratios" in warnings_of(published(hr=[None, 0.8, None, 0.6]), as_logs)
    assert "'s6', 's9' share an arm" in warnings_of(as_contrasts(trials()), AGAINST)
    loop = pd.DataFrame(
        {"treatment": list("BCC"), "comparator": list("ABA"), "study": 1, "se": 0.2}
    )
    assert not warnings_of(loop.assign(estimate=[1, 1, 2]), AGAINST)
    assert "do not add up" in warnings_of(loop.assign(estimate=[1, -1, 2]), AGAINST)


def test_nothing_is_called_best_until_the_direction_is_stated():
    unstated, higher = (
        ed.Network(trials(), **COUNTS, better=way)._outline() for way in (None, "higher")
    )
    assert not {"sucra", "probability_best"} & set(unstated.tables()["ranks"])
    np.testing.assert_array_equal(higher["rank"], 5 - unstated["rank"])


def test_names_stay_text_in_every_figure():
    table = trials().replace({"A": "$x^$ _dose", "s1": r"$\bad{$"})
    fit = ed.Network(table, **COUNTS, inconsistency=True)._outline()
    for kind in fit.plots[:6]:
        assert fit.plot(kind)._repr_png_().startswith(b"\x89PNG")


def test_a_standard_error_must_agree_with_the_limits_beside_it():
    with pytest.raises(ed.InputError, match="row 4.* does not agree with the row's limits"):
        ed.Network(published(se=[None, 0.114, None, 0.177]), **RATIOS, se="se")


@pytest.mark.parametrize(("name", "suspected"), [("OR", "odds ratios"), ("log_hr", "logarithms")])
def test_a_column_named_for_another_measure_is_questioned(name, suspected):
    table = published().rename(columns={"hr": name})
    assert f"may hold {suspected}" in warnings_of(table, RATIOS | {"estimate": name})


def test_contrasts_that_share_their_treatment_have_their_own_errors_and_covariance():
    table = pd.DataFrame({"study": 1, "treatment": "placebo", "comparator": ["a", "b"]})
    table = table.assign(estimate=1, se=[0.5, 0.13**0.5], own=[0.4, 0.2])
    model = ed.Network(table, **AGAINST, comparator_se="own")
    arms = model._design.arms
    errors = dict(zip(np.array(arms.treatments)[arms.treatment_of], arms.size**-0.5, strict=True))
    assert errors == pytest.approx({"placebo": 0.3, "a": 0.4, "b": 0.2})
    assert not model._warnings
