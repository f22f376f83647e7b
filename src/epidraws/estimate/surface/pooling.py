"""Areas in a hierarchy: the prior of their departures from a common surface, and its sampling."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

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
_DEPARTURES = ("z_area", "z_area_start")


def coords(design: Design, areas: int) -> dict[str, Sequence[str] | range]:
    """The labels of the dimensions that pooling adds."""
    starting_odds = [f"starting odds of {state}" for state in design.disease.states[1:]]
    return {
        "pooled_area": range(areas),
        "pooled_term": [*design.disease.fitted, *starting_odds],
        "aspect": _aspects(design),
        "area_term": range(len(_departure_root(design)[1])),
    }


def prior_arrays(design: Design, areas: int) -> dict[str, np.ndarray]:
    """The arrays that pooling adds. With no information yet, every departure is non-centred."""
    prior, disease, age_splines = design.prior, design.disease, design.age_spline.size
    root, aspect_of_term = _departure_root(design)
    medians = np.array([prior.area_level_sd, prior.area_shape_sd, prior.area_shape_sd])
    return {
        "area_sd_median": medians[: len(_aspects(design))],
        "area_sd_log_sd": np.array(AREA_SD_LOG_SD),
        "area_root": root,
        "aspect_of_term": aspect_of_term,
        "area_start_root": _level_and_walk(design),
        "aspect_of_start_term": aspect_of_term[:age_splines],
        "z_area_information": np.zeros((areas, len(disease.fitted), len(aspect_of_term))),
        "z_area_start_information": np.zeros((areas, len(disease.states) - 1, age_splines)),
    }


def departure_count(design: Design, areas: int) -> int:
    """How many parameters a pool of this many areas has, beside the common ones."""
    arrays = prior_arrays(design, areas)
    return sum(arrays[f"{name}_information"].size for name in _DEPARTURES)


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
    """An area's departure at sds of 1, as (basis, area term), and the aspect of each term.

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
    sizes = {
        name: int(np.prod(spec.shape(dims)))
        for name, dims in density.compiled.variables.free.items()
    }
    variable_of = np.repeat(list(sizes), list(sizes.values()))
    is_departure = np.isin(variable_of, _DEPARTURES)
    variance = np.diag(np.linalg.inv(precision[np.ix_(is_departure, is_departure)]))

    information = {}
    for name, aspects in zip(_DEPARTURES, ("aspect_of_term", "aspect_of_start_term"), strict=True):
        key = f"{name}_information"
        own_variance = variance[variable_of[is_departure] == name].reshape(spec.data[key].shape)
        sd = spec.data["area_sd_median"][spec.data[aspects]]
        information[key] = np.maximum(1 / own_variance - 1, 0) / sd**2
    return replace(spec, data={**spec.data, **information})
