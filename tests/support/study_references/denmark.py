"""diabetes-denmark: the lifetime risk of diabetes."""

import numpy as np


def lifetime_risk(onset: np.ndarray, death: np.ndarray) -> np.ndarray:
    """The chance of onset before death, from rates whose last axis is the five-year bands."""
    still_well, risk = 1.0, 0.0
    for band in range(onset.shape[-1]):
        either = onset[..., band] + death[..., band]
        leaving = still_well * -np.expm1(-5 * either)
        risk = risk + leaving * onset[..., band] / either
        still_well = still_well - leaving
    return risk
