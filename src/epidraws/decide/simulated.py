"""Costs and effects from simulated people, whose noise would pass for uncertainty.

Noise makes a strategy the best in draws where it is not, which inflates the EVPI and flattens the
acceptability curves. So those are found from draws whose spread has been cut to the parameters'.
"""

import numpy as np

from epidraws.core.draws import Draws
from epidraws.core.draws.array import NOISE_SHARE, noise_of
from epidraws.core.draws.noise import jointly_without_noise, kept_spread

_BLOCKS = 20


def evpi_of(benefit: np.ndarray) -> float:
    """From net benefits as (draw, strategy)."""
    return float(benefit.max(axis=1).mean() - benefit.mean(axis=0).max())


class SimulatedDraws:
    """Costs and effects as (draw, strategy), of which one or both hold noise.

    Attributes:
        is_measured: Each draw's noise is still known. If not, only its largest share is.
    """

    def __init__(self, costs: Draws, effects: Draws) -> None:
        noisy = [array for array in (costs, effects) if NOISE_SHARE in array.attrs]
        self.is_measured = all(noise_of(array) is not None for array in noisy)
        self.largest_share = max(float(array.attrs[NOISE_SHARE]) for array in noisy)
        self._values = np.stack([costs.values, effects.values], axis=1)
        samples = [noise_of(array) for array in (costs, effects)]
        zero = np.zeros(costs.shape)
        self._noise = np.stack([zero if sample is None else sample for sample in samples], axis=1)

    @classmethod
    def if_any(cls, costs: Draws, effects: Draws) -> "SimulatedDraws | None":
        has_noise = any(array.attrs.get(NOISE_SHARE) for array in (costs, effects))
        return cls(costs, effects) if has_noise and len(costs) > 2 else None

    def without_noise(self, kept: np.ndarray | slice = slice(None)) -> np.ndarray:
        """As (draw, cost or effect, strategy). As simulated, if the noise is no longer known."""
        if not self.is_measured:
            return self._values[kept]
        # Differences from the first strategy are small beside the totals, so they are the columns.
        values, noise = (
            np.concatenate([part[..., :1], part[..., 1:] - part[..., :1]], axis=-1)
            for part in (self._values[kept], self._noise[kept])
        )
        flat = jointly_without_noise(values.reshape(len(values), -1), noise.reshape(len(noise), -1))
        adjusted = flat.reshape(values.shape)
        adjusted[..., 1:] += adjusted[..., :1]
        return adjusted

    def error_of_evpi(self, threshold: float) -> float:
        """By the jackknife over blocks of draws, which counts the error in the noise's size too."""
        count = len(self._values)
        blocks = min(_BLOCKS, count)
        block_of = np.arange(count) * blocks // count
        estimates = [
            evpi_of(_net_benefit(self.without_noise(block_of != block), threshold))
            for block in range(blocks)
        ]
        return float(np.std(estimates) * np.sqrt(blocks - 1))

    def evpi_as_simulated(self, threshold: float) -> float:
        return evpi_of(_net_benefit(self._values, threshold))

    def lowest_evpi(self, threshold: float) -> float:
        """If every net benefit held the largest share of noise that is on record."""
        benefit = _net_benefit(self._values, threshold)
        mean, spread = benefit.mean(axis=0), kept_spread(np.array(self.largest_share), len(benefit))
        return evpi_of(mean + (benefit - mean) * spread)


def _net_benefit(values: np.ndarray, threshold: float) -> np.ndarray:
    return threshold * values[:, 1] - values[:, 0]
