"""Sampling a model: by the No-U-Turn sampler (NUTS), or by a shortcut where one proves sound."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr

from epidraws.core.cluster import Client, results_in_order
from epidraws.core.draws import MAX_DRAWS, chosen_seed
from epidraws.core.errors import InputError, require_whole_number
from epidraws.inference.density import Density
from epidraws.inference.hamiltonian import run_hmc
from epidraws.inference.laplace import approximate
from epidraws.inference.nuts_task import STATISTICS, NutsTask
from epidraws.inference.record import SamplerRecord
from epidraws.inference.seeds import seed_for_model
from epidraws.inference.shortcuts import HMC, SHORTCUT
from epidraws.inference.spec import DimsByVariable, KernelSpec, ModelSpec

Piece = TypeVar("Piece")
Done = TypeVar("Done")

MAX_RECORDED_VALUES = 500_000_000
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Sampling:
    """The sampler's settings, checked. `Estimator.fit` describes them.

    With `outline_only`, nothing is sampled, and the fit has its labels with stand-in numbers.
    `cluster` is the Dask client on which independent fits are made, if there is one.
    """

    draws: int = 1000
    chains: int = 4
    warmup: int = 1000
    thin: int = 1
    seed: int | None = None
    target_accept: float | None = None
    progress: bool = True
    outline_only: bool = False
    shortcuts: bool = True
    cluster: Client | None = None

    def __post_init__(self) -> None:
        require_whole_number("draws", self.draws, 10, MAX_DRAWS)
        require_whole_number("chains", self.chains, 1, 64)
        require_whole_number("warmup", self.warmup, 20, MAX_DRAWS)
        require_whole_number("thin", self.thin, 1, 10_000)
        object.__setattr__(self, "seed", chosen_seed(self.seed))  # The dataclass is frozen.
        is_share = isinstance(self.target_accept, Real) and 0 < self.target_accept < 1
        if self.target_accept is not None and not is_share:
            raise InputError(f"target_accept must lie between 0 and 1, not {self.target_accept}.")
        if not isinstance(self.shortcuts, bool | np.bool_):
            raise InputError(f"shortcuts must be True or False, not {self.shortcuts!r}.")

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


def fit_each(
    fit_one: Callable[[Piece, Sampling], Done],
    pieces: Sequence[Piece],
    label: str,
    settings: Sampling,
) -> list[Done]:
    """Independent fits, such as those under a grid's priors, with one progress bar for them all.

    They are made on the settings' cluster, if there is one, so `fit_one` must pickle.
    """
    if len(pieces) == 1:
        return [fit_one(pieces[0], settings)]
    alone = replace(settings, progress=False, cluster=None)
    fits = results_in_order(partial(_fit_with, fit_one, alone), pieces, settings.cluster)
    return list(with_progress(fits, len(pieces), label, settings))


def with_progress(
    steps: Iterable[Done], count: int, label: str, settings: Sampling
) -> Iterable[Done]:
    """These `count` steps in turn, with a progress bar if the settings ask for one."""
    if not settings.progress:
        return steps
    from rich.console import Console
    from rich.progress import track

    return track(steps, label, count, console=Console(stderr=True), transient=True)


def _fit_with(fit_one: Callable[[Piece, Sampling], Done], settings: Sampling, piece: Piece) -> Done:
    return fit_one(piece, settings)


class Sampled(NamedTuple):
    """The groups that ArviZ calls `posterior` and `sample_stats`, by chain and draw.

    The statistics include "diverging", and the "deviance" of each draw.
    """

    posterior: xr.Dataset
    statistics: xr.Dataset


def sample(spec: ModelSpec | KernelSpec, settings: Sampling) -> Sampled:
    """Draw from a model's posterior. NUTS compiles the model first, if its form is new."""
    if settings.outline_only:
        return _stand_in_draws(spec, settings)
    by_hmc = _by_hmc(spec, settings) if settings.shortcuts and isinstance(spec, ModelSpec) else None
    return by_hmc or _by_nuts(spec, settings)


def _by_nuts(spec: ModelSpec | KernelSpec, settings: Sampling) -> Sampled:
    from epidraws.inference.nuts import run_nuts  # numba is slow to import.

    density = Density(spec)
    at_start = density.evaluate(density.start)
    if not np.isfinite(at_start.log_density):
        raise InputError("The data are impossible under the model at its starting values.")
    require_room(len(at_start.recorded), settings)
    is_whitened = isinstance(spec, ModelSpec) and spec.whiten
    task = NutsTask(
        density,
        recorded_size=len(at_start.recorded),
        whitening=approximate(density.with_gradient, density.start) if is_whitened else None,
        chains=settings.chains,
        warmup=settings.warmup,
        steps=settings.draws * settings.thin,
        target_accept=settings.target_accept or spec.target_accept,
        seed=seed_for_model(spec, settings.seed),
        progress=settings.progress,
    )
    recorded, statistics = run_nuts(task)
    return as_datasets(
        density, _thinned(recorded, settings), _thinned_statistics(statistics, settings)
    )


