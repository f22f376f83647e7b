"""A model's log density at any point, for one set of data."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epidraws.inference.cache import Arguments, cached_model, describe_function
from epidraws.inference.graph import CompiledModel, Variables, compile_spec, goes_in_index, pack
from epidraws.inference.spec import KernelSpec, ModelSpec

# The forms of model that this process has compiled or loaded, by their keys.
_COMPILED: dict[str, CompiledModel] = {}


class Evaluation(NamedTuple):
    """A model at one point. `recorded` is every variable's value, and then the deviance."""

    log_density: float
    gradient: np.ndarray
    recorded: np.ndarray


class RecordedVariable(NamedTuple):
    """One variable's values. Its own dimensions, `dims`, are their last axes."""

    dims: tuple[str, ...]
    values: np.ndarray


class Density:
    """The compiled form of a model, bound to one spec's numbers.

    Attributes:
        size: The length of a point, which holds every free variable, unconstrained.
        data, index: The spec's numbers, as `graph.py` or `kernel_data.py` lays them out.
    """

    def __init__(self, spec: ModelSpec | KernelSpec) -> None:
        self.spec = spec
        if isinstance(spec, ModelSpec) and spec.as_kernel:
            spec = spec.as_kernel(spec)
        if isinstance(spec, KernelSpec):
            from epidraws.inference.kernel_data import pack_arrays

            variables = Variables(spec.free, {**spec.recorded, "deviance": ()})
            self.compiled = CompiledModel(spec.function, variables)
            self.size = spec.size
            self.data, self.index = pack_arrays(spec.data)
            return
        arrays = {name: np.asarray(array) for name, array in spec.data.items()}
        key = _key_of_form(spec, arrays)
        if key not in _COMPILED:
            _COMPILED[key] = cached_model(
                key, lambda: compile_spec(spec), lambda variables: _trial_arguments(spec, variables)
            )
        self.compiled = _COMPILED[key]
        self.size, self.data, self.index = pack(spec, arrays, self.compiled.variables.free)

    @cached_property
    def start(self) -> np.ndarray:
        """The spec's rough values, as a point."""
        if isinstance(self.spec, KernelSpec):
            return np.zeros(self.size)
        parts = [
            np.broadcast_to(self.spec.start.get(name, 0.0), self.spec.shape(dims)).ravel()
            for name, dims in self.compiled.variables.free.items()
        ]
        return np.concatenate(parts, dtype=float)

    def evaluate(self, point: np.ndarray) -> Evaluation:
        (output,) = self.compiled.function(np.array(point, dtype=float), self.data, self.index)
        return Evaluation(float(output[0]), output[1 : 1 + self.size], output[1 + self.size :])

    def with_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient, as an optimiser takes them."""
        log_density, gradient, _ = self.evaluate(point)
        return log_density, gradient

    def split(self, recorded: np.ndarray) -> dict[str, RecordedVariable]:
        """From recorded values, as (..., value), to each variable's array, as (..., *dims)."""
        variables, start = {}, 0
        for name, dims in self.compiled.variables.recorded.items():
            shape = self.spec.shape(dims)
            end = start + math.prod(shape)
            values = recorded[..., start:end].reshape((*recorded.shape[:-1], *shape))
            variables[name] = RecordedVariable(dims, values.copy())
            start = end
        return variables


def _key_of_form(spec: ModelSpec, arrays: dict[str, np.ndarray]) -> str:
    """All of a spec that shapes its machine code. Its numbers and their sizes do not."""
    functions = [describe_function(part) for part in (spec.define, spec.reshape) if part]
    array_types = [
        (name, array.ndim, array.dtype.kind, goes_in_index(spec, name))
        for name, array in arrays.items()
    ]
    return repr((functions, spec.form, array_types, tuple(spec.coords)))


def _trial_arguments(spec: ModelSpec, variables: Variables) -> Arguments:
    """Arguments of the spec's shapes, with made-up numbers, since they are kept in the cache."""
    arrays = {
        name: np.ones_like(array) if name in spec.counts else np.asarray(array)
        for name, array in spec.data.items()
    }
    point_size, data, index = pack(spec, arrays, variables.free)
    # Between 0.1 and 0.3, which suits an sd, a rate or a probability.
    made_up = 0.2 + 0.1 * np.sin(np.arange(point_size + len(data)))
    return Arguments(made_up[:point_size].copy(), made_up[point_size:].copy(), index)
