"""Any publisher's life table with a row for each age and stratum, and a column for each symbol."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError, quoted_list
from epidraws.core.labels import name_key, sex_of
from epidraws.data.cells import cell_text
from epidraws.data.publishers import gbd, who
from epidraws.data.publishers.counts import USUAL_PER, plain_names
from epidraws.data.publishers.life_table_pages import (
    HMD,
    first_found,
    period_in,
    sex_in,
    symbols_of,
)
from epidraws.data.table import Table

_BOTH_SEXES = ("total", "both", "both_sexes", "persons")
_NAMES_OF_RATE = ("rate", "death_rate", "mortality", "mortality_rate")
_HMD_COLUMNS = ("year", "age", "female", "male", "total")
_GBD_ROWS = {"measure": "Deaths", "metric": "Rate", "cause": "All causes"}


def with_symbols(table: Table, where: Mapping[str, Any], age: str) -> Table:
    """The chosen rows, in a table whose columns "age", and "mx" or "qx", can be asked for.

    So can "sex", "year" and further symbols such as "ex", if the file or its title has them.
    """
    # The user may name a column that the file has, or one that it is about to be given.
    of_file = {column: labels for column, labels in where.items() if column in table}
    if table.layout.publisher == gbd.PUBLISHER:
        table = _gbd_death_rates(table, of_file)
    else:
        table = table.where(of_file)
    table = _sexes_stacked(table)
    if "indicator" in table and who.ESTIMATE in table:
        table = _indicators_side_by_side(table)
    table = _with_labels_in_title(_with_aliases(table, age))
    return table.where({column: where[column] for column in where if column not in of_file})


def _gbd_death_rates(table: Table, where: Mapping[str, Any]) -> Table:
    """GBD's rates of death from all causes, unless the user chose other rows, as "mx"."""
    if "rei" in table and any(table.factor("rei", missing="").levels):
        raise InputError(
            f"{table.name} holds the deaths that are put down to a risk, which are only a part of "
            "all deaths. For a life table, download the estimate Cause of death or injury."
        )
    chosen = {table.heading(column) for column in where}
    usual = {
        column: label
        for column, label in _GBD_ROWS.items()
        if column in table and table.heading(column) not in chosen
    }
    for column, label in usual.items():
        if not table.factor(column).is_level(label).any():
            raise InputError(
                f"{table.name} has no rows whose {column} is {label!r}, which a life table needs. "
                "Download the measure Deaths, the metric Rate and the cause All causes."
            )
    table = table.where({**usual, **where})
    is_rate = table.factor("metric").is_level("Rate").all()
    if not is_rate or table.layout.estimate is None or table.layout.estimate.per is None:
        raise InputError(f"{table.name}: a life table needs the metric Rate, for single years.")
    remark = f"Rates are those of {', '.join(usual.values()) or 'the rows chosen'}, per 100,000."
    table = replace(table, layout=replace(table.layout, remarks=(remark,)))
    return table.with_column("mx", table.amounts("val") / USUAL_PER)


def _sexes_stacked(table: Table) -> Table:
    """A table that has a column for each sex, with a row for each instead."""
    sexes = [name for name in table.columns if sex_of(name) and len(name) > 1]
    both = [name for name in table.columns if name_key(name) in _BOTH_SEXES]
    has_indicators = "indicator" in table
    if not sexes and not (both and has_indicators):
        return table
    if not has_indicators:
        _require_hmd_death_rates(table, sexes, both)
    labels = table.cells.drop(columns=[*sexes, *both])
    value = who.ESTIMATE if has_indicators else "mx"
    cells = pd.concat(
        labels.assign(sex=name, **{value: table.column(name)}) for name in [*sexes, *both]
    )
    is_filled = (cells[value].map(cell_text) != "").to_numpy()
    layout = replace(table.layout, strata=(*labels.columns, "sex"))
    rows = np.tile(table.rows, len(sexes) + len(both))
    return replace(table, cells=cells.reset_index(drop=True), rows=rows, layout=layout).take(
        is_filled
    )


