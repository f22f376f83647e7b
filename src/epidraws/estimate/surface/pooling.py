"""Areas in a hierarchy: the prior of their departures from a common surface, and its sampling."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from epidraws.estimate.surface.design import Design
from epidraws.inference.density import Density
from epidraws.inference.laplace import approximate
from epidraws.inference.spec import ModelSpec

# The ways in which an area may differ, each with its own sd. A steady state has the first two.
ASPECTS = ("level", "age", "time")
_LEVEL, _AGE, _TIME = range(len(ASPECTS))
# The prior puts each sd within a factor of 7 of its median, with probability 0.95.
AREA_SD_LOG_SD = 1.0
# The sampler's cost grows with the square of the number of parameters.
MAX_DEPARTURES = 3000


def coords(design: Design, areas: int) -> dict[str, Sequence[str] | range]:
    """The labels of the dimensions that pooling adds."""
    starting_odds = [f"starting odds of {state}" for state in design.disease.states[1:]]
    return {
        "pooled_area": range(areas),
        "pooled_term": [*design.disease.fitted, *starting_odds],
        "aspect": _aspects(design),
        "departure": range(len(_sd_of_departure(design))),
    }


def prior_arrays(design: Design, areas: int) -> dict[str, np.ndarray]:
    """The arrays that pooling adds. With no information yet, every departure is non-centred."""
    prior, disease = design.prior, design.disease
    medians = np.array([prior.area_level_sd, prior.area_shape_sd, prior.area_shape_sd])
    # An area's departures are those of each rate in turn, and then of each state's starting odds.
    rate_roots = [_departure_root(design)[0]] * len(disease.fitted)
    root = block_diag(*rate_roots, *[_level_and_walk(design)] * (len(disease.states) - 1))
    coefficients = sum(map(len, rate_roots))
    return {
        "area_sd_median": medians[: len(_aspects(design))],
        "area_sd_log_sd": np.array(AREA_SD_LOG_SD),
        "sd_of_departure": _sd_of_departure(design),
        "area_coefficient_root": root[:coefficients],
        "area_start_log_odds_root": root[coefficients:],
        "information": np.zeros((areas, root.shape[1])),
    }


def departure_count(design: Design, areas: int) -> int:
    """How many parameters a pool of this many areas has, beside the common ones."""
    return areas * len(_sd_of_departure(design))


def _sd_of_departure(design: Design) -> np.ndarray:
    """Where each departure's sd is in `area_sd`, flattened from (pooled term, aspect)."""
    _, of_rate = _departure_root(design)
    of_start = of_rate[: design.age_spline.size]  # The first year's odds have no course in time.
    disease = design.disease
    aspects = [of_rate] * len(disease.fitted) + [of_start] * (len(disease.states) - 1)
    stride = len(_aspects(design))
    return np.concatenate([term * stride + aspect for term, aspect in enumerate(aspects)])


def _aspects(design: Design) -> Sequence[str]:
    return ASPECTS[:_TIME] if design.is_steady else ASPECTS


def _level_and_walk(design: Design) -> np.ndarray:
    """A level of sd 1, and a walk of sd 1 over a decade of age, as (age basis, term)."""
    root = design.age_spline.random_walk_root(1, 1)
    return np.column_stack([root[:, 0], _broadest_first(root[:, 1:])])


def _broadest_first(root: np.ndarray) -> np.ndarray:
    """The same covariance by its principal components, which the data inform nearly separately."""
    components, sds, _ = np.linalg.svd(root, full_matrices=False)
    # A component's sign is arbitrary, and fixing it gives every machine the same numbers.
    signed: np.ndarray = components * sds * np.where(components[0] < 0, -1, 1)
    return signed


def _departure_root(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """An area's departure at sds of 1, as (basis, term), and the aspect of each term.

    Over time it is a random walk that all ages share, and a trend that varies with age by half as
    much, as that of the common surface does.
    """
    by_age, year_spline = _level_and_walk(design), design.year_spline
    blocks = [np.kron(np.ones((year_spline.size, 1)), by_age)]
    if not design.is_steady:
        walk = _broadest_first(year_spline.random_walk_root(0, 1)[:, 1:])
        decades = year_spline.polynomials(2)[:, 1:]
        blocks += [np.kron(walk, by_age[:, :1]), np.kron(decades, by_age[:, 1:] / 2)]
    root = np.hstack(blocks)
    aspect_of_term = np.full(root.shape[1], _TIME)
    aspect_of_term[: len(by_age)] = _AGE
    aspect_of_term[0] = _LEVEL
    return root, aspect_of_term


def with_information(spec: ModelSpec) -> ModelSpec:
    """The same posterior, with the coordinates of `model.partly_centre` suited to its data.

    The information on each departure is read from a Laplace approximation, in which the common
    surface and the sds between areas are held fixed.
    """
    density = Density(replace(spec, data={**spec.data, "area_sd_log_sd": np.array(0.0)}))
    _, scale = approximate(density.with_gradient, density.start)
    precision = np.linalg.inv(scale @ scale.T)
    free = density.compiled.variables.free
    sizes = [math.prod(spec.shape(dims)) for dims in free.values()]
    is_departure = np.repeat(list(free), sizes) == "z_area"
    variance = np.diag(np.linalg.inv(precision[np.ix_(is_departure, is_departure)]))
    variance = variance.reshape(spec.data["information"].shape)  # (area, departure)
    medians = spec.data["area_sd_median"]
    sd = medians[spec.data["sd_of_departure"] % len(medians)]
    return replace(spec, data={**spec.data, "information": np.maximum(1 / variance - 1, 0) / sd**2})
