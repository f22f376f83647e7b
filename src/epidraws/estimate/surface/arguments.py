"""Checks of a surface's arguments, each of which gives the argument in the form that is used."""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

import numpy as np

from epidraws.core.arguments import as_name_list
from epidraws.core.bands import bands_from_edges, parse_bands
from epidraws.core.errors import InputError, quoted_list, require_choice, require_whole_number
from epidraws.estimate.surface.design import DEAD, Disease, Transition, Years
from epidraws.estimate.surface.evidence import ANY, COLUMN_KEYS, DEATHS, in_band
from epidraws.estimate.surface.splines import Spline
from epidraws.inference.priors import Smooth

MAX_STATES = 10
MAX_COEFFICIENTS = 400
CROSS_VALIDATED_PENALTIES = (1.0, 5.0, 25.0, 125.0, 625.0)
_OLDEST_AGE = 130
_LATEST_YEAR = 3000
_LONGEST_SPAN = 200
_WIDEST_MIGRATION = 0.1


def read_penalties(penalty: float | str | Sequence[float]) -> list[float]:
    """No penalty if it is to be estimated, one if it is fixed, and more to cross-validate."""
    if isinstance(penalty, str):
        require_choice("penalty", penalty, ("estimate", "cv"))
        return list(CROSS_VALIDATED_PENALTIES) if penalty == "cv" else []
    penalties = np.array(penalty, dtype=float).ravel()
    if not penalties.size or not (np.isfinite(penalties) & (penalties > 0)).all():
        raise InputError(f"A penalty must be a positive number, not {penalty!r}.")
    return [float(candidate) for candidate in penalties]


def read_column_names(columns: Mapping[str, str] | None) -> dict[str, str]:
    """The user's names for those columns of the evidence that do not have the usual ones."""
    # Saved fits have the key "cases", which is the older name for "events".
    column_names = {
        "cases" if key == "events" else key: name for key, name in (columns or {}).items()
    }
    for key in column_names:
        require_choice("key in columns", key, COLUMN_KEYS)
    return column_names


def read_disease(
    states: Sequence[str],
    transitions: Mapping[str, tuple[str, str]] | None,
    known_rates: Collection[str],
    has_migration: bool,
) -> Disease:
    """The states and transitions. With no transitions given, each state leads to the next."""
    states = [str(state) for state in as_name_list(states)]
    if not transitions:
        transitions = {
            f"{source} to {target}": (source, target) for source, target in pairwise(states)
        }
    # A measure in the evidence may be any of these names, or states joined by "+".
    is_fatal = any(target == DEAD for _, target in transitions.values())
    reserved = [DEAD, ANY, DEATHS] if is_fatal else [DEAD, ANY]
    keys = [name.casefold() for name in (*states, *transitions, *reserved)]
    names_clash = len(set(keys)) < len(keys) or "+" in "".join(states)
    if not 2 <= len(states) <= MAX_STATES or names_clash:
        raise InputError(
            f"Give 2 to {MAX_STATES} living states. States and transitions need distinct names, "
            f"other than {quoted_list(reserved)}, and a state's name cannot hold '+'."
        )
    for name in known_rates:
        require_choice("transition in known_rates", name, transitions)
    known = [name for name in transitions if name in known_rates]
    fitted = [name for name in transitions if name not in known]
    if not fitted:
        raise InputError("Every transition is in known_rates, so there is nothing to estimate.")

    by_position: dict[str, Transition] = {}
    for name in (*fitted, *known):
        source, target = transitions[name]
        require_choice("state", source, states)
        require_choice("state", target, [*states, DEAD])
        transition = Transition(states.index(source), [*states, DEAD].index(target))
        if source == target or transition in by_position.values():
            raise InputError(
                f"The transition {name!r} must lead to another state, and be given once."
            )
        if (source, target) == (states[0], DEAD):
            raise InputError(
                f"The transition {name!r} is death from the disease, which those in {source!r} do "
                "not have. Deaths from other causes come from mortality."
            )
        by_position[name] = transition
    return Disease(states, by_position, known, has_migration)


def read_migration_sd(migration_sd: float | None) -> float:
    """The sd of the net migration that is not known, which is 0 if none is given."""
    if migration_sd is not None and not 0 <= migration_sd <= _WIDEST_MIGRATION:
        raise InputError(
            f"migration_sd is a yearly rate from 0 to {_WIDEST_MIGRATION}, such as 0.005, not "
            f"{migration_sd!r}."
        )
    return float(migration_sd or 0)


def read_ages(age_range: tuple[int, int]) -> np.ndarray:
    """Every whole age of the model."""
    return _read_span("age_range", age_range, 0, _OLDEST_AGE)


def read_years(
    year_range: tuple[int, int] | None, trend_years: tuple[int, int] | None, forecast_to: int | None
) -> Years:
    """Every year of the model. With no `year_range`, that is the one year of a steady state."""
    if year_range is None:
        if trend_years or forecast_to:
            raise InputError("trend_years and forecast_to need year_range.")
        only_year = np.zeros(1, dtype=int)
        return Years(only_year, only_year, only_year)
    fitted = _read_span("year_range", year_range, 0, _LATEST_YEAR)
    first, last = year_range
    with_forecast = _read_span("forecast_to", (first, forecast_to or last), 0, _LATEST_YEAR)
    if len(with_forecast) < len(fitted):
        raise InputError("forecast_to is before the last of the years.")
    trend = _read_span("trend_years", trend_years or year_range, first, last)
    return Years(fitted, with_forecast, trend)


def _read_span(argument: str, ends: tuple[int, int], lowest: int, highest: int) -> np.ndarray:
    """The whole numbers from one end to the other, both included. There are at least two."""
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(
            f"{argument} takes the first and the last, such as (2000, 2016), not {ends!r}."
        )
    first, last = ends
    require_whole_number(f"The first of {argument}", first, lowest, highest - 1)
    require_whole_number(
        f"The last of {argument}", last, first + 1, min(highest, first + _LONGEST_SPAN)
    )
    return np.arange(first, last + 1)


def read_splines(
    ages: np.ndarray,
    age_knots: int | Sequence[float],
    years: np.ndarray,
    year_knots: int | Sequence[float],
    degree: int,
) -> tuple[Spline, Spline]:
    """The bases over age and over time, whose tensor product is a surface's."""
    age_spline = Spline.over(ages, age_knots, degree, "age_knots")
    year_spline = Spline.over(years, year_knots, degree, "year_knots")
    if age_spline.size * year_spline.size > MAX_COEFFICIENTS:
        raise InputError(f"A surface may have {MAX_COEFFICIENTS} coefficients. Use fewer knots.")
    return age_spline, year_spline


def read_prior(prior: Smooth | None, disease: Disease) -> Smooth:
    """The prior, whose typical rates must be those of the disease's fitted transitions."""
    prior = prior or Smooth()
    for name in prior.rates:
        require_choice("transition in the prior", name, disease.fitted)
    return prior


def read_age_groups(age_groups: Sequence[str], ages: np.ndarray) -> list[str]:
    """The labels of the bands in which results are given. By default they break at each decade."""
    if age_groups:
        bands = sorted(parse_bands(age_groups, "age_groups"))
    else:
        bands = bands_from_edges(sorted({ages[0], *ages[ages % 10 == 0], ages[-1] + 1}))
    labels = [str(band) for band in bands]
    inside = np.array([in_band(label, ages) for label in labels])  # (age group, age)
    if not (inside.any(axis=0).all() and inside.any(axis=1).all()):
        raise InputError(
            f"age_groups must divide the model's ages, {ages[0]}-{ages[-1]}, between them."
        )
    return labels
