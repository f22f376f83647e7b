"""The user's tables and arrays, divided between the groups, and the groups into blocks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pandas as pd

from epidraws.core.arguments import as_name_list
from epidraws.core.draws import Input, as_draws
from epidraws.core.draws.point_of_use import as_people, as_yearly_rate
from epidraws.core.errors import InputError, require_choice
from epidraws.core.labels import Label
from epidraws.core.summaries import stratum_name
from epidraws.data.groups import Groups
from epidraws.data.reader import TableLike, read_table
from epidraws.data.table import Table
from epidraws.estimate.surface.deaths import with_person_years
from epidraws.estimate.surface.demography import read_population, read_rate
from epidraws.estimate.surface.design import Block, Design, Disease, GroupData, RiskRatios
from epidraws.estimate.surface.evidence import rate_measures, read_evidence
from epidraws.estimate.surface.forecast import FASTEST_RATE
from epidraws.estimate.surface.pooling import MAX_DEPARTURES, departure_count
from epidraws.estimate.surface.risk_ratios import end_to_end, read_risk_ratios

MAX_EVIDENCE = 20_000
_FASTEST_MIGRATION = 0.5


@dataclass(frozen=True)
class Given:
    """The arguments of `Surface` that may vary by group, other than the evidence."""

    mortality: Input
    risk_ratios: float | TableLike | None
    people: Input
    known_rates: Mapping[str, Input]
    migration: Mapping[str, Input]


def read_blocks(
    data: TableLike,
    column_names: Mapping[str, str],
    by: str | Sequence[str],
    given: Given,
    design: Design,
) -> tuple[Groups, list[Block]]:
    """The groups that the evidence has, and each one's part of every input, in the same order."""
    disease, ages, years = design.disease, design.ages, design.years
    table = read_table(data)
    ratio_table = _ratio_table(given, disease)
    if len(table) > MAX_EVIDENCE:
        raise InputError(f"{table.name} is over the limit of {MAX_EVIDENCE:,} rows of evidence.")
    factors = [table.factor(column) for column in as_name_list(by)]
    if design.pool:
        # The areas vary fastest, so that those of one pool are neighbours.
        areas = table.factor(design.pool)
        factors = [*(factor for factor in factors if factor.name != areas.name), areas]
    groups, group_of_row = Groups.of(factors, len(table))
    evidence = read_evidence(
        table, column_names, disease.states, rate_measures(disease), ages, years.fitted
    )
    evidence["file_row"] = table.rows
    given = _in_our_units(given, disease)

    group_data = [
        _group_data(evidence[group_of_row == position], ratio_table, given, levels, design)
        for position, levels in enumerate(groups.as_dicts())
    ]
    if design.pool:
        return groups, _pools(groups, group_data, ratio_table, design)
    return groups, [
        Block(label, [group], replace(group.ratios, ratio_of=group.ratios.ratio_of[None]))
        for label, group in zip(groups.labels, group_data, strict=True)
    ]


def _ratio_table(given: Given, disease: Disease) -> Table:
    """The table of risk ratios. With case fatality, other causes kill all states alike."""
    ratios = given.risk_ratios
    if ratios is None and not disease.fatal:
        raise InputError(
            "Say how the disease kills. Give risk_ratios, which is 1 if it does not; or a "
            f"transition to 'dead', such as case_fatality = ({disease.states[-1]!r}, 'dead')."
        )
    if ratios is None:
        ratios = 1
    if given.mortality is None and not (isinstance(ratios, int | float) and ratios == 1):
        raise InputError("risk_ratios divide a life table's deaths, so they need mortality.")
    if isinstance(ratios, int | float):
        ratios = pd.DataFrame({"state": disease.states[1:], "ratio": ratios, "log_sd": 0})
    return read_table(ratios)


def _in_our_units(given: Given, disease: Disease) -> Given:
    """With probabilities turned into yearly rates, and a warning of any doubtful unit."""
    mortality, people = given.mortality, given.people
    if mortality is not None:
        mortality = as_yearly_rate(as_draws(mortality, "mortality"), "mortality", of_death=True)
    if people is not None:
        people = as_people(as_draws(people, "people"), "people")
    known_rates = {
        name: as_yearly_rate(as_draws(rate, f"The rate {name!r}"), f"The rate {name!r}", None)
        for name, rate in given.known_rates.items()
    }
    for state in given.migration:
        require_choice("state in migration", state, disease.states)
    return replace(given, mortality=mortality, people=people, known_rates=known_rates)


