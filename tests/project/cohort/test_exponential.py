"""The matrix exponential, against SciPy's, in NumPy and compiled."""

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import expm

import epidraws as ed
from epidraws.project.cohort import engine
from epidraws.project.cohort.exponential import exponentiate, move_people

SOURCES, TARGETS = np.array([0, 0, 1, 1, 2]), np.array([1, 3, 0, 2, 3])


def generator(rates):
    matrix = np.zeros((4, 4))
    matrix[SOURCES, TARGETS] = rates
    return matrix - np.diag(matrix.sum(axis=1))


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("scale", [0, 1e-9, 0.01, 1, 50, 1e6])
def test_the_exponential_matches_scipy_from_tiny_rates_to_stiff_ones(scale, is_large, rng):
    # The second group's rates are small, whatever the first's are.
    rates = np.array([scale, 0.001])[:, None, None] * rng.lognormal(0, 2, (2, 5, 150))
    ours = exponentiate(rates, SOURCES, TARGETS, 4, with_exposure=True, is_large=is_large)
    assert ours.min() >= 0
    for group, draw in np.ndindex(2, 150):
        with_exposure = np.block(
            [[generator(rates[group, :, draw]), np.eye(4)], [np.zeros((4, 8))]]
        )
        np.testing.assert_allclose(ours[group, ..., draw], expm(with_exposure)[:4], atol=1e-9)


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("fastest", [0, 1e-6, 0.1, 3.9])
def test_people_move_as_the_matrix_would_move_them(fastest, is_large, rng):
    rates, people = rng.uniform(0, fastest, (3, 5, 130)), rng.uniform(0, 1000, (3, 4, 130))
    moved = move_people(people, rates, SOURCES, TARGETS, is_large)
    for group, draw in np.ndindex(3, 130):
        exact = people[group, :, draw] @ expm(generator(rates[group, :, draw]))
        np.testing.assert_allclose(moved[group, :, draw], exact, rtol=1e-12)


@pytest.mark.parametrize("typical_rate", [0.05, 20])
def test_a_population_is_the_same_in_chunks_with_or_without_matrices(
    typical_rate, rng, monkeypatch
):
    labels = {"sex": ["female", "male"], "age": range(12)}
    onset = xr.DataArray(rng.gamma(20, typical_rate / 20, (60, 2, 12)), labels, ("draw", *labels))
    trend = ed.inputs.by(year={2020 + year: 0.9**year for year in range(4)})
    model = ed.Markov(
        ["well", "ill", "dead"],
        rates={("well", "ill"): ed.inputs.measured(onset, "rate"), ("ill", "dead"): 0.1 * trend},
    )

    def trace():
        start = {"well": ed.inputs.by(age=dict.fromkeys(range(2, 8), 100))}
        entrants = {"well": ed.inputs.by(age={0: 50})}
        return model.project(start, entrants=entrants, years=4, year=2020)["trace"].values

    with monkeypatch.context() as patched:
        patched.setattr(engine.Engine, "_always_forms_matrices", True)
        by_matrices = trace()
        patched.setattr(engine, "_LARGE_MATRIX", 0)
        np.testing.assert_array_equal(trace(), by_matrices)
    monkeypatch.setattr(engine, "_VALUES_A_CHUNK", 2000)
    monkeypatch.setattr(engine.Engine, "moved", lambda *_: pytest.fail("formed the matrices"))
    np.testing.assert_allclose(trace(), by_matrices, rtol=1e-12, atol=1e-12)
