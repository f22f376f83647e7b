"""A surface's cohorts in a plain loop, with SciPy's matrix exponential."""

import numpy as np
from scipy.linalg import expm


def one_year(shares, rates, mortality=0.0, ratios=1.0, arrivals=0.0):
    """The closing shares. `rates` are by (source, target), and the last target is death."""
    states = len(shares)
    generator = np.zeros((states, states + 1))
    for (source, target), rate in rates.items():
        generator[source, target] = rate
    other_causes = max(mortality - shares @ generator[:, -1], 0) / np.sum(ratios * shares)
    leaving = generator.sum(axis=1) + ratios * other_causes - arrivals
    survivors = shares @ expm(generator[:, :-1] - np.diag(leaving))
    return survivors / survivors.sum()


def assert_gradient(density, point):
    slopes = [
        (density.evaluate(point + step)[0] - density.evaluate(point - step)[0]) / 2e-5
        for step in 1e-5 * np.eye(density.size)
    ]
    np.testing.assert_allclose(density.evaluate(point)[1], slopes, rtol=1e-5, atol=1e-4)
