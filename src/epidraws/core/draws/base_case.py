"""The one value that stands for an input's draws in a deterministic analysis."""

import numpy as np
import xarray as xr

from epidraws.core.bands import parse_bands
from epidraws.core.draws.dimensions import labels_of
from epidraws.core.draws.measures import RATE, RATIO, measure_of


def is_treatment_effect(draws: xr.DataArray) -> bool:
    """Whether it is an odds ratio, a hazard ratio or a risk ratio."""
    measure = measure_of(draws)
    return measure.kind == RATIO and bool(measure.effect_scale) and not measure.effect_form


def base_case_of(draws: xr.DataArray) -> np.ndarray:
    """The mean over the draws, with the other dimensions in their order; but for two kinds.

    A few large draws rule the mean of a ratio or of a hazard in a curve's tail. So a treatment's
    effect is at the mean of its logarithm, and a curve's rates are those of its mean survival.
    """
    draws = draws.transpose("draw", ...)
    values, measure = draws.values, measure_of(draws)
    if is_treatment_effect(draws) and (values > 0).all():
        return np.asarray(np.exp(np.log(values).mean(axis=0)))
    clock = next((dim for dim in ("time", "time_in_state") if dim in draws.dims), None)
    if measure.kind == RATE and measure.curve and clock:
        bands = parse_bands(labels_of(draws, clock), clock)
        if bands == sorted(bands):
            # A band with no end is taken over its first year.
            widths = np.nan_to_num(np.diff(bands).ravel(), posinf=1)
            axis = draws.get_axis_num(clock)
            rates = _rates_of_mean_curve(np.moveaxis(values, axis, -1), widths)
            return np.moveaxis(rates, -1, axis - 1)
    return np.asarray(values.mean(axis=0))


def _rates_of_mean_curve(rates: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """From (draw, ..., band) to (..., band)."""
    cumulative = np.cumsum(rates * widths, axis=-1)
    least = cumulative.min(axis=0)  # It is taken out, so that nothing underflows.
    of_mean = least - np.log(np.exp(least - cumulative).mean(axis=0))
    return np.asarray(np.diff(of_mean, prepend=0).clip(0) / widths)
