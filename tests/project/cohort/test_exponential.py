"""The matrix exponential, against SciPy's."""

import numpy as np
import pytest
from scipy.linalg import expm

from epidraws.project.cohort.exponential import exponentiate


@pytest.mark.parametrize("scale", [0, 1e-9, 0.01, 1, 50, 1e6])
def test_the_exponential_matches_scipy_from_tiny_rates_to_stiff_ones(scale, rng):
    sources = np.array([0, 0, 1, 1, 2])
    targets = np.array([1, 3, 0, 2, 3])
    rates = scale * rng.lognormal(0, 2, (1, 5, 150))
    ours = exponentiate(rates, sources, targets, size=4, with_exposure=False)[0]
    assert ours.min() >= 0
    for draw in range(150):
        generator = np.zeros((4, 4))
        generator[sources, targets] = rates[0, :, draw]
        np.testing.assert_allclose(
            ours[..., draw], expm(generator - np.diag(generator.sum(axis=1))), atol=1e-9
        )
