"""People are neither lost nor counted twice where their strata or age bands meet others."""

import operator

import numpy as np
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import by, measured, product
from epidraws.trees import Condition, Tree

from support.helpers import share, three_states

HEAD_COUNTS = {"40-44": 1000, "45-49": 2000}


def each_age(value, ages=range(40, 50)):
    """The same value at each single year of age."""
    return by(age=dict.fromkeys(ages, value))


def people_at_start(result):
    return float(result["trace"].isel(time=0).sum())


def test_a_stratum_that_one_state_lacks_keeps_its_people():
    start = {
        "well": by(region={"north": 500, "south": 300}),
        "ill": by(region={"north": 50, "south": 30, "east": 20}),
    }
    with pytest.warns(EpidrawsWarning, match="start in 'well' has no region 'east'"):
        assert people_at_start(three_states().project(start, years=1)) == 900


def test_entrants_join_a_stratum_that_the_start_lacks():
    entrants = {"well": by(sex={"female": 50, "male": 50})}
    with pytest.warns(EpidrawsWarning, match="has no sex 'male'"):
        result = three_states().project({"well": by(sex={"F": 500})}, entrants=entrants, years=1)
    assert people_at_start(result) == 600


def test_a_start_is_copied_in_silence_only_into_alternatives():
    def project(dim, **settings):
        entrants = {"well": by(dim, {"a": 50, "b": 50})}
        return three_states().project({"well": 1000}, entrants=entrants, years=1, **settings)

    with pytest.warns(EpidrawsWarning, match="not given by sex, as the entrants are"):
        project("sex")
    assert (
        people_at_start(project("strategy"))
        == people_at_start(project("plan", alternatives="plan"))
        == 2100
    )


def test_printing_says_that_each_stratum_has_the_whole_start():
    result = three_states(by(sex={"female": 0.1, "male": 0.2})).project({"well": 1000}, years=1)
    assert "Each label of 'sex' has the whole start" in repr(result)


@pytest.mark.parametrize(
    "multiply", [product, operator.mul, lambda left, right: right * left, np.multiply]
)
def test_stated_people_are_split_across_finer_bands(multiply):
    cases = multiply(measured(by(age=HEAD_COUNTS), "people"), each_age(0.1))
    np.testing.assert_allclose(cases, [20] * 5 + [40] * 5)
    assert people_at_start(three_states().project({"well": cases}, years=1)) == pytest.approx(300)


@pytest.mark.parametrize("multiply", [product, operator.mul])
@pytest.mark.parametrize(
    "use",
    [
        lambda people: three_states().project({"well": people}, years=1),
        lambda people: three_states().project({"well": 0 + people / 2}, years=1),
        lambda people: three_states().project("well", age=40, entrants={"well": people}, years=1),
        lambda people: Tree(Condition("flu", cost=1)).evaluate(cases=people),
    ],
)
def test_copied_head_counts_are_refused_wherever_they_are_used_as_people(multiply, use):
    with pytest.raises(ed.InputError, match="age bands split.*measured"):
        use(multiply(by(age=HEAD_COUNTS), each_age(0.1)))


def test_a_sum_of_copied_head_counts_is_questioned():
    copied = product(by(age=HEAD_COUNTS), each_age(0.1))
    for sum_over_ages in (copied.sum, lambda: np.sum(copied), lambda: copied.sum("age")):
        with pytest.warns(EpidrawsWarning, match="counted again"):
            sum_over_ages()


def test_shares_of_a_population_are_split_if_stated_and_questioned_if_not():
    shares = by(age={"40-44": 0.4, "45-49": 0.6})
    stated = product(measured(shares, "people"), each_age(0.9), 1000)
    assert people_at_start(three_states().project({"well": stated}, years=1)) == pytest.approx(900)
    with pytest.warns(EpidrawsWarning, match="counted again"):
        three_states().project({"well": product(shares, each_age(0.9), 1000)}, years=1)


def test_a_prevalence_by_band_rightly_applies_to_people_by_single_age():
    prevalence = by(age={"40-44": 0.1, "45-49": 0.2})
    for start in (prevalence * each_age(0.5) * each_age(200), prevalence * each_age(100)):
        assert people_at_start(three_states().project({"ill": start}, years=1)) == pytest.approx(
            150
        )


def test_women_by_band_beside_men_by_single_age():
    stated = by(sex={"female": measured(by(age=HEAD_COUNTS), "people"), "male": each_age(300)})
    assert people_at_start(three_states().project({"well": stated}, years=1)) == pytest.approx(6000)
    unstated = by(sex={"female": by(age=HEAD_COUNTS), "male": each_age(300)})
    with pytest.raises(ed.InputError, match="age bands split"):
        three_states().project({"well": unstated}, years=1)
    with pytest.warns(EpidrawsWarning, match="copied into each of several ages"):
        three_states().project({"well": by(sex={"f": each_age(1), "m": 3000})}, years=1)


def test_stated_people_start_a_projection_by_band_and_are_never_cut_off_in_silence():
    people = measured(by(age=HEAD_COUNTS), "people")
    result = three_states(by(age={"40-44": 0, "45+": 1})).project({"well": people}, years=1)
    assert share(result, "ill") == pytest.approx(2000 * (1 - np.exp(-1)))
    with pytest.warns(EpidrawsWarning, match="leaves out '45-49'"):
        product(people, by(age={"15-44": 0.1}))
    with pytest.raises(ed.InputError, match="'45\\+' cannot be split"):
        measured(by(age={"45+": 10}), "people") * by(age={"45-49": 0.1, "50+": 0.2})


def test_people_are_shared_out_between_the_sexes_and_not_copied_into_each():
    people = measured(1000, "people")
    shared_out = people * by(sex={"female": 0.6, "male": 0.4})
    assert people_at_start(three_states().project({"well": shared_out}, years=1)) == 1000
    with pytest.warns(EpidrawsWarning, match="counted again in each"):
        three_states().project({"ill": people * by(sex={"female": 0.1, "male": 0.2})}, years=1)


@pytest.mark.parametrize("stated", [measured(0.01, "rate"), measured(10, "cost")])
def test_a_stated_factor_does_not_hide_copied_head_counts(stated):
    with pytest.warns(EpidrawsWarning, match="counted again"):
        product(by(age=HEAD_COUNTS), stated, each_age(0.1)).sum()


def test_a_stated_total_is_split_with_its_shares_or_they_are_questioned():
    everyone = measured(1000, "people")
    shares = by(age={"40-44": 0.4, "45-49": 0.6})
    assert product(everyone, shares, each_age(0.9)).sum() == pytest.approx(900)
    with pytest.warns(EpidrawsWarning, match="counted again"):
        three_states().project({"well": product(shares, each_age(0.9), everyone)}, years=1)


@pytest.mark.parametrize(
    "calculate",
    [
        lambda heads: heads.dot(each_age(0.1)),
        lambda heads: (heads * each_age(0.1)).cumsum("age"),
        lambda heads: each_age(20) / heads,
    ],
)
def test_other_uses_of_copied_head_counts_are_questioned(calculate):
    with pytest.warns(EpidrawsWarning, match="copied into finer ones"):
        calculate(by(age=HEAD_COUNTS))
