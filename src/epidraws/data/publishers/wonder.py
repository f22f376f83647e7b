"""CDC WONDER: each label beside its code, totals marked in `Notes`, and the query in a footer."""

import re
from dataclasses import replace

import numpy as np

from epidraws.data.cells import cell_text
from epidraws.data.events import MOST_SUPPRESSED
from epidraws.data.footnotes import with_footer_from
from epidraws.data.layout import EstimateColumns
from epidraws.data.publishers.counts import (
    USUAL_PER,
    first_column,
    numbers_where_any,
    plain_names,
    rates_per,
    without_unpopulated,
)
from epidraws.data.table import Table

# Unless the footer says otherwise: for deaths and births, and for cancer statistics.
_MOST_SUPPRESSED_DEATHS = 9
_MOST_SUPPRESSED_CANCERS = 15
# The footer's sentences on suppression, and on which counts it hides.
_ABOUT_SUPPRESSION = re.compile(r"[^.]*(?:suppress|hidden)[^.]*", re.IGNORECASE)
_STATED_RANGE = re.compile(r"\b([01]) ?(?:-|to|through) ?(\d\d?)\b")
_STATED_LIMIT = re.compile(r"(?:fewer|less) than (\d\d?) (?!percent)")


def recognise(table: Table) -> Table | None:
    """The table with WONDER's layout, or None if it does not have WONDER's columns."""
    strata = tuple(name for name in table.columns if name and f"{name} Code" in table)
    count = first_column(table, "Deaths", "Count", "Births", "Cases")
    population = first_column(table, "Population", "Female Population", "Total Population")
    if not strata or not count or not ("Crude Rate" in table or _footer_start(table) < len(table)):
        return None
    table = with_footer_from(table, _footer_start(table))
    footer = " ".join(table.layout.footnotes)
    per = re.search(r"Rates Per: ([1-9][\d,]*)", footer, re.IGNORECASE)
    estimate = _estimate(table, count, population, float(per[1].replace(",", "")) if per else None)
    suppressed = _suppressed_counts(table, count, footer)
    remarks = [f"Its rates are per {estimate.per:,.0f}."] if estimate else []
    if (table.column(count).astype(str).str.casefold() == "suppressed").any():
        remarks.append(f"A suppressed count is from {suppressed[0]} to {suppressed[-1]}.")
    layout = replace(
        table.layout,
        publisher="CDC WONDER",
        remarks=tuple(remarks),
        cautions=_cautions(table, strata, footer),
        aliases=plain_names(strata),
        strata=strata,
        blank_means_all=True,
        count=count,
        population=population,
        estimate=estimate,
        suppressed=suppressed,
    )
    return _with_unreliable_rates(without_unpopulated(replace(table, layout=layout)))


def _footer_start(table: Table) -> int:
    """The position of the row "---", or the table's length if it has no such row."""
    if "Notes" not in table:
        return len(table)
    is_rule = table.column("Notes").astype(str).str.strip(" '") == "---"
    return int(is_rule.to_numpy(bool, na_value=False).argmax()) if is_rule.any() else len(table)


def _estimate(
    table: Table, count: str, population: str, stated_per: float | None
) -> EstimateColumns | None:
    rate = first_column(table, "Crude Rate", "Age Adjusted Rate")
    if not rate:
        return None
    return EstimateColumns(
        rate,
        lower=first_column(table, f"{rate} Lower 95% Confidence Interval"),
        upper=first_column(table, f"{rate} Upper 95% Confidence Interval"),
        se=first_column(table, f"{rate} Standard Error"),
        per=stated_per or rates_per(table, rate, count, population),
    )


def _suppressed_counts(table: Table, count: str, footer: str) -> range:
    """What "Suppressed" stands for. It includes zero unless the table shows its zeros."""
    shows_zeros = (numbers_where_any(table, count) == 0).any()
    fewest = 1 if shows_zeros else 0
    most = _MOST_SUPPRESSED_CANCERS if "cancer statistics" in footer.casefold() else None
    for sentence in _ABOUT_SUPPRESSION.findall(footer):
        if stated := _STATED_RANGE.search(sentence):
            fewest, most = int(stated[1]), int(stated[2])
        elif stated := _STATED_LIMIT.search(sentence):
            most = int(stated[1]) - 1
    if not most or not fewest < most <= MOST_SUPPRESSED:
        most = _MOST_SUPPRESSED_CANCERS if count.casefold() == "count" else _MOST_SUPPRESSED_DEATHS
    return range(fewest, most + 1)


def _cautions(table: Table, strata: tuple[str, ...], footer: str) -> tuple[str, ...]:
    cautions = []
    hidden = re.findall(r"Show (Zero Values|Suppressed): (?:False|Disabled)", footer, re.IGNORECASE)
    if hidden:
        cautions.append(
            f"the query did not show {' or '.join(hidden).casefold()}, so any rows with the fewest "
            "events are missing, and a rate that sums rows may be too high. Export it with both "
            "shown."
        )
    labels = {cell_text(cell) for name in strata for cell in table.column(name).unique()}
    if partial := sorted(label for label in labels if "and partial)" in label.casefold()):
        cautions.append(
            f"{partial[0]!r} has the events of part of a year and the population of all of it, so "
            "its rate is too low."
        )
    return tuple(cautions)


def _with_unreliable_rates(table: Table) -> Table:
    """WONDER writes "Unreliable" for a rate from few events, which their count still gives."""
    layout = table.layout
    if not layout.population or "Crude Rate" not in table or layout.estimate is None:
        return table
    rates = table.column("Crude Rate")
    is_unreliable = (
        rates.astype(str).str.contains("unreliable", case=False, na=False).to_numpy(bool)
    )
    if not is_unreliable.any():
        return table
    with np.errstate(all="ignore"):
        crude = numbers_where_any(table, layout.count) / numbers_where_any(table, layout.population)
    per = layout.estimate.per or USUAL_PER
    return table.with_column(
        "Crude Rate", np.where(is_unreliable, crude * per, rates.astype(object))
    )
