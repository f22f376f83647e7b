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

# The check. If the log of the ratio of two densities strays from its mean by e on average, then no
# probability differs between them by more than about e / 2.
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
    """The posterior of the log sd, in even cells, and the rows that it was interpolated from."""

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
        raise InexactError
    return PoolDraws(centre[:count], np.exp(log_sd[:count]), grid.log_evidence)


def _tabulate_sd(table: CentreTable, prior: SinglePrior) -> _SdGrid:
    """Add rows, over the range where the posterior lies, until a spline through them is exact."""
    bound = np.log(prior.scale) if prior.heterogeneity == "uniform" else np.inf
    lowest, highest, step = float(_LOWEST_LOG_SD), min(_HIGHEST_LOG_SD, bound), _FIRST_STEP
    if not highest > lowest:
        raise InexactError
    for _ in range(_MOST_ROUNDS):
        # Multiples of the step, so that other priors meet the same rows. Two lie beyond each end.
        log_sds = step * np.arange(np.floor(lowest / step) - 2, np.ceil(highest / step) + 3)
        rows = table.rows(log_sds)
        if not np.isfinite(rows.log_likelihood).all():
            # An absurdly large sd may defeat the table. The check of the tails shows if it matters.
            first_failed = log_sds[np.isfinite(rows.log_likelihood).argmin()]
            if not (highest := first_failed - 3 * step) > lowest:
                raise InexactError
            continue
        if step <= _LONGEST_FINAL_STEP:
            grid = _spline_grid(log_sds, rows, prior, lowest, highest)
            if _error_of_half_the_rows(grid) < _TOLERANCE_OF_HALF_THE_ROWS:
                _require_tails_within(grid, bound)
                return grid
        # A spline through rows that are far apart could swing, so lines narrow the range.
        points = np.linspace(lowest, highest, _CELLS)
        by_lines = np.interp(points, log_sds, rows.log_likelihood)
        start, end = _range_that_counts(points, by_lines + prior.log_density_of_log_sd(points))
        lowest, highest, step = max(lowest, start - step), min(highest, end + step), step / 2
    raise InexactError


def _range_that_counts(points: np.ndarray, log_density: np.ndarray) -> tuple[float, float]:
    """The points on either side of those whose density is not negligible."""
    (counting,) = np.nonzero(log_density > log_density.max() - _NEGLIGIBLE_FALL)
    return points[max(counting[0] - 1, 0)], points[min(counting[-1] + 1, len(points) - 1)]


def _spline_grid(
    log_sds: np.ndarray, rows: Rows, prior: SinglePrior, lowest: float, highest: float
) -> _SdGrid:
    log_likelihood = CubicSpline(log_sds, rows.log_likelihood)
    # The cells close in on the posterior, which may be a sliver against a uniform prior's bound.
    for _ in range(2):
        points = np.linspace(lowest, highest, _CELLS)
        log_density = log_likelihood(points) + prior.log_density_of_log_sd(points)
        lowest, highest = _range_that_counts(points, log_density)
    edges = np.linspace(lowest, highest, _CELLS + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    log_areas = log_likelihood(middles) + prior.log_density_of_log_sd(middles)
    log_areas += np.log(edges[1] - edges[0])
    log_evidence = float(special.logsumexp(log_areas))
    return _SdGrid(edges, np.exp(log_areas - log_evidence), log_evidence, log_sds, rows)


def _error_of_half_the_rows(grid: _SdGrid) -> float:
    middles = (grid.edges[1:] + grid.edges[:-1]) / 2
    by_all, by_half = (
        CubicSpline(grid.log_sds[::stride], grid.rows.log_likelihood[::stride])(middles)
        for stride in (1, 2)
    )
    return float(np.abs(by_all - by_half) @ grid.chance)


def _require_tails_within(grid: _SdGrid, bound: float) -> None:
    """The density must have died away at each end of the grid that is not the prior's bound."""
    ends = grid.chance[[0, -1]] if grid.edges[-1] < bound else grid.chance[:1]
    if ends.max() > grid.chance.max() * np.exp(-_LEAST_FALL_AT_THE_ENDS):
        raise InexactError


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
