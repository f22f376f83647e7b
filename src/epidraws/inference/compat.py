"""All that differs between ArviZ 0.23, which PyMC 5 uses, and ArviZ 1, which PyMC 6 uses."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.files import provide_cache_folders

# An `arviz.InferenceData` or an `xarray.DataTree`. Each version of ArviZ has only one of them.
ArvizData = Any


def _arviz() -> Any:
    provide_cache_folders()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # A daily notice of the coming ArviZ 1.
        import arviz
    return arviz


def to_arviz(groups: Mapping[str, xr.Dataset]) -> Any:
    arviz = _arviz()
    if arviz.__version__.startswith("0."):
        from epidraws.inference.inference_data import FitData

        return FitData(**groups)
    return xr.DataTree.from_dict(groups)


def from_arviz(result: Any) -> dict[str, xr.Dataset]:
    if isinstance(result, xr.DataTree):
        return {str(name): node.to_dataset() for name, node in result.children.items()}
    return {name: result[name] for name in result.groups()}


def rank_diagnostics(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rank R-hat, bulk and tail effective sample sizes, from (chain, draw, parameter)."""
    arviz = _arviz()
    data = xr.Dataset({"values": (("chain", "draw", "parameter"), chains)})
    with np.errstate(divide="ignore", invalid="ignore"):
        bulk = arviz.ess(data, method="bulk")["values"].values
        # The two versions have different default tails.
        tail = arviz.ess(data, method="tail", prob=(0.05, 0.95))["values"].values
        rhat = arviz.rhat(data)["values"].values if len(chains) > 1 else np.full_like(bulk, np.nan)
    return rhat, bulk, tail
