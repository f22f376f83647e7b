"""Incremental mixture importance sampling, on a density whose answer is known."""

import numpy as np
import pytest
from scipy import special

from epidraws.inference.imis import imis


def test_imis_finds_both_modes_in_their_true_shares(rng):
    centres, shares = np.array([[-1.5, -1.0], [1.5, 1.0]]), np.array([0.25, 0.75])

    def target(point):
        log_densities = np.log(shares) - ((point - centres) ** 2).sum(axis=1) / (2 * 0.05**2)
        gradient = special.softmax(log_densities) @ (centres - point) / 0.05**2
        return special.logsumexp(log_densities), gradient

    result = imis(target, 2, 1000, rng)
    assert not result.collapsed
    error = np.sqrt(0.25 * 0.75 * (1 / result.effective + 1 / 1000))
    assert np.mean(result.points[:, 0] > 0) == pytest.approx(0.75, abs=4 * error)
