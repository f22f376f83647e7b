"""The scale of a treatment effect, followed through arithmetic, so that a misuse is questioned.

A hazard ratio multiplies a rate, and a risk ratio a probability. An odds ratio multiplies neither.
Often the other factor is a plain number, and only its later use shows what it was. So a product
remembers the scale of the effect in it, until a formula has converted it, as p * ratio /
(1 - p + p * ratio) and 1 - (1 - p) ** ratio do.
"""

import operator
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epidraws.core.draws.measures import (
    EFFECT_NAMES,
    HAZARD,
    MIXED,
    ODDS,
    PROBABILITY,
    RATE,
    RATIO,
    RISK,
    UNKNOWN_MEASURE,
    Measure,
    measure_of,
)
from epidraws.core.errors import warn
from epidraws.core.origins import caveat_mark

# How an array holds an effect, if not as a factor: as its logarithm, or in one term of a sum.
LOGARITHM = "logarithm"
_IN_A_SUM = "sum"

_REMEDY = (
    "Apply it with epidraws.inputs.treated(baseline, effect), or `treated` in a study file. To use "
    "it as it stands, state that it is a plain 'ratio', with epidraws.inputs.measured."
)


def after_operator(
    measure: Measure, function: Callable[..., Any], left: Any, right: Any
) -> Measure:
    """`measure`, which is that of `function(left, right)`, with any effect that is in it."""
    left_measure, right_measure = measure_of(left), measure_of(right)
    if not (left_measure.effect_scale or right_measure.effect_scale):
        return measure
    if function in (operator.add, operator.sub):
        held = with_effect_of(measure, [left, right])
        return held if held.effect_form else replace(held, effect_form=_IN_A_SUM)
    if function is operator.pow and not right_measure.effect_scale:  # As when an effect wanes.
        return with_effect_of(measure, [left])
    if function is operator.pow and right_measure.effect_scale in (ODDS, MIXED):
        return with_effect_of(measure, [right])  # Only a hazard ratio is a power of survival.
    is_converted = function is operator.truediv and right_measure.effect_form == _IN_A_SUM
    if function not in (operator.mul, operator.truediv) or is_converted:
        return _without_effect(measure)
    for baseline, effect in ((left_measure, right_measure), (right_measure, left_measure)):
        # A probability times an odds ratio may be the first step of the right formula.
        unsuited = {RATE: (ODDS, RISK, MIXED), PROBABILITY: (HAZARD,)}.get(baseline.kind, ())
        if effect.effect_scale in unsuited and effect.effect_form != LOGARITHM:
            name = EFFECT_NAMES[effect.effect_scale]
            warn(f"{name.capitalize()} does not multiply a {baseline.kind}. {_REMEDY}")
    return with_effect_of(measure, [left, right])


def after_function(function: Callable[..., Any], argument: Any) -> Measure:
    """What is known of the negative of an array, or of one of NumPy's functions of it."""
    measure = measure_of(argument)
    scale, is_logarithm = measure.effect_scale, measure.effect_form == LOGARITHM
    if not scale:
        return UNKNOWN_MEASURE
    if function in (operator.neg, np.negative, np.sqrt, np.reciprocal):
        return Measure(effect_scale=scale, effect_form=measure.effect_form)
    if function is np.log and not measure.effect_form:
        return Measure(effect_scale=scale, effect_form=LOGARITHM)
    # 1 - exp(-rate * ratio) is right for a hazard ratio, and still wrong for an odds ratio.
    if function in (np.exp, np.expm1) and (is_logarithm or scale in (ODDS, MIXED)):
        return Measure(effect_scale=scale)
    return UNKNOWN_MEASURE


def with_effect_of(measure: Measure, parts: Sequence[Any]) -> Measure:
    """`measure` with the effect that is in these parts."""
    effects = [part for part in map(measure_of, parts) if part.effect_scale]
    if not effects:
        return measure
    scales = {effect.effect_scale for effect in effects}
    scale = scales.pop() if len(scales) == 1 else MIXED
    return replace(measure, effect_scale=scale, effect_form=effects[0].effect_form)


def _without_effect(measure: Measure) -> Measure:
    return replace(measure, effect_scale="", effect_form="")


def question_effect(draws: Any, name: str, kinds: Collection[str], needed: str) -> dict[str, str]:
    """Warn if an input of one of these kinds holds an effect on another scale.

    It then gives the mark of a caveat, so that reports and exports repeat the doubt.
    """
    measure = measure_of(draws)
    suited = {RISK} if PROBABILITY in kinds else set()
    if RATE in kinds or list(kinds) == [RATIO]:  # A projection's ratios multiply rates.
        suited.add(HAZARD)
    if not measure.effect_scale or (
        measure.effect_scale in suited and measure.effect_form != LOGARITHM
    ):
        return {}
    effect = EFFECT_NAMES[measure.effect_scale]
    if measure.effect_form == LOGARITHM:
        effect = f"the logarithm of {effect}"
    warn(f"{name} is used as {needed}, but it is, or was multiplied by, {effect}. {_REMEDY}")
    return caveat_mark(f"{effect.capitalize()} is used on the wrong scale, in {needed}.")
