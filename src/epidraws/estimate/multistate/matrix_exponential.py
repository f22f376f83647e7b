"""The matrix exponential of a stack of matrices, as a PyTensor operation that numba can store."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from scipy import linalg

_TERMS = 14


@numba_njit
def _multiply(first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(first)):
        for column in range(len(first)):
            total = 0.0
            for inner in range(len(first)):
                total += first[row, inner] * second[inner, column]
            out[row, column] = total


@numba_njit
def exponentials(matrices: np.ndarray) -> np.ndarray:
    """By scaling and squaring. The diagonal is shifted first, so that no term is negative."""
    count, size, _ = matrices.shape
    results, small, work = (
        np.empty((count, size, size)),
        np.empty((size, size)),
        np.empty((size, size)),
    )
    for place in range(count):
        shift, norm, own = 0.0, 0.0, results[place]
        for row in range(size):
            shift = max(shift, -matrices[place, row, row])
        for row in range(size):
            norm = max(norm, np.abs(matrices[place, row]).sum())
        squarings = int(np.log2(min(4 * norm + 1, 1e30))) + 1 if norm >= 0 else 0
        for row in range(size):
            for column in range(size):
                small[row, column] = (
                    matrices[place, row, column] + shift * (row == column)
                ) / 2.0**squarings
                own[row, column] = row == column
        for term in range(_TERMS, 0, -1):
            _multiply(small, own, work)
            scale = np.exp(-shift / 2.0**squarings) if term == 1 else 1.0
            for row in range(size):
                for column in range(size):
                    own[row, column] = scale * (work[row, column] / term + (row == column))
        for _ in range(squarings):
            _multiply(own, own, work)
            for row in range(size):
                for column in range(size):
                    own[row, column] = work[row, column]
    return results


class Exponentials(Op):
    __props__ = ()

    def make_node(self, matrices: Any) -> Apply:
        return Apply(
            self, [pt.as_tensor(matrices)], [pt.tensor(shape=(None,) * 3, dtype="float64")]
        )

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        # PyTensor gives its compiled functions no way in from Python, and a call would crash.
        outputs[0][0] = linalg.expm(inputs[0])

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """The upper right block of exp([[A', G], [0, A']]), which is linear in G."""
        turned, size = inputs[0].transpose(0, 2, 1), inputs[0].shape[1]
        scale = 1e-300 + abs(cotangents[0]).max()
        upper = pt.concatenate([turned, cotangents[0] / scale], axis=2)
        lower = pt.concatenate([pt.zeros_like(turned), turned], axis=2)
        return [scale * self(pt.concatenate([upper, lower], axis=1))[:, :size, size:]]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback


@register_funcify_and_cache_key(Exponentials)
def _compile(op: Op, node: Apply, **_: Any) -> tuple[Any, str]:
    return exponentials, hashlib.sha256(Path(__file__).read_bytes()).hexdigest()
