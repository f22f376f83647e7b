"""A life table as tidy files, with a row for each age and stratum."""

from pathlib import Path

import xarray as xr

from epidraws.core.bands import parse_bands
from epidraws.core.csv_files import write_csv
from epidraws.core.draws.array import LIFE_EXPECTANCY, PUBLISHED_LIFE_EXPECTANCY
from epidraws.core.errors import InputError
from epidraws.core.paths import AnyPath, as_path
from epidraws.core.safe_writes import replacing_folder

_CHECKS = (LIFE_EXPECTANCY, PUBLISHED_LIFE_EXPECTANCY)


def write_life_table(mortality: xr.DataArray, folder: AnyPath) -> list[Path]:
    """Write life_table.csv, and life_expectancy.csv if it is known. Each age is a lower bound."""
    strata = [str(name) for name in mortality.coords if name not in ("age", *_CHECKS)]
    if "rate" in strata:
        raise InputError("A grouping column is named 'rate', as the result is. Rename it.")
    first_ages = [band.low for band in parse_bands(mortality["age"].values, "The life table")]
    are_whole = all(age % 1 == 0 for age in first_ages)
    by_first_age = mortality.assign_coords(age=[*map(int, first_ages)] if are_whole else first_ages)
    rows = by_first_age.to_dataframe("rate").reset_index().dropna(subset="rate")
    tables = {"life_table.csv": rows[["age", *strata, "rate"]]}
    checks = [name for name in _CHECKS if name in rows and rows[name].notna().any()]
    if checks:
        tables["life_expectancy.csv"] = rows[["age", *strata, *checks]]
    with replacing_folder(folder, "life table") as staging:
        for name, table in tables.items():
            write_csv(table, staging / name)
    return [as_path(folder) / name for name in tables]
