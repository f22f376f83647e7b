"""One pool's posterior by quadrature: independent draws of its centre and between-study sd.

The log sd is drawn from a fine grid, and then the centre from the nearest row of a `CentreTable`.
The draws are checked against the exact posterior before they are used.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from epidraws.estimate.meta_analysis.centre_table import EDGES, CentreTable, Rows
from epidraws.estimate.meta_analysis.prior_grid import SinglePrior

# The search starts from these log sds, and halves their step wherever the posterior lies.
_LOWEST_LOG_SD, _HIGHEST_LOG_SD, _FIRST_STEP = -22, 16, 2.0
_LONGEST_FINAL_STEP = 0.5
_MOST_ROUNDS = 14
# A log density that is this far under its peak is left out. That is under one draw in a million.
_NEGLIGIBLE_FALL = 15.0
# The rows are close enough once every second one predicts the others' log likelihood to this, on
# average over the posterior. With all of them, a cubic spline's error is 16 times smaller.
_TOLERANCE_OF_HALF_THE_ROWS = 0.05
_CELLS = 2000

# The check. If the log of the ratio of two densities is e on average, then no probability within
# the grid differs between them by more than about e / 2.
_CHECKED_DRAWS = 100
_LARGEST_MEAN_ERROR = 0.01
_LEAST_FALL_AT_THE_ENDS = 9.0


class InexactError(Exception):
    """Quadrature cannot give this posterior as closely as it must."""


class PoolDraws(NamedTuple):
    """Independent draws, and the log of the studies' probability under the prior."""

    centre: np.ndarray
    between_study_sd: np.ndarray
    log_evidence: float


class _SdGrid(NamedTuple):
    """The posterior of the log sd, in cells, and the rows that it was interpolated from."""

    edges: np.ndarray
    chance: np.ndarray
    log_evidence: float
    log_sds: np.ndarray
    rows: Rows


def draw_pool(
    table: CentreTable, prior: SinglePrior, count: int, rng: np.random.Generator
) -> PoolDraws:
    """`count` draws under this prior. Raises `InexactError` if they fail their check."""
    grid = _tabulate_sd(table, prior)
    rows, made = grid.rows, max(count, _CHECKED_DRAWS)
    log_sd, density_of_log_sd = _from_cells(grid.edges, grid.chance[None], np.zeros(made, int), rng)

    # The centre's mode and width are interpolated. Its shape changes slowly, and is a row's.
    step = grid.log_sds[1] - grid.log_sds[0]
    nearest_row = np.rint((log_sd - grid.log_sds[0]) / step).astype(int)
    coordinate, density_of_coordinate = _from_cells(EDGES, rows.chance, nearest_row, rng)
    width = np.exp(CubicSpline(grid.log_sds, rows.log_width)(log_sd))
    centre = CubicSpline(grid.log_sds, rows.mode)(log_sd) + width * coordinate

    some = slice(_CHECKED_DRAWS)
    exact = table.log_density(centre[some], np.exp(log_sd[some]), is_fine=True)
    exact += prior.log_density_of_log_sd(log_sd[some]) - grid.log_evidence
    errors = exact - np.log(density_of_log_sd * density_of_coordinate / width)[some]
    if not np.abs(errors).mean() < _LARGEST_MEAN_ERROR:
        raise InexactError("The density of the draws is not the exact one.")
    return PoolDraws(centre[:count], np.exp(log_sd[:count]), grid.log_evidence)


def _tabulate_sd(table: CentreTable, prior: SinglePrior) -> _SdGrid:
    """Add rows, wherever the posterior may lie, until a spline through them is exact."""
    bound = np.log(prior.scale) if prior.heterogeneity == "uniform" else np.inf
    lowest, highest, step = float(_LOWEST_LOG_SD), min(_HIGHEST_LOG_SD, bound), _FIRST_STEP
    for _ in range(_MOST_ROUNDS):
        log_sds, rows, highest = _rows_that_span(table, lowest, highest, step)
        points = np.linspace(lowest, highest, _CELLS)
        log_prior = prior.log_density_of_log_sd(points)
        floor, ceiling = _bounds_between_rows(points, log_sds, rows, len(table.studies))
        if step <= _LONGEST_FINAL_STEP:
            doubt = _probability_in_doubt(points, log_sds, rows, log_prior, ceiling)
            if doubt < _TOLERANCE_OF_HALF_THE_ROWS:
                grid = _spline_grid(log_sds, rows, prior, lowest, highest)
                _require_tails_within(grid, bound)
                return grid
        # Only what is surely negligible is dropped, so a narrow mode between two rows is kept.
        lowest, highest = _range_that_counts(points, ceiling + log_prior, max(floor + log_prior))
        step /= 2
    raise InexactError("The likelihood of the sd changes too quickly to interpolate.")


