"""Prevalence and rates by age group and year: crude, age-standardised, and their trends."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from epidraws.data.groups import Groups
from epidraws.estimate.surface.design import Disease
from epidraws.estimate.surface.evidence import ANY, in_band
from epidraws.estimate.surface.trajectories import FittedSurfaces

ALL = "all"
CRUDE = "crude"
DEAD_OF_DISEASE = "dead of the disease"
STANDARDISED = "standardised"
# The axis of states or of transitions, in arrays of (draw, group, year, either, age group).
_STATE_AXIS = -2


def by_age_group(
    fitted: FittedSurfaces, age_groups: Sequence[str], grouping: Groups, has_population: bool
) -> dict[str, xr.DataArray]:
    """The draws of `prevalence`, `rate` and any `entry_rate`, by name.

    If the groups' populations are known, there is a further group for everyone together.
    """
    person_years, events = _person_years_and_events(fitted, age_groups)
    if fitted.group_count > 1 and has_population:
        person_years, events = _with_total(person_years, axis=1), _with_total(events, axis=1)
        grouping = _with_everyone(grouping)
    standard = fitted.constants["standard"].values if "standard" in fitted.constants else None
    strata = _Strata(grouping, fitted.years, age_groups, standard)
    disease = fitted.disease
    states, fitted_count = disease.states, len(disease.fitted)
    sources = disease.moves[:fitted_count, 0]

    # Prevalence is of each later state, and of all of them together if there are several.
    ill, ill_states = person_years[..., 1:, :], states[1:]
    if len(ill_states) > 1:
        ill, ill_states = _with_total(ill, _STATE_AXIS), [*ill_states, ANY]
    everyone = person_years.sum(axis=_STATE_AXIS, keepdims=True)

    fitted_events, at_risk = events[..., :fitted_count, :], person_years[..., sources, :]
    quantities = {
        "prevalence": strata.ratio(ill, everyone, "state", ill_states),
        "rate": strata.ratio(fitted_events, at_risk, "transition", list(disease.fitted)),
    }

    # Entry into a state is by any transition from an earlier one, among everyone in those.
    if entries := entry_moves(disease):
        arrivals = np.stack(
            [events[..., moves, :].sum(axis=_STATE_AXIS) for moves in entries.values()], _STATE_AXIS
        )
        state_before = [state - 1 for state in entries]
        in_earlier_states = np.cumsum(person_years, axis=_STATE_AXIS)[..., state_before, :]
        entered = [[*states, DEAD_OF_DISEASE][state] for state in entries]
        quantities["entry_rate"] = strata.ratio(arrivals, in_earlier_states, "state", entered)
    return quantities


def entry_moves(disease: Disease) -> dict[int, list[int]]:
    """For each state that a fitted rate leads on to, every transition from an earlier state."""
    entered = sorted({target for source, target in disease.fitted.values() if source < target})
    transitions = list(enumerate(disease.transitions.values()))
    return {
        state: [move for move, (source, target) in transitions if source < target == state]
        for state in entered
    }


def _person_years_and_events(
    fitted: FittedSurfaces, age_groups: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The person-years in each state, and the events of each move.

    Both are (draw, group, year, state or move, age group).
    """
    disease = fitted.disease
    sources = disease.moves[:, 0]
    in_age_group = np.array([in_band(label, fitted.ages) for label in age_groups], dtype=float).T
    shape = (fitted.draw_count, fitted.group_count, len(fitted.years))
    person_years = np.empty((*shape, len(disease.states), len(age_groups)))
    events = np.empty((*shape, len(sources), len(age_groups)))
    for group, population in enumerate(fitted.constants["people"].values):
        # As (year, age, age group), so that a product of matrices sums over each group's ages.
        people = population[:, :, None] * in_age_group
        for chunk in fitted.trajectories(group, np.arange(fitted.draw_count)):
            person_years[chunk.positions, group] = chunk.middle @ people
            events[chunk.positions, group] = (chunk.middle[:, :, sources] * chunk.rate) @ people
    return person_years, events


def _with_total(counts: np.ndarray, axis: int) -> np.ndarray:
    return np.concatenate([counts, counts.sum(axis=axis, keepdims=True)], axis=axis)


def _with_everyone(grouping: Groups) -> Groups:
    """The groups, and a last one that is "all" in every grouping column."""
    levels = {column: [*levels, ALL] for column, levels in grouping.levels.items()}
    position_of_all = [len(levels) for levels in grouping.levels.values()]
    return Groups(levels, [*grouping.members, position_of_all])


@dataclass(frozen=True)
class _Strata:
    """What results are given by. `standard` is each age group's share of a standard population."""

    grouping: Groups
    years: np.ndarray
    age_groups: Sequence[str]
    standard: np.ndarray | None

    def ratio(
        self, numerator: np.ndarray, denominator: np.ndarray, dim: str, labels: list[str]
    ) -> xr.DataArray:
        """The ratio in each age group, then crude, then directly standardised if it can be.

        The arrays are (draw, group, year, `dim`, age group), and `labels` are those of `dim`.
        """
        age_specific = numerator / denominator
        crude = numerator.sum(axis=-1, keepdims=True) / denominator.sum(axis=-1, keepdims=True)
        ratios = [age_specific, crude]
        age_labels = [*self.age_groups, CRUDE]
        if self.standard is not None:
            ratios.append(age_specific @ self.standard[:, None])
            age_labels.append(STANDARDISED)
        coords = {
            "group": self.grouping.labels,
            "year": self.years,
            dim: labels,
            "age_group": age_labels,
        }
        by_group = xr.DataArray(np.concatenate(ratios, axis=-1), coords, ("draw", *coords))
        return self.grouping.unstack(by_group).transpose("draw", dim, ..., "age_group", "year")


def annual_percentage_change(by_year: xr.DataArray, years: list[int]) -> xr.DataArray:
    """100 (exp(slope) - 1), for the least-squares slope of the log on the year, draw by draw."""
    centred_years = xr.DataArray(np.array(years) - np.mean(years), {"year": years})
    slope_weights = centred_years / (centred_years**2).sum()
    slope = xr.dot(xr.ufuncs.log(by_year.sel(year=years)), slope_weights)
    percentage: xr.DataArray = 100 * xr.ufuncs.expm1(slope)
    return percentage
