"""The likelihood of the paths as one PyTensor operation, with its own gradient."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from epidraws.core.sources import source_hash
from epidraws.estimate.multistate.visits.kernel import path_log_likelihoods
from epidraws.inference.spec import Tensor

_Outputs = tuple[np.ndarray, np.ndarray, np.ndarray]


def _outputs(
    rates: np.ndarray,
    weight: np.ndarray,
    start_state: np.ndarray,
    step_count: np.ndarray,
    profile_of: np.ndarray,
    duration: np.ndarray,
    seen: np.ndarray,
    moves: np.ndarray,
    members: np.ndarray,
    is_exact: np.ndarray,
) -> _Outputs:
    by_path, gradient = path_log_likelihoods(
        np.ascontiguousarray(rates),
        np.ascontiguousarray(weight),
        np.ascontiguousarray(start_state),
        np.ascontiguousarray(step_count),
        np.ascontiguousarray(profile_of),
        np.ascontiguousarray(duration),
        np.ascontiguousarray(seen),
        np.ascontiguousarray(moves),
        np.ascontiguousarray(members),
        np.ascontiguousarray(is_exact),
        bool(len(rates)),  # True; but numba would compile the kernel again for a constant.
    )
    return np.full(1, np.sum(weight * by_path)), by_path, gradient


class PathLogLikelihood(Op):  # type: ignore[misc]  # mypy does not read PyTensor.
    """From `path_log_likelihoods`'s arguments: the weighted sum, each path's, and the gradient.

    The sum comes with its gradient, so a sampler needs one pass over the paths and not two.
    """

    __props__ = ()

    def make_node(self, *inputs: Tensor) -> Apply:
        outputs = [pt.tensor(shape=(None,) * rank, dtype="float64") for rank in (1, 1, 2)]
        tensors = [pt.as_tensor(tensor) for tensor in inputs]
        # PyMC may have narrowed the integers of a user's model.
        typed = [pt.cast(t, "int64" if t.dtype.startswith("int") else "float64") for t in tensors]
        return Apply(self, typed, outputs)

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[np.ndarray]]
    ) -> None:
        """Run the kernel from Python, for a graph that is not compiled by numba as a whole."""
        for storage, result in zip(outputs, _outputs(*inputs), strict=True):
            storage[0] = result

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        """The derivative by the rates. The other inputs are data."""
        rates, _weight, *paths = inputs
        by_sum, by_each_path, _ = cotangents
        terms = []
        if not isinstance(by_sum.type, DisconnectedType):
            terms.append(by_sum[0] * outputs[2])
        if not isinstance(by_each_path.type, DisconnectedType):
            terms.append(self(rates, by_each_path, *paths)[2])
        undefined = [grad_undefined(self, place, inputs[place]) for place in range(1, len(inputs))]
        return [sum(terms[1:], terms[0]), *undefined]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback


@register_funcify_and_cache_key(PathLogLikelihood)  # type: ignore[untyped-decorator]
def _numba_version(op: Op, node: Apply, **_: object) -> tuple[Callable[..., _Outputs], str]:
    """The operation for PyTensor's numba backend, and its key in PyTensor's cache."""
    return numba_njit(_outputs), source_hash(__file__)
