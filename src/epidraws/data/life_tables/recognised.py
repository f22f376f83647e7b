"""A life table that is read with no column named, and the checks that go with it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.bands import Band
from epidraws.core.draws.array import LIFE_EXPECTANCY, PUBLISHED_LIFE_EXPECTANCY
from epidraws.core.errors import InputError, quoted_list, warn
from epidraws.core.labels import sex_of
from epidraws.core.summaries import stratum_name
from epidraws.data.factors import Factor
from epidraws.data.grids import Grid
from epidraws.data.life_tables import rates as arithmetic
from epidraws.data.life_tables.ages import (
    read_ages,
    split_choice,
    with_ages_as_bands,
    with_open_last_band,
)
from epidraws.data.life_tables.columns import with_symbols
from epidraws.data.publishers import gbd
from epidraws.data.publishers.counts import USUAL_PER
from epidraws.data.publishers.life_table_pages import HMD
from epidraws.data.reader import describe_reading, settled
from epidraws.data.table import Table

# The attribute of the result that says how the file was read.
RECOGNISED = "recognised"
# No age has this many deaths a person-year, so the table must be per some number of people.
IMPOSSIBLE_DEATH_RATE = 10
NOT_A_RATE = "is too high for a yearly rate. Is it per 1,000? Then give per=1000"
_SYMBOLS = ("mx", "qx", "lx", "dx", "Lx", "ex")
# Constant rates within five-year bands move a life expectancy by far less than this.
_LARGEST_QUIET_GAP_YEARS = 1.0
_MOST_LISTED_STRATA = 6
_OLDEST_USUAL_AGE = 95


def recognised_rates(
    table: Table, per: float, age: str, by: Sequence[str], where: Mapping[str, Any]
) -> xr.DataArray:
    """Death rates as (by..., sex, year, age), with their life expectancy. See `life_table`."""
    of_others, of_ages = split_choice(where, age)
    table = with_symbols(table, of_others, age)
    table = with_ages_as_bands(table, "age", is_probability="qx" in table)
    for labels in of_ages.values():
        table = table.where({"age": labels})
    if table.layout.publisher:  # A publisher's "Both sexes" is named in the result, unwarned of.
        table = replace(table, totals=table.totals or "drop")
    table = _without_unknown_ages(settled(table))
    values = _read_columns(table, per)
    ages, bands = read_ages(table, "age")
    is_last = ages.codes == len(bands) - 1
    if "qx" in values and (values["qx"][is_last] == 1).all():
        ages, bands = with_open_last_band(ages, bands)
    if "mx" not in values:
        is_open = is_last & np.isinf(bands[-1].high)
        fault = "is a certain death before the table's last band, which no rate can give"
        table.require(~(values["qx"] == 1) | is_open, "qx", fault)

    strata = _strata(table, by)
    grid = Grid.of(table, [*strata, ages], "mx" if "mx" in values else "qx")
    columns = {symbol: grid.filled(values[symbol]) for symbol in values}
    rates, remarks = arithmetic.death_rates(columns, bands)
    rates = _refined(table, rates, columns, bands, remarks)
    mortality = _with_life_expectancy(grid.labelled(rates), bands, columns.get("ex"))
    mortality = _without_empty_ages(table, mortality)
    _warn_of_disagreement(table, mortality)
    checks = _checks(mortality, first_age=bands[0].low)
    lines = [*describe_reading(table), *remarks, *_gaps(table, mortality, bands), *checks]
    return _without_lone_labels(mortality).assign_attrs({RECOGNISED: "\n".join(lines)})


def _without_lone_labels(mortality: xr.DataArray) -> xr.DataArray:
    """One year's rates serve in any year, and those of both sexes for either. One sex's do not."""
    if mortality.sizes.get("year") == 1:
        mortality = mortality.isel(year=0)
    if mortality.sizes.get("sex") == 1 and not sex_of(mortality["sex"].item()):
        mortality = mortality.isel(sex=0)
    return mortality


def _without_unknown_ages(table: Table) -> Table:
    ages = table.factor("age")
    is_unknown = ages.is_level("unknown") | ages.is_level("not stated")
    return table.without(is_unknown[ages.codes], "no known age", is_expected=True)


def _read_columns(table: Table, per: float) -> dict[str, np.ndarray]:
    """Each row's numbers, by symbol, with mx and qx for one person."""
    if table.layout.publisher == gbd.PUBLISHER:  # They have been divided already.
        if per not in (1, USUAL_PER):
            raise InputError(f"{table.name}: GBD's rates are per 100,000. Leave out per.")
        per = 1
    present = {*table.columns, *table.layout.aliases}
    values = {name: table.amounts(name, missing=True) for name in _SYMBOLS if name in present}
    if "mx" in values:
        values["mx"] = values["mx"] / per
        table.require(~(values["mx"] >= IMPOSSIBLE_DEATH_RATE), "mx", NOT_A_RATE)
    if "qx" in values:
        values["qx"] = values["qx"] / per
        fault = "is not a probability. Is it per 1,000? Then give per=1000"
        table.require(~(values["qx"] > 1), "qx", fault)
    return values


