"""Lets nutpie call a compiled log density directly, on every core, with no Python in between.

`nutpie.compile_pymc_model` compiles a new wrapper for each model in every process, and
`from_pyfunc` holds Python's lock at each step. The two callbacks here are compiled once, are
cached on disk, and reach any model through a function pointer. This is the only module that uses
nutpie's internals, and `nuts.py` checks it before it is trusted.

There is no statistics in this file, beyond the change of variables in `_evaluate`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from epidraws.core.cache_folders import provide_cache_folders
from epidraws.core.machine_code import c_callback, kernel
from epidraws.inference.kernel_data import ARGUMENT_TYPES
from epidraws.inference.nuts_task import NutsTask, Steps

provide_cache_folders()  # nutpie imports ArviZ.

import nutpie  # noqa: E402
import pyarrow  # noqa: E402
from nutpie import _lib  # noqa: E402
from nutpie.sample import CompiledModel  # noqa: E402

if TYPE_CHECKING:
    from llvmlite.ir import IRBuilder, Value
    from numba.core.base import BaseContext
    from numba.core.dispatcher import Dispatcher
    from numba.core.typing import Context, Signature

    # What an intrinsic returns: its signature, and a function that writes its machine code.
    Intrinsic = tuple[Signature, Callable[[BaseContext, IRBuilder, Signature, list[Value]], Value]]

# nutpie's name for each of the sampler's statistics, by ArviZ's.
_NAME_IN_NUTPIE = {
    "energy": "energy",
    "lp": "logp",
    "tree_depth": "depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "acceptance_rate": "mean_tree_accept",
    "diverging": "diverging",
}

# numba's type for a model's output.
_OUTPUT_TYPE = types.UniTuple(types.float64[:], 1)
_DOUBLES = types.CPointer(types.double)

# nutpie hands each callback a block of integers of our choosing. These are the positions in it of
# the addresses of the model's function and arrays, and of the arrays' sizes.
_BLOCK_SIZE = 7
_FUNCTION, _DATA, _DATA_SIZE, _INDEX, _INDEX_SIZE, _MODE, _SCALE = range(_BLOCK_SIZE)

# What a callback returns. nutpie takes a positive status as a divergence, and stops on a negative.
_DONE = 0
_RAISED = 1
_NOT_FINITE = 3
_WRONG_LENGTH = -1
_RAISED_WHILE_RECORDING = -2


def run(task: NutsTask) -> Steps:
    """Run the chains on all the machine's cores."""
    # A blocking call would swallow an interrupt and return chains cut short.
    running = nutpie.sample(
        _NativeModel({}, task),  # The first is nutpie's `dims`, of which it needs none.
        draws=task.steps,
        tune=task.warmup,
        chains=task.chains,
        seed=task.seed,
        target_accept=task.target_accept,
        progress_bar=task.progress,
        return_raw_trace=True,
        blocking=False,
    )
    try:
        recorded_by_chain, statistics_by_chain = running.wait().get_arrow_trace()
    except BaseException:
        running.cancel()
        raise

    def after_warmup(chains: list[pyarrow.RecordBatch], name: str) -> np.ndarray:
        return np.stack([_column(chain, name)[task.warmup :] for chain in chains])

    statistics = {
        ours: after_warmup(statistics_by_chain, theirs) for ours, theirs in _NAME_IN_NUTPIE.items()
    }
    return Steps(after_warmup(recorded_by_chain, "values"), statistics)


def _column(chain: pyarrow.RecordBatch, name: str) -> np.ndarray:
    """One column of a chain's table, as (step,); or as (step, value) if it holds vectors."""
    column = pyarrow.array(chain.column(name))
    if not hasattr(column, "flatten"):
        return np.asarray(column.to_numpy(zero_copy_only=False))
    return np.asarray(column.flatten().to_numpy(zero_copy_only=False)).reshape(len(column), -1)


@intrinsic
def _as_pointer(typing: "Context", address: types.Type) -> "Intrinsic":
    """In compiled code, turns an integer into a pointer."""

    def generate(
        context: "BaseContext", builder: "IRBuilder", signature: "Signature", values: "list[Value]"
    ) -> "Value":
        return builder.inttoptr(values[0], cgutils.voidptr_t)

    return types.voidptr(address), generate