def _require_hmd_death_rates(table: Table, sexes: list[str], both: list[str]) -> None:
    """Only the publisher says whether a column headed "Female" holds mx, qx or deaths."""
    title = " ".join(table.layout.titles)
    has_its_columns = tuple(map(name_key, table.columns)) == _HMD_COLUMNS
    if table.layout.publisher == HMD and "death rates" not in title.casefold():
        raise InputError(
            f"{table.name} holds counts, and not death rates. From the Human Mortality Database, "
            "download a life table, or the death rates, which are called Mx."
        )
    if table.layout.publisher != HMD and not has_its_columns:
        raise InputError(
            f"{table.name} has the columns {quoted_list([*sexes, *both])}, and does not say "
            "whether they are rates (mx) or probabilities (qx). Name one of them in rate or "
            "probability."
        )


def _indicators_side_by_side(table: Table) -> Table:
    """A table that has a row for each indicator, such as nMx, with a column for each instead."""
    indicator = table.factor("indicator")
    symbols = np.array([symbols_of([level])[0] for level in indicator.levels], dtype=object)
    # With both in one list, their case tells lx from Lx.
    is_lx = np.isin(symbols, ["lx", "Lx"])
    symbols[is_lx] = symbols_of(np.array(indicator.levels)[is_lx])
    symbol = symbols[indicator.codes]
    if not np.isin(symbol, ["mx", "qx"]).any():
        raise InputError(
            f"{table.name} has neither nMx nor nqx among its indicators, "
            f"{quoted_list(indicator.levels, 3)}."
        )
    table, symbol = table.take(symbol != ""), symbol[symbol != ""]
    strata = [name for name in table.layout.strata if name_key(name) != "indicator"]
    keys = pd.DataFrame({name: table.factor(name, missing="").codes for name in strata})
    group = keys.groupby(strata, sort=False).ngroup().to_numpy()
    is_repeat = pd.DataFrame({"group": group, "symbol": symbol}).duplicated().to_numpy()
    table.require(~is_repeat, "indicator", f"comes twice for the same {' and '.join(strata)}")

    values = table.amounts(who.ESTIMATE, missing=True)
    _, first_rows = np.unique(group, return_index=True)
    wide = table.take(first_rows)
    for name in pd.unique(symbol):
        column = np.full(len(wide), np.nan)
        column[group[symbol == name]] = values[symbol == name]
        wide = replace(wide, cells=wide.cells.assign(**{name: column}))
    return replace(wide, layout=replace(table.layout, strata=tuple(strata)))


def _with_aliases(table: Table, age: str) -> Table:
    """The table with plain names for its symbols, and for its columns of age, sex and year."""
    aliases = dict(table.layout.aliases)
    symbols = symbols_of(table.columns)
    # They are renamed, since a file in capitals has two columns named LX.
    names = [symbol or name for symbol, name in zip(symbols, table.columns, strict=True)]
    table = replace(table, cells=table.cells.set_axis(names, axis=1))
    _refuse_second_table(table)
    if "mx" not in names and "qx" not in names:
        rate = first_found(name for name in table.columns if name_key(name) in _NAMES_OF_RATE)
        if not rate:
            raise InputError(
                f"{table.name} has no column mx or qx, and is in no layout that is known. Name one "
                f"column of the life table: rate (mx) or probability (qx). It has "
                f"{quoted_list(table.columns)}."
            )
        aliases["mx"] = rate
    first_with_meaning = plain_names(reversed(table.columns))
    aliases |= {plain: name for plain, name in first_with_meaning.items() if plain not in table}
    if "age" not in table and "age" not in aliases and "x" in table:
        aliases["age"] = table.heading("x")
    if age != "age":
        aliases["age"] = table.heading(age)
        table = table.with_column("age", table.column(age)) if "age" in table else table
    return replace(table, layout=replace(table.layout, aliases=aliases))


def _refuse_second_table(table: Table) -> None:
    """Beside "mx", a column "mx.1" or "mx_f" is the other sex's, whose label has been lost."""
    for name in table.columns:
        found = re.fullmatch(r"(?i)([mq]x)[._ -](\w+)", name)
        if found and found[1] in table and (found[2].isdigit() or sex_of(found[2])):
            raise InputError(
                f"{table.name} has both {found[1]!r} and {name!r}, as two life tables side by side "
                "do. Give the publisher's file itself, or name one column in rate or probability."
            )


def _with_labels_in_title(table: Table) -> Table:
    """A table for one sex or period says which in its title, or in the name of its sheet."""
    texts = [*table.layout.sheets[:1], *table.layout.titles]
    for column, find in {"sex": sex_in, "year": period_in}.items():
        found = set(map(find, texts)) - {None}
        if column not in table and len(found) == 1:
            table = table.with_column(column, np.full(len(table), found.pop()))
    return table
