"""The table of a model's inputs that a journal or an agency asks for."""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
import pandas as pd

from epidraws.analyses.named_inputs import NamedInput
from epidraws.core.distributions import LogNormal
from epidraws.core.draws.dimensions import labels_of
from epidraws.core.draws.measures import measure_of
from epidraws.core.origins import caveat_of, origins_of
from epidraws.core.summaries import format_number, stratum_name

COLUMNS = [
    "input",
    "stratum",
    "value",
    "lower",
    "upper",
    "distribution",
    "status",
    "source",
    "note",
]
_MOST_ROWS_AN_INPUT = 250
# A mean that passes the median by this share of it is remarked on.
_NOTABLE_SKEW = 0.005


def input_table(
    inputs: Mapping[str, NamedInput], most_rows: int = _MOST_ROWS_AN_INPUT
) -> pd.DataFrame:
    """See `Model.input_table`. An input with more values than `most_rows` has just one row."""
    rows = [row for name, named in inputs.items() for row in _rows_of(name, named, most_rows)]
    return pd.DataFrame(rows, columns=COLUMNS)


def _rows_of(name: str, named: NamedInput, most_rows: int) -> Iterator[dict[str, object]]:
    base = named.base
    shared = {
        "input": name,
        "distribution": describe_distribution(named),
        "status": named.status,
        "source": named.source,
    }
    notes = [_describe_unit(named), _remark_on_median(named)]
    if not named.status:
        notes.append(caveat_of([named.draws]))
    if base.size > most_rows:
        lowest, highest = (format_number(end(base.values)) for end in (np.nanmin, np.nanmax))
        dims = ", ".join(map(str, base.dims))
        notes.insert(0, f"{base.size:,} values by {dims}, from {lowest} to {highest}.")
        yield shared | {"stratum": "", "note": " ".join(filter(None, notes))}
        return

    no_limits = np.full(base.shape, np.nan)
    lower, upper = named.interval if named.is_uncertain else (no_limits, no_limits)
    strata = product(*(labels_of(base, dim) for dim in base.dims))
    for labels, value, low, high in zip(
        strata, base.values.flat, np.ravel(lower), np.ravel(upper), strict=True
    ):
        is_outside = low < high and not low <= value <= high
        long_tail = "The base case lies outside the interval." if is_outside else ""
        if np.isfinite(value):  # A stratum that was not estimated has no row.
            yield shared | {
                "stratum": stratum_name(labels),
                "value": value,
                "lower": low,
                "upper": high,
                "note": " ".join(filter(None, [long_tail, *notes])),
            }


def describe_distribution(named: NamedInput) -> str:
    if named.distribution is not None:
        return str(named.distribution)
    if not named.is_uncertain:
        return "fixed"
    fits = dict.fromkeys(origin.fit for origin in origins_of([named.draws]) if origin.is_fit)
    return f"posterior of {', '.join(map(str, fits))}" if fits else "draws"


def _describe_unit(named: NamedInput) -> str:
    measure = measure_of(named.base)
    return named.units.words or (f"It is {measure}." if measure.kind else "")


def _remark_on_median(named: NamedInput) -> str:
    """A hazard ratio is published as its median, and its reader expects to find that."""
    distribution = named.distribution
    if not isinstance(distribution, LogNormal) or distribution.mean is not None:
        return ""
    median, mean = float(distribution.frozen().median()), float(distribution.frozen().mean())
    if not np.isclose(named.base.item(), mean) or mean < median * (1 + _NOTABLE_SKEW):
        return ""
    return f"The value is the mean; the median is {format_number(median)}."
