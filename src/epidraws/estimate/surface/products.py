"""Products of small matrices, as loops. numba compiles these far sooner than calls to BLAS."""

import numpy as np

from epidraws.estimate.surface.recurrence import inner


@inner
def times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right. It passes over the zeros of `left`, such as most values of a B-spline."""
    product = np.zeros((left.shape[0], right.shape[1]))
    for row in range(left.shape[0]):
        for middle in range(left.shape[1]):
            factor = left[row, middle]
            if factor != 0:
                for column in range(right.shape[1]):
                    product[row, column] += factor * right[middle, column]
    return product


@inner
def times_transposed(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right.T."""
    product = np.empty((left.shape[0], right.shape[0]))
    for row in range(left.shape[0]):
        for column in range(right.shape[0]):
            total = 0.0
            for middle in range(left.shape[1]):
                total += left[row, middle] * right[column, middle]
            product[row, column] = total
    return product


@inner
def in_rows(values: np.ndarray, rows: int) -> np.ndarray:
    """A vector as a matrix with this many rows, which shares its memory."""
    return values.reshape((rows, len(values) // rows))
