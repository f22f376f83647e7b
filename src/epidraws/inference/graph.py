"""A PyMC model as one compiled function of three flat vectors, whatever the size of its data.

    function(point, data, index) -> [log density, gradient, recorded values]

`point` holds the free variables, unconstrained and end to end. `index` holds a header, and then the
spec's counts and positions. `data` holds its other arrays, as floats. The header gives, in order:
the end of each free variable in `point`; the length of each dimension; and for each array, its
start, its end and its shape. `pack` writes those vectors, and `_unpack_symbols` reads them.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import count, pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epidraws.core.cache_folders import provide_cache_folders
from epidraws.inference.spec import DimsByVariable, ModelFunction, ModelSpec, Tensor

if TYPE_CHECKING:
    import pymc


class Variables(NamedTuple):
    """The variables in a point, and those in the recorded values, in order."""

    free: DimsByVariable
    recorded: DimsByVariable


class CompiledModel(NamedTuple):
    """A numba function of (point, data, index), and the variables that it takes and gives."""

    function: ModelFunction
    variables: Variables


class Packed(NamedTuple):
    """The length of a model's point, and the two vectors that hold its numbers."""

    point_size: int
    data: np.ndarray
    index_vector: np.ndarray


class _Unpacked(NamedTuple):
    """Symbolic slices of the three vectors, each in its proper shape."""

    free: dict[str, Tensor]
    lengths: dict[str, Tensor]
    arrays: dict[str, Tensor]


def goes_in_index(spec: ModelSpec, name: str) -> bool:
    """Whether one of the spec's arrays goes into `index`, and not into `data`."""
    is_integer = np.asarray(spec.data[name]).dtype.kind in "iu"
    return is_integer and name in (*spec.counts, *spec.positions)


def pack(spec: ModelSpec, arrays: Mapping[str, np.ndarray], free: DimsByVariable) -> Packed:
    """Lay out arrays with the names and shapes of the spec's, as the module's docstring says."""
    variable_ends = np.cumsum([math.prod(spec.shape(dims)) for dims in free.values()])
    header = [*variable_ends, *(len(labels) for labels in spec.coords.values())]
    header_size = len(header) + sum(2 + array.ndim for array in arrays.values())
    floats: list[np.ndarray] = []
    integers: list[np.ndarray] = []
    for name, array in arrays.items():
        if goes_in_index(spec, name):
            start = header_size + sum(map(len, integers))
            integers.append(array.ravel())
        else:
            start = sum(map(len, floats))
            floats.append(array.ravel())
        header += [start, start + array.size, *array.shape]
    data = np.concatenate([[], *floats])
    index = np.concatenate([header, *integers], dtype="i8")
    return Packed(int(variable_ends[-1]), data, index)


def compile_spec(spec: ModelSpec) -> CompiledModel:
    """Compile in double precision, whatever a user's other PyMC work has set."""
    provide_cache_folders()
    import pytensor

    with pytensor.config.change_flags(floatX="float64"):
        return _compile(spec)


def _compile(spec: ModelSpec) -> CompiledModel:
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    model = spec.build()
    point, data, index = pt.dvector("point"), pt.dvector("data"), pt.lvector("index")
    dims = {name: tuple(names) for name, names in model.named_vars_to_dims.items()}
    named = [*model.free_RVs, *model.deterministics]
    for variable in named:
        # The recorded values are cut up by their dims, so one without them would be misread.
        if variable.ndim != len(dims.get(variable.name, ())):
            raise RuntimeError(f"Give the variable {variable.name!r} dims, one for each axis.")
    free = {variable.name: dims.get(variable.name, ()) for variable in model.free_RVs}
    unpacked = _unpack_symbols(spec, free, point, data, index)
    log_jacobian = 0.0
    if spec.reshape:
        moved, log_jacobian = spec.reshape(unpacked.arrays, unpacked.free, *spec.form)
        unpacked.free.update(moved)

    log_likelihood = sum(term.sum() for term in model.logp(model.observed_RVs, sum=False))
    log_density, *recorded_values = _in_terms_of(
        unpacked, model, [model.logp(), *model.replace_rvs_by_values(named), -2 * log_likelihood]
    )
    log_density = pm.pytensorf.rewrite_pregrad(log_density + log_jacobian)
    parts = [log_density, pytensor.grad(log_density, point), *recorded_values]
    output = pt.concatenate([part.ravel() if part.ndim else part[None] for part in parts])
    function = pytensor.function(
        [point, data, index], [_with_plain_digammas(output)], mode="NUMBA", on_unused_input="ignore"
    )
    recorded = {variable.name: dims.get(variable.name, ()) for variable in named}
    return CompiledModel(function.vm.jit_fn, Variables(free, {**recorded, "deviance": ()}))


def _with_plain_digammas(output: Tensor) -> Tensor:
    """With arithmetic in place of each digamma function, as the negative binomial's gradient has.

    PyTensor would call SciPy's by its address, and code that holds an address cannot be cached.
    """
    import pytensor.tensor as pt
    from pytensor.graph.replace import graph_replace
    from pytensor.graph.traversal import ancestors

    def digamma(x: Tensor) -> Tensor:
        """For x > 0, to 1e-12: the asymptotic series at x + 8, and the recurrence back to x."""
        shifted = x + 8.0
        series = 0.0
        for coefficient in np.array([1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12]):
            series = (series + coefficient) / shifted**2
        return pt.log(shifted) - 0.5 / shifted - series - sum(1 / (x + step) for step in range(8))

    swaps = {
        variable: digamma(pt.cast(variable.owner.inputs[0], "float64")).astype(variable.dtype)
        for variable in ancestors([output])
        if variable.owner and variable.owner.op == pt.psi
    }
    return graph_replace(output, swaps) if swaps else output


def _unpack_symbols(
    spec: ModelSpec, free: DimsByVariable, point: Tensor, data: Tensor, index: Tensor
) -> _Unpacked:
    """Read the header in the order in which `pack` writes it."""
    header: Iterator[Tensor] = (index[position] for position in count())
    variable_edges = [0, *(next(header) for _ in free)]
    lengths = {dim: next(header) for dim in spec.coords}
    arrays = {}
    for name, array in spec.data.items():
        start, end = next(header), next(header)
        shape = [next(header) for _ in range(np.ndim(array))]
        arrays[name] = _slice(index if goes_in_index(spec, name) else data, start, end, shape)
    variables = {
        name: _slice(point, start, end, [lengths[dim] for dim in dims])
        for (name, dims), (start, end) in zip(free.items(), pairwise(variable_edges), strict=True)
    }
    return _Unpacked(variables, lengths, arrays)


def _slice(vector: Tensor, start: Tensor, end: Tensor, shape: list[Tensor]) -> Tensor:
    if not shape:
        return vector[start]
    return vector[start:end] if len(shape) == 1 else vector[start:end].reshape(shape)


def _in_terms_of(unpacked: _Unpacked, model: "pymc.Model", outputs: list[Tensor]) -> list[Tensor]:
    """The outputs, with slices of the vectors in place of the model's variables, data and sizes."""
    import pytensor.tensor as pt
    from pytensor.graph.replace import graph_replace

    swaps = {model.rvs_to_values[rv]: unpacked.free[rv.name] for rv in model.free_RVs}
    swaps |= {model[name]: array for name, array in unpacked.arrays.items()}
    swaps |= {model.dim_lengths[dim]: length for dim, length in unpacked.lengths.items()}
    typed = {old: old.type.filter_variable(pt.cast(new, old.dtype)) for old, new in swaps.items()}
    return list(graph_replace(outputs, typed, strict=False))
