"""The matrix exponential of many small generators at once.

SciPy's `expm` takes several microseconds a matrix and can return tiny negative entries. This is
uniformisation with squaring: every term is non-negative, and the inner loops run along draws.
"""

import numpy as np

from epidraws.core.machine_code import kernel

_BLOCK = 128


@kernel(nogil=True, fastmath={"contract"})
def exponentiate(
    rates: np.ndarray, sources: np.ndarray, targets: np.ndarray, size: int, with_time: bool
) -> np.ndarray:
    """From rates per cycle as (cell, transition, draw) to matrices as (cell, from, to, draw).

    `with_time` appends `size` columns: the expected share of the cycle spent in each state.
    """
    cells, count, draws = rates.shape
    width = 2 * size if with_time else size
    result = np.empty((cells, size, width, draws))
    moves, stays = np.empty((count, _BLOCK)), np.empty((size, _BLOCK))
    total, term = np.empty((size, width, _BLOCK)), np.empty((size, width, _BLOCK))
    spare = np.empty((size, width, _BLOCK))
    for cell in range(cells):
        for first in range(0, draws, _BLOCK):
            used = min(_BLOCK, draws - first)
            moves[:], stays[:] = 0.0, 0.0
            for move in range(count):
                for draw in range(used):
                    moves[move, draw] = rates[cell, move, first + draw]
                    stays[sources[move], draw] += moves[move, draw]
            fastest = stays.max()
            squarings = max(0, int(np.ceil(np.log2(fastest)))) if fastest > 1 else 0
            step = 0.5**squarings
            shift = fastest * step
            moves *= step
            stays[:] = (fastest - stays) * step
            term[:] = 0.0
            for state in range(size):
                term[state, state] = 1.0
            total[:] = term
            order, bound = 0, 1.0
            while bound > 1e-17:
                order += 1
                _advance(term, spare, moves, stays, sources, targets, shift, step, order)
                term, spare = spare, term
                total += term
                bound *= shift / max(order - 1, 1) if order > 1 else 1.0
            total *= np.exp(-shift)
            for _ in range(squarings):
                _square(total, spare)
                total, spare = spare, total
            for row in range(size):
                for column in range(width):
                    for draw in range(used):
                        # Rounding must not carry a probability, or a share of a cycle, past 1.
                        result[cell, row, column, first + draw] = min(total[row, column, draw], 1.0)
    return result


@kernel(fastmath={"contract"})
def _advance(
    term: np.ndarray,
    following: np.ndarray,
    moves: np.ndarray,
    stays: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    shift: float,
    step: float,
    order: int,
) -> None:
    """The next term of the series."""
    size, width, _ = term.shape
    scale = 1.0 / order
    for row in range(size):
        for state in range(size):
            for draw in range(_BLOCK):
                following[row, state, draw] = term[row, state, draw] * stays[state, draw] * scale
        for move in range(len(sources)):
            source, target = sources[move], targets[move]
            for draw in range(_BLOCK):
                following[row, target, draw] += term[row, source, draw] * moves[move, draw] * scale
        for column in range(size, width):
            for draw in range(_BLOCK):
                spent = term[row, column, draw] * shift + term[row, column - size, draw] * step
                following[row, column, draw] = spent * scale


@kernel(fastmath={"contract"})
def _square(matrix: np.ndarray, squared: np.ndarray) -> None:
    size, width, _ = matrix.shape
    squared[:, :size] = 0.0
    squared[:, size:] = matrix[:, size:]
    for row in range(size):
        for middle in range(size):
            for column in range(width):
                for draw in range(_BLOCK):
                    squared[row, column, draw] += (
                        matrix[row, middle, draw] * matrix[middle, column, draw]
                    )
    # Squaring doubles the rounding error in a row's sum, which stiff rates would compound.
    for row in range(size):
        sums = squared[row, :size].sum(axis=0)
        for column in range(size):
            squared[row, column] /= sums