@intrinsic
def _call_model(
    typing: "Context", address: types.Type, point: types.Type, data: types.Type, index: types.Type
) -> "Intrinsic":
    """In compiled code, calls the model at an address, and passes on any exception."""

    def generate(
        context: "BaseContext", builder: "IRBuilder", signature: "Signature", values: "list[Value]"
    ) -> "Value":
        convention = context.call_conv
        function_type = convention.get_function_type(_OUTPUT_TYPE, ARGUMENT_TYPES)
        function = builder.inttoptr(values[0], function_type.as_pointer())
        status, output = convention.call_function(
            builder, function, _OUTPUT_TYPE, ARGUMENT_TYPES, values[1:]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return output

    return _OUTPUT_TYPE(address, *ARGUMENT_TYPES), generate


@kernel(fastmath={"reassoc", "contract"})
def _evaluate(size: int, position: types.CPointer, block: np.ndarray) -> np.ndarray:
    """The model's [log density, gradient, recorded values] at the sampler's position.

    If the block has a scale, the model's point is mode + scale @ position, and the gradient is by
    position. That map is linear, so its Jacobian is a constant, which the sampler does not need.
    """
    is_whitened = block[_SCALE] != 0
    whitened = numba.carray(position, (size,))
    point = np.empty(size)
    for row in range(size):
        point[row] = whitened[row]
    scale = numba.carray(_as_pointer(block[_SCALE]), (size, size), np.float64)
    if is_whitened:  # point = mode + scale @ whitened
        mode = numba.carray(_as_pointer(block[_MODE]), (size,), np.float64)
        for row in range(size):
            total = mode[row]
            for column in range(size):
                total += scale[row, column] * whitened[column]
            point[row] = total
    data = numba.carray(_as_pointer(block[_DATA]), (block[_DATA_SIZE],), np.float64)
    index = numba.carray(_as_pointer(block[_INDEX]), (block[_INDEX_SIZE],), np.int64)
    output: np.ndarray = _call_model(block[_FUNCTION], point, data, index)[0]
    if is_whitened:  # By the chain rule, the gradient is scale.T @ the model's.
        gradient = np.zeros(size)
        for row in range(size):
            slope = output[1 + row]
            for column in range(size):
                gradient[column] += scale[row, column] * slope
        for row in range(size):
            output[1 + row] = gradient[row]
    return output


@c_callback(types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr))
def _write_log_density(
    size: int,
    position: types.CPointer,
    gradient: types.CPointer,
    log_density: types.CPointer,
    block: types.RawPointer,
) -> int:
    """What nutpie calls at each step of a trajectory."""
    point_size = np.int64(size)
    try:
        output = _evaluate(int(point_size), position, numba.carray(block, (_BLOCK_SIZE,), np.int64))
    except Exception:
        return _RAISED
    log_density[0] = output[0]
    total = output[0]  # It is finite only if every term is.
    for coordinate in range(point_size):
        gradient[coordinate] = output[1 + coordinate]
        total += output[1 + coordinate]
    return _DONE if np.isfinite(total) else _NOT_FINITE


@c_callback(types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr))
def _write_recorded(
    size: int,
    recorded_size: int,
    position: types.CPointer,
    recorded: types.CPointer,
    block: types.RawPointer,
) -> int:
    """What nutpie calls once for each draw."""
    point_size = np.int64(size)
    try:
        output = _evaluate(int(point_size), position, numba.carray(block, (_BLOCK_SIZE,), np.int64))
    except Exception:
        return _RAISED_WHILE_RECORDING
    if len(output) != 1 + point_size + np.int64(recorded_size):
        return _WRONG_LENGTH
    for number in range(np.int64(recorded_size)):
        recorded[number] = output[1 + point_size + number]
    return _DONE


def _address_of(function: "Dispatcher") -> int:
    """Where the machine code of a numba function (point, data, index) -> (vector,) lies."""
    compiled = function.overloads[ARGUMENT_TYPES]
    (output,) = compiled.signature.return_type
    if (output.dtype, output.ndim) != (types.float64, 1):
        raise TypeError(f"The compiled model has an unexpected signature: {compiled.signature}.")
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@dataclass(frozen=True)
class _NativeModel(CompiledModel):
    """What `nutpie.sample` needs. It records one vector, named "values", for each draw."""

    task: NutsTask

    @property
    def n_dim(self) -> int:
        return self.task.density.size

    @property
    def coords(self) -> dict[str, object]:
        return {}

    def _make_sampler(
        self, settings: object, init_mean: object, cores: int, *options: object
    ) -> _lib.PySampler:
        task, density = self.task, self.task.density
        block = np.zeros(_BLOCK_SIZE, dtype=np.int64)
        block[_FUNCTION] = _address_of(density.compiled.function)
        block[[_DATA, _DATA_SIZE]] = density.data.ctypes.data, density.data.size
        block[[_INDEX, _INDEX_SIZE]] = density.index.ctypes.data, density.index.size
        if task.whitening is not None:
            block[_MODE] = task.whitening.mode.ctypes.data
            block[_SCALE] = task.whitening.scale.ctypes.data
        keep_alive = (self, block)  # nutpie holds only their addresses.
        block_address = block.ctypes.data
        dim_sizes: dict[str, int] = {}  # Filled in by new_variables.
        variables = _lib.PyVariable.new_variables(
            ["values"], ["float64"], [(task.recorded_size,)], dim_sizes, {}
        )
        model = _lib.PyMcModel(
            _lib.LogpFunc(_write_log_density.address, block_address, keep_alive),
            _lib.ExpandFunc(
                density.size, task.recorded_size, _write_recorded.address, block_address, keep_alive
            ),
            variables,
            density.size,
            dim_sizes,
            {},
            task.start,
            None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *options)