def _group_data(
    rows: pd.DataFrame,
    ratio_table: Table,
    given: Given,
    levels: Mapping[str, Label],
    design: Design,
) -> GroupData:
    disease, ages, years = design.disease, design.ages, design.years.with_forecast
    mortality = 0.0 if given.mortality is None else given.mortality
    death_rates = read_rate(mortality, "mortality", levels, design)
    population = read_population(given.people, levels, design, death_rates)
    ratio_rows = ratio_table.where(
        {column: level for column, level in levels.items() if column in ratio_table}
    )
    ratios = read_risk_ratios(ratio_rows, disease.states, ages, years)
    fitted = slice(len(design.years.fitted))
    rows = with_person_years(
        rows.reset_index(drop=True),
        disease,
        ages,
        years[fitted],
        death_rates[fitted],
        population[fitted],
        design.counted_at,
    )
    return GroupData(rows, death_rates, population, ratios, _known_rates(given, levels, design))


def _known_rates(given: Given, levels: Mapping[str, Label], design: Design) -> np.ndarray:
    """The known transitions' rates and then each state's net emigration, as (year, move, age)."""
    disease = design.disease

    def read(rate: Input, name: str, limit: float, is_net: bool = False) -> np.ndarray:
        values = read_rate(rate, name, levels, design, is_net)
        if (fastest := np.abs(values).max()) > limit:
            raise InputError(f"{name} reaches {fastest:.4g} a person-year. The limit is {limit}.")
        return values

    rates = [
        read(given.known_rates[name], f"The rate {name!r}", FASTEST_RATE) for name in disease.known
    ]
    for state in disease.states if disease.has_migration else ():
        immigration = given.migration.get(state, 0.0)
        rates.append(-read(immigration, f"The migration of {state!r}", _FASTEST_MIGRATION, True))
    shape = (len(rates), len(design.years.with_forecast), len(design.ages))
    return np.reshape(rates, shape).transpose(1, 0, 2)


def _pools(
    groups: Groups, group_data: Sequence[GroupData], ratio_table: Table, design: Design
) -> list[Block]:
    """A block of areas for each combination of the other grouping columns."""
    *_, area_column = groups.levels
    blocks = []
    members = zip((list(levels.values()) for levels in groups.as_dicts()), group_data, strict=True)
    for other_levels, in_pool in groupby(members, key=lambda member: member[0][:-1]):
        areas = {str(levels[-1]): group for levels, group in in_pool}
        label = stratum_name(other_levels)
        if len(areas) < 2:
            raise InputError(
                f"{area_column!r} has only one area{f' for {label}' if label else ''}, so the sd "
                "between areas, area_sd, cannot be estimated. Leave out pool."
            )
        if (count := departure_count(design, len(areas))) > MAX_DEPARTURES:
            raise InputError(
                f"A pool of {len(areas)} areas has {count:,} parameters, and the limit is "
                f"{MAX_DEPARTURES:,}. Use fewer knots, or pool within regions by naming them in by."
            )
        ratios = _ratios_of_pool(areas, are_by_area=area_column in ratio_table)
        blocks.append(Block(label, list(areas.values()), ratios))
    return blocks


def _ratios_of_pool(areas: Mapping[str, GroupData], are_by_area: bool) -> RiskRatios:
    """A ratio that is given once for all areas is one unknown, whose error they share."""
    ratios = [group.ratios for group in areas.values()]
    if not are_by_area:
        return replace(ratios[0], ratio_of=np.array([part.ratio_of for part in ratios]))
    return RiskRatios(
        [f"{area}: {label}" for area, group in areas.items() for label in group.ratios.labels],
        np.concatenate([part.log_mean for part in ratios]),
        np.concatenate([part.log_sd for part in ratios]),
        np.array(end_to_end(ratios)),
    )
