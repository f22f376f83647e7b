"""The draws of a user's own PyMC model as a fit, with its rows and its predictive checks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.errors import InputError, quoted_list
from epidraws.inference.compat import ArvizData, from_arviz, to_arviz
from epidraws.inference.diagnostics import Chains
from epidraws.inference.estimator import with_verdict
from epidraws.inference.imported.fit import ImportedFit, imported_record
from epidraws.inference.predictive import PREDICTIVE, predictive_group
from epidraws.inference.rows import ScoredRows

if TYPE_CHECKING:
    import pymc

_REPLICATES = 500
_AXES = ("chain", "draw")


def fit_of_pymc(
    trace: ArvizData, model: "pymc.Model | None", name: str, caveat: str
) -> ImportedFit:
    """The fit of what `pymc.sample` returned. With the model, it can score and replicate rows."""
    groups = from_arviz(trace)
    posterior = _savable(groups["posterior"])
    statistics = groups.get("sample_stats")
    chains = Chains.of(posterior, statistics)
    description = ["Draws of a model that was written in PyMC."]
    if model is not None:
        _require_draws_of(model, posterior)
        _require_data_of(model, groups)
        description += [line.strip() for line in model.str_repr().splitlines()]
    record = imported_record(posterior, chains, name, caveat, description)
    warmup = groups["posterior"].attrs.get("tuning_steps", 0)
    record = replace(record, sampling=replace(record.sampling, warmup=int(warmup)))

    datasets = {"posterior": posterior, "observed_data": xr.Dataset()}
    if statistics is not None:
        by_draw = [key for key, values in statistics.items() if values.dims == _AXES]
        datasets["sample_stats"] = _savable(statistics[by_draw])
    fit = ImportedFit(datasets, record)
    fit._source_in_memory = _PymcSource(groups, model)
    return with_verdict(fit)


def _savable(draws: xr.Dataset) -> xr.Dataset:
    """A copy of its numeric variables, by chain and draw, with numbers or text as their labels."""
    variables, labels = {}, {}
    for name, variable in draws.items():
        if set(_AXES) <= set(variable.dims) and variable.dtype.kind in "fiub":
            variable = variable.transpose(*_AXES, ...)
            variables[name] = (variable.dims, variable.values.copy())
            for dim in variable.dims[2:]:
                values = variable[dim].values
                is_number = values.dtype.kind in "fiu"
                labels[dim] = (
                    values
                    if is_number
                    else list(variable[dim].to_index().to_flat_index().astype(str))
                )
    if not variables:
        return xr.Dataset()
    return xr.Dataset(variables, labels | {axis: range(draws.sizes[axis]) for axis in _AXES})


def _require_draws_of(model: "pymc.Model", posterior: xr.Dataset) -> None:
    if missing := [variable.name for variable in model.free_RVs if variable.name not in posterior]:
        raise InputError(
            f"The draws lack the model's {quoted_list(missing)}. Give the model that they came "
            "from, with all its variables sampled."
        )


def _require_data_of(model: "pymc.Model", groups: dict[str, xr.Dataset]) -> None:
    """`pymc.set_data` changes a model in place, which would then score or simulate other rows."""
    from pymc.backends.arviz import find_constants, find_observations

    present = {"constant_data": find_constants(model), "observed_data": find_observations(model)}
    for group, arrays in present.items():
        sampled_with = groups.get(group, xr.Dataset())
        for name in arrays.keys() & sampled_with.keys():
            now, then = np.ravel(arrays[name]), sampled_with[name].values.ravel()
            if now.shape != then.shape or not np.allclose(now, then, rtol=1e-6, equal_nan=True):
                raise InputError(
                    f"The model's {name!r} is not what it was when the draws were made. If you "
                    "called pymc.set_data, set it back."
                )


@dataclass(frozen=True)
class _PymcSource:
    """The user's own objects. They may hold people's rows, so a fit never saves them."""

    groups: dict[str, xr.Dataset]
    model: "pymc.Model | None"

    @property
    def can_replicate(self) -> bool:
        """PyMC's forward sampling passes over a Potential, which would make another model."""
        model = self.model
        if model is None or not model.observed_RVs or model.potentials:
            return False
        try:
            return self.predictive is not None
        except (NotImplementedError, ValueError):  # A prior is flat, or the data have changed.
            return False

    @cached_property
    def scored_rows(self) -> ScoredRows | None:
        """The observations of all the model's observed variables, end to end."""
        log_likelihood = self.groups.get("log_likelihood")
        if not log_likelihood and self.model is not None and self.model.observed_RVs:
            import pymc as pm

            _require_data_of(self.model, self.groups)
            trace = to_arviz({"posterior": self.groups["posterior"]})
            log_likelihood = pm.compute_log_likelihood(
                trace, model=self.model, extend_inferencedata=False, progressbar=False
            )
        observed = self.groups.get("observed_data", xr.Dataset())
        if not log_likelihood or not set(log_likelihood) <= set(observed):
            return None
        by_row = _side_by_side(log_likelihood)
        values = np.concatenate([observed[name].values.ravel() for name in log_likelihood])
        if len(values) != by_row.shape[1]:  # A row is a vector, as a multinomial's is.
            values = np.concatenate(
                [
                    observed[name].values.reshape(draws[0, 0].size, -1)[:, 0]
                    for name, draws in log_likelihood.items()
                ]
            )
        rows = xr.DataArray(values, {"row": range(len(values))}, name="observed")
        return ScoredRows(rows, lambda positions: by_row[positions])

    @cached_property
    def predictive(self) -> xr.Dataset:
        """As a fit's group "predictive"."""
        import pymc as pm

        assert self.model is not None
        _require_data_of(self.model, self.groups)
        names = [variable.name for variable in self.model.observed_RVs]
        posterior = self.groups["posterior"]
        draws = posterior.sizes["draw"]
        kept = evenly_spaced_positions(
            draws, min(draws, _REPLICATES // posterior.sizes["chain"] + 1)
        )
        thinned = to_arviz({"posterior": posterior.isel(draw=kept)})
        settings = {"model": self.model, "var_names": names, "random_seed": 0}
        later = from_arviz(pm.sample_posterior_predictive(thinned, progressbar=False, **settings))
        prior = from_arviz(pm.sample_prior_predictive(_REPLICATES, **settings))
        observed = np.concatenate([later["observed_data"][name].values.ravel() for name in names])
        return predictive_group(
            f"each value of {', '.join(names)}",
            observed,
            prior=_side_by_side(prior["prior_predictive"][names]),
            posterior=_side_by_side(later["posterior_predictive"][names]),
        )[PREDICTIVE]


def _side_by_side(draws: xr.Dataset) -> np.ndarray:
    """All the elements of all its variables, as (draw, element), with the chains end to end."""
    count = draws.sizes["chain"] * draws.sizes["draw"]
    return np.hstack(
        [draws[name].transpose(*_AXES, ...).values.reshape(count, -1) for name in draws]
    )
