"""Users' systems of equations, and their tables of coefficients."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.simulate import RiskEquations

QUIET = {"seed": 1, "progress": False}


def test_hazards_give_their_closed_forms(custom_model):
    model = custom_model(
        'w = { form = "weibull" }\ng = { form = "gompertz" }',
        "w,intercept,-4,0\nw,shape,1.6,0\ng,intercept,-5,0\ng,shape,0.2,0\ng,(age_at_origin-40)/10,0.5,0",
    )
    patient = pd.DataFrame({"age": [63], "duration": [3]})
    result = model.simulate(patient, years=10, curves_by_person=True, **QUIET)
    duration = 3 + np.arange(1, 11)
    hazards = [
        np.exp(-4) * (duration**1.6 - 3**1.6),
        np.exp(-4) * (np.exp(0.2 * duration) - np.exp(0.6)) / 0.2,
    ]
    expected = 1 - np.exp(-np.array(hazards))
    curves = result["cumulative_incidence"][:2]
    assert (abs(curves - expected) < 4 * np.sqrt(expected * (1 - expected) / 200_000)).all()
    np.testing.assert_allclose(result["cumulative_incidence_by_person"][0, :2], curves)


def test_a_hazard_since_an_event_waits_for_it(custom_model):
    forms = 'a = { form = "logistic" }\nd = { form = "weibull", fatal = true, since = "a" }'
    model = custom_model(forms, "a,intercept,-50,0\nd,intercept,0,0\nd,shape,1,0")
    assert not model.simulate(pd.DataFrame({"age": [50]}), years=5, **QUIET)["risk"].any()


@pytest.mark.parametrize(
    ("form", "term", "message"),
    [
        ("", "log(duration)", "can be 0"),
        ("", "kind", "holds labels"),
        (", scale = 2", "age", "for linear paths"),
        (', when = ["b.this_year"]', "age", "Put it after"),
    ],
)
def test_equations_that_would_mislead_are_refused(custom_model, form, term, message):
    forms = f'a = {{ form = "logistic"{form} }}\nb = {{ form = "logistic", when = ["age"] }}'
    with pytest.raises(ed.InputError, match=message):
        custom_model(
            forms,
            f"a,intercept,0,0\na,{term},1,0\nb,intercept,0,0",
            'columns.kind.levels = ["x", "y"]',
        )


def test_a_users_joint_draws_replace_the_coefficients(ukpds, cohort):
    table = ukpds.coefficients.drop(columns="se")
    is_death_intercept = (table.equation == "other_death") & (table.term == "intercept")
    deadly = table.assign(coefficient=table.coefficient + np.where(is_death_intercept, 50, 0))
    both = pd.concat([table.assign(draw=1), deadly.assign(draw=2)[::-1]])
    result = RiskEquations("ukpds", coefficients=both).simulate(cohort, replicates=2, **QUIET)
    usual = ukpds.simulate(cohort, replicates=2, **QUIET)
    np.testing.assert_allclose(result.unadjusted("life_years"), [usual["life_years"], 0.5])
    with pytest.raises(ed.InputError, match="every draw needs all"):
        RiskEquations("ukpds", coefficients=both[1:])


def test_an_intercept_may_be_spelt_as_r_prints_it(ukpds):
    users_table = ukpds.coefficients.replace(
        {"term": {"intercept": "(Intercept)", "shape": "Shape"}}
    )
    read = RiskEquations("ukpds", coefficients=users_table).coefficients
    pd.testing.assert_frame_equal(read, ukpds.coefficients)


def test_a_model_of_paths_alone_is_refused(custom_model):
    with pytest.raises(ed.InputError, match="has no event"):
        custom_model('z = { form = "linear" }', "z,intercept,1,0", "columns.z.plausible = [0.5, 9]")
