"""The user's table of risk ratios of death, and which of its rows applies at each year and age."""

from collections.abc import Sequence

import numpy as np

from epidraws.core.bands import parse_band
from epidraws.core.distributions import Z95
from epidraws.core.errors import InputError, quoted_list
from epidraws.data.table import Table
from epidraws.estimate.surface.design import RiskRatios
from epidraws.estimate.surface.evidence import read_band_column


def read_risk_ratios(
    table: Table, states: Sequence[str], ages: np.ndarray, years: np.ndarray
) -> RiskRatios:
    """One group's ratios. A year that no period holds takes the nearest period's ratio."""
    factor = table.factor("state")
    ratio = table.amounts("ratio")
    state_of_row = np.array([str(level).casefold() for level in factor.levels])[factor.codes]
    is_later_state = np.isin(state_of_row, [state.casefold() for state in states[1:]])
    table.require(is_later_state, "state", f"is not one of {quoted_list(states[1:])}")
    table.require(ratio > 0, "ratio", "is not positive")
    log_sd = _read_log_sd(table, ratio)

    # With no column of age groups or of periods, a row holds at every age or in every year.
    label_columns = [list(state_of_row)]
    holds_age = np.ones((len(table), len(ages)), bool)
    years_away = np.zeros((len(table), len(years)))
    if "age_group" in table:
        age_groups, holds_age = read_band_column(table, "age_group", ages, "ages")
        label_columns.append(age_groups)
    if "period" in table:
        periods, _ = read_band_column(table, "period", years, "years")
        years_away = _years_away(periods, years)
        label_columns.append(periods)

    ratio_of = np.zeros((len(years), len(states), len(ages)), dtype=int)
    for position, state in enumerate(states[1:], start=1):
        applies = (state_of_row == state.casefold())[:, None] & holds_age  # (row, age)
        has_ratio = applies.any(axis=0)
        if not has_ratio.all():
            raise InputError(
                f"{table.name} has no risk ratio for {state!r} at age {ages[~has_ratio][0]}."
            )
        ratio_of[:, position] = 1 + _nearest_rows(table, applies, years_away)
    labels = [", ".join(parts) for parts in zip(*label_columns, strict=True)]
    return RiskRatios(labels, np.log(ratio), log_sd, ratio_of)


def end_to_end(ratios: Sequence[RiskRatios]) -> list[np.ndarray]:
    """Each one's `ratio_of`, with its ratios numbered on from those of the one before."""
    renumbered, earlier_ratios = [], 0
    for part in ratios:
        renumbered.append(np.where(part.ratio_of > 0, part.ratio_of + earlier_ratios, 0))
        earlier_ratios += len(part.labels)
    return renumbered


def _read_log_sd(table: Table, ratio: np.ndarray) -> np.ndarray:
    """The sd of each log ratio, as it is given or from the ratio's 95% limits."""
    if "log_sd" in table:
        return table.amounts("log_sd")
    lower, upper = table.amounts("lower"), table.amounts("upper")
    is_inside = (lower > 0) & (lower <= ratio) & (ratio <= upper)
    table.require(is_inside, "ratio", "lies outside its interval")
    log_sd: np.ndarray = np.log(upper / lower) / (2 * Z95)
    return log_sd


def _years_away(periods: Sequence[str], years: np.ndarray) -> np.ndarray:
    """How far each year is from each row's period, as (row, year). It is 0 inside the period."""
    starts, ends = np.array([parse_band(period) for period in periods]).T
    before, after = starts[:, None] - years, years + 1 - ends[:, None]
    distance: np.ndarray = np.maximum(0, np.maximum(before, after))
    return distance


def _nearest_rows(table: Table, applies: np.ndarray, years_away: np.ndarray) -> np.ndarray:
    """For one state, the row that is nearest in time among those for each age, as (year, age)."""
    distance = np.where(applies[:, None], years_away[:, :, None], np.inf)  # (row, year, age)
    covers = distance == 0
    repeats_earlier_row = (covers & (np.cumsum(covers, axis=0) > 1)).any(axis=(1, 2))
    table.require(~repeats_earlier_row, "ratio", "covers ages and years that an earlier row covers")
    nearest: np.ndarray = distance.argmin(axis=0)
    return nearest
