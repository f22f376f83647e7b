"""The matrix exponential of many small generators at once, by uniformisation with squaring.

SciPy's `expm` takes several microseconds a matrix and can return tiny negative entries. Here, for a
generator Q whose fastest rate of leaving any state is r, and a step h = 1 / 2^s with r h <= 1,

    exp(Q h) = exp(-r h) * (the sum over n of ((Q + r I) h)^n / n!)

and s squarings of that give exp(Q). No entry of Q + r I is negative, so neither is any term.

The time spent in each state, which is the integral of exp(Q t) over the cycle, is the upper right
block of the exponential of [[Q, I], [0, 0]]. Only the upper blocks are stored, side by side.

The draws are taken in blocks, and the innermost loops run along a block, which vectorises them.
"""

import numpy as np

from epidraws.core.machine_code import kernel

_BLOCK = 128
# A term of the series that is under this is lost in the rounding of a sum near 1.
_NEGLIGIBLE = 1e-17


@kernel(nogil=True, fastmath={"contract"})
def exponentiate(
    rates: np.ndarray, sources: np.ndarray, targets: np.ndarray, size: int, with_exposure: bool
) -> np.ndarray:
    """Transition probabilities over one cycle, as (group, from, to, draw).

    Args:
        rates: Rates for a cycle, as (group, move, draw). A group is one age in one stratum.
        sources, targets: The state that each move leaves, and the one that it leads to.
        size: The number of states.
        with_exposure: Append `size` columns, with the expected share of the cycle in each state.
    """
    groups, moves, draws = rates.shape
    columns = 2 * size if with_exposure else size
    result = np.empty((groups, size, columns, draws))
    # (Q + r I) h is sparse, and is held as its entries for the moves and its diagonal.
    off_diagonal = np.empty((moves, _BLOCK))
    diagonal = np.empty((size, _BLOCK))
    exit_rates = np.empty((size, _BLOCK))
    series = np.empty((size, columns, _BLOCK))
    term = np.empty((size, columns, _BLOCK))
    spare = np.empty((size, columns, _BLOCK))
    for group in range(groups):
        for first_draw in range(0, draws, _BLOCK):
            # 1. Read a block of rates. A short block is padded with zeros.
            block_draws = min(_BLOCK, draws - first_draw)
            off_diagonal[:] = 0.0
            exit_rates[:] = 0.0
            for move in range(moves):
                for draw in range(block_draws):
                    off_diagonal[move, draw] = rates[group, move, first_draw + draw]
                    exit_rates[sources[move], draw] += off_diagonal[move, draw]

            # 2. Choose the step h, and form (Q + r I) h. The whole block shares r.
            fastest = exit_rates.max()
            squarings = max(0, int(np.ceil(np.log2(fastest)))) if fastest > 1 else 0
            step = 0.5**squarings
            shift = fastest * step
            off_diagonal *= step
            diagonal[:] = (fastest - exit_rates) * step

            # 3. Sum the series, from the identity. Term n is at most shift^(n - 1) / (n - 1)!.
            term[:] = 0.0
            for state in range(size):
                term[state, state] = 1.0
            series[:] = term
            order = 0
            bound = 1.0
            while bound > _NEGLIGIBLE:
                order += 1
                _next_term(
                    term, spare, off_diagonal, diagonal, sources, targets, shift, step, order
                )
                term, spare = spare, term
                series += term
                if order > 1:
                    bound *= shift / (order - 1)
            series *= np.exp(-shift)

            # 4. Double the step until it is the whole cycle.
            for _ in range(squarings):
                _square(series, spare)
                series, spare = spare, series

            # 5. Write it out. Rounding must not carry a probability or a share past 1.
            for row in range(size):
                for column in range(columns):
                    for draw in range(block_draws):
                        capped = min(series[row, column, draw], 1.0)
                        result[group, row, column, first_draw + draw] = capped
    return result


@kernel(fastmath={"contract"})
def _next_term(
    term: np.ndarray,
    following: np.ndarray,
    off_diagonal: np.ndarray,
    diagonal: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    shift: float,
    step: float,
    order: int,
) -> None:
    """Write `term` @ (Q + r I) h / `order` into `following`. Both are (from, column, draw)."""
    size, columns, _ = term.shape
    scale = 1.0 / order
    for row in range(size):
        for state in range(size):
            for draw in range(_BLOCK):
                following[row, state, draw] = term[row, state, draw] * diagonal[state, draw] * scale
        for move in range(len(sources)):
            source = sources[move]
            target = targets[move]
            for draw in range(_BLOCK):
                moved = term[row, source, draw] * off_diagonal[move, draw]
                following[row, target, draw] += moved * scale
        # In the columns of exposure, the shifted matrix has h I above and r h I below.
        for column in range(size, columns):
            for draw in range(_BLOCK):
                spent = term[row, column, draw] * shift + term[row, column - size, draw] * step
                following[row, column, draw] = spent * scale


@kernel(fastmath={"contract"})
def _square(matrix: np.ndarray, squared: np.ndarray) -> None:
    """From probabilities P and exposure E over a step to P P and E + P E, over two steps."""
    size, columns, _ = matrix.shape
    squared[:, :size] = 0.0
    squared[:, size:] = matrix[:, size:]
    for row in range(size):
        for middle in range(size):
            for column in range(columns):
                for draw in range(_BLOCK):
                    squared[row, column, draw] += (
                        matrix[row, middle, draw] * matrix[middle, column, draw]
                    )
    # Squaring doubles the rounding error in a row's sum, which stiff rates would compound.
    for row in range(size):
        row_sums = squared[row, :size].sum(axis=0)
        for column in range(size):
            squared[row, column] /= row_sums
