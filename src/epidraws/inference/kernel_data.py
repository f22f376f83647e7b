"""Arrays laid end to end in two vectors, which is how the sampler hands a kernel its numbers.

Floats go into `data`, and integers into `index`, after a header. The header has the start, the
number of rows and the number of columns of each array in turn. A vector is one column.
"""

from collections.abc import Sequence

import numpy as np
from numba import types

from epidraws.core.machine_code import inner_kernel

# numba's types for a model's (point, data, index).
ARGUMENT_TYPES = (types.float64[::1], types.float64[::1], types.int64[::1])
_HEADER_ENTRIES = 3


def pack_arrays(arrays: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """`data` and `index`, from vectors and matrices."""
    header: list[int] = []
    floats: list[np.ndarray] = []
    integers: list[np.ndarray] = []
    for array in arrays:
        if array.dtype.kind == "f":
            start = sum(map(len, floats))
            floats.append(array.ravel())
        else:
            start = _HEADER_ENTRIES * len(arrays) + sum(map(len, integers))
            integers.append(array.ravel())
        header += [start, len(array), array.shape[1] if array.ndim > 1 else 1]
    return np.concatenate([[], *floats]), np.concatenate([header, *integers], dtype="i8")


@inner_kernel()
def vector(values: np.ndarray, index: np.ndarray, position: int) -> np.ndarray:
    """The vector at this position. `values` is `data` for floats, and `index` for integers."""
    start = index[_HEADER_ENTRIES * position]
    return values[start : start + index[_HEADER_ENTRIES * position + 1]]


@inner_kernel()
def matrix(values: np.ndarray, index: np.ndarray, position: int) -> np.ndarray:
    """The same for a matrix."""
    start = index[_HEADER_ENTRIES * position]
    rows = index[_HEADER_ENTRIES * position + 1]
    columns = index[_HEADER_ENTRIES * position + 2]
    return values[start : start + rows * columns].reshape((rows, columns))
