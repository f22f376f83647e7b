"""What follows from the draws of one distribution: survival, hazards, means and medians.

A curve here is one draw for one group at one value of the covariates. Arrays are (curve, time).
"""

from dataclasses import dataclass, replace

import numpy as np

from epidraws.estimate.survival.background import MONTHS
from epidraws.estimate.survival.distributions import SPLINE, closed_form_mean
from epidraws.estimate.survival.hazards import over_times
from epidraws.estimate.survival.spec import Curve
from epidraws.estimate.survival.splines import basis_at

EXCESS, FLOOR = "excess", "floor"
# Integrals are by Gauss and Legendre's rule, on panels that are even, and that shrink towards 0.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(4)
_PANEL_EDGES = np.union1d(np.linspace(0, 1, 17), 2.0 ** -np.arange(5, 14))
_VALUES_A_CHUNK = 2_000_000
# A cycle's hazard is cut to this, which nobody survives, so that no matrix overflows.
_LARGEST_HAZARD_A_CYCLE = 40


@dataclass(frozen=True)
class CurveDraws:
    """Many curves of one distribution.

    Attributes:
        curve: Its family and any knots.
        location, shapes, group: As (curve,), (curve, shape) and (curve,).
        background: Each group's cumulative background hazard at `MONTHS`, if there is one.
        background_rule: `EXCESS` adds that to the curve. `FLOOR` takes, in each month, the higher.
    """

    curve: Curve
    location: np.ndarray
    shapes: np.ndarray
    group: np.ndarray
    background: np.ndarray | None
    background_rule: str

    def take(self, chosen: np.ndarray | slice) -> "CurveDraws":
        return replace(
            self,
            location=self.location[chosen],
            shapes=self.shapes[chosen],
            group=self.group[chosen],
        )

    def _fitted(self, times: np.ndarray, gives_hazard: bool = False) -> np.ndarray:
        """The distribution's own cumulative hazard or hazard, with no background."""
        positive = np.maximum(times, 1e-300)
        basis, slope = map(np.ascontiguousarray, basis_at(positive, self.curve.knots))
        location, shapes = map(np.ascontiguousarray, (self.location, self.shapes))
        values = over_times(
            self.curve.family.code, location, shapes, positive, basis, slope, gives_hazard
        )
        if not gives_hazard:
            values[:, times == 0] = 0
        return values

    def cumulative_hazard(self, times: np.ndarray) -> np.ndarray:
        if self.background is None:
            return self._fitted(times)
        chunk = max(1, _VALUES_A_CHUNK // (len(times) + _month_of(times).max() + 2))
        starts = range(0, max(len(self.location), 1), chunk)
        return np.concatenate(
            [self.take(slice(at, at + chunk))._with_background(times) for at in starts]
        )

    def _with_background(self, times: np.ndarray) -> np.ndarray:
        assert self.background is not None
        fitted = self._fitted(times)
        background = background_at(self.background, times)[self.group]
        if self.background_rule == EXCESS:
            return np.asarray(fitted + background)
        month = _month_of(times)
        edges = MONTHS[: month.max() + 2]
        fitted_by_edge, background_by_edge = (
            self._fitted(edges),
            self.background[self.group, : len(edges)],
        )
        fitted_by_month, background_by_month = np.diff(fitted_by_edge), np.diff(background_by_edge)
        by_month = np.maximum(fitted_by_month, background_by_month)
        earlier_months = np.pad(np.cumsum(by_month, axis=1), [(0, 0), (1, 0)])[:, month]
        this_month = np.where(
            (fitted_by_month >= background_by_month)[:, month],
            fitted - fitted_by_edge[:, month],
            background - background_by_edge[:, month],
        )
        return np.asarray(earlier_months + this_month)

    def survival(self, times: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(-self.cumulative_hazard(times)))

    def hazard(self, times: np.ndarray) -> np.ndarray:
        fitted = self._fitted(times, gives_hazard=True)
        if self.background is None:
            return fitted
        background = 12 * np.diff(self.background)[:, _month_of(times)][self.group]
        combine = np.add if self.background_rule == EXCESS else np.maximum
        return np.asarray(combine(fitted, background))

    def rates(self, edges: np.ndarray) -> np.ndarray:
        """The mean hazard between each edge and the next."""
        cumulative = self.cumulative_hazard(edges)
        # Far past the last survivor, a difference of two huge numbers means nothing.
        by_cycle = np.where(cumulative[:, 1:] < 1e8, np.diff(cumulative), np.inf)
        return np.asarray(by_cycle.clip(0, _LARGEST_HAZARD_A_CYCLE) / np.diff(edges))

    def restricted_mean(self, times: np.ndarray) -> np.ndarray:
        """The area under survival up to each time."""
        # Each time has panels of its own, unless those of a later one are nearly as fine.
        edges, longest = np.zeros(1), np.inf
        for time in np.sort(times)[::-1]:
            if time < longest / 2:
                edges, longest = np.union1d(edges[edges > time], time * _PANEL_EDGES), time
        edges = np.union1d(edges, times)
        return self._areas(edges)[:, np.searchsorted(edges, times)]

    def _areas(self, edges: np.ndarray) -> np.ndarray:
        """The area under survival from the first edge to each."""
        half_widths = np.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + half_widths * (1 + _NODES)
        survival = self.survival(nodes.ravel()).reshape(-1, *nodes.shape)
        by_panel = (survival * half_widths * _NODE_WEIGHTS).sum(axis=2)
        return np.pad(np.cumsum(by_panel, axis=1), [(0, 0), (1, 0)])

    def mean(self) -> np.ndarray:
        """Infinite where it does not exist."""
        if self.background is not None:  # Any who outlive the life table keep their last hazard.
            end = MONTHS[-1:]
            beyond = self.survival(end) / self.hazard(end).clip(1e-300)
            return np.asarray(
                self.restricted_mean(np.append(10, end))[:, 1] + np.nan_to_num(beyond[:, 0])
            )
        if self.curve.family.code != SPLINE:
            return closed_form_mean(self.curve.family.code, self.location, self.shapes)
        from scipy import special

        # Past its last knot a spline is a Weibull, whose tail has an area in closed form.
        last = np.exp(self.curve.knots[-1:])
        at_last, power = self._fitted(last)[:, 0], np.exp(-self.shapes[:, -1])
        with np.errstate(all="ignore"):
            log_tail = special.gammaln(1 + power) + np.log(special.gammaincc(power, at_last))
            tail = last * np.exp(log_tail - power * np.log(at_last))
        return np.asarray(self.restricted_mean(last)[:, 0] + tail)

    def median(self, typical_time: float) -> np.ndarray:
        """Infinite where survival never falls to a half. It is read off a grid of log times."""
        longest = MONTHS[-1] if self.background is not None else 1e6 * typical_time
        shares = np.geomspace(1e-4, 1e6, 70), np.geomspace(0.05, 20, 150)
        times = np.unique(np.minimum(typical_time * np.concatenate(shares), longest))
        log_cumulative = np.log(self.cumulative_hazard(times).clip(1e-300))
        target, curves = np.log(np.log(2)), np.arange(len(self.location))
        after = (log_cumulative < target).sum(axis=1).clip(1, len(times) - 1)
        low, high = log_cumulative[curves, after - 1], log_cumulative[curves, after]
        share = (target - low) / np.maximum(high - low, 1e-300)
        median = times[after - 1] * (times[after] / times[after - 1]) ** np.minimum(share, 1)
        return np.where(high < target, np.inf, median)


def _month_of(times: np.ndarray) -> np.ndarray:
    return np.asarray(np.minimum(np.searchsorted(MONTHS, times, side="right") - 1, len(MONTHS) - 2))


def background_at(background: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The cumulative background hazard, as (group, time). It is linear within each month."""
    month = _month_of(times)
    return np.asarray(
        background[:, month] + np.diff(background)[:, month] * 12 * (times - MONTHS[month])
    )
