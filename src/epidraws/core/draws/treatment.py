"""Applying a treatment's effect to a baseline, on the scale on which it was estimated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.bands import Band, parse_bands
from epidraws.core.draws.array import Draws, carrying_noise, derived_from
from epidraws.core.draws.building import matched_inputs
from epidraws.core.draws.conversion import Input, as_draws
from epidraws.core.draws.dimensions import labels_of
from epidraws.core.draws.effect_scales import LOGARITHM
from epidraws.core.draws.measures import (
    EFFECT_NAMES,
    HAZARD,
    MIXED,
    ODDS,
    PROBABILITY,
    RATE,
    RATIO,
    SURVIVAL,
    measure_of,
)
from epidraws.core.draws.streams import warn_of_shared_streams
from epidraws.core.durations import parse_duration
from epidraws.core.errors import InputError, ValueFault, warn

# A risk is kept this far under 1, since one that rounds to 1 has an infinite rate.
HIGHEST_RISK = 1 - 1e-12
_LONGEST_WANING = 125
_LONGEST_UNCUT_BAND = 1 + 1e-9  # years


@explains_bad_arguments
def treated(
    baseline: Input,
    effect: Input,
    *,
    over: str | None = None,
    waning: Sequence[float] | None = None,
) -> xr.DataArray:
    """Give the rate or the probability under treatment, from the baseline's and an effect.

        hazard ratio:  rate * ratio,  or  1 - (1 - p) ** ratio
        odds ratio:    p * ratio / (1 - p + p * ratio)
        risk ratio:    p * ratio

    An odds ratio or a risk ratio holds for the time over which the trials counted their events,
    so a probability should be for that time too.

    Args:
        baseline: The rate or the probability under the effect's reference treatment. It comes from
            a fit, or says what it is by `measured`. For a survival curve, give its `rates`.
        effect: An "odds_ratio", a "hazard_ratio" or a "risk_ratio", from a `Network`'s fit or
            stated by `measured`.
        over: For an odds ratio or a risk ratio on a rate: the trials' follow-up, such as
            "2 years". The ratio is applied to the risk over that time, and the result is the
            constant rate that gives the new risk.
        waning: Two times in years, such as (2, 5). The ratio holds until the first, and moves in a
            straight line to 1 at the second. Each of the baseline's bands of `time` or
            `time_in_state` takes the ratio's mean over it. A band of over a year, or a constant
            baseline, is first cut into months.

    Returns:
        What the baseline measures, with the dimensions of both, such as `strategy`.

    Example:
        >>> from epidraws.inputs import by, measured, treated
        >>> risk = measured(0.2, "probability", interval="1 year")
        >>> effect = measured(by(strategy={"usual care": 1, "drug": 0.5}), "odds_ratio")
        >>> treated(risk, effect).values.round(3).tolist()
        [0.2, 0.111]
    """

    def apply(*stated: Input) -> Draws:
        baseline, effect = as_draws(stated[0], "The baseline"), as_draws(stated[1], "The effect")
        rule = TreatmentRule.of(baseline, effect, over)
        left = [] if waning is None else [share_of_effect_left(baseline, waning)]
        parts = matched_inputs([baseline, effect, *left], "The baseline and the effect")
        warn_of_shared_streams(parts)
        plain = [xr.DataArray(part.variable, part.coords) for part in parts]
        with np.errstate(invalid="ignore", divide="ignore"):
            result = rule.apply(*plain, years=rule.years)
        _require_possible(result, plain[:2], rule)
        return derived_from(result.rename(None), parts, measure_of(baseline))

    return carrying_noise(apply, [baseline, effect])


@dataclass(frozen=True)
class TreatmentRule:
    """Which formula applies an effect.

    Attributes:
        scale: What the effect is a ratio of.
        is_rate: Whether the baseline is a rate, and not a probability.
        years: The time over which a rate's risk is taken, if the effect is not a hazard ratio.
    """

    scale: str
    is_rate: bool
    years: float

    @classmethod
    def of(cls, baseline: Draws, effect: Draws, over: str | None) -> "TreatmentRule":
        """The rule for what these two measure. Anything that leaves it in doubt is refused."""
        of_baseline, of_effect = measure_of(baseline), measure_of(effect)
        if of_effect.effect_form == LOGARITHM:
            raise InputError("The effect is a logarithm. Give the ratio, such as 'odds_ratio'.")
        if of_effect.effect_scale == MIXED:
            raise InputError(
                "The effect mixes ratios on different scales. Apply each to the baseline by "
                "itself, and then set the results side by side."
            )
        if of_baseline.kind == SURVIVAL:
            raise InputError("The baseline is a survival curve. Give its rates, as fit.rates does.")
        if not of_effect.effect_scale or of_effect.kind not in ("", RATIO):
            raise InputError(
                "The effect, which comes after the baseline, does not say that it is an "
                "'odds_ratio', a 'hazard_ratio' or a 'risk_ratio'. State which, with "
                "epidraws.inputs.measured, or `measure` in a study file."
            )
        if of_baseline.kind not in (RATE, PROBABILITY):
            raise InputError(
                "The baseline does not say that it is a 'rate' or a 'probability'. State which, "
                "with epidraws.inputs.measured, or `measure` in a study file."
            )
        is_rate = of_baseline.kind == RATE
        needs_period = is_rate and of_effect.effect_scale != HAZARD
        if needs_period and over is None:
            raise InputError(
                f"{EFFECT_NAMES[of_effect.effect_scale].capitalize()} acts on the risk over some "
                "time, and the baseline is a rate. Give the trials' follow-up, as in "
                "over='1 year'; or estimate a hazard ratio, from each trial's follow-up."
            )
        if over is not None and not needs_period:
            raise InputError(
                "over is for an odds ratio or a risk ratio on a rate. A probability is taken over "
                "its own interval, which to_interval of epidraws.inputs.measured can change."
            )
        years = 1.0 if over is None else parse_duration(over, "over")
        return cls(of_effect.effect_scale, is_rate, years)

    def apply(
        self,
        baseline: Any,
        ratio: Any,
        share_left: Any = None,
        *,
        years: Any,
        one: Any = 1,
        exp: Callable[[Any], Any] = np.exp,
        log: Callable[[Any], Any] = np.log,
        under_one: Callable[[Any], Any] = lambda risk: np.minimum(risk, HIGHEST_RISK),
    ) -> Any:
        """The formula, on arrays; or on a workbook's terms, given its own 1 and functions."""
        if share_left is not None:
            ratio = one + (ratio - one) * share_left
        if self.scale == HAZARD:
            return baseline * ratio if self.is_rate else under_one(one - (one - baseline) ** ratio)
        if not self.is_rate:
            scaled = baseline * ratio
            return under_one(scaled / (one - baseline + scaled)) if self.scale == ODDS else scaled
        if self.scale == ODDS:  # The odds of an event within the time are exp(rate * years) - 1.
            return log(one + (exp(baseline * years) - one) * ratio) / years
        return -log(one - (one - exp(-(baseline * years))) * ratio) / years


