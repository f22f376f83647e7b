"""The recurrence as one PyTensor operation, with its own gradient, for users' PyMC models."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from epidraws.core.sources import source_hash
from epidraws.estimate.surface.gradient import pull_back_cohorts, pull_back_terms
from epidraws.estimate.surface.recurrence import add_up_terms, advance_each, compiled, ratio_by_cell
from epidraws.inference.spec import Tensor

# PyTensor caches machine code that has the kernels built in, so the key follows their source.
_SOURCE_HASH = source_hash(__file__)

_Outputs = tuple[np.ndarray, ...]


@compiled
def predict(
    rate: np.ndarray,
    ratios: np.ndarray,
    start: np.ndarray,
    entry: np.ndarray,
    mortality: np.ndarray,
    ratio_of: np.ndarray,
    moves: np.ndarray,
    terms: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sums that the evidence measures; and `opening` and `middle`, for the gradient.

    The arrays of the recurrence have a first axis of areas, of which there is one unless they are
    pooled. `ratios` are the distinct risk ratios, among which `ratio_of` chooses for each cell.
    """
    ratio = ratio_by_cell(ratios, ratio_of)
    opening, middle = advance_each(rate, ratio, mortality, start, entry, moves)
    return add_up_terms(rate, opening, middle, terms, weights), opening, middle


@compiled
def predict_gradient(
    d_sums: np.ndarray,
    rate: np.ndarray,
    opening: np.ndarray,
    middle: np.ndarray,
    ratios: np.ndarray,
    mortality: np.ndarray,
    ratio_of: np.ndarray,
    moves: np.ndarray,
    terms: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """From the derivatives by the sums of `predict`, to those by its first four arguments."""
    ratio = ratio_by_cell(ratios, ratio_of)
    areas, years, states, ages = ratio.shape
    d_shares, d_rate = pull_back_terms(d_sums, rate, middle, terms, weights)
    d_ratios = np.zeros(len(ratios))
    d_start, d_entry = np.zeros((areas, states, ages)), np.zeros((areas, states, years))
    for area in range(areas):
        pull_back_cohorts(
            d_shares[0, area],
            d_shares[1, area],
            opening[area],
            rate[area],
            ratio[area],
            ratio_of[area],
            mortality[area],
            moves,
            d_rate[area],
            d_ratios,
            d_start[area],
            d_entry[area],
        )
    return d_rate, d_ratios, d_start, d_entry


class _KernelOp(Op):  # type: ignore[misc]  # mypy does not read PyTensor.
    """An operation that one numba kernel computes. `output_ranks` are its outputs' `ndim`."""

    __props__ = ()
    output_ranks: tuple[int, ...]

    def make_node(self, *inputs: Tensor) -> Apply:
        outputs = [pt.tensor(shape=(None,) * rank, dtype="float64") for rank in self.output_ranks]
        return Apply(self, [pt.as_tensor(tensor) for tensor in inputs], outputs)

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[np.ndarray]]
    ) -> None:
        """Run the kernel from Python, for a graph that is not compiled by numba as a whole."""
        kernel = predict if isinstance(self, Predict) else predict_gradient
        results = kernel(*map(np.ascontiguousarray, inputs))
        for storage, result in zip(outputs, results, strict=True):
            storage[0] = result


class PredictGradient(_KernelOp):
    """`predict_gradient` as an operation."""

    output_ranks = (4, 1, 3, 3)


class Predict(_KernelOp):
    """`predict` as an operation.

    Only the first output may be used in a model. The others are kept for the gradient.
    """

    output_ranks = (1, 4, 4)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        """The derivatives by the four parameters. The inputs after those are data."""
        rate, ratios, _start, _entry, *constants = inputs
        _sums, opening, middle = outputs
        d_sums = cotangents[0]
        derivatives = PredictGradient()(d_sums, rate, opening, middle, ratios, *constants)
        undefined = [
            grad_undefined(self, position, constant)
            for position, constant in enumerate(constants, start=len(derivatives))
        ]
        return [*derivatives, *undefined]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback


def _compile_predict(op: Op, node: Apply, **_: object) -> tuple[Callable[..., _Outputs], str]:
    """`Predict` for PyTensor's numba backend, and its key in PyTensor's cache."""

    def forward(
        rate: np.ndarray,
        ratios: np.ndarray,
        start: np.ndarray,
        entry: np.ndarray,
        mortality: np.ndarray,
        ratio_of: np.ndarray,
        moves: np.ndarray,
        terms: np.ndarray,
        weights: np.ndarray,
    ) -> _Outputs:
        outputs: _Outputs = predict(
            np.ascontiguousarray(rate),
            np.ascontiguousarray(ratios),
            np.ascontiguousarray(start),
            np.ascontiguousarray(entry),
            np.ascontiguousarray(mortality),
            np.ascontiguousarray(ratio_of),
            np.ascontiguousarray(moves),
            np.ascontiguousarray(terms),
            np.ascontiguousarray(weights),
        )
        return outputs

    return numba_njit(forward), f"forward{_SOURCE_HASH}"


def _compile_gradient(op: Op, node: Apply, **_: object) -> tuple[Callable[..., _Outputs], str]:
    """`PredictGradient` for PyTensor's numba backend, and its key in PyTensor's cache."""

    def backward(
        d_sums: np.ndarray,
        rate: np.ndarray,
        opening: np.ndarray,
        middle: np.ndarray,
        ratios: np.ndarray,
        mortality: np.ndarray,
        ratio_of: np.ndarray,
        moves: np.ndarray,
        terms: np.ndarray,
        weights: np.ndarray,
    ) -> _Outputs:
        outputs: _Outputs = predict_gradient(
            np.ascontiguousarray(d_sums),
            np.ascontiguousarray(rate),
            np.ascontiguousarray(opening),
            np.ascontiguousarray(middle),
            np.ascontiguousarray(ratios),
            np.ascontiguousarray(mortality),
            np.ascontiguousarray(ratio_of),
            np.ascontiguousarray(moves),
            np.ascontiguousarray(terms),
            np.ascontiguousarray(weights),
        )
        return outputs

    return numba_njit(backward), f"backward{_SOURCE_HASH}"


register_funcify_and_cache_key(Predict)(_compile_predict)
register_funcify_and_cache_key(PredictGradient)(_compile_gradient)
