"""Each study's effect given the centre and the between-study sd: its mode, and exact draws of it.

Its density is likelihood(effect) * Normal(effect; mean, sd), whose logarithm is concave. So it lies
beneath its tangents, and can be drawn by rejection (Gilks and Wild 1992, Appl Stat 41:337).
"""

from typing import NamedTuple

import numpy as np

from epidraws.estimate.meta_analysis.studies import Counts, Studies

_MOST_NEWTON_STEPS = 200
# In widths. The step after one this small would be of about its square.
_NEWTON_TOLERANCE = 0.01
# In widths from the mode. For a normal density, 89% of the proposals are then accepted.
_TANGENT_POINT = np.sqrt(2)
_MOST_PROPOSALS = 1000
# Arrays of this many values stay in the processor's cache.
_VALUES_AT_ONCE = 30_000


class _Conditional(NamedTuple):
    """Many such densities, as flat arrays. `precision` is that of the normal part."""

    counts: Counts
    mean: np.ndarray
    precision: np.ndarray

    @classmethod
    def of(cls, studies: Studies, mean: np.ndarray, sd: np.ndarray) -> "_Conditional":
        """From arrays that broadcast to (..., study)."""
        arrays = np.broadcast_arrays(studies.cases, studies.size, mean, sd**-2.0)
        cases, size, mean, precision = (array.ravel() for array in arrays)
        return cls(Counts(studies.is_binomial, cases, size), mean, precision)

    def take(self, positions: np.ndarray) -> "_Conditional":
        counts = self.counts._replace(
            cases=self.counts.cases[positions], size=self.counts.size[positions]
        )
        return _Conditional(counts, self.mean[positions], self.precision[positions])

    def log_density(self, effect: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        of_normal = self.precision * (effect - self.mean) ** 2 / 2
        return np.asarray(self.counts.log_kernel(effect) - of_normal)

    def slope_and_curvature(self, effect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        score, information = self.counts.score_and_information(effect)
        return score - self.precision * (effect - self.mean), information + self.precision


def mode_and_width(
    studies: Studies, mean: np.ndarray, sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mode, by Newton's method, and the sd of a normal curve that matches there.

    `mean` and `sd` broadcast to (..., study). Each mode is left alone once it is found, so it does
    not depend on which others were sought with it.
    """
    estimate, precision = studies.normal_approximation()
    start = mean + (estimate - mean) * precision / (precision + sd**-2.0)
    # With no cases the mode is below the mean, and with only cases it is above.
    start = np.where(studies.cases == 0, np.minimum(start, mean), start)
    if studies.is_binomial:
        start = np.where(studies.cases == studies.size, np.maximum(start, mean), start)

    mode, width = start.flatten(), np.empty(start.size)
    sought, unfound = _Conditional.of(studies, mean, sd), np.arange(start.size)
    for _ in range(_MOST_NEWTON_STEPS):
        slope, curvature = sought.slope_and_curvature(mode[unfound])
        step, widths = slope / curvature, curvature**-0.5
        mode[unfound] += np.clip(step, -1, 1)  # A full step can overshoot where the curve is flat.
        width[unfound] = widths
        (still,) = np.nonzero(np.abs(step) > _NEWTON_TOLERANCE * np.minimum(widths, 1))
        if not still.size:
            break
        if still.size < unfound.size:
            sought, unfound = sought.take(still), unfound[still]
    return mode.reshape(start.shape), width.reshape(start.shape)


def draw_effects(
    studies: Studies, mean: np.ndarray, sd: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """As (draw, study), from `mean` and `sd` in that shape. One that cannot be drawn is NaN."""
    effects = np.empty(mean.shape)
    draws_at_once = max(1, _VALUES_AT_ONCE // len(studies))
    for first in range(0, len(mean), draws_at_once):
        some = slice(first, first + draws_at_once)
        mode, width = mode_and_width(studies, mean[some], sd[some])
        conditional = _Conditional.of(studies, mean[some], sd[some])
        envelope = _Envelope.over(conditional, mode.ravel(), width.ravel())
        effects[some] = _by_rejection(conditional, envelope, rng).reshape(mode.shape)
    return effects


class _Envelope(NamedTuple):
    """A bound on a log density: level at `peak` between two corners, and a line beyond each.

    Attributes:
        left_scale, right_scale: The distance over which each line falls by 1. That is also the
            area of its tail, in the units in which the level part's area is its length.
    """

    peak: np.ndarray
    left_corner: np.ndarray
    right_corner: np.ndarray
    left_scale: np.ndarray
    right_scale: np.ndarray

    @classmethod
    def over(cls, conditional: _Conditional, mode: np.ndarray, width: np.ndarray) -> "_Envelope":
        peak = conditional.log_density(mode)
        corners, scales = [], []
        for side in (-1, 1):
            touching = mode + side * _TANGENT_POINT * width
            slope, _ = conditional.slope_and_curvature(touching)
            corners.append(touching + (peak - conditional.log_density(touching)) / slope)
            scales.append(-side / slope)
        return cls(peak, corners[0], corners[1], scales[0], scales[1])

    def propose(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A draw from each envelope, and the envelope's log height there."""
        length = self.right_corner - self.left_corner
        area = self.left_scale + length + self.right_scale
        # A place in the area, which is negative in the left tail and over `length` in the right.
        place = rng.random(len(length)) * area - self.left_scale
        fall = rng.standard_exponential(len(length))
        in_left, in_right = place < 0, place > length
        beyond = fall * (in_right * self.right_scale - in_left * self.left_scale)
        proposal = self.left_corner + place.clip(0, length) + beyond
        return proposal, self.peak - fall * (in_left | in_right)


def _by_rejection(
    conditional: _Conditional, envelope: _Envelope, rng: np.random.Generator
) -> np.ndarray:
    effects = np.full(len(envelope.peak), np.nan)
    # If a mode was not found, its tangents may not slope away on both sides.
    if not ((envelope.left_scale > 0) & (envelope.right_scale > 0)).all():
        return effects
    waiting = np.arange(len(effects))
    for _ in range(_MOST_PROPOSALS):
        proposal, bound = envelope.propose(rng)
        shortfall = bound - conditional.log_density(proposal)
        is_accepted = rng.standard_exponential(len(waiting)) > shortfall
        effects[waiting[is_accepted]] = proposal[is_accepted]
        (rejected,) = np.nonzero(~is_accepted)
        if not rejected.size:
            break
        waiting, conditional = waiting[rejected], conditional.take(rejected)
        envelope = _Envelope(*(values[rejected] for values in envelope))
    return effects
