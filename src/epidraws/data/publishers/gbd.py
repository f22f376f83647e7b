"""The Global Burden of Disease study's results: `val`, `upper` and `lower` for each stratum."""

from dataclasses import replace

from epidraws.core.bands import Band
from epidraws.core.durations import DAYS_A_YEAR
from epidraws.data.layout import EstimateColumns
from epidraws.data.publishers.counts import USUAL_PER, first_column
from epidraws.data.table import Table

PUBLISHER = "Global Burden of Disease results"
METRICS = ("rate", "number", "percent", "years", "probability of death")
# Each is a column of that name, or of that name and "_name".
_STRATA = ("measure", "population_group", "location", "sex", "age", "cause", "rei", "metric")
_WEEK, _FOUR_WEEKS = 7 / DAYS_A_YEAR, 28 / DAYS_A_YEAR
_INFANT_BANDS = {
    **dict.fromkeys(["early neonatal", "0-6 days"], Band(0, _WEEK)),
    **dict.fromkeys(["late neonatal", "7-27 days"], Band(_WEEK, _FOUR_WEEKS)),
    **dict.fromkeys(["neonatal", "<28 days"], Band(0, _FOUR_WEEKS)),
    **dict.fromkeys(["post neonatal", "28-364 days"], Band(_FOUR_WEEKS, 1)),
    "1-5 months": Band(_FOUR_WEEKS, 0.5),
    "6-11 months": Band(0.5, 1),
    **dict.fromkeys(["12-23 months", "12 to 23 months"], Band(1, 2)),
}


def recognise(table: Table) -> Table | None:
    """The table with GBD's layout, or None if it does not have GBD's columns."""
    aliases = {name: first_column(table, f"{name}_name", name) for name in _STRATA}
    aliases["age"] = aliases["age"] or first_column(table, "age_group_name")
    aliases["year"] = first_column(table, "year", "year_id")
    aliases = {name: column for name, column in aliases.items() if column}
    if "val" not in table or not {"measure", "metric", "age"} <= aliases.keys():
        return None
    # A download of change over time has these, and its values have no unit.
    ends = [table.heading(name) for name in ("year_start", "year_end") if name in table]
    unit = "Rates are per 100,000, and a Percent is a fraction of 1."
    layout = replace(
        table.layout,
        publisher=PUBLISHER,
        remarks=("Values are changes between two years, as fractions." if ends else unit,),
        aliases=aliases,
        strata=(*aliases, *ends),
        age_bands=_INFANT_BANDS,
        estimate=EstimateColumns(
            table.heading("val"),
            lower=first_column(table, "lower"),
            upper=first_column(table, "upper"),
            per=None if ends else USUAL_PER,
        ),
    )
    return replace(table, layout=layout)
