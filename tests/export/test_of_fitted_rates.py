"""Transition probabilities straight from a fit of rates."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import epidraws as ed

from support.environment import ROOT

SAVED = ROOT / "tests/saved/format1-pymc5"


@pytest.mark.parametrize("cycle_length", ["1/12", "1 month", str(1 / 12)])
def test_each_band_has_its_probability_for_the_cycle(fit, tmp_path, cli, cycle_length):
    fit.save(tmp_path / "fit.nc")
    options = ["--cycle-length", cycle_length, "--states", "well,ill", "--draws", 100]
    assert cli("export", tmp_path, "--out", tmp_path / "out", *options)[0] == 0
    table = pd.read_csv(tmp_path / "out/transitions.csv")
    assert list(table) == ["draw", "age_group", "from", "to", "probability"]
    onset = table[(table["from"] == "well") & (table["to"] == "ill")]
    onset = onset.pivot(index="draw", columns="age_group", values="probability")
    np.testing.assert_allclose(
        onset, -np.expm1(-fit["rate"].values[onset.index - 1] / 12), rtol=1e-12
    )
    assert (table.loc[table["from"] == "ill", "probability"] % 1 == 0).all()


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_a_multi_state_fit_s_rates_compete(tmp_path):
    fit = ed.load(SAVED / "multi_state.nc")
    fit.export(tmp_path, "parquet", cycle_length=2)
    table = pd.read_parquet(tmp_path / "transitions.parquet").query("draw == 3")
    states = list(dict.fromkeys(table["from"]))
    rates = pd.DataFrame(0.0, states, states)
    for move, rate in fit.rates().items():
        rates.loc[move] = rate[2].item()
    expected = expm(2 * (rates - np.diag(rates.sum(axis=1))))
    np.testing.assert_allclose(table["probability"], expected.ravel(), atol=1e-13)


def test_a_stratum_with_no_data_has_no_matrix(tmp_path):
    counts = pd.DataFrame(
        {"sex": ["f", "f", "m"], "area": ["a", "b", "a"], "cases": [30, 40, 50], "years": 1000}
    )
    fit = ed.Incidence(counts, events="cases", time="years", by=["sex", "area"]).fit(
        seed=1, progress=False
    )
    fit.export(tmp_path, "csv", cycle_length=1, sex="male", draws=1)
    table = pd.read_csv(tmp_path / "transitions.csv")
    assert set(table["area"]) == {"a"}
    rate = fit["rate"].sel(sex="male", area="a")[0].item()
    assert table["probability"][0] == pytest.approx(np.exp(-rate))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"to": "xlsx"}, "if it has a cycle_length"),
        ({"to": "hesim", "cycle_length": 1}, "needs a start and a horizon"),
        ({"cycle_length": 0}, "positive number of years"),
        ({"cycle_length": 1, "states": "well"}, "two ends"),
        ({"cycle_length": 1, "ages": "15-24"}, "'age_group'"),
    ],
)
def test_what_cannot_be_done_is_explained(fit, tmp_path, arguments, message):
    with pytest.raises(ed.InputError, match=message):
        fit.export(tmp_path, **arguments)
