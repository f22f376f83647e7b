"""The log posterior of `model.py` and its gradient, for any of the distributions.

The parameters are laid end to end: each group's location, the covariates' coefficients, and then
the shapes, once or for each group in turn. A name that starts `by_` holds a derivative.
"""

import math
from typing import NamedTuple

import numpy as np

from epidraws.core.machine_code import kernel
from epidraws.estimate.survival.distributions import SPLINE
from epidraws.estimate.survival.hazards import at_time, is_logarithm, natural_shapes, weighted_sum
from epidraws.inference.kernel_data import matrix, vector

# What a row is: a patient with no event, one with an event, or outside evidence on survival.
CENSORED, EVENT, OUTSIDE = range(3)


class Rows(NamedTuple):
    """A curve's evidence, and the layout of its parameters. Each array is by row.

    Attributes:
        layout: The distribution's code; and the numbers of groups, of shapes, and of sets of those.
        kind, group, weight: What the row is, its group, and how many patients it stands for.
        time, log_time, entry: The end of its follow-up, and the start.
        background: The general population's hazard at its end, if the curve is of the excess.
        estimate, error: For outside evidence, the log of the cumulative hazard, and its sd.
        covariates: As (row, term).
        basis, basis_slope, entry_basis: For a spline, as (row, shape). Otherwise no columns.
    """

    layout: np.ndarray
    kind: np.ndarray
    group: np.ndarray
    weight: np.ndarray
    time: np.ndarray
    log_time: np.ndarray
    entry: np.ndarray
    background: np.ndarray
    estimate: np.ndarray
    error: np.ndarray
    covariates: np.ndarray
    basis: np.ndarray
    basis_slope: np.ndarray
    entry_basis: np.ndarray


class Coordinates(NamedTuple):
    """The parameters are `mode + scale @ point`, and have independent normal priors."""

    mode: np.ndarray
    scale: np.ndarray
    prior_mean: np.ndarray
    prior_sd: np.ndarray


@kernel(error_model="numpy", forceinline=True)
def _row_log_likelihood(
    kind: int,
    cumulative: float,
    log_hazard: float,
    background: float,
    estimate: float,
    error: float,
) -> tuple[float, float, float]:
    """With its derivatives by the cumulative hazard since entry, and by the log hazard."""
    if kind == EVENT and background > 0:
        excess = math.exp(log_hazard)
        return math.log(excess + background) - cumulative, -1.0, excess / (excess + background)
    if kind == EVENT:
        return log_hazard - cumulative, -1.0, 1.0
    if kind == OUTSIDE:
        z = (math.log(cumulative) - estimate) / error
        return -z * z / 2 - math.log(error * math.sqrt(2 * math.pi)), -z / error / cumulative, 0.0
    return -cumulative, -1.0, 0.0


