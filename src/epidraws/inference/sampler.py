"""Sampling a model with the No-U-Turn sampler (NUTS), by nutpie."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from epidraws.core.cache_folders import provide_cache_folders
from epidraws.core.draws import MAX_DRAWS, chosen_seed
from epidraws.core.errors import InputError, require_whole_number
from epidraws.inference.density import Density
from epidraws.inference.record import SamplerRecord
from epidraws.inference.seeds import seed_for_model
from epidraws.inference.spec import KernelSpec, ModelSpec

if TYPE_CHECKING:
    from pyarrow import RecordBatch

    from epidraws.inference.native import NativeModel

Step = TypeVar("Step")

MAX_RECORDED_VALUES = 500_000_000
# ArviZ's name for each of the sampler's statistics, by nutpie's. Divergences are kept too.
_STATISTICS = {
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Sampling:
    """The sampler's settings, checked. `Estimator.fit` describes them.

    With `outline_only`, nothing is sampled, and the fit has its labels with stand-in numbers.
    """

    draws: int = 1000
    chains: int = 4
    warmup: int = 1000
    thin: int = 1
    seed: int | None = None
    target_accept: float | None = None
    progress: bool = True
    outline_only: bool = False

    def __post_init__(self) -> None:
        require_whole_number("draws", self.draws, 10, MAX_DRAWS)
        require_whole_number("chains", self.chains, 1, 64)
        require_whole_number("warmup", self.warmup, 20, MAX_DRAWS)
        require_whole_number("thin", self.thin, 1, 10_000)
        object.__setattr__(self, "seed", chosen_seed(self.seed))  # The dataclass is frozen.
        is_share = isinstance(self.target_accept, Real) and 0 < self.target_accept < 1
        if self.target_accept is not None and not is_share:
            raise InputError(f"target_accept must lie between 0 and 1, not {self.target_accept}.")

    def record(self) -> SamplerRecord:
        """The settings as a fit keeps them, with NumPy's integers made plain."""
        return SamplerRecord(
            draws=int(self.draws),
            chains=int(self.chains),
            warmup=int(self.warmup),
            thin=int(self.thin),
            seed=int(self.seed or 0),
            target_accept=self.target_accept,
        )


def with_progress(steps: Sequence[Step], label: str, settings: Sampling) -> Iterable[Step]:
    """The steps in turn, such as a grid's priors, with one progress bar for them all."""
    from rich.console import Console
    from rich.progress import track

    console = Console(stderr=True)
    return track(steps, label, console=console, transient=True, disable=not settings.progress)


class Sampled(NamedTuple):
    """The groups that ArviZ calls `posterior` and `sample_stats`, by chain and draw.

    The statistics include "diverging", and the "deviance" of each draw.
    """

    posterior: xr.Dataset
    statistics: xr.Dataset


def sample(spec: ModelSpec | KernelSpec, settings: Sampling) -> Sampled:
    """Draw from a model's posterior, compiling it if its form is new."""
    if settings.outline_only:
        return _stand_in_draws(spec, settings)
    provide_cache_folders()
    import nutpie

    density = Density(spec)
    model = _native_model(density, settings)
    # A blocking call would swallow an interrupt and return chains cut short.
    running = nutpie.sample(
        model,
        draws=settings.draws * settings.thin,
        tune=settings.warmup,
        chains=settings.chains,
        seed=seed_for_model(spec, settings.seed),
        target_accept=settings.target_accept or spec.target_accept,
        progress_bar=settings.progress,
        return_raw_trace=True,
        blocking=False,
    )
    try:
        recorded_by_chain, statistics_by_chain = running.wait().get_arrow_trace()
    except BaseException:
        running.cancel()
        raise
    # Each chain holds every step, warm-up included. Of each `thin` steps, the last is kept.
    kept = slice(settings.warmup + settings.thin - 1, None, settings.thin)
    recorded = np.stack(
        [
            _column(chain, "values").reshape(-1, model.recorded_size)[kept]
            for chain in recorded_by_chain
        ]
    )
    return as_datasets(density, recorded, _kept_statistics(statistics_by_chain, kept, settings))


