"""The recurrence as one PyTensor operation, with its own gradient."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from epidraws.estimate.surface import recurrence
from epidraws.estimate.surface.recurrence import predict, predict_gradient

# PyTensor caches machine code that has the recurrence built in, so the key follows its source.
_SOURCE = hashlib.sha256(
    Path(recurrence.__file__).read_bytes() + Path(__file__).read_bytes()
).hexdigest()


class _Kernel(Op):
    __props__ = ()
    output_ranks: tuple[int, ...]

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(shape=(None,) * rank, dtype="float64") for rank in self.output_ranks]
        return Apply(self, [pt.as_tensor(own) for own in inputs], outputs)

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        kernel = predict if isinstance(self, Predict) else predict_gradient
        for output, value in zip(outputs, kernel(*map(np.ascontiguousarray, inputs)), strict=True):
            output[0] = value


class PredictGradient(_Kernel):
    output_ranks = (3, 1, 2, 2)


class Predict(_Kernel):
    """Only the first output may be used in a model. The others are kept for the gradient."""

    output_ranks = (1, 3, 3, 3)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        gradients = PredictGradient()(cotangents[0], *outputs[1:], inputs[1], *inputs[4:])
        return [*gradients, *(grad_undefined(self, k, inputs[k]) for k in range(4, len(inputs)))]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback


@register_funcify_and_cache_key(Predict)
def _compile_predict(op: Op, node: Apply, **_: Any) -> tuple[Any, str]:
    @numba_njit
    def forward(
        log_rate: Any,
        ratios: Any,
        start: Any,
        entry: Any,
        mortality: Any,
        ratio_of: Any,
        moves: Any,
        terms: Any,
        weights: Any,
    ) -> Any:
        whole = np.ascontiguousarray
        return predict(
            whole(log_rate),
            whole(ratios),
            whole(start),
            whole(entry),
            whole(mortality),
            whole(ratio_of),
            whole(moves),
            whole(terms),
            whole(weights),
        )

    return forward, f"forward{_SOURCE}"


@register_funcify_and_cache_key(PredictGradient)
def _compile_gradient(op: Op, node: Apply, **_: Any) -> tuple[Any, str]:
    @numba_njit
    def backward(
        by_sums: Any,
        rate: Any,
        opening: Any,
        middle: Any,
        ratios: Any,
        mortality: Any,
        ratio_of: Any,
        moves: Any,
        terms: Any,
        weights: Any,
    ) -> Any:
        whole = np.ascontiguousarray
        return predict_gradient(
            whole(by_sums),
            whole(rate),
            whole(opening),
            whole(middle),
            whole(ratios),
            whole(mortality),
            whole(ratio_of),
            whole(moves),
            whole(terms),
            whole(weights),
        )

    return backward, f"backward{_SOURCE}"
