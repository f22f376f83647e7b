"""The series of `exponential.py` as a compiled loop, for projections that are large."""

import numpy as np

from epidraws.core.machine_code import kernel

# The draws are taken in blocks that stay in the processor's cache. The innermost loops run along a
# block, which vectorises them.
_BLOCK = 128


@kernel(nogil=True, fastmath={"contract"}, error_model="numpy")
def sum_series(
    rows: np.ndarray,
    diagonal: np.ndarray,
    off_diagonal: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    shift: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Multiply `rows` by exp(Q h), in place, with each group's number of `terms`."""
    groups, row_count, states, draws = rows.shape
    # By Horner's rule, from the last term: stage[n - 1] = row + stage[n] (Q + r I) h / n.
    stages = np.empty((2, states, _BLOCK))
    for group in range(groups):
        scale = np.exp(-shift[group])
        for first_draw in range(0, draws, _BLOCK):
            # An unsigned index spares numba its check for negative ones.
            first, width = np.uint64(first_draw), np.uint64(min(_BLOCK, draws - first_draw))
            for row in range(row_count):
                for state in range(states):
                    for draw in range(width):
                        stages[terms[group] % 2, state, draw] = rows[
                            group, row, state, first + draw
                        ]
                for order in range(terms[group], 0, -1):
                    known, new, factor = order % 2, 1 - order % 2, 1 / order
                    for state in range(states):
                        for draw in range(width):
                            kept = stages[known, state, draw] * diagonal[group, state, first + draw]
                            stages[new, state, draw] = (
                                rows[group, row, state, first + draw] + factor * kept
                            )
                    for move in range(len(sources)):
                        source, target = sources[move], targets[move]
                        for draw in range(width):
                            moved = (
                                stages[known, source, draw]
                                * off_diagonal[group, move, first + draw]
                            )
                            stages[new, target, draw] += factor * moved
                for state in range(states):
                    for draw in range(width):
                        rows[group, row, state, first + draw] = scale * stages[0, state, draw]
