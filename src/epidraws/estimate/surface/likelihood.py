"""The likelihood of evidence: binomial for a prevalence, and Poisson for a rate.

`cases` and `size` are effective counts, which need not be whole. `is_rate` is an indicator, 1.0 or
0.0, so that one expression serves both kinds of row. `xp` is `numpy` or `pytensor.tensor`.
"""

from collections.abc import Callable
from types import ModuleType
from typing import TypeAlias

import numpy as np

from epidraws.inference.spec import Tensor

ArrayOrTensor: TypeAlias = "np.ndarray | Tensor"


def log_likelihood(
    cases: ArrayOrTensor,
    predicted: ArrayOrTensor,
    size: ArrayOrTensor,
    is_rate: ArrayOrTensor,
    xp: ModuleType,
) -> ArrayOrTensor:
    """Each row's log likelihood, without the terms that depend on the data alone.

    For a prevalence p it is cases log(p) + (size - cases) log(1 - p). For a rate r, whose `size`
    is person-years, it is cases log(r) - size r.
    """
    is_prevalence = 1 - is_rate
    # The indicator is inside the logarithm, since a rate may exceed 1.
    binomial_term = (size - cases) * xp.log1p(-predicted * is_prevalence)
    poisson_term = is_rate * size * predicted
    return cases * xp.log(predicted) + binomial_term - poisson_term


def full_log_likelihood(
    cases: ArrayOrTensor,
    predicted: ArrayOrTensor,
    size: ArrayOrTensor,
    is_rate: ArrayOrTensor,
    xp: ModuleType,
    gammaln: Callable[[ArrayOrTensor], ArrayOrTensor],
) -> ArrayOrTensor:
    """Each row's log likelihood, with the constants of the binomial or the Poisson distribution."""
    is_prevalence = 1 - is_rate
    # log(size! / (size - cases)!) and log(size ** cases). Both distributions divide by cases!.
    binomial_term = is_prevalence * (gammaln(size + 1) - gammaln(xp.maximum(size - cases, 0) + 1))
    poisson_term = is_rate * cases * xp.log(size)
    constant = poisson_term + binomial_term - gammaln(cases + 1)
    return constant + log_likelihood(cases, predicted, size, is_rate, xp)


def whole_sample_size(effective_size: np.ndarray) -> np.ndarray:
    """The nearest number of people that a binomial sample can have."""
    people: np.ndarray = np.maximum(np.round(effective_size), 1).astype(int)
    return people


def replicate_cases(
    predicted: np.ndarray,
    effective_size: np.ndarray,
    is_rate: np.ndarray,
    rng: np.random.Generator,
    size: tuple[int, ...] | None = None,
) -> np.ndarray:
    """New effective counts, for PyMC's predictive samples. PyMC's `size` is their shape."""
    people = whole_sample_size(effective_size)
    prevalence = np.where(is_rate, 0.0, predicted)
    cases = rng.binomial(people, prevalence, size) * effective_size / people
    events = rng.poisson(predicted * effective_size, size)
    return np.where(is_rate, events, cases)