def _by_hmc(spec: ModelSpec, settings: Sampling) -> Sampled | None:
    """None if the model is not written in NumPy, or if its chains fail their checks."""
    if spec.in_numpy is None:
        return None
    dims = {name: stand_in.dims for name, stand_in in spec.outline.items()}
    require_room(1 + sum(int(np.prod(spec.shape(names))) for names in dims.values()), settings)
    model = spec.in_numpy(spec)
    run = run_hmc(
        model,
        settings.chains,
        settings.warmup,
        settings.draws * settings.thin,
        settings.target_accept,
        seed_for_model(spec, settings.seed),
    )
    if run is None:
        return None
    points = _thinned(run.points, settings).reshape(settings.chains * settings.draws, -1)
    # Each point's deviance works through all the data, so a few points are taken at a time.
    at_once = max(1, _VALUES_AT_ONCE // max(map(np.size, spec.data.values())))
    parts = [model.recorded(points[at : at + at_once]) for at in range(0, len(points), at_once)]
    values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    by_chain = {
        name: draws.reshape(settings.chains, settings.draws, *draws.shape[1:])
        for name, draws in values.items()
    }
    return labelled(spec, dims, by_chain, _thinned_statistics(run.statistics, settings), HMC)


def require_room(recorded_size: int, settings: Sampling) -> None:
    """Refuse a run that would not fit in memory, with this many values at each step."""
    steps = settings.chains * (settings.warmup + settings.draws * settings.thin)
    if steps * (recorded_size + len(STATISTICS)) > MAX_RECORDED_VALUES:
        raise InputError(
            f"{steps:,} steps of {recorded_size:,} values are over the limit of "
            f"{MAX_RECORDED_VALUES:,} values. Ask for fewer draws, chains or less thinning."
        )


def _thinned(by_step: np.ndarray, settings: Sampling) -> np.ndarray:
    """From (chain, step, ...), the last of each `thin` steps."""
    return by_step[:, settings.thin - 1 :: settings.thin]


def _thinned_statistics(
    statistics: Mapping[str, np.ndarray], settings: Sampling
) -> dict[str, np.ndarray]:
    thinned = {name: _thinned(by_step, settings) for name, by_step in statistics.items()}
    # Thinning must not hide a divergence, so a draw diverges if any step that it stands for did.
    diverging = statistics["diverging"].reshape(settings.chains, -1, settings.thin).max(axis=2)
    return thinned | {"diverging": diverging}


def as_datasets(
    density: Density, recorded: np.ndarray, statistics: Mapping[str, np.ndarray]
) -> Sampled:
    """Label recorded values, as (chain, draw, value), and statistics, as (chain, draw)."""
    variables = density.split(recorded)
    dims = {name: variable.dims for name, variable in variables.items() if name != "deviance"}
    values = {name: variable.values for name, variable in variables.items()}
    return labelled(density.spec, dims, values, statistics)


def labelled(
    spec: ModelSpec | KernelSpec,
    dims: DimsByVariable,
    values: Mapping[str, np.ndarray],
    statistics: Mapping[str, np.ndarray],
    shortcut: str | None = None,
) -> Sampled:
    """Arrays by chain and draw, as datasets with the spec's labels.

    Args:
        spec: The model.
        dims: The further dimensions of each variable of the posterior.
        values: The draws of those variables, and of the "deviance".
        statistics: The sampler's own.
        shortcut: The one of `shortcuts.py` that made the draws, if any did.
    """
    chains, draws = values["deviance"].shape
    axes = {"chain": np.arange(chains), "draw": np.arange(draws)}
    dims_used = {dim for names in dims.values() for dim in names}
    coords = {dim: list(labels) for dim, labels in spec.coords.items() if dim in dims_used}
    variables = {name: ((*axes, *names), values[name]) for name, names in dims.items()}
    statistics = {**statistics, "deviance": values["deviance"]}
    by_draw = {name: (tuple(axes), array) for name, array in statistics.items()}
    return Sampled(
        xr.Dataset(variables, {**axes, **coords}),
        xr.Dataset(by_draw, axes, {SHORTCUT: shortcut} if shortcut else None),
    )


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
