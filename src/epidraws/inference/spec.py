"""How an estimator states its PyMC model, so that it is compiled once and used for any data."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias

import numpy as np

from epidraws.core.cache_folders import provide_cache_folders

if TYPE_CHECKING:  # A model that is already compiled is sampled without importing either.
    import pymc
    from pytensor.tensor import TensorVariable

# A symbolic array of PyTensor's, from which PyMC builds a model.
Tensor: TypeAlias = "TensorVariable"
Symbols = Mapping[str, Tensor]


class StandIn(NamedTuple):
    """A variable as a study's check sees it: its dimensions, and a typical value for it."""

    dims: tuple[str, ...]
    typical: float | np.ndarray


DimsByVariable = dict[str, tuple[str, ...]]
# From (point, data, index) to one vector: the log density, its gradient and the recorded values.
ModelFunction = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray]]


class NumpyModel(Protocol):
    """A posterior that is written out in NumPy, for `hamiltonian.py`, and so needs no compiling.

    A point has the PyMC model's free variables, unconstrained and end to end. The tests hold the
    two to the same density.
    """

    @property
    def start(self) -> np.ndarray:
        """A point that is roughly right."""

    def with_gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From (point, parameter), each log density up to a constant, and its gradient."""

    def recorded(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each variable of the spec's `outline`, and the "deviance", as (point, ...)."""


@dataclass(frozen=True)
class KernelSpec:
    """A posterior whose log density and gradient are written out in a numba kernel.

    One kernel serves every form of its model, and needs no PyMC. An estimator that samples so
    still states its model as a `ModelSpec`, and its tests hold the two to the same density.

    Attributes:
        function: The kernel. Its coordinates should be roughly standard normal.
        size: The number of those coordinates.
        data: The arrays that it takes out of `data` and `index` by position; see `kernel_data.py`.
        recorded: The variables that follow the gradient in its output. The deviance comes last.
        identity: A hash of the data and the priors, which is mixed into the seed.
        coords, target_accept, outline: As in a `ModelSpec`.
        free: The variables in a point, if those are the PyMC model's own.
    """

    function: ModelFunction
    size: int
    data: Sequence[np.ndarray]
    recorded: DimsByVariable
    identity: str
    coords: Mapping[str, Sequence[object] | np.ndarray]
    target_accept: float = 0.8
    outline: Mapping[str, StandIn] = field(default_factory=dict)
    free: DimsByVariable = field(default_factory=dict)

    def shape(self, dims: Sequence[str]) -> tuple[int, ...]:
        """The shape of a variable with these dimensions."""
        return tuple(len(self.coords[dim]) for dim in dims)


@dataclass(frozen=True)
class ModelSpec:
    """A model split into its form, which is compiled, and its numbers, which are swapped in.

    Attributes:
        define: Declares the PyMC variables. It is called as `define(symbols, *form)`, where
            `symbols` has a symbol for each array of `data`. It sees no numbers, so the same
            `define` and `form` always give the same graph. Every variable that is not a scalar
            needs `dims`.
        form: The choices that change the graph, such as the name of a likelihood.
        data: Every number that the model uses, its priors' included.
        coords: The labels of each dimension that `define` names.
        reshape: An optional change of variables for the sampler alone. It takes the data and the
            sampler's coordinates, named and shaped as the model's unconstrained variables, and then
            `form`. It returns new values for some of those variables, and the log Jacobian.
        start: Rough unconstrained values, by variable; zero where none is given.
        whiten: Sample in coordinates that are standard normal under a Laplace approximation.
        target_accept: NUTS's target rate of acceptance, unless the user sets one.
        counts, positions: Arrays of integers in `data` that are passed as integers, which is a
            little quicker than casting them at each step. Positions, such as each row's group, go
            into the cache with the machine code, to try it with. No other array does.
        outline: A stand-in for each free and deterministic variable, so that a study can be
            checked before anything is compiled or sampled.
        as_kernel: If the model's density is also written as a kernel, what makes that from this
            spec. It is then used in place of compiling `define` and `reshape`.
        in_numpy: If the posterior is likely to be close to normal, what makes a `NumpyModel` of
            this spec. HMC is then tried before NUTS.
    """

    define: Callable[..., None]
    form: tuple[Hashable, ...]
    data: Mapping[str, np.ndarray]
    coords: Mapping[str, Sequence[object] | np.ndarray]
    reshape: Callable[..., tuple[dict[str, Tensor], Tensor]] | None = None
    start: Mapping[str, float | np.ndarray] = field(default_factory=dict)
    whiten: bool = False
    target_accept: float = 0.8
    counts: tuple[str, ...] = ()
    positions: tuple[str, ...] = ()
    outline: Mapping[str, StandIn] = field(default_factory=dict)
    as_kernel: Callable[["ModelSpec"], KernelSpec] | None = None
    in_numpy: Callable[["ModelSpec"], NumpyModel] | None = None

    def shape(self, dims: Sequence[str]) -> tuple[int, ...]:
        """The shape of a variable with these dimensions."""
        return tuple(len(self.coords[dim]) for dim in dims)

    def build(self, constants: Collection[str] = ()) -> "pymc.Model":
        """The PyMC model. Each array of `data` is a `pymc.Data`, unless it is among `constants`."""
        provide_cache_folders()
        import pymc as pm
        import pytensor.tensor as pt

        with pm.Model(coords=self.coords) as model:
            symbols = {
                name: pt.constant(array) if name in constants else pm.Data(name, np.array(array))
                for name, array in self.data.items()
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