def _strata(table: Table, by: Sequence[str]) -> list[Factor]:
    """The user's columns, and then sex and year. Several places must be asked for, or chosen."""
    named = {table.heading(column) for column in by}
    plain = [name for name in ("sex", "year") if name in table and table.heading(name) not in named]
    named |= {table.heading(name) for name in [*plain, "age"]}
    for column in table.layout.strata:
        levels = table.factor(column, missing="").levels
        if table.heading(column) not in named and len(levels) > 1:
            raise InputError(
                f"{table.name} has a life table for each {column}: {quoted_list(levels)}. Choose "
                "one with where, or name the column in by."
            )
    factors = [table.factor(column) for column in [*by, *plain]]
    if table.layout.publisher == HMD and "(cohort" in " ".join(table.layout.titles).casefold():
        # Its years are those of birth, which a projection must not take for the calendar.
        return [f._replace(name="cohort") if f.name == "year" else f for f in factors]
    return factors


def _refined(
    table: Table,
    rates: np.ndarray,
    columns: arithmetic.Columns,
    bands: Sequence[Band],
    remarks: list[str],
) -> np.ndarray:
    """The rates, from lx wherever the file rounds them too far. It adds to `remarks`."""
    symbol = "mx" if "mx" in columns else "qx"
    step = arithmetic.rounding_step(columns[symbol])
    is_coarse = arithmetic.is_coarse(columns[symbol], step)
    if "lx" in columns:
        finer, finer_step = arithmetic.from_survivors(columns, bands)
        is_better = is_coarse & (finer_step < step / 10) & (np.abs(finer - rates) <= step)
        if is_better.any():
            remarks.append(f"Where {symbol} is rounded to {step:g}, rates are from the fall in lx.")
            return np.where(is_better, finer, rates)
    # At five decimals, a zero is a small country's true count.
    if step >= 1e-3 and (columns[symbol] == 0).any():
        warn(
            f"{table.name}: {symbol} is rounded to {step:g}, which makes some rates zero. Use a "
            "download with more digits, or one that has lx."
        )
    return rates


def _with_life_expectancy(
    rates: xr.DataArray, bands: Sequence[Band], published: np.ndarray | None
) -> xr.DataArray:
    checks = {LIFE_EXPECTANCY: arithmetic.life_expectancy(rates.values, bands, published)}
    if published is not None:
        checks[PUBLISHED_LIFE_EXPECTANCY] = published
    return rates.assign_coords({name: (rates.dims, years) for name, years in checks.items()})


def _without_empty_ages(table: Table, mortality: xr.DataArray) -> xr.DataArray:
    """The table less its last ages, if no stratum has a rate for them."""
    has_rate = mortality.notnull().any([dim for dim in mortality.dims if dim != "age"]).values
    if not has_rate.any():
        raise InputError(f"{table.name} has no death rates.")
    kept = np.flatnonzero(has_rate)[-1] + 1
    if kept < len(has_rate):
        warn(
            f"{table.name} gives no rate at ages {quoted_list(mortality['age'].values[kept:])}, "
            "which are left out. An open band needs mx, ex, or Lx with dx."
        )
    return mortality.isel(age=slice(kept))


def _gaps(table: Table, mortality: xr.DataArray, bands: Sequence[Band]) -> list[str]:
    """A sentence on the rates that the file lacks. Only among the very oldest is that usual."""
    missing = int(mortality.isnull().sum())
    if not missing:
        return []
    youngest = bands[np.argwhere(mortality.isnull().values)[:, -1].min()]
    gaps = f"lacks {missing:,} of its rates, which are NaN. The youngest is at age {youngest}."
    if youngest.low < _OLDEST_USUAL_AGE:
        warn(f"{table.name} {gaps}")
    return [f"The file {gaps}"]


def _warn_of_disagreement(table: Table, mortality: xr.DataArray) -> None:
    """A misread table would show here, and so does a publisher's or a user's slip."""
    if PUBLISHED_LIFE_EXPECTANCY not in mortality.coords:
        return
    ours, theirs = mortality[LIFE_EXPECTANCY].values, mortality[PUBLISHED_LIFE_EXPECTANCY].values
    gaps = np.nan_to_num(np.abs(ours - theirs))
    if gaps.max() > _LARGEST_QUIET_GAP_YEARS:
        worst = np.unravel_index(gaps.argmax(), gaps.shape)
        place = (
            f"{dim} {mortality[dim].values[at]}"
            for dim, at in zip(mortality.dims, worst, strict=True)
        )
        warn(
            f"{table.name}: at {', '.join(place)}, these rates give a life expectancy of "
            f"{ours[worst]:.2f}, but the file has {theirs[worst]:.2f}. Check its columns."
        )


def _checks(mortality: xr.DataArray, first_age: float) -> list[str]:
    """Each stratum's life expectancy at the first age, beside the file's."""
    first = mortality.isel(age=0)
    ours = first[LIFE_EXPECTANCY].values
    theirs = first.coords.get(PUBLISHED_LIFE_EXPECTANCY, first[LIFE_EXPECTANCY] * np.nan).values
    lines = {}
    for index in np.ndindex(ours.shape):
        labels = (first[dim].values[at] for dim, at in zip(first.dims, index, strict=True))
        beside = "" if np.isnan(theirs[index]) else f" (the file has {theirs[index]:.2f})"
        if not np.isnan(ours[index]):
            lines[index] = f"{stratum_name(labels) or 'all'}: {ours[index]:.2f}{beside}"
    if not lines:
        return []
    gaps = np.nan_to_num(np.abs(ours - theirs))
    heading = f"Life expectancy at age {first_age:g}"
    listed = [f"  {line}" for line in list(lines.values())[:_MOST_LISTED_STRATA]]
    if len(lines) > len(listed):
        differ = f", which differ by {gaps.max():.2f} at most" if gaps.any() else ""
        listed.append(f"  and {len(lines) - len(listed):,} more{differ}")
    return [f"{heading}, from these rates:", *listed]