def _rows_that_span(
    table: CentreTable, lowest: float, highest: float, step: float
) -> tuple[np.ndarray, Rows, float]:
    """The log sds and their rows, with two beyond each end; and how high the range could go."""
    while highest > lowest:
        # Multiples of the step, so that other priors meet the same rows.
        log_sds = step * np.arange(np.floor(lowest / step) - 2, np.ceil(highest / step) + 3)
        rows = table.rows(log_sds)
        is_finite = np.isfinite(rows.log_likelihood)
        if is_finite.all():
            return log_sds, rows, highest
        # An absurdly large sd may defeat the table. The check of the tails shows if it matters.
        highest = log_sds[is_finite.argmin()] - 3 * step
    raise InexactError("The table has no rows for the sds that the prior allows.")


def _bounds_between_rows(
    points: np.ndarray, log_sds: np.ndarray, rows: Rows, study_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that the log likelihood can be at each of these log sds.

    A normal density times its sd never falls as the sd grows. The model has one for each study, and
    perhaps one for the centre, so the log likelihood's slope is never under minus their number.
    """
    steepest_fall = study_count + 1
    above = np.searchsorted(log_sds, points)
    below = above - 1
    floor = rows.log_likelihood[below] - steepest_fall * (points - log_sds[below])
    ceiling = rows.log_likelihood[above] + steepest_fall * (log_sds[above] - points)
    return floor, ceiling


def _probability_in_doubt(
    points: np.ndarray, log_sds: np.ndarray, rows: Rows, log_prior: np.ndarray, ceiling: np.ndarray
) -> float:
    """What the posterior would gain if the spline were as far out as that of every second row."""
    by_all, by_half = (
        CubicSpline(log_sds[::stride], rows.log_likelihood[::stride])(points) for stride in (1, 2)
    )
    at_most = np.maximum(by_all, np.minimum(by_all + np.abs(by_all - by_half), ceiling))
    log_gain = special.logsumexp(at_most + log_prior) - special.logsumexp(by_all + log_prior)
    return float(np.expm1(log_gain))


def _range_that_counts(
    points: np.ndarray, log_density: np.ndarray, peak: float
) -> tuple[float, float]:
    """The points on either side of those whose log density is not negligible beside the peak."""
    (counting,) = np.nonzero(log_density > peak - _NEGLIGIBLE_FALL)
    if not counting.size:
        raise InexactError("The table's rows contradict one another.")
    return points[max(counting[0] - 1, 0)], points[min(counting[-1] + 1, len(points) - 1)]


def _spline_grid(
    log_sds: np.ndarray, rows: Rows, prior: SinglePrior, lowest: float, highest: float
) -> _SdGrid:
    log_likelihood = CubicSpline(log_sds, rows.log_likelihood)
    # The cells close in on the posterior, which may be a sliver against a uniform prior's bound.
    for _ in range(2):
        points = np.linspace(lowest, highest, _CELLS)
        log_density = log_likelihood(points) + prior.log_density_of_log_sd(points)
        lowest, highest = _range_that_counts(points, log_density, log_density.max())
    # Half of them are spread evenly, and half by probability, which resolves a narrow mode.
    points = np.linspace(lowest, highest, _CELLS)
    chance = special.softmax(log_likelihood(points) + prior.log_density_of_log_sd(points))
    place = np.r_[0, np.cumsum((chance[1:] + chance[:-1]) / 2 + 1 / _CELLS)]
    edges = np.interp(np.linspace(0, place[-1], _CELLS + 1), place, points)
    middles = (edges[1:] + edges[:-1]) / 2
    log_areas = log_likelihood(middles) + prior.log_density_of_log_sd(middles)
    log_areas += np.log(np.diff(edges))
    log_evidence = float(special.logsumexp(log_areas))
    return _SdGrid(edges, np.exp(log_areas - log_evidence), log_evidence, log_sds, rows)


def _require_tails_within(grid: _SdGrid, bound: float) -> None:
    """The density must have died away at each end of the grid that is not the prior's bound."""
    density = grid.chance / np.diff(grid.edges)
    ends = density[[0, -1]] if grid.edges[-1] < bound else density[:1]
    if ends.max() > density.max() * np.exp(-_LEAST_FALL_AT_THE_ENDS):
        raise InexactError("The posterior reaches past the grid.")


def _from_cells(
    edges: np.ndarray, chance: np.ndarray, row: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A draw for each `row` of `chance`, which is (row, cell), and the density there."""
    cell_count = chance.shape[1]
    # Each row sums to 1, so in the running sum of them all, row r has the stretch from r to r + 1.
    place = np.searchsorted(chance.cumsum(), row + rng.random(len(row)))
    cell = np.clip(place - row * cell_count, 0, cell_count - 1)
    widths = np.diff(edges)[cell]
    return edges[cell] + widths * rng.random(len(row)), chance[row, cell] / widths
