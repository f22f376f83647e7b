"""All that differs between ArviZ 0.23, which PyMC 5 uses, and ArviZ 1, which PyMC 6 uses."""

import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.cache_folders import provide_cache_folders

# An `arviz.InferenceData` or an `xarray.DataTree`. Each version of ArviZ has only one of them.
ArvizData = Any

_LEAST_SPREAD_OF_LOG_WEIGHTS = 1e-6
_LEAST_DRAWS_TO_SMOOTH = 50


def import_arviz() -> ModuleType:
    """ArviZ is slow to import, and fails if it cannot write its cache, so all use goes by this."""
    provide_cache_folders()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # A daily notice of the coming ArviZ 1.
        import arviz
    module: ModuleType = arviz
    return module


def to_arviz(groups: Mapping[str, xr.Dataset]) -> ArvizData:
    """Datasets by group, in the container that the installed ArviZ takes."""
    if import_arviz().__version__.startswith("0."):
        from epidraws.inference.inference_data import FitData

        return FitData(**groups)
    return xr.DataTree.from_dict(groups)


def from_arviz(result: ArvizData) -> dict[str, xr.Dataset]:
    """The datasets in either container, by group."""
    if isinstance(result, xr.DataTree):
        return {str(name): node.to_dataset() for name, node in result.children.items()}
    return {name: result[name] for name in result.groups()}


def pareto_smoothed(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Log importance weights with their largest smoothed, and the Pareto shape k of that tail."""
    is_flat = np.ptp(log_weights) < _LEAST_SPREAD_OF_LOG_WEIGHTS
    if is_flat or len(log_weights) < _LEAST_DRAWS_TO_SMOOTH:
        return log_weights, np.nan
    arviz = import_arviz()
    with np.errstate(all="ignore"):
        if arviz.__version__.startswith("0."):
            smoothed, shape = arviz.psislw(log_weights)
        else:
            from arviz_stats.base import array_stats

            # It takes a log likelihood, whose negative is the log weight of leaving a row out.
            smoothed, shape = array_stats.psislw(-log_weights)
    return np.asarray(smoothed), float(shape)
