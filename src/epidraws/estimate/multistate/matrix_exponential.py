"""The matrix exponential of a stack of matrices, as a PyTensor operation that numba can store."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from scipy import linalg

from epidraws.inference.spec import Tensor

_TAYLOR_TERMS = 14
# Bounds the number of squarings where the sampler tries an absurd rate.
_LARGEST_NORM = 1e30


@numba_njit  # type: ignore[untyped-decorator]
def _multiply(left: np.ndarray, right: np.ndarray, product: np.ndarray) -> None:
    """Write left @ right into `product`, which allocates nothing and needs no BLAS."""
    for row in range(len(left)):
        for column in range(len(left)):
            total = 0.0
            for inner in range(len(left)):
                total += left[row, inner] * right[inner, column]
            product[row, column] = total


@numba_njit  # type: ignore[untyped-decorator]
def exponentials(matrices: np.ndarray) -> np.ndarray:
    """exp(A) for each A in `matrices`, which is (matrix, state, state), by scaling and squaring.

        exp(A) = (exp(-shift / 2^s) * exp((A + shift * I) / 2^s)) ^ (2^s)

    The shift lifts the diagonal to zero or more. For a matrix of rates, no term of the Taylor
    series is then negative, so nothing is lost by cancellation.
    """
    count, size, _ = matrices.shape
    results = np.empty((count, size, size))
    scaled = np.empty((size, size))
    product = np.empty((size, size))
    for matrix in range(count):
        result = results[matrix]

        # 1. Choose the shift, and an s that makes the scaled matrix small. A NaN gets no squarings.
        shift = 0.0
        for row in range(size):
            shift = max(shift, -matrices[matrix, row, row])
        norm = 0.0
        for row in range(size):
            norm = max(norm, np.abs(matrices[matrix, row]).sum())
        squarings = int(np.log2(min(4 * norm + 1, _LARGEST_NORM))) + 1 if norm >= 0 else 0

        # 2. Shift and scale the matrix, and start the result at I.
        for row in range(size):
            for column in range(size):
                identity = np.float64(row == column)
                shifted = matrices[matrix, row, column] + shift * identity
                scaled[row, column] = shifted / 2.0**squarings
                result[row, column] = identity

        # 3. Sum the Taylor series by Horner's rule. Its last step also undoes the shift.
        for term in range(_TAYLOR_TERMS, 0, -1):
            _multiply(scaled, result, product)
            unshift = np.exp(-shift / 2.0**squarings) if term == 1 else 1.0
            for row in range(size):
                for column in range(size):
                    identity = np.float64(row == column)
                    result[row, column] = unshift * (product[row, column] / term + identity)

        # 4. Undo the scaling, by squaring s times.
        for _ in range(squarings):
            _multiply(result, result, product)
            for row in range(size):
                for column in range(size):
                    result[row, column] = product[row, column]
    return results


class Exponentials(Op):  # type: ignore[misc]
    """The exponential of each matrix in a stack, (matrix, state, state), with its gradient."""

    __props__ = ()

    def make_node(self, matrices: Tensor) -> Apply:
        result = pt.tensor(shape=(None, None, None), dtype="float64")
        return Apply(self, [pt.as_tensor(matrices)], [result])

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[np.ndarray]]
    ) -> None:
        """Give the result where the graph is not compiled by numba, as in a user's PyMC work."""
        # PyTensor gives its compiled functions no way in from Python, and a call would crash.
        outputs[0][0] = linalg.expm(inputs[0])

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        """The gradient with respect to A, from G, the gradient with respect to exp(A).

        It is the upper right block of exp([[A', G], [0, A']]). That block is linear in G, so G is
        scaled to at most 1 first, and a large gradient costs no more squarings.
        """
        (matrices,) = inputs
        (gradient,) = cotangents
        size = matrices.shape[1]
        transposed = matrices.transpose(0, 2, 1)
        scale = 1e-300 + abs(gradient).max()
        upper_blocks = pt.concatenate([transposed, gradient / scale], axis=2)
        lower_blocks = pt.concatenate([pt.zeros_like(transposed), transposed], axis=2)
        exponential = self(pt.concatenate([upper_blocks, lower_blocks], axis=1))
        return [scale * exponential[:, :size, size:]]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback


@register_funcify_and_cache_key(Exponentials)  # type: ignore[untyped-decorator]
def _numba_version(
    op: Op, node: Apply, **_: object
) -> tuple[Callable[[np.ndarray], np.ndarray], str]:
    """The operation's kernel, and the key under which PyTensor keeps its machine code."""
    return exponentials, hashlib.sha256(Path(__file__).read_bytes()).hexdigest()
