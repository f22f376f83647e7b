"""A PyMC model's log density, compiled once for each form of model and reused for any data."""

import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from epidraws.core.files import provide_cache_folders
from epidraws.inference.cache import Arguments, cached_model, describe_function

if TYPE_CHECKING:
    import pymc
    from pytensor.tensor import TensorVariable

# A symbolic array of PyTensor's, from which PyMC builds a model.
Tensor: TypeAlias = "TensorVariable"
Symbols = Mapping[str, Tensor]


class StandIn(NamedTuple):
    """A variable as a study's check sees it: its dimensions, and a typical value for it."""

    dims: tuple[str, ...]
    typical: float | np.ndarray


@dataclass(frozen=True)
class ModelSpec:
    """A model split into its form, which is compiled, and its numbers, which are swapped in.

    Attributes:
        define: Declares the PyMC variables, given `data` as symbols and then `form`. It sees no
            numbers, so the same `define` and `form` always give the same graph. Every variable
            that is not a scalar needs `dims`.
        reshape: An optional change of variables for the sampler alone. It takes the data and the
            sampler's coordinates, named and shaped as the model's unconstrained variables, and
            returns new values for some of those with the log Jacobian.
        start: Rough unconstrained values, by variable; zero where none is given.
        whiten: Sample in coordinates that are standard normal under a Laplace approximation.
        counts: The names of the integer arrays in `data` that are observations, and not positions.
        outline: The dimensions and a typical value of each variable that sampling records, so
            that a study can be checked before anything is compiled or sampled.
    """

    define: Callable[..., None]
    form: tuple[Hashable, ...]
    data: Mapping[str, np.ndarray]
    coords: Mapping[str, Sequence[Any] | np.ndarray]
    reshape: Callable[..., tuple[dict[str, Any], Any]] | None = None
    start: Mapping[str, Any] = field(default_factory=dict)
    whiten: bool = False
    target_accept: float = 0.8
    counts: tuple[str, ...] = ()
    outline: Mapping[str, tuple[tuple[str, ...], Any]] = field(default_factory=dict)

    def build(self, constants: Collection[str] = ()) -> "pymc.Model":
        """Each array of `data` is a `pymc.Data`, unless it is named among the constants."""
        provide_cache_folders()
        import pymc as pm
        import pytensor.tensor as pt

        with pm.Model(coords=self.coords) as model:
            symbols = {
                name: pt.constant(value) if name in constants else pm.Data(name, np.array(value))
                for name, value in self.data.items()
            }
            self.define(symbols, *self.form)
        return model

    def build_for_users(self) -> "pymc.Model":
        """The model with its priors as constants.

        PyMC takes any `Data` that a posterior does not record to have been changed, and so draws
        all that depends on it again, from the prior. Only what the likelihood alone uses is `Data`.
        """
        model = self.build()
        from pytensor.graph.traversal import ancestors

        upstream = {variable.name for variable in ancestors(model.free_RVs + model.deterministics)}
        return self.build(constants=upstream & self.data.keys())


@dataclass(frozen=True)
class _Compiled:
    function: Any
    free: dict[str, tuple[str, ...]]
    recorded: dict[str, tuple[str, ...]]


_COMPILED: dict[Hashable, _Compiled] = {}


def _is_index(value: np.ndarray) -> bool:
    return np.asarray(value).dtype.kind in "iu"


def _compile(spec: ModelSpec) -> tuple[Any, Any]:
    """In double precision, whatever a user's other PyMC work has set."""
    provide_cache_folders()
    import pytensor

    with pytensor.config.change_flags(floatX="float64"):
        return _compile_graph(spec)


def _compile_graph(spec: ModelSpec) -> tuple[Any, Any]:
    """One function of three flat vectors, giving log density, gradient and recorded values.

    `index` starts with a header: the end of each free variable in the point, the length of each
    dimension, then each array's start, end and shape. `_packed` writes it in the same order.
    """
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph.replace import graph_replace

    model = spec.build()
    point, data, index = pt.dvector("point"), pt.dvector("data"), pt.lvector("index")
    header = (index[place] for place in range(10_000))
    dims = {name: tuple(own) for name, own in model.named_vars_to_dims.items()}
    ends = [0, *(next(header) for _ in model.free_RVs)]
    lengths = {dim: next(header) for dim in spec.coords}
    symbols = {}
    for name, value in spec.data.items():
        first, last = next(header), next(header)
        shape = [next(header) for _ in range(np.ndim(value))]
        symbols[name] = _unpack(index if _is_index(value) else data, first, last, shape)
    values = {
        rv.name: _unpack(point, first, last, [lengths[dim] for dim in dims.get(rv.name, ())])
        for rv, first, last in zip(model.free_RVs, ends, ends[1:], strict=False)
    }
    log_jacobian = 0.0
    if spec.reshape:
        moved, log_jacobian = spec.reshape(symbols, values, *spec.form)
        values.update(moved)

    named = [*model.free_RVs, *model.deterministics]
    likelihood = sum(term.sum() for term in model.logp(model.observed_RVs, sum=False))
    outputs = [model.logp(), *model.replace_rvs_by_values(named), -2 * likelihood]
    swaps = {model.rvs_to_values[rv]: values[rv.name] for rv in model.free_RVs}
    swaps |= {model[name]: symbol for name, symbol in symbols.items()}
    swaps |= {model.dim_lengths[dim]: length for dim, length in lengths.items()}
    swaps = {old: old.type.filter_variable(pt.cast(new, old.dtype)) for old, new in swaps.items()}
    log_density, *recorded = graph_replace(outputs, swaps, strict=False)
    log_density = pm.pytensorf.rewrite_pregrad(log_density + log_jacobian)
    parts = [log_density, pytensor.grad(log_density, point), *recorded]
    output = pt.concatenate([part.ravel() if part.ndim else part[None] for part in parts])
    function = pytensor.function(
        [point, data, index], [output], mode="NUMBA", on_unused_input="ignore"
    ).vm.jit_fn
    free = {rv.name: dims.get(rv.name, ()) for rv in model.free_RVs}
    return function, (free, {**{var.name: dims.get(var.name, ()) for var in named}, "deviance": ()})


