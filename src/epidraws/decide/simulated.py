"""Costs and effects from simulated people, whose noise would pass for uncertainty.

Noise makes a strategy the best in draws where it is not, which inflates the EVPI and flattens the
acceptability curves. So those are found from draws whose spread has been cut to the parameters'.
"""

import numpy as np

from epidraws.core.draws import Draws
from epidraws.core.draws.array import NOISE_SHARE, noise_of
from epidraws.core.draws.noise import jointly_without_noise, shrinkage_factor
from epidraws.core.errors import warn
from epidraws.core.summaries import format_number
from epidraws.decide.acceptability import Choice

_JACKKNIFE_BLOCKS = 20
# Noise is mentioned if it is this share of the EVPI, and warned of if it multiplies it by this.
_NOTABLE_SHARE = 0.02
_LARGE_INFLATION = 1.5
# The positions of costs and effects in arrays of (draw, outcome, strategy).
COST, EFFECT = 0, 1


class SimulatedDraws:
    """Costs and effects as (draw, strategy), of which one or both hold noise.

    Attributes:
        is_measured: A sample of each draw's noise is still known. If not, only its share is.
        largest_share: The largest share of any quantity's variance that is noise.
    """

    def __init__(self, costs: Draws, effects: Draws) -> None:
        noisy = [draws for draws in (costs, effects) if NOISE_SHARE in draws.attrs]
        self.is_measured = all(noise_of(draws) is not None for draws in noisy)
        self.largest_share = max(float(draws.attrs[NOISE_SHARE]) for draws in noisy)
        # Both as (draw, outcome, strategy).
        self._outcomes = np.stack([costs.values, effects.values], axis=1)
        self._noise = np.zeros(self._outcomes.shape)
        for outcome, draws in ((COST, costs), (EFFECT, effects)):
            if (noise := noise_of(draws)) is not None:
                self._noise[:, outcome] = noise

    @classmethod
    def if_any(cls, costs: Draws, effects: Draws) -> "SimulatedDraws | None":
        """None if there is no noise, or if there are too few draws to tell it from the rest."""
        has_noise = any(draws.attrs.get(NOISE_SHARE) for draws in (costs, effects))
        return cls(costs, effects) if has_noise and len(costs) > 2 else None

    def without_noise(self, kept_draws: np.ndarray | slice = slice(None)) -> np.ndarray:
        """As (draw, outcome, strategy). They are as simulated if the noise is no longer known."""
        if not self.is_measured:
            return self._outcomes[kept_draws]
        # Differences from the first strategy are small beside the totals, so they are the columns.
        outcomes = _as_first_and_differences(self._outcomes[kept_draws])
        noise = _as_first_and_differences(self._noise[kept_draws])
        draw_count = len(outcomes)
        adjusted = jointly_without_noise(
            outcomes.reshape(draw_count, -1), noise.reshape(draw_count, -1)
        ).reshape(outcomes.shape)
        adjusted[..., 1:] += adjusted[..., :1]
        return adjusted

    def error_of_evpi(self, threshold: float) -> float:
        """By the jackknife over blocks of draws, which counts the error in the noise's size too."""
        draw_count = len(self._outcomes)
        block_count = min(_JACKKNIFE_BLOCKS, draw_count)
        block_of_draw = np.arange(draw_count) * block_count // draw_count
        estimates = [
            _evpi(_net_benefit(self.without_noise(block_of_draw != block), threshold))
            for block in range(block_count)
        ]
        return float(np.std(estimates) * np.sqrt(block_count - 1))

    def report_effect_on_evpi(self, threshold: float) -> str:
        """A caveat on what the noise does to the EVPI, or "" if it does little. It may warn too."""
        with_noise = _evpi(_net_benefit(self._outcomes, threshold))
        if self.is_measured:
            without = _evpi(_net_benefit(self.without_noise(), threshold))
        else:
            without = self._lowest_evpi(threshold)
        if with_noise - without <= _NOTABLE_SHARE * with_noise or not with_noise:
            return ""
        if self.is_measured:
            caveat = (
                "The draws hold noise from simulated people. Without it the EVPI is "
                f"{format_number(without)} (Monte Carlo error "
                f"{format_number(self.error_of_evpi(threshold))}), and with the noise it would be "
                f"{format_number(with_noise)}."
            )
            if with_noise > _LARGE_INFLATION * without and without > 0:
                warn(f"{caveat} So large a correction is approximate. Simulate more people a draw.")
            return caveat
        caveat = (
            f"Up to {self.largest_share:.0%} of the variance of these draws is noise from "
            f"simulated people, so the EVPI of {format_number(with_noise)} may be as low as "
            f"{format_number(without)}. The EVPPI is not affected."
        )
        warn(
            f"{caveat} To have it taken out, bring the draws here by selection, sums and "
            "arithmetic alone, and run again a simulation that an earlier release saved."
        )
        return caveat

    def _lowest_evpi(self, threshold: float) -> float:
        """If every net benefit held the largest share of noise that is on record."""
        net_benefit = _net_benefit(self._outcomes, threshold)
        mean = net_benefit.mean(axis=0)
        shrinkage = shrinkage_factor(np.array(self.largest_share), len(net_benefit))
        return _evpi(mean + (net_benefit - mean) * shrinkage)


def _as_first_and_differences(outcomes: np.ndarray) -> np.ndarray:
    """Along the last axis: the first strategy's value, and then each other's less that."""
    first = outcomes[..., :1]
    return np.concatenate([first, outcomes[..., 1:] - first], axis=-1)


def _net_benefit(outcomes: np.ndarray, threshold: float) -> np.ndarray:
    """From (draw, outcome, strategy) to (draw, strategy)."""
    net_benefit: np.ndarray = threshold * outcomes[:, EFFECT] - outcomes[:, COST]
    return net_benefit


def _evpi(net_benefit: np.ndarray) -> float:
    """From each draw's loss, since a difference of a country's totals would be rounding error."""
    return Choice.among(net_benefit).evpi
