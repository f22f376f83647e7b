"""The R scripts. Base R checks their tables; and the real packages run them, where installed."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import by

from support import cases
from support.r_packages import run_script
from support.varied_models import varied_projection

# The cohort, by a plain loop over the tables that the heemod script has read.
PLAIN_LOOP = """
totals <- array(0, c(n_draws, n_strategies, n_groups, length(outcomes)))
for (key in seq_len(n_draws * n_groups)) for (strategy in seq_len(n_strategies)) {
  now <- people(key, strategy, 1:n_states)
  for (time in 0:cycles) {
    for (outcome in seq_along(outcomes)) {
      place <- cbind(draw_of(key), strategy, group_of(key), outcome)
      amount <- sum(now * state_value(key, strategy, time + 1, 1:n_states, outcome))
      totals[place] <- totals[place] + amount / (1 + discount_rates[outcome])^(time * cycle_length)
    }
    now <- c(now %*% outer(1:n_states, 1:n_states, probability, key = key, strategy = strategy, time = time + 1))
  }
}
comparison <- compared_with_epidraws(totals)
write.csv(comparison, "comparison.csv", row.names = FALSE)
"""  # noqa: E501


def assert_compared_rightly(comparison, tool, projection):
    """The script's own comparison, and then its means against the projection's."""
    assert comparison["relative_difference"].max() < 1e-9
    life_years = ["life_years"] if projection.setup.rules.dead else []
    assert set(comparison["outcome"]) == {*projection.setup.discounts, *life_years}
    for _, row in comparison.iterrows():
        totals = projection[row["outcome"]]
        expected = totals.sel({dim: row[dim] for dim in totals.dims if dim != "draw"}).mean()
        assert row[tool] == pytest.approx(float(expected), rel=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_the_tables_hold_the_whole_model(tmp_path, rscript, seed):
    projection = varied_projection(seed)
    projection.export(tmp_path / "a folder", "heemod")
    assert 'stop("x' not in (tmp_path / "a folder/load-heemod.R").read_text()
    printed = rscript(f'source("a folder/load-heemod.R")\n{PLAIN_LOOP}', tmp_path)
    assert "heemod agrees with epidraws" in printed
    comparison = pd.read_csv(tmp_path / "comparison.csv", keep_default_na=False)
    assert_compared_rightly(comparison, "heemod", projection)


def test_a_changed_model_is_said_to_differ(tmp_path, rscript):
    cases.hiv().export(tmp_path, "heemod")
    printed = rscript(f'source("load-heemod.R")\ndiscount_rates[1] <- 0\n{PLAIN_LOOP}', tmp_path)
    assert "heemod DIFFERS from epidraws" in printed


def test_our_totals_are_those_of_the_selection_without_entrants(tmp_path):
    def project(start, years, **more):
        cost = ed.Outcome(states={"alive": by(age={"0-50": 10, "51+": 30})}, discount=0.03)
        return cases.dying().project(
            {"alive": by(age=start)}, years=years, year=2020, outcomes={"cost": cost}, **more
        )

    whole = project({49: 5, 50: 7}, 6, entrants={"alive": by(age={48: 2})})
    with pytest.warns(EpidrawsWarning, match="no entrants"):
        whole.export(tmp_path, "hesim", ages=50, years="2020-2022")
    totals = pd.read_csv(tmp_path / "hesim-totals.csv")["total"]
    part = project({50: 7}, 3)
    np.testing.assert_allclose(totals, [part["cost"].item(), part["life_years"].item()])


@pytest.mark.parametrize("tool", ["hesim", "heemod"])
@pytest.mark.parametrize("seed", range(12))
def test_the_real_packages_give_our_totals_for_random_models(tmp_path, tool, seed):
    projection = varied_projection(seed)
    projection.export(tmp_path, tool)
    assert_compared_rightly(run_script(tmp_path, tool), tool, projection)


@pytest.mark.parametrize("tool", ["hesim", "heemod"])
@pytest.mark.parametrize("model", ["hiv", "nobody dies", "weekly"])
def test_the_real_packages_give_our_totals_with_no_draws(tmp_path, tool, model):
    cost = {"cost": ed.Outcome(states={"ill": by(time={"0": 90, "1+": 10})}, discount=0.03)}
    states, rates = ["well", "ill", "dead"], {("well", "ill"): 0.3, ("ill", "well"): 0.1}
    projection = {
        "hiv": cases.hiv,
        "nobody dies": lambda: ed.Markov(states, rates=rates).project(
            "ill", years=1, outcomes=cost
        ),
        "weekly": lambda: ed.Markov(
            states,
            rates=rates,
            mortality=by(cycle={week: week / 500 for week in range(104)}),
            cycle_length=1 / 52,
        ).project("well", years=2, outcomes=cost),
    }[model]()
    projection.export(tmp_path, tool)
    assert_compared_rightly(run_script(tmp_path, tool), tool, projection)