def as_datasets(
    density: Density, recorded: np.ndarray, statistics: Mapping[str, np.ndarray]
) -> Sampled:
    """Label recorded values, as (chain, draw, value), and statistics, as (chain, draw)."""
    variables = density.split(recorded)
    statistics = {**statistics, "deviance": variables.pop("deviance").values}
    axes = {"chain": np.arange(recorded.shape[0]), "draw": np.arange(recorded.shape[1])}
    dims_used = {dim for variable in variables.values() for dim in variable.dims}
    coords = {dim: list(labels) for dim, labels in density.spec.coords.items() if dim in dims_used}
    posterior = xr.Dataset(
        {name: ((*axes, *dims), values) for name, (dims, values) in variables.items()},
        {**axes, **coords},
    )
    by_draw = {name: (tuple(axes), values) for name, values in statistics.items()}
    return Sampled(posterior, xr.Dataset(by_draw, axes))


def _native_model(density: Density, settings: Sampling) -> "NativeModel":
    """The model as nutpie takes it, once it is known to have a start and to fit in memory."""
    from epidraws.inference.laplace import approximate
    from epidraws.inference.native import NativeModel, address_of

    at_start = density.evaluate(density.start)
    if not np.isfinite(at_start.log_density):
        raise InputError("The data are impossible under the model at its starting values.")
    recorded_size = len(at_start.recorded)
    steps = settings.chains * (settings.warmup + settings.draws * settings.thin)
    if steps * (recorded_size + len([*_STATISTICS, "diverging"])) > MAX_RECORDED_VALUES:
        raise InputError(
            f"{steps:,} steps of {recorded_size:,} values are over the limit of "
            f"{MAX_RECORDED_VALUES:,} values. Ask for fewer draws, chains or less thinning."
        )
    is_whitened = isinstance(density.spec, ModelSpec) and density.spec.whiten
    whitening = approximate(density.with_gradient, density.start) if is_whitened else None

    def start(seed: int) -> np.ndarray:
        # Gelman-Rubin needs starts that are more spread out than the posterior.
        jitter = np.random.default_rng(seed).uniform(-2, 2, density.size)
        return density.start + jitter if whitening is None else jitter

    return NativeModel(
        {},  # nutpie's `dims`, of which it needs none.
        address=address_of(density.compiled.function),
        data=density.data,
        index=density.index,
        size=density.size,
        recorded_size=recorded_size,
        start=start,
        whitening=whitening,
    )


def _kept_statistics(
    chains: Sequence["RecordBatch"], kept: slice, settings: Sampling
) -> dict[str, np.ndarray]:
    """Each as (chain, draw)."""

    def every_step(name: str) -> np.ndarray:
        return np.stack([_column(chain, name) for chain in chains])

    statistics = {ours: every_step(theirs)[:, kept] for theirs, ours in _STATISTICS.items()}
    # Thinning must not hide a divergence, so a draw diverges if any step that it stands for did.
    diverging = every_step("diverging")[:, settings.warmup :]
    statistics["diverging"] = diverging.reshape(settings.chains, -1, settings.thin).max(axis=2)
    return statistics


def _column(chain: "RecordBatch", name: str) -> np.ndarray:
    """One column of a chain's table, with any vectors in it laid end to end."""
    import pyarrow

    column = pyarrow.array(chain.column(name))
    flat = column.flatten() if hasattr(column, "flatten") else column
    values: np.ndarray = flat.to_numpy(zero_copy_only=False)
    return values


def _stand_in_draws(spec: ModelSpec | KernelSpec, settings: Sampling) -> Sampled:
    """Each variable within 1% of its typical value, for checking a study before it is run."""
    if not spec.outline:
        raise RuntimeError("Give the spec's outline a StandIn for each of the model's variables.")
    axes = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    rng = np.random.default_rng(0)
    variables = {}
    coords: dict[str, list[object]] = {}
    for name, (dims, typical) in spec.outline.items():
        shape = (settings.chains, settings.draws, *spec.shape(dims))
        variables[name] = ((*axes, *dims), typical * rng.uniform(0.99, 1, shape))
        coords |= {dim: list(spec.coords[dim]) for dim in dims}
    deviance = xr.DataArray(rng.normal(size=(settings.chains, settings.draws)), axes)
    statistics = xr.Dataset({"deviance": deviance, "diverging": xr.zeros_like(deviance, bool)})
    return Sampled(xr.Dataset(variables, {**axes, **coords}), statistics)
