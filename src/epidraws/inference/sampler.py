"""NUTS, by nutpie."""

import hashlib
import json
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.draws import MAX_DRAWS, chosen_seed
from epidraws.core.errors import InputError, require_whole
from epidraws.core.files import provide_cache_folders
from epidraws.inference.density import Density, ModelSpec
from epidraws.inference.record import SamplerRecord

MAX_RECORDED_VALUES = 500_000_000
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Sampling:
    """`draws` are kept from each chain, one in every `thin`, after `warmup` steps.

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
        require_whole("draws", self.draws, 10, MAX_DRAWS)
        require_whole("chains", self.chains, 1, 64)
        require_whole("warmup", self.warmup, 20, MAX_DRAWS)
        require_whole("thin", self.thin, 1, 10_000)
        object.__setattr__(self, "seed", chosen_seed(self.seed))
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


def stable_hash(*parts: Any) -> str:
    """A hash of arrays and plain values that is the same on every machine."""
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hashed.update(np.ascontiguousarray(part, dtype="<f8").tobytes())
        else:
            hashed.update(json.dumps(part, default=str, sort_keys=True).encode())
        hashed.update(b"|")
    return hashed.hexdigest()


def seed_for_model(spec: ModelSpec, seed: int | None) -> int:
    """A seed of this model's own, so that two fits given one seed have independent draws."""
    numbers = (np.asarray(value, dtype=np.float32) for value in spec.data.values())
    return int(stable_hash(int(seed or 0), spec.form, dict(spec.coords), *numbers)[:15], 16)


def sample(spec: ModelSpec, settings: Sampling) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior, and the sampler's statistics with the deviance of each draw."""
    if settings.outline_only:
        return _outline(spec, settings)
    provide_cache_folders()
    import nutpie

    from epidraws.inference.laplace import approximate
    from epidraws.inference.native import NativeModel, address_of

    density = Density(spec)
    value, _, recorded = density.evaluate(density.start)
    if not np.isfinite(value):
        raise InputError("The data are impossible under the model at its starting values.")
    steps = settings.chains * (settings.warmup + settings.draws * settings.thin)
    if steps * (len(recorded) + len(_STATISTICS)) > MAX_RECORDED_VALUES:
        raise InputError(
            f"{steps:,} steps of {len(recorded):,} values are over the limit of "
            f"{MAX_RECORDED_VALUES:,} values. Ask for fewer draws, chains or less thinning."
        )
    whitening = None
    if spec.whiten:
        whitening = approximate(density.with_gradient, density.start)

    def start(seed: int) -> np.ndarray:
        # Gelman-Rubin needs starts that are more spread out than the posterior.
        jitter = np.random.default_rng(seed).uniform(-2, 2, density.size)
        return jitter if whitening else density.start + jitter

    model = NativeModel(
        {},
        address_of(density.compiled.function),
        density.data,
        density.index,
        density.size,
        len(recorded),
        start,
        whitening,
    )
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
        values, statistics = running.wait().get_arrow_trace()
    except BaseException:
        running.cancel()
        raise
    kept = slice(settings.warmup + settings.thin - 1, None, settings.thin)
    draws = np.stack(
        [_column(chain, "values").reshape(-1, len(recorded))[kept] for chain in values]
    )
    columns = {
        ours: np.stack([_column(chain, theirs) for chain in statistics])
        for theirs, ours in _STATISTICS.items()
    }
    # Thinning must not hide a divergence.
    diverging = columns.pop("diverging")[:, settings.warmup :]
    columns = {name: column[:, kept] for name, column in columns.items()}
    columns["diverging"] = diverging.reshape(settings.chains, -1, settings.thin).max(axis=2)
    return as_datasets(density, draws, columns)


def _outline(spec: ModelSpec, settings: Sampling) -> tuple[xr.Dataset, xr.Dataset]:
    axes = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    rng, variables = np.random.default_rng(0), {}
    for name, (dims, typical) in spec.outline.items():
        shape = (settings.chains, settings.draws, *(len(spec.coords[dim]) for dim in dims))
        variables[name] = ((*axes, *dims), typical * rng.uniform(0.99, 1, shape))
    labels = {dim: list(spec.coords[dim]) for dims, _ in spec.outline.values() for dim in dims}
    deviance = xr.DataArray(rng.normal(size=(settings.chains, settings.draws)), axes)
    statistics = xr.Dataset({"deviance": deviance, "diverging": deviance > np.inf})
    return xr.Dataset(variables, axes | labels), statistics


def as_datasets(
    density: Density, draws: np.ndarray, statistics: dict[str, np.ndarray]
) -> tuple[xr.Dataset, xr.Dataset]:
    variables = density.split(draws)
    statistics = {**statistics, "deviance": variables.pop("deviance")[1]}
    axes = {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])}
    used = {dim for dims, _ in variables.values() for dim in dims}
    labels = {dim: list(own) for dim, own in density.spec.coords.items() if dim in used}
    posterior = xr.Dataset(
        {name: ((*axes, *dims), array) for name, (dims, array) in variables.items()},
        {**axes, **labels},
    )
    return posterior, xr.Dataset({name: ((*axes,), own) for name, own in statistics.items()}, axes)


def _column(batch: Any, name: str) -> np.ndarray:
    import pyarrow

    column = pyarrow.array(batch.column(name))
    return (column.flatten() if hasattr(column, "flatten") else column).to_numpy(False)
