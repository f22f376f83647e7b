"""Lets nutpie call a compiled log density directly, on every core, with no Python in between.

`nutpie.compile_pymc_model` compiles a new wrapper for each model in every process, and
`from_pyfunc` holds Python's lock at each step. The two callbacks here are compiled once, are
cached on disk, and reach any model through a function pointer. This is the only module that uses
nutpie's internals; the tests hold it against nutpie's public path.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from epidraws.core.files import provide_cache_folders
from epidraws.core.machine_code import callback, kernel

provide_cache_folders()  # nutpie imports ArviZ.

from nutpie import _lib  # noqa: E402
from nutpie.sample import CompiledModel  # noqa: E402

_FLOATS, _INTEGERS = types.float64[::1], types.int64[::1]
ARGUMENTS = (_FLOATS, _FLOATS, _INTEGERS)
_RESULT = types.UniTuple(types.float64[:], 1)
_DOUBLES = types.CPointer(types.double)
# Positions in the block of addresses and sizes that nutpie hands back to each callback.
_FUNCTION, _DATA, _DATA_SIZE, _INDEX, _INDEX_SIZE, _CENTRE, _SCALE = range(7)


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return types.voidptr(address), generate


@intrinsic
def _call(context: Any, address: Any, point: Any, data: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(_RESULT, ARGUMENTS)
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        status, result = convention.call_function(
            builder, function, _RESULT, ARGUMENTS, arguments[1:]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return _RESULT(address, *ARGUMENTS), generate


@kernel(fastmath={"reassoc", "contract"})
def _evaluate(size: int, position: Any, block: np.ndarray) -> np.ndarray:
    """The model's output at centre + scale @ position, with the gradient by position."""
    whitened = numba.carray(position, (size,))
    point = whitened.copy()
    scale = numba.carray(_pointer(block[_SCALE]), (size, size), np.float64)
    if block[_SCALE]:
        centre = numba.carray(_pointer(block[_CENTRE]), (size,), np.float64)
        for row in range(size):
            total = centre[row]
            for column in range(size):
                total += scale[row, column] * whitened[column]
            point[row] = total
    data = numba.carray(_pointer(block[_DATA]), (block[_DATA_SIZE],), np.float64)
    index = numba.carray(_pointer(block[_INDEX]), (block[_INDEX_SIZE],), np.int64)
    output = _call(block[_FUNCTION], point, data, index)[0]
    if block[_SCALE]:
        gradient = np.zeros(size)
        for row in range(size):
            slope = output[1 + row]
            for column in range(size):
                gradient[column] += scale[row, column] * slope
        for row in range(size):
            output[1 + row] = gradient[row]
    return output


@callback(types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr))
def _log_density(size: int, position: Any, gradient: Any, value: Any, block: Any) -> int:
    count = np.int64(size)
    try:
        output = _evaluate(count, position, numba.carray(block, (7,), np.int64))
    except Exception:
        return 1  # nutpie takes a positive status as a divergence.
    value[0] = output[0]
    total = output[0]
    for place in range(count):
        gradient[place] = output[1 + place]
        total += output[1 + place]
    return 0 if np.isfinite(total) else 3


@callback(types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr))
def _expand(size: int, expanded: int, position: Any, values: Any, block: Any) -> int:
    count = np.int64(size)
    try:
        output = _evaluate(count, position, numba.carray(block, (7,), np.int64))
    except Exception:
        return -2
    if len(output) != 1 + count + np.int64(expanded):
        return -1
    for place in range(np.int64(expanded)):
        values[place] = output[1 + count + place]
    return 0


def address_of(function: Any) -> int:
    """The machine code of a numba function (point, data, index) -> (vector,)."""
    compiled = function.overloads[ARGUMENTS]
    (result,) = compiled.signature.return_type
    if (result.dtype, result.ndim) != (types.float64, 1):
        raise TypeError(f"The compiled model has an unexpected signature: {compiled.signature}.")
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@dataclass(frozen=True)
class NativeModel(CompiledModel):
    """What `nutpie.sample` needs. It records one vector, `values`, for each draw."""

    address: int
    data: np.ndarray
    index: np.ndarray
    size: int
    recorded: int
    start: Callable[[int], np.ndarray]
    whitening: tuple[np.ndarray, np.ndarray] | None

    @property
    def n_dim(self) -> int:
        return self.size

    @property
    def coords(self) -> dict[str, Any]:
        return {}

    def _make_sampler(self, settings: Any, init_mean: Any, cores: int, *rest: Any) -> Any:
        centre, scale = (part.ctypes.data for part in self.whitening) if self.whitening else (0, 0)
        arrays = (self.data.ctypes.data, self.data.size, self.index.ctypes.data, self.index.size)
        block = np.array([self.address, *arrays, centre, scale], dtype=np.int64)
        keep_alive = (self, block)
        sizes: dict[str, int] = {}  # Filled in by new_variables.
        model = _lib.PyMcModel(
            _lib.LogpFunc(_log_density.address, block.ctypes.data, keep_alive),
            _lib.ExpandFunc(
                self.size, self.recorded, _expand.address, block.ctypes.data, keep_alive
            ),
            _lib.PyVariable.new_variables(["values"], ["float64"], [(self.recorded,)], sizes, {}),
            self.size,
            sizes,
            {},
            self.start,
            None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *rest)
