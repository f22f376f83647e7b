"""One pool's centre given the between-study sd, tabulated once for every prior on that sd.

With the studies' effects integrated out, a pool has two parameters. For each value of the sd, a row
of this table holds the centre's posterior, and its integral, which is the likelihood of that sd.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from epidraws.estimate.meta_analysis.marginal_likelihood import marginal_log_likelihood
from epidraws.estimate.meta_analysis.studies import Studies

# A row's coordinate is (centre - mode) / width. Its density is worked out at the nodes, which
# spread out into the tails, and is interpolated to the middles of the cells between the edges.
_REACH = np.arcsinh(16 / 2)
_NODES = 2 * np.sinh(np.linspace(-_REACH, _REACH, 23))
EDGES = 2 * np.sinh(np.linspace(-_REACH, _REACH, 1025))
_MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2
# The log density is interpolated as a signed root of its fall from the mode, which for a normal
# density is a straight line. A steep wall would still make a spline swing, so the root is levelled
# off, smoothly, towards this.
_LARGEST_ROOT = 12.0
_INTERPOLATION = CubicSpline(_NODES, np.eye(len(_NODES)))(_MIDDLES)  # (cell, node)

_MOST_NEWTON_STEPS = 40
# Both in widths.
_DIFFERENCE_STEP = 0.1
_NEWTON_TOLERANCE = 0.003


class Rows(NamedTuple):
    """The centre's posterior at some values of the between-study sd.

    Attributes:
        log_likelihood: That of the sd, with the centre and the effects integrated out.
        mode, log_width: The centre's mode, and the log sd of a normal curve that matches there.
        roots: The shape of its density, as (row, node).
    """

    log_likelihood: np.ndarray
    mode: np.ndarray
    log_width: np.ndarray
    roots: np.ndarray

    @property
    def chance(self) -> np.ndarray:
        """The probability of each cell of the coordinate, as (row, cell)."""
        return np.asarray(special.softmax(_log_areas(self.roots), axis=1))


class CentreTable:
    """The rows for one pool under one prior on its centre. Each is worked out when first needed.

    Args:
        studies: Those of one subgroup, with no covariates and perfect tests.
        prior_mean, prior_sd: Of the centre. An sd of None is the between-study sd itself.
    """

    def __init__(self, studies: Studies, prior_mean: float, prior_sd: float | None) -> None:
        self.studies = studies
        self._prior_mean = prior_mean
        self._prior_sd = prior_sd
        self._row_by_log_sd: dict[float, tuple[np.ndarray, ...]] = {}

    def rows(self, log_sds: np.ndarray) -> Rows:
        """A row whose mode cannot be found has a log likelihood of NaN."""
        if new := [log_sd for log_sd in log_sds.tolist() if log_sd not in self._row_by_log_sd]:
            by_row = zip(*self._tabulate(np.exp(new)), strict=True)
            self._row_by_log_sd |= dict(zip(new, by_row, strict=True))
        rows = [self._row_by_log_sd[log_sd] for log_sd in log_sds.tolist()]
        return Rows(*map(np.array, zip(*rows, strict=True)))

    def log_density(self, centre: np.ndarray, sd: np.ndarray, is_fine: bool = False) -> np.ndarray:
        """The log of the studies' likelihood times the centre's prior, with all its constants."""
        by_study = marginal_log_likelihood(self.studies, centre[..., None], sd[..., None], is_fine)
        prior_sd = sd if self._prior_sd is None else self._prior_sd
        z = (centre - self._prior_mean) / prior_sd
        return np.asarray(by_study.sum(axis=-1) - z**2 / 2 - np.log(prior_sd * np.sqrt(2 * np.pi)))

    def _tabulate(self, sd: np.ndarray) -> Rows:
        mode, width = self._mode_and_width(sd)
        log_density = self.log_density(mode[:, None] + width[:, None] * _NODES, sd[:, None])
        peak = log_density[:, len(_NODES) // 2]
        fall = np.maximum(peak[:, None] - log_density, 0)
        roots = _LARGEST_ROOT * np.tanh(np.sign(_NODES) * np.sqrt(2 * fall) / _LARGEST_ROOT)
        log_likelihood = peak + np.log(width) + np.log(np.exp(_log_areas(roots)).sum(axis=1))
        return Rows(log_likelihood, mode, np.log(width), roots)

    def _mode_and_width(self, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By Newton's method, from the weighted mean of the prior and the studies' estimates."""
        estimate, precision = self.studies.normal_approximation()
        weights = precision / (1 + precision * sd[:, None] ** 2)  # (row, study)
        prior_weight = sd**-2 if self._prior_sd is None else self._prior_sd**-2.0
        total_weight = weights.sum(axis=1) + prior_weight
        mode = ((weights * estimate).sum(axis=1) + prior_weight * self._prior_mean) / total_weight
        width = total_weight**-0.5

        unfound = np.arange(len(sd))
        for _ in range(_MOST_NEWTON_STEPS):
            # In widths, the slope and the curvature by central differences.
            nearby = mode[unfound, None] + width[unfound, None] * _DIFFERENCE_STEP * np.r_[-1, 0, 1]
            below, here, above = self.log_density(nearby, sd[unfound, None]).T
            slope = (above - below) / (2 * _DIFFERENCE_STEP)
            curvature = np.clip((2 * here - below - above) / _DIFFERENCE_STEP**2, 1 / 16, None)
            step = slope / curvature
            longest = np.maximum(2 * width[unfound], 2)
            mode[unfound] += np.clip(step * width[unfound], -longest, longest)
            width[unfound] /= np.sqrt(curvature)
            is_found = (np.abs(step) < _NEWTON_TOLERANCE) & (np.abs(curvature - 1) < 0.1)
            if not (unfound := unfound[~is_found]).size:
                break
        mode[unfound] = np.nan
        return mode, width


def _log_areas(roots: np.ndarray) -> np.ndarray:
    """The log of each cell's width times its density over the mode's, as (row, cell)."""
    # A product for each row gives it the same digits, whatever rows are beside it.
    levelled = (roots[:, None] @ _INTERPOLATION.T)[:, 0] / _LARGEST_ROOT
    root = _LARGEST_ROOT * np.arctanh(levelled.clip(-0.999, 0.999))
    return np.asarray(np.log(np.diff(EDGES)) - root**2 / 2)