@kernel(error_model="numpy")
def log_likelihood(
    rows: Rows, parameters: np.ndarray, by_row: np.ndarray, gradient: np.ndarray
) -> float:
    """The weighted sum of the rows'. If they are not empty, `by_row` and `gradient` are filled.

    `first` and `second` are a row's shapes on their natural scale, as `hazards.at_time` takes them.
    """
    code, group_count, shape_count, set_count = rows.layout
    first_shape = group_count + rows.covariates.shape[1]
    shapes = parameters[first_shape:].copy().reshape((set_count, shape_count))
    natural = natural_shapes(code, shapes)
    by_natural = np.zeros_like(natural)
    needs_slopes, total = len(gradient) > 0, 0.0
    for row in range(len(rows.kind)):
        # The row's own curve, at the end of its follow-up.
        kind, group = rows.kind[row], rows.group[row]
        location = parameters[group]
        for term in range(rows.covariates.shape[1]):
            location += rows.covariates[row, term] * parameters[group_count + term]
        of_group = group if set_count > 1 else 0
        first, second = natural[of_group, 0], natural[of_group, 1]
        log_first = shapes[of_group, 0] if shape_count else 0.0
        if code == SPLINE:
            first = weighted_sum(natural, of_group, rows.basis, row)
            second = weighted_sum(natural, of_group, rows.basis_slope, row)
        at_end, log_hazard = at_time(
            code,
            rows.time[row],
            rows.log_time[row],
            location,
            first,
            second,
            log_first,
            needs_slopes,
        )

        # A late entrant is known to have survived to their entry, so only the hazard since counts.
        before = before_by_location = before_by_first = before_by_second = 0.0
        entry = rows.entry[row]
        if entry > 0:
            if code == SPLINE:
                first = weighted_sum(natural, of_group, rows.entry_basis, row)
            at_entry, _ = at_time(
                code, entry, math.log(entry), location, first, second, log_first, needs_slopes
            )
            before, before_by_location = at_entry.value, at_entry.by_location
            before_by_first, before_by_second = at_entry.by_first, at_entry.by_second
        cumulative = at_end.value - before

        of_row, by_cumulative, by_log_hazard = _row_log_likelihood(
            kind,
            cumulative,
            log_hazard.value,
            rows.background[row],
            rows.estimate[row],
            rows.error[row],
        )
        total += rows.weight[row] * of_row
        if len(by_row):
            by_row[row] = of_row
        if not needs_slopes:
            continue

        # The chain rule, from the two hazards back to the location and the natural shapes.
        by_cumulative *= rows.weight[row]
        by_log_hazard *= rows.weight[row]
        by_location = by_cumulative * (at_end.by_location - before_by_location)
        by_location += by_log_hazard * log_hazard.by_location
        gradient[group] += by_location
        for term in range(rows.covariates.shape[1]):
            gradient[group_count + term] += by_location * rows.covariates[row, term]
        by_first = by_cumulative * at_end.by_first + by_log_hazard * log_hazard.by_first
        by_second = by_cumulative * (at_end.by_second - before_by_second)
        by_second += by_log_hazard * log_hazard.by_second
        if code == SPLINE:
            for shape in range(shape_count):
                by_natural[of_group, shape] += (
                    by_first * rows.basis[row, shape]
                    + by_second * rows.basis_slope[row, shape]
                    - by_cumulative * before_by_first * rows.entry_basis[row, shape]
                )
        else:
            by_natural[of_group, 0] += by_first - by_cumulative * before_by_first
            by_natural[of_group, 1] += by_second

    # Most shapes are sampled as logarithms.
    for of_group in range(set_count if needs_slopes else 0):
        for shape in range(shape_count):
            slope = natural[of_group, shape] if is_logarithm(code, shape) else 1.0
            gradient[first_shape + of_group * shape_count + shape] = (
                by_natural[of_group, shape] * slope
            )
    return total


@kernel(error_model="numpy")
def log_posterior(point: np.ndarray, data: np.ndarray, index: np.ndarray) -> tuple[np.ndarray]:
    """The function of a `KernelSpec`, whose arrays are the fields of `Rows` and of `Coordinates`.

    It records the parameters and the deviance.
    """
    rows = Rows(
        vector(index, index, 0),
        vector(index, index, 1),
        vector(index, index, 2),
        vector(data, index, 3),
        vector(data, index, 4),
        vector(data, index, 5),
        vector(data, index, 6),
        vector(data, index, 7),
        vector(data, index, 8),
        vector(data, index, 9),
        matrix(data, index, 10),
        matrix(data, index, 11),
        matrix(data, index, 12),
        matrix(data, index, 13),
    )
    coordinates = Coordinates(
        vector(data, index, 14),
        matrix(data, index, 15),
        vector(data, index, 16),
        vector(data, index, 17),
    )
    return (posterior_at(point, rows, coordinates),)


@kernel(error_model="numpy")
def posterior_at(point: np.ndarray, rows: Rows, coordinates: Coordinates) -> np.ndarray:
    """End to end: the log posterior, its gradient by the point, the parameters and the deviance."""
    count = len(point)
    output, by_parameter = np.zeros(2 * count + 2), np.zeros(count)
    parameters = output[1 + count : -1]
    for parameter in range(count):
        parameters[parameter] = coordinates.mode[parameter]
        for coordinate in range(count):
            parameters[parameter] += coordinates.scale[parameter, coordinate] * point[coordinate]
    output[0] = log_likelihood(rows, parameters, output[:0], by_parameter)
    output[-1] = -2 * output[0]
    for parameter in range(count):
        sd = coordinates.prior_sd[parameter]
        z = (parameters[parameter] - coordinates.prior_mean[parameter]) / sd
        output[0] -= z * z / 2
        for coordinate in range(count):
            slope = coordinates.scale[parameter, coordinate] * (by_parameter[parameter] - z / sd)
            output[1 + coordinate] += slope
    return output
