"""From the spec of a block's PyMC model to that of `kernel.py`, which has the same density."""

import math

import numpy as np

from epidraws.estimate.surface.model import Form, block_dims
from epidraws.inference.spec import DimsByVariable, KernelSpec, ModelSpec

# The model's standard normals, in the order in which it declares them.
_FREE: DimsByVariable = {
    "z_penalty": ("transition",),
    "z_trend": ("transition", "trend_term"),
    "z_wiggle": ("transition", "wiggle_term"),
    "z_start": ("later_state", "age_basis"),
    "z_drift": ("later_state",),
    "z_ratio": ("ratio",),
    "z_area_sd": ("pooled_term", "aspect"),
    "z_area": ("pooled_area", "departure"),
}
_DERIVED = (
    *("penalty", "coefficient", "start_log_odds", "entry_drift"),
    *("risk_ratio", "area_sd", "predicted"),
)


def kernel_spec(spec: ModelSpec) -> KernelSpec:
    """The kernel's arrays. A variable that this form lacks has a length of 0 in them."""
    from epidraws.estimate.surface import kernel  # numba is slow to import.

    form = Form(*map(bool, spec.form))
    absent = set() if form.penalty_estimated else {"z_penalty", "penalty"}
    if not form.is_pooled:
        absent |= {"z_area_sd", "z_area", "area_sd"}
    free = {name: dims for name, dims in _FREE.items() if name not in absent}
    derived = {name: block_dims(name, form.is_pooled) for name in _DERIVED if name not in absent}
    sizes = [math.prod(spec.shape(dims)) if name in free else 0 for name, dims in _FREE.items()]

    data = dict(spec.data) if form.is_pooled else {**spec.data, **_no_departures(spec)}
    data |= {
        "variable_edges": np.cumsum([0, *sizes]),
        "grid_shape": np.array(data["ratio_of"].shape),
        "median_of_sd": np.resize(data["area_sd_median"], sizes[-2]),
        "age_splines": data["age_basis_values"].T,
        "year_splines": data["year_basis_values"].T,
        "start_splines": data["start_basis_values"].T,
    }
    arrays = [
        np.asarray(data[name], dtype=int if name in kernel.INTEGER_ARRAYS else float)
        for name in kernel.ARRAYS
    ]
    flat = [array if array.ndim == 2 else array.ravel() for array in arrays]
    return KernelSpec(
        kernel.log_posterior, sum(sizes), flat, free | derived, "", spec.coords, free=free
    )


def _no_departures(spec: ModelSpec) -> dict[str, np.ndarray]:
    """The arrays of `pooling.prior_arrays` for a single area, which is the common surface."""
    return {
        "area_sd_median": np.ones(1),
        "area_sd_log_sd": np.zeros(1),
        "sd_of_departure": np.zeros(0, dtype=int),
        "information": np.zeros((1, 0)),
        "area_coefficient_root": np.zeros((math.prod(spec.shape(("transition", "basis"))), 0)),
        "area_start_log_odds_root": np.zeros((math.prod(spec.shape(_FREE["z_start"])), 0)),
    }
