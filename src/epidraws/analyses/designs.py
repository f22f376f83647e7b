"""The design of a new study: a fit's own likelihood, or the standard one for a distribution."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from epidraws.analyses.definition import Definition
from epidraws.analyses.named_inputs import NamedInput
from epidraws.core.distributions import Beta, Gamma, LogNormal
from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.draws.measures import COST, RATE, UTILITY
from epidraws.core.errors import InputError, require_choice, require_whole_number
from epidraws.core.summaries import format_number
from epidraws.inference.future_data import FutureData

LIKELIHOODS = ("binomial", "poisson", "normal", "log_ratio", "multinomial")
# A gamma distribution with a higher mean may well be of a cost, or of a rate per 1,000.
_HIGHEST_USUAL_RATE = 1.0
_HIGHEST_USUAL_RATIO = 5.0
# With equal arms, a log hazard ratio has the variance 4 / events (Schoenfeld, 1981).
_SD_OF_LOG_RATIO_FOR_ONE_EVENT = 2.0


def designs_for(
    definition: Definition,
    names: Sequence[str],
    likelihood: str | None,
    sd: float | Mapping[str, float] | None,
    arms: int,
) -> list[FutureData]:
    """See `Model.evsi`. A name is an input's or a fit's, and one fit makes one study."""
    inputs, fits = definition.runner.inputs, definition.fits
    if not names:
        raise InputError("Name one input or more.")
    require_whole_number("arms", arms, 1, 2)
    sd_by_name = (
        dict(sd) if isinstance(sd, Mapping) else dict.fromkeys(names if sd is not None else (), sd)
    )
    for name, spread in sd_by_name.items():
        require_choice("input in sd", name, names)
        if not isinstance(spread, Real) or not 0 < float(spread) < np.inf:
            raise InputError(f"sd must be a positive number, not {spread!r}.")
    if arms > 1 and not sd_by_name:
        raise InputError("arms is for a difference of means, with sd. Or name each arm's input.")

    designs: dict[object, FutureData] = {}
    for name in names:
        if name not in fits:
            definition.require_input(name)
        fit = inputs[name].fit if name in inputs else fits[name]
        is_stated = likelihood is not None or name in sd_by_name
        if fit is not None and not is_stated:
            positions = evenly_spaced_positions(fit._draw_count, definition.runner.draw_count)
            designs[fit] = fit._future_data(positions)
        else:
            definition.require_input(name)
            designs[name] = _standard_design(
                name, inputs[name], likelihood, sd_by_name.get(name), arms
            )
    return list(designs.values())


def _standard_design(
    name: str, named: NamedInput, likelihood: str | None, sd: float | None, arms: int
) -> FutureData:
    """An input with several values shares the study's size equally among them."""
    if not named.is_uncertain:
        raise InputError(f"{name!r} is fixed, so there is nothing to learn of it.")
    likelihood = likelihood or _usual_likelihood(name, named, sd)
    require_choice("likelihood", likelihood, LIKELIHOODS)
    if (likelihood == "normal") != (sd is not None):
        raise InputError(f"For {name!r}, sd goes with a normal likelihood, which needs it.")
    if likelihood == "multinomial":
        return _moves(name, named)

    values = named.draws.values.reshape(len(named.draws), -1)
    values = values[:, np.ptp(values, axis=0) > 0]
    shares = np.full(values.shape[1], 1 / values.shape[1])
    among = f", shared equally among its {len(shares)} values" if len(shares) > 1 else ""
    if sd is not None:
        study = "the mean of n people" if arms == 1 else "a difference of means with n in each arm"
        description = f"{name!r} as {study}, whose results have an sd of {sd:,g}{among}"
        return FutureData(description, "normal", values, shares, sd=sd * np.sqrt(arms))
    if likelihood == "log_ratio":
        _require(name, (values > 0).all(), "a ratio, which is positive")
        description = f"{name!r} from a trial with equal arms that sees n events in all{among}"
        return FutureData(
            description, "normal", np.log(values), shares, _SD_OF_LOG_RATIO_FOR_ONE_EVENT
        )
    values = values / named.units.divisor
    if likelihood == "poisson":
        _require(name, (values >= 0).all(), "a rate, which is not negative")
        expected = f"which are expected to be {format_number(values.mean())} for each"
        description = f"{name!r} from the events in n person-years{among}, {expected}"
        return FutureData(description, "poisson", values, shares)
    _require(name, ((values >= 0) & (values <= 1)).all(), "a probability, from 0 to 1")
    return FutureData(f"{name!r} as a share of n people{among}", "binomial", values, shares)


def _usual_likelihood(name: str, named: NamedInput, sd: float | None) -> str:
    if sd is not None:
        return "normal"
    if named.shares_dim is not None:
        return "multinomial"
    distribution, kind = named.distribution, named.kind
    if kind not in (COST, UTILITY):
        highest = np.nanmax(named.base.values) / named.units.divisor
        if isinstance(distribution, Beta) and kind != RATE:
            return "binomial"
        if kind == RATE or (isinstance(distribution, Gamma) and highest <= _HIGHEST_USUAL_RATE):
            return "poisson"
        if (
            isinstance(distribution, LogNormal)
            and distribution.mean is None
            and highest <= _HIGHEST_USUAL_RATIO
        ):
            return "log_ratio"
    raise InputError(
        f"How would a study measure {name!r}? For a mean, such as a cost or a utility, give the sd "
        "of one person's result. Or give a likelihood, for which a rate must be one person's. "
        "For draws of a fit, make the fit itself the "
        "input, as `fit` or `(fit, quantity)`."
    )


def _moves(name: str, named: NamedInput) -> FutureData:
    _require(name, named.shares_dim is not None, "shares that sum to 1")
    shares = named.draws.transpose("draw", ..., named.shares_dim).values
    shares = shares.reshape(len(shares), -1, shares.shape[-1])  # (draw, row, destination)
    rows = shares.shape[1]
    description = f"{name!r} as the shares of n people"
    return FutureData(description, "multinomial", shares, np.full(rows, 1 / rows))


def _require(name: str, holds: object, what: str) -> None:
    if not holds:
        raise InputError(f"That likelihood is for {what}. The draws of {name!r} are not.")
