"""The patients and the models that the tests of the patient-level engine share."""

import numpy as np
import pandas as pd
import pytest

from epidraws.simulate import RiskEquations, Treatment

from support.environment import ROOT
from support.helpers import draws

QUIET = {"seed": 1, "progress": False}


@pytest.fixture(scope="module")
def cohort():
    return pd.read_csv(ROOT / "data/ukpds/synthetic_cohort.csv").iloc[::20].reset_index(drop=True)


@pytest.fixture(scope="session")
def ukpds():
    """With its coefficients held at their means."""
    return RiskEquations("ukpds", uncertain=False)


@pytest.fixture
def custom_model(tmp_path):
    """Makes a model from the lines of its equations, its coefficients and the rest of its file."""

    def make(equations, coefficients, extra=""):
        (tmp_path / "c.csv").write_text("equation,term,coefficient,se\n" + coefficients)
        (tmp_path / "e.toml").write_text(
            f'title = "t"\ncoefficients = "c.csv"\ncolumns.age.plausible = [0, 110]\n'
            f"{extra}\n[equations]\n{equations}"
        )
        return RiskEquations(tmp_path / "e.toml")

    return make


@pytest.fixture
def uncertain_run(cohort):
    """Runs the cohort with draws of the coefficients and of a treatment's cost."""

    def run(**settings):
        strategies = {
            "a": Treatment(),
            "b": Treatment(shifts={"sbp": -10, "smoker": -1}, yearly_cost=draws(np.arange(6.0))),
        }
        return RiskEquations("ukpds").simulate(
            cohort, **{"strategies": strategies, "replicates": 30, **QUIET, **settings}
        )

    return run
