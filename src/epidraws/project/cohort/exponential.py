"""The matrix exponential of many small generators at once, by uniformisation with squaring.

SciPy's `expm` takes several microseconds a matrix and can return tiny negative entries. Here, for a
generator Q whose fastest rate of leaving any state is r, and a step h = 1 / 2^s with r h <= 1,

    exp(Q h) = exp(-r h) * (the sum over n of ((Q + r I) h)^n / n!)

and s squarings of that give exp(Q). No entry of Q + r I is negative, so neither is any term.

The time spent in each state, which is the integral of exp(Q t) over the cycle, is the upper right
block of the exponential of [[Q, I], [0, 0]].

Rates are for a cycle, as (group, move, draw). A group is one age in one stratum, and its draws
share r. `sources` and `targets` are the state that each move leaves, and the one that it leads to.
"""

import math
from typing import NamedTuple

import numpy as np

# A term of the series that is under this is lost in the rounding of a sum near 1.
_NEGLIGIBLE = 1e-17
# People are moved in a single step of up to this r. Beyond it, squaring a matrix is quicker.
_FASTEST_IN_ONE_STEP = 8.0
_MOST_TERMS = 48
# For each n, the greatest r h at which the terms after the nth are negligible.
_REACH = np.array([(_NEGLIGIBLE * math.factorial(n)) ** (1 / n) for n in range(1, _MOST_TERMS + 1)])


class _Shifted(NamedTuple):
    """The sparse matrix (Q + r I) h, whose series is summed.

    Attributes:
        diagonal, off_diagonal: As (group, state, draw), and (group, move, draw).
        shift: Each group's r h.
    """

    diagonal: np.ndarray
    off_diagonal: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    shift: np.ndarray


def exponentiate(
    rates: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    size: int,
    with_exposure: bool,
    is_large: bool = False,
) -> np.ndarray:
    """Transition probabilities over one cycle, as (group, from, to, draw).

    Args:
        size: The number of states.
        with_exposure: Append `size` columns, with the expected share of the cycle in each state.
        is_large: Whether there is enough work, over all the calls, to pay for compiled code.
    """
    groups, _, draws = rates.shape
    unit = _shifted(rates, sources, targets, size)
    squarings = np.ceil(np.log2(np.maximum(unit.shift, 1))).astype(int)
    step = (0.5**squarings)[:, None, None]
    shifted = _Shifted(
        unit.diagonal * step, rates * step, sources, targets, unit.shift * step.ravel()
    )
    if with_exposure:
        shifted = _with_exposure(shifted, step)
    columns = shifted.diagonal.shape[1]
    identity = np.broadcast_to(np.eye(size, columns)[:, :, None], (groups, size, columns, draws))
    matrix = _times_exponential(identity.copy(), shifted, is_large)
    for done in range(squarings.max()):
        matrix[squarings > done] = _squared(matrix[squarings > done])
    # Rounding must not carry a probability or a share past 1.
    return np.asarray(np.minimum(matrix, 1, out=matrix))


def move_people(
    people: np.ndarray, rates: np.ndarray, sources: np.ndarray, targets: np.ndarray, is_large: bool
) -> np.ndarray | None:
    """people @ exp(Q), as (group, state, draw), for the work of one row of that matrix.

    It is None if some rate is too fast to be taken in one step.
    """
    shifted = _shifted(rates, sources, targets, people.shape[1])
    if shifted.shift.max() > _FASTEST_IN_ONE_STEP:
        return None
    return _times_exponential(people[:, None].copy(), shifted, is_large)[:, 0]


def _shifted(rates: np.ndarray, sources: np.ndarray, targets: np.ndarray, size: int) -> _Shifted:
    """For a step of one whole cycle."""
    exit_rates = np.zeros((len(rates), size, rates.shape[2]))
    for move, source in enumerate(sources):
        exit_rates[:, source] += rates[:, move]
    fastest = exit_rates.max(axis=(1, 2))
    diagonal = np.subtract(fastest[:, None, None], exit_rates, out=exit_rates)
    return _Shifted(diagonal, rates, sources, targets, fastest)


def _with_exposure(shifted: _Shifted, step: np.ndarray) -> _Shifted:
    """Each state gets a twin, which nobody leaves, and which gains the time that is spent in it."""
    shape, states = shifted.diagonal.shape, np.arange(shifted.diagonal.shape[1])
    shift = np.broadcast_to(shifted.shift[:, None, None], shape)
    return _Shifted(
        diagonal=np.concatenate([shifted.diagonal, shift], axis=1),
        off_diagonal=np.concatenate([shifted.off_diagonal, np.broadcast_to(step, shape)], axis=1),
        sources=np.concatenate([shifted.sources, states]),
        targets=np.concatenate([shifted.targets, len(states) + states]),
        shift=shifted.shift,
    )


def _times_exponential(rows: np.ndarray, shifted: _Shifted, is_large: bool) -> np.ndarray:
    """rows @ exp(Q h), in place of `rows`, which are (group, row, state, draw)."""
    # An exposure has one power of r h fewer in each term than a probability has, so one is added.
    terms = _REACH.searchsorted(shifted.shift) + 1
    if is_large:
        from epidraws.project.cohort.series import sum_series  # numba is slow to import.

        sum_series(rows, *shifted, terms)
        return rows
    term = rows
    for order in range(1, terms.max() + 1):
        following = term * shifted.diagonal[:, None]
        for move, (source, target) in enumerate(zip(shifted.sources, shifted.targets, strict=True)):
            following[:, :, target] += term[:, :, source] * shifted.off_diagonal[:, None, move]
        following *= 1 / order
        rows += following
        term = following
    rows *= np.exp(-shifted.shift)[:, None, None, None]
    return rows


def _squared(matrix: np.ndarray) -> np.ndarray:
    """From probabilities P and exposure E over a step to P P and E + P E, over two steps."""
    size = matrix.shape[1]
    squared: np.ndarray = np.einsum("gimd,gmjd->gijd", matrix[:, :, :size], matrix)
    squared[:, :, size:] += matrix[:, :, size:]
    # Squaring doubles the rounding error in a row's sum, which stiff rates would compound.
    squared[:, :, :size] /= squared[:, :, :size].sum(axis=2, keepdims=True)
    return squared
