"""Treatments: their gains, their units and their costs."""

import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.simulate import Treatment

QUIET = {"seed": 1, "progress": False}


def test_a_treatment_that_does_nothing_gains_exactly_nothing_and_one_that_works_is_decided_on(
    uncertain_run,
):
    strategies = {
        "usual": Treatment(),
        "sham": Treatment(shifts={"hba1c": 0}),
        "drug": Treatment(shifts={"hba1c": -1}, yearly_cost=300),
    }
    result = uncertain_run(strategies=strategies, draws=20)
    assert not result["incremental_qalys"].sel(strategy="sham").any()
    icers = ed.Decision(result["cost"], result["qalys"]).icers().set_index("strategy")
    gain = result["incremental_qalys"].sel(strategy="drug").mean()
    assert icers.icer["drug"] == pytest.approx(300 * result["life_years"][:, 2].mean() / gain)


def test_a_shift_must_state_its_unit_where_there_are_two(ukpds, cohort):
    def gain(table, unit, **treatment):
        strategies = {"usual": Treatment(), "drug": Treatment(**treatment)}
        result = ukpds.simulate(table, units=unit, strategies=strategies, replicates=20, **QUIET)
        return result["incremental_qalys"].item()

    users_table = cohort.assign(hba1c=(cohort.hba1c - 2.152) / 0.09148)
    with pytest.raises(ed.InputError, match="in mmol/mol, like the table, or in percent"):
        gain(users_table, "mmol/mol", shifts={"hba1c": -1})
    expected = gain(cohort, None, shifts={"hba1c": -1})
    assert expected > 0
    for shift, unit in ((-1, "percent"), (-1 / 0.09148, "mmol/mol")):
        assert gain(users_table, "mmol/mol", shifts={"hba1c": shift}, units=unit) == pytest.approx(
            expected
        )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"strategies": {"a": Treatment(shifts={"hba1c": -11})}}, "past its limits.*percent"),
        (
            {
                "strategies": {"a": Treatment(yearly_cost=1)},
                "outcomes": {"costs": ed.Outcome(start=1)},
            },
            "not into 'costs'",
        ),
    ],
)
def test_a_shift_in_another_unit_or_a_cost_that_goes_elsewhere_is_warned_of(
    ukpds, cohort, settings, message
):
    with pytest.warns(EpidrawsWarning, match=message):
        ukpds.simulate(cohort[:3], replicates=2, **settings, **QUIET)