def share_of_effect_left(baseline: Draws, waning: Sequence[float]) -> Draws:
    """By band of time: 1 before the effect starts to wane, and 0 once it has gone."""
    are_two_numbers = np.shape(waning) == (2,) and all(isinstance(time, Real) for time in waning)
    if not are_two_numbers or not 0 <= waning[0] <= waning[1] <= _LONGEST_WANING:
        raise InputError(
            f"waning is the years at which it starts and ends, as (2, 5), not {waning!r}."
        )
    start, end = map(float, waning)
    dim = "time_in_state" if "time_in_state" in baseline.dims else "time"
    labels = labels_of(baseline, dim) if dim in baseline.dims else ["0+"]
    bands = parse_bands(labels, f"The baseline, {dim}")
    if start >= max(bands).high:
        warn(f"The baseline ends before waning starts, at {start:g}. Its times are in years.")
    # One ratio cannot stand for a long band, so that is cut into months.
    months = np.linspace(start, end, 1 + round(12 * (end - start))).round(10).tolist()
    cuts = {
        month
        for low, high in bands
        if high - low > _LONGEST_UNCUT_BAND
        for month in (*months, end)
        if low < month < high
    }
    if cuts:
        edges = cuts | {edge for band in bands for edge in band}
        bands = [Band(low, high) for low, high in pairwise(sorted(edges))]
        labels = list(map(str, bands))

    def area(time: np.ndarray) -> np.ndarray:
        waned = time.clip(start, end) - start
        return np.asarray(np.minimum(time, start) + waned - waned**2 / (2 * (end - start) or 1))

    low, high = np.transpose(bands)
    return Draws(((area(high) - area(low)) / (high - low)).round(12), {dim: labels}, [dim])


def _require_possible(result: xr.DataArray, parts: list[xr.DataArray], rule: TreatmentRule) -> None:
    """Refuse a risk over 1. A stratum that was not estimated stays NaN."""
    baseline, ratio = parts
    if (ratio < 0).any() or (baseline < 0).any() or (not rule.is_rate and (baseline > 1).any()):
        raise ValueFault("The baseline or the effect has a value that it cannot have.")
    highest = np.finfo(float).max if rule.is_rate else 1 + 1e-12
    is_impossible = ~(result <= highest) & np.isfinite(baseline * ratio)
    if is_impossible.any():
        raise ValueFault(
            f"The effect takes the risk to 1 or past it, in {float(is_impossible.mean()):.2%} of "
            "its values. A risk ratio can do that, and an odds ratio or a hazard ratio cannot."
        )