def _unpack(vector: Any, first: Any, last: Any, shape: list[Any]) -> Any:
    if not shape:
        return vector[first]
    return vector[first:last] if len(shape) == 1 else vector[first:last].reshape(shape)


def _packed(
    spec: ModelSpec, arrays: Mapping[str, np.ndarray], free: Mapping[str, Sequence[str]]
) -> tuple[int, np.ndarray, np.ndarray]:
    """The size of a point, and the arrays as the two flat vectors of the compiled function."""
    ends = np.cumsum([math.prod(len(spec.coords[dim]) for dim in dims) for dims in free.values()])
    header = [*ends, *(len(labels) for labels in spec.coords.values())]
    header_size = len(header) + sum(2 + array.ndim for array in arrays.values())
    used = {False: 0, True: header_size}
    for array in arrays.values():
        first = used[_is_index(array)]
        used[_is_index(array)] += array.size
        header += [first, first + array.size, *array.shape]
    flat = [(array.ravel(), _is_index(array)) for array in arrays.values()]
    data = np.concatenate([[], *(part for part, whole in flat if not whole)])
    index = np.concatenate([header, *(part for part, whole in flat if whole)], dtype="i8")
    return int(ends[-1]), data, index


def _trial(spec: ModelSpec, free: Mapping[str, Sequence[str]]) -> Arguments:
    """Arguments of the spec's shapes, with made-up numbers, since they are kept in the cache."""
    arrays = {
        name: np.ones_like(value) if name in spec.counts else np.asarray(value)
        for name, value in spec.data.items()
    }
    size, data, index = _packed(spec, arrays, free)
    made_up = 0.2 + 0.1 * np.sin(np.arange(size + len(data)))
    return made_up[:size].copy(), made_up[size:].copy(), index


class Density:
    """A compiled form bound to one spec's numbers."""

    def __init__(self, spec: ModelSpec) -> None:
        arrays = {name: np.asarray(value) for name, value in spec.data.items()}
        layout = tuple((name, array.ndim, _is_index(array)) for name, array in arrays.items())
        functions = [describe_function(part) for part in (spec.define, spec.reshape) if part]
        key = repr((functions, spec.form, layout, tuple(spec.coords)))
        if key not in _COMPILED:
            function, variables = cached_model(
                key, lambda: _compile(spec), lambda variables: _trial(spec, variables[0])
            )
            _COMPILED[key] = _Compiled(function, *variables)
        self.spec, self.compiled = spec, _COMPILED[key]
        self.size, self.data, self.index = _packed(spec, arrays, self.compiled.free)

    def shape(self, dims: Sequence[str]) -> tuple[int, ...]:
        return tuple(len(self.spec.coords[dim]) for dim in dims)

    @cached_property
    def start(self) -> np.ndarray:
        parts = [
            np.broadcast_to(self.spec.start.get(name, 0.0), self.shape(dims)).ravel()
            for name, dims in self.compiled.free.items()
        ]
        return np.concatenate(parts, dtype=float)

    def evaluate(self, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log density, its gradient and the recorded values."""
        (output,) = self.compiled.function(np.array(point, dtype=float), self.data, self.index)
        return float(output[0]), output[1 : 1 + self.size], output[1 + self.size :]

    def with_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        return self.evaluate(point)[:2]

    def split(self, recorded: np.ndarray) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Recorded values, along the last axis, as each variable's dimensions and array."""
        variables, first = {}, 0
        for name, dims in self.compiled.recorded.items():
            last = first + math.prod(self.shape(dims))
            shape = (*recorded.shape[:-1], *self.shape(dims))
            variables[name] = (dims, recorded[..., first:last].reshape(shape).copy())
            first = last
        return variables
