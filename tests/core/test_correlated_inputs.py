"""Correlated estimates, a row from counts of moves, and a probability over another interval."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed
from epidraws.inputs import Dirichlet, MultivariateNormal, measured, sample

MEANS = {"a": 1.0, "b": -200.0, "c": 0.003}
ERRORS = np.array([0.5, 40, 0.001])
CORRELATION = np.array([[1, -0.8, 0.3], [-0.8, 1, 0], [0.3, 0, 1]])
COVARIANCE = CORRELATION * np.outer(ERRORS, ERRORS)
LOWER = np.linalg.cholesky(COVARIANCE)
DRAWS = 40_000


def triangle(matrix):
    return [row[: number + 1] for number, row in enumerate(matrix.tolist())]


@pytest.mark.parametrize(
    "stated",
    [
        {"covariance": COVARIANCE},
        {"covariance": triangle(COVARIANCE)},
        {"covariance": pd.DataFrame(COVARIANCE, list("abc"), list("abc")).iloc[::-1, [1, 2, 0]]},
        {"cholesky": LOWER},
        {"cholesky": LOWER.T},
        {"cholesky": triangle(LOWER)},
    ],
)
def test_every_way_to_state_the_matrix_gives_its_means_errors_and_correlations(stated):
    draws = sample({"x": MultivariateNormal(means=MEANS, **stated)}, seed=1, draws=DRAWS)["x"]
    scores = (draws.values - list(MEANS.values())) / ERRORS
    assert np.abs(scores.mean(axis=0)).max() < 4 / np.sqrt(DRAWS)
    # A product of two standard normals has an sd of at most sqrt(2).
    assert np.abs(scores.T @ scores / DRAWS - CORRELATION).max() < 4 * np.sqrt(2 / DRAWS)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"covariance": LOWER}, "not symmetric"),
        ({"cholesky": COVARIANCE}, "is triangular"),
        ({"covariance": [[1], [0.9, 1], [0.9, -0.9, 1]]}, "not positive definite"),
        ({"covariance": [[1, 0], [0, 1]]}, "3 rows of 3"),
        ({"cholesky": pd.DataFrame(LOWER, list("cba"), list("cba"))}, "one order"),
        ({}, "either covariance or cholesky"),
    ],
)
def test_a_matrix_that_is_not_what_it_is_called_is_refused(stated, message):
    with pytest.raises(ed.InputError, match=message):
        MultivariateNormal(means=MEANS, **stated)


def test_a_dirichlet_is_a_whole_row():
    row = sample({"row": Dirichlet(counts={"dead": 10, "well": 70, "ill": 20})}, seed=1)["row"]
    model = ed.Markov(["well", "ill", "dead"], probabilities={"well": row})
    final = model.project("well", cycles=1)["final"]
    assert np.allclose(final.values, row.sel(to=["well", "ill", "dead"]).values)


def test_a_probability_goes_to_another_interval_and_is_not_converted_twice():
    monthly = measured(30, "probability", per=100, interval="5 years", to_interval="1 month")
    assert monthly.item() == pytest.approx(1 - 0.7 ** (1 / 60))
    model = ed.Markov(["well", "ill"], probabilities={("well", "ill"): monthly})
    assert model.project("well", years=5)["final"].sel(state="ill").item() == pytest.approx(0.3)
    with pytest.raises(ed.InputError, match="interval is stated"):
        measured(0.3, "probability", to_interval="1 year")


def test_a_study_file_has_all_three(tmp_path):
    (tmp_path / "study.toml").write_text("""
        title = "Invented"
        [inputs]
        from_ill = { distribution = "dirichlet", counts = { ill = 3e8, dead = 1e8 } }
        terms = { distribution = "multivariate_normal", means = { a = 1, b = 2 }, covariance = [[1], [-1, 1]] }
        [projections.cohort]
        states = ["well", "ill", "dead"]
        start = "well"
        cycles = 2
        probabilities.well = { distribution = "dirichlet", counts = { well = 5e8, ill = 5e8 } }
        probabilities.ill = "from_ill"
        [results]
        dead = { projection = "cohort", quantity = "final", select = { state = "dead" } }
        ratio = { exp = { input = "terms", sum_over = "term" } }
        risk = { number = 0.19, measure = "probability", interval = "2 years", to_interval = "1 year" }
    """)  # noqa: E501
    results = ed.run(tmp_path / "study.toml", progress=False)
    assert np.allclose(results["dead"], 0.125, atol=1e-4)
    assert np.allclose(results["ratio"], np.exp(3))
    assert results["risk"].item() == pytest.approx(0.1)


def test_a_labelled_array_of_covariances_is_read_by_its_labels():
    covariance = xr.DataArray([[9.0, 1], [1, 1]], {"i": ["b", "a"], "j": ["b", "a"]})
    stated = ed.inputs.MultivariateNormal(means={"a": 1, "b": 2}, covariance=covariance)
    assert stated.covariance == [[1, 1], [1, 9]]
