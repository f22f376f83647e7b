"""SEER*Stat's export of a rate session: labels or codes, and then rates, counts and populations."""

import configparser
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError
from epidraws.core.labels import is_year_name, name_key
from epidraws.data.cells import cell_text
from epidraws.data.files.contents import Page
from epidraws.data.files.text import decode_text
from epidraws.data.layout import EstimateColumns, Layout
from epidraws.data.numbers import is_number
from epidraws.data.publishers.counts import (
    first_column,
    plain_names,
    rates_per,
    without_unpopulated,
)
from epidraws.data.table import Table

_RATES = ("Crude Rate", "Age-Adjusted Rate")
_LARGEST_DICTIONARY = 10_000_000


def recognise(table: Table) -> Table | None:
    """The table with SEER*Stat's layout, or None if it does not have SEER*Stat's columns."""
    rate = first_column(table, *_RATES)
    if not rate or "Count" not in table or "Population" not in table:
        return None
    first_statistic = min(map(table.columns.index, [rate, table.heading("Count")]))
    strata = tuple(name for name in table.columns[:first_statistic] if name)
    if not strata or table.columns.index(rate) != first_statistic:
        return None
    stated_per = table.layout.estimate.per if table.layout.estimate else None
    per = stated_per or rates_per(table, rate, "Count", "Population")
    coded = [name for name in strata if _holds_codes(table, name)]
    cautions = [
        f"{name!r} holds SEER*Stat's codes, which are not ages or years, and may hide totals. Put "
        "the export's .dic file beside it, with the same name, or export it with labels."
        for name in coded[:1]
    ]
    remarks = (*table.layout.remarks, f"Its rates are per {per:,.0f}.")
    if rate != first_column(table, "Crude Rate"):
        remarks += (f"Its {rate} is not Count over Population, which is the crude rate.",)
    layout = replace(
        table.layout,
        publisher="SEER*Stat",
        remarks=remarks,
        cautions=tuple(cautions),
        aliases=plain_names(name for name in strata if name not in coded),
        strata=strata,
        count=table.heading("Count"),
        population=table.heading("Population"),
        estimate=EstimateColumns(
            rate,
            lower=first_column(table, "Lower Confidence Interval", "Lower CI"),
            upper=first_column(table, "Upper Confidence Interval", "Upper CI"),
            se=first_column(table, "Standard Error", "SE"),
            per=per,
        ),
    )
    return without_unpopulated(replace(table, layout=layout))


def _holds_codes(table: Table, column: str) -> bool:
    """Codes count from 0, and labels of age have words."""
    texts = [cell_text(cell) for cell in table.column(column).unique()]
    are_years = is_year_name(column) and all(len(text) >= 4 for text in texts)
    is_own_age = name_key(column) == "age"
    return all(text.isdigit() for text in texts) and not are_years and not is_own_age


def with_dictionary(page: Page, path: Path) -> Table | None:
    """An export with the names and labels in its .dic file, or None if none lies beside it."""
    dictionary = _read_dictionary(path)
    if dictionary is None:
        return None
    variables = dictionary["Variables"]
    names = [variables[key] for key in variables if key.startswith("var") and key.endswith("name")]
    grid = page.grid
    if len(names) != grid.shape[1]:
        raise InputError(
            f"{path.name} has {grid.shape[1]} columns, but the .dic file beside it names "
            f"{len(names)}. Export both again, or move the .dic file away."
        )
    rows = np.flatnonzero((grid != "").any(axis=1))
    has_header = rows.size > 0 and not any(is_number(str(cell)) for cell in grid.iloc[rows[0]])
    header_row, rows = (int(rows[0]) + 1, rows[1:]) if has_header else (None, rows)
    cells = grid.iloc[rows].set_axis(names, axis=1).reset_index(drop=True)
    for name in set(names):
        if dictionary.has_section(f"Format={name}") and names.count(name) == 1:
            cells[name] = _labels(cells[name], dict(dictionary[f"Format={name}"]))
    per = dictionary.get("Session Options", "RatesAsCasesPer", fallback="")
    estimate = EstimateColumns("", per=float(per)) if per.isdecimal() and float(per) else None
    remark = "Its names and labels are from its .dic file."
    layout = Layout(header_row=header_row, estimate=estimate, remarks=(remark,))
    return Table(path.name, cells, rows + 1, layout=layout)


def _labels(codes: pd.Series, label_of_code: dict[str, str]) -> pd.Series:
    """A column's labels, if every one of its cells is a code."""
    texts = codes.map(cell_text)
    if not texts.isin(list(label_of_code)).all():
        return codes
    return texts.map({code: label.strip('"') for code, label in label_of_code.items()})


def _read_dictionary(path: Path) -> configparser.ConfigParser | None:
    file = path.with_suffix(".dic")
    if file == path or not file.is_file() or file.stat().st_size > _LARGEST_DICTIONARY:
        return None
    dictionary = configparser.ConfigParser(interpolation=None, strict=False, delimiters=("=",))
    try:
        dictionary.read_string(decode_text(file.read_bytes(), file.name, "latin-1"))
    except (configparser.Error, InputError):
        return None  # It is some other program's.
    return dictionary if dictionary.has_section("Variables") else None
