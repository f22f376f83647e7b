"""What a calibration should warn of: inputs that it cannot identify, and targets that it misses."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from epidraws.analyses.calibration.predictions import Predictor
from epidraws.analyses.calibration.targets import Targets
from epidraws.analyses.calibration.unknowns import Unknowns
from epidraws.analyses.named_inputs import NamedInput
from epidraws.core.distributions import Uniform
from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.errors import quoted_list

# A score is standard normal before the data. It counts as unchanged if its sd is still over the
# first of these, and its distribution function is everywhere within the second of the prior's.
_UNCHANGED_SD = 0.85
_UNCHANGED_DISTANCE = 0.12
# A direction is not identified if the targets give it under this share of the prior's precision.
_WEAK_INFORMATION = 0.1
# An input takes part in such directions if they hold this share of its squared length.
_NOTABLE_SHARE = 0.05
_PROBED_DRAWS = 20
_DIFFERENCE_STEP = 1e-3
# A uniform prior's bound matters if the last twentieth of its range has this share of the draws.
_CROWDED_SHARE = 0.2
_LARGE_RESIDUAL = 3.0


class Identification(NamedTuple):
    """The inputs of which the targets say almost nothing, and those they fix only together."""

    unidentified: list[str]
    entangled: list[str]

    @property
    def notes(self) -> dict[str, str]:
        alone = "The targets do not identify it, so this is mostly its prior."
        together = "The targets identify it only together with other inputs."
        return dict.fromkeys(self.unidentified, alone) | dict.fromkeys(self.entangled, together)

    @property
    def warnings(self) -> list[str]:
        sentences = []
        if self.unidentified:
            sentences.append(
                f"The targets cannot identify {quoted_list(self.unidentified)}: the posterior is "
                "much the same as the prior. Add a target that depends on it."
            )
        if self.entangled:
            sentences.append(
                f"The targets identify {quoted_list(self.entangled)} only in combination, so each "
                "alone rests on its prior. Keep their draws joint."
            )
        return sentences


def identification(
    unknowns: Unknowns, scores: np.ndarray, targets: Targets, predict: Predictor
) -> Identification:
    """From the posterior's scores, as (draw, score)."""
    ranks = (np.arange(len(scores))[:, None] + 0.5) / len(scores)
    distance = np.abs(special.ndtr(np.sort(scores, axis=0)) - ranks).max(axis=0)
    is_unchanged = (scores.std(axis=0) > _UNCHANGED_SD) & (distance < _UNCHANGED_DISTANCE)
    weak_share = _share_in_weak_directions(unknowns, scores, targets, predict)
    columns = unknowns.columns
    unidentified = [name for name in columns if is_unchanged[columns[name]].all()]
    # One score that is a weak direction by itself is entangled with nothing.
    is_entangled = (weak_share > _NOTABLE_SHARE) & (weak_share < 1 - _NOTABLE_SHARE / 2)
    if is_entangled.sum() < 2:
        return Identification(unidentified, [])
    entangled = [name for name in columns if is_entangled[columns[name]].any()]
    return Identification([name for name in unidentified if name not in entangled], entangled)


def _share_in_weak_directions(
    unknowns: Unknowns, scores: np.ndarray, targets: Targets, predict: Predictor
) -> np.ndarray:
    """For each score, how much of it lies along directions in which the targets hardly change.

    Those are found from Fisher's information at several draws, since a ridge may curve.
    """
    size = unknowns.size
    centres = scores[evenly_spaced_positions(len(scores), min(_PROBED_DRAWS, len(scores)))]
    steps = np.vstack([np.zeros(size), _DIFFERENCE_STEP * np.eye(size)])
    probed = (centres[:, None] + steps).reshape(-1, size)
    predicted = predict(unknowns.values(probed)).reshape(len(centres), 1 + size, -1)
    slopes = (predicted[:, 1:] - predicted[:, :1]) / _DIFFERENCE_STEP  # (centre, score, target)
    slopes = np.nan_to_num(slopes / targets.error(predicted[:, :1]))
    information, directions = np.linalg.eigh(slopes @ slopes.transpose(0, 2, 1))
    shares = (directions**2 * (information < _WEAK_INFORMATION)[:, None, :]).sum(axis=2)
    return np.asarray(np.median(shares, axis=0))


def bound_warnings(unknowns: Unknowns, values: Mapping[str, np.ndarray]) -> list[str]:
    """Of each posterior that is pressed against a bound of its uniform prior."""
    sentences = []
    for name, unknown in unknowns.by_name.items():
        if not isinstance(unknown.prior, Uniform):
            continue
        position = unknown.prior.frozen().cdf(values[name])
        for side, is_near in {"lower": position < 0.05, "upper": position > 0.95}.items():
            # A narrow posterior may lie near a bound and yet be clear of it.
            distance = np.minimum(position, 1 - position)
            is_pressed = np.quantile(distance, 0.01) < 0.1 * position.std()
            if is_near.mean() > _CROWDED_SHARE and is_pressed:
                sentences.append(
                    f"The posterior of {name!r} is pressed against the {side} bound of its prior."
                )
    return sentences


def misfit_warnings(targets: Targets, predicted: np.ndarray) -> list[str]:
    """Of targets that lie far from the model's values, which are (draw, target)."""
    mean = predicted.mean(axis=0)
    residuals = (targets.estimate - mean) / targets.error(mean)
    missed = np.array(targets.labels)[np.abs(residuals) > _LARGE_RESIDUAL]
    if not len(missed):
        return []
    return [
        f"The model misses {quoted_list(missed, 5)}, by up to {np.abs(residuals).max():.3g} "
        "standard errors, so its intervals are too narrow. Check the targets' units, the priors "
        "and the model."
    ]


def held_input_warnings(
    held: Mapping[str, NamedInput],
    values: Mapping[str, np.ndarray],
    predicted: np.ndarray,
    targets: Targets,
    predict: Predictor,
) -> list[str]:
    """Of uncertain inputs that stay at their base case, if they rival the targets' errors."""
    if not held:
        return []
    available = min(len(predicted), *(len(named.draws) for named in held.values()))
    count = min(available, 10 * _PROBED_DRAWS)
    kept = evenly_spaced_positions(len(predicted), count)
    varied = {name: draws[kept] for name, draws in values.items()}
    for name, named in held.items():
        varied[name] = named.draws.values[evenly_spaced_positions(len(named.draws), count)]
    shifts = np.nan_to_num((predict(varied) - predicted[kept]) / targets.error(predicted[kept]))
    largest = np.sqrt((shifts**2).mean(axis=0)).max()
    if largest < 1:
        return []
    return [
        f"{quoted_list(held)} stayed at the base case, though that uncertainty moves a target by "
        f"{largest:.2g} standard errors. So the posterior is too narrow. Calibrate those too."
    ]
