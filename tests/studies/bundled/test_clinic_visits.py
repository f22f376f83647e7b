"""`clinic-visits`, from its simulated file to exported matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import epidraws as ed

from support.bundled_studies import data_script

pytestmark = pytest.mark.slow


def test_the_visits_give_their_rates_and_those_give_the_exported_matrices(cli, tmp_path):
    results = ed.run("clinic-visits", tmp_path / "results", progress=False)
    fit, truth = results.fits["visits"], data_script("simulate_visits.py")
    names = ("worsening", "improvement", "progression", "excess_death", "death")
    draws = np.column_stack([*(fit[name] for name in names), fit["covariate_ratio"].squeeze()])
    true = np.hstack([*(truth[name.upper()] for name in names), [truth["TREATMENT_RATIO"]] * 2])
    z = (np.log(draws).mean(axis=0) - np.log(true)) / np.log(draws).std(axis=0)
    assert (np.abs(z) < 3.3).all()  # Nine estimates all pass this in 99 data sets of 100.

    options = ["--to", "csv", "--draws", "5", "--out", tmp_path / "matrices"]
    assert cli("export", tmp_path / "results", *options)[0] == 0
    assert "Simulated data." in (tmp_path / "matrices" / "about-csv.txt").read_text()
    exported = pd.read_csv(tmp_path / "matrices" / "transitions.csv")
    last = exported.query("draw == draw.max() and treatment == 'treated' and age == 70")
    states, rates = list(truth["STATES"]), np.zeros((4, 4))
    for move, rate in fit.rates(treatment="treated", age_group="60-74").items():
        rates[tuple(map(states.index, move))] = rate[last["draw"].iloc[0] - 1]
    matrix = last.pivot(index="from", columns="to", values="probability").reindex(
        states, columns=states
    )
    expected = linalg.expm(rates - np.diag(rates.sum(axis=1)))
    np.testing.assert_allclose(matrix.fillna(0), expected, atol=1e-10)
