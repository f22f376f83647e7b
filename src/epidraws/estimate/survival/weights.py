"""How well each curve fits, the weights of an average, and the curve that each draw takes."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.estimate.survival.distributions import distribution_named
from epidraws.estimate.survival.spec import CurveModel
from epidraws.inference.comparison import leave_rows_out

RULES = ("pD", "loo")
STATED = "stated"
# With more patients than this, each is left out in turn only if the weights need that.
_MOST_PATIENTS_LEFT_OUT = 5000
_SUM_TOLERANCE = 0.011


def stated_weights(weights: object, endpoints: Sequence[str]) -> dict[str, dict[str, float]]:
    """By endpoint and distribution. It is empty if `weights` is the name of a rule."""
    if not isinstance(weights, Mapping):
        require_choice("weights", weights, RULES)
        return {}
    is_by_endpoint = any(isinstance(value, Mapping) for value in weights.values())
    if is_by_endpoint and set(weights) != set(endpoints):
        raise InputError("weights are by distribution; or by each endpoint, and then distribution.")
    return {name: _shares(weights[name] if is_by_endpoint else weights) for name in endpoints}


def _shares(weights: Any) -> dict[str, float]:
    are_numbers = isinstance(weights, Mapping) and all(
        isinstance(weight, Real) and float(weight) >= 0 for weight in weights.values()
    )
    if not are_numbers or abs(sum(weights.values()) - 1) > _SUM_TOLERANCE:
        raise InputError(
            "Stated weights are shares that sum to 1, as in {'weibull': 0.6, 'gamma': 0.4}."
        )
    shares = {
        distribution_named(name).name: weights[name] / sum(weights.values()) for name in weights
    }
    if len(shares) < len(weights):
        raise InputError(f"The weights name one distribution twice: {quoted_list(weights)}.")
    return shares


def scores_of(
    model: CurveModel, parameters: np.ndarray, deviance: np.ndarray, rule: str, is_alone: bool
) -> dict[str, float]:
    """One curve's row of the table of weights, from its draws, as (draw, parameter)."""
    # The mean of a curved posterior fits badly, which would reward the curve with a low pD.
    plug_in = min(map(model.deviance_at, (parameters.mean(axis=0), model.coordinates.mode)))
    penalty = deviance.mean() - plug_in
    scores = {"parameters": model.curve.size, "AIC": model.aic, "pD": penalty}
    scores["DIC"] = deviance.mean() + penalty
    is_affordable = len(model.evidence.patients) <= _MOST_PATIENTS_LEFT_OUT
    if not is_alone and (rule == "loo" or is_affordable):
        left_out = leave_rows_out(
            lambda draws: model.by_row(parameters[draws]), len(parameters), len(model.rows.kind)
        )
        scores["elpd_loo"] = model.rows.weight @ left_out.elpd
        scores["pareto_k"] = np.fmax.reduce(left_out.pareto_k)
    return scores


def weights_by_rule(scores: Sequence[Mapping[str, float]], rule: str) -> np.ndarray:
    """In proportion to exp(-DIC / 2), or to exp(elpd_loo)."""
    if len(scores) == 1:
        return np.ones(1)
    log_weights = [row["elpd_loo"] if rule == "loo" else -row["DIC"] / 2 for row in scores]
    return np.asarray(special.softmax(np.nan_to_num(log_weights, nan=-np.inf)))


def curve_by_draw(weights: np.ndarray, draw_count: int, rng: np.random.Generator) -> np.ndarray:
    """The position of each draw's curve. Each curve gets its share of the draws, to within one."""
    spread = (rng.permutation(draw_count) + 0.5) / draw_count
    return np.searchsorted(np.cumsum(weights)[:-1], spread)
