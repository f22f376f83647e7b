"""What the report says of the model: its diagram, its assumptions and its inputs."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.analyses.input_table import input_table
from epidraws.core.draws.measures import measure_of
from epidraws.core.origins import origins_of
from epidraws.core.plots.diagram import MOST_STATES
from epidraws.core.summaries import format_number, summarise
from epidraws.inference.fit import Fit
from epidraws.project.cohort import slots
from epidraws.project.cohort.projection import Projection
from epidraws.report.contents import Contents
from epidraws.report.page import Section
from epidraws.report.tables import worded
from epidraws.report.units import PLAIN, Unit
from epidraws.report.wording import Wording, capitalised, listed

if TYPE_CHECKING:  # matplotlib is slow to import, and is needed only once something is drawn.
    from epidraws.core.plots.style import Plot

# An input with more values has one row on the page.
_MOST_ROWS_AN_INPUT = 12
_MOST_UNFOLDED_INPUTS = 60
_INPUT_IN_WORDS = {
    slots.DEATH: "Yearly death rate in {source}",
    slots.MORTALITY: "Yearly background death rate",
    slots.HAZARD_RATIO: "Hazard ratio of death in {source}",
    slots.START: "Number in {source} at the start",
    slots.ENTRANTS: "Entrants to {source} each year",
    slots.ON_STATE: "{outcome} for a year in {source}",
    slots.ON_MOVE: "{outcome} for a move from {source} to {target}",
    slots.ON_ENTRY: "{outcome} at the start",
    slots.PROGRESSION_FREE: "Yearly rate of progression or death",
    slots.OVERALL: "Yearly rate of death",
}


def model_section(contents: Contents) -> Section:
    """The diagram of each model, what the study assumes, and its inputs with their sources."""
    section = Section("The model and its inputs")
    wording = contents.wording
    for names, draw in _diagrams(contents).items():
        what = "The states and the moves between them" if draw.args == ("diagram",) else "The tree"
        section.add_figure(draw, f"{what} ({names})" if len(contents.parts) > 1 else what)
    assumptions = [*contents.assumptions, *map(wording.in_text, contents.extensions)]
    if assumptions:
        section.add_text("heading", "Assumptions")
        section.add_list(assumptions)
    inputs = {} if contents.model is None else contents.model._definition.runner.inputs
    if inputs:
        table = _inputs_in_words(input_table(inputs, _MOST_ROWS_AN_INPUT), wording)
        caption = "The model's inputs, with each one's value in the base case"
        section.add_table(table, caption, folded=len(table) > _MOST_UNFOLDED_INPUTS)
    for name, cohort in () if inputs else contents.cohorts.items():
        table = _inputs_of_cohort(cohort, wording)
        caption = f"The inputs of the projection “{wording.words(name)}”"
        section.add_table(table, caption, cohort.caveat, len(table) > _MOST_UNFOLDED_INPUTS)
    if contents.sources is not None:
        others = contents.sources[~contents.sources["input"].isin(list(inputs))]
        others = others.rename(columns={"value": "file_or_value"})
        section.add_table(worded(others, wording), "The data, and their sources")
    return section


def _diagrams(contents: Contents) -> dict[str, "partial[Plot]"]:
    """By the names of the parts that each is of. Parts that have the same moves share one."""
    alike: dict[object, list[Any]] = {}
    for part in contents.parts:
        if isinstance(part, Projection):
            if len(part.setup.rules.states) <= MOST_STATES:
                moves = [(source, target) for source, target in part._moves if source != target]
                alike.setdefault(frozenset(moves), []).append(part)
        elif isinstance(part, Fit) and part._states_and_moves is not None:
            *_, moves = part._states_and_moves
            alike.setdefault(frozenset(moves), []).append(part)
        elif {"diagram", "tree"} & set(part.plots):
            alike[id(part)] = [part]
    return {
        ", ".join(contents.wording.words(part.name) for part in parts): partial(
            parts[0].plot, "tree" if "tree" in parts[0].plots else "diagram"
        )
        for parts in alike.values()
    }


def _inputs_in_words(inputs: pd.DataFrame, wording: Wording) -> pd.DataFrame:
    rows = []
    for row in inputs.fillna({"status": "", "source": ""}).itertuples():
        unit = wording.unit_of_input(row.input)
        value, lower, upper = (_as_written(x, unit) for x in (row.value, row.lower, row.upper))
        source = f"{row.source.rstrip('.')}." if row.source else ""
        rows.append(
            {
                # A fit's quantity is named as "onset.rate".
                "Input": capitalised(": ".join(map(wording.words, row.input.split(".")))),
                "Group": row.stratum,
                "Value": f"{value} {unit.words}".strip() if value else "",
                "95% interval": f"{lower} to {upper}" if lower != upper else "",
                "Distribution": wording.in_text(row.distribution),
                "Status": row.status,
                "Source and notes": f"{source} {wording.in_text(row.note)}".strip(),
            }
        )
    return pd.DataFrame(rows)


def _as_written(number: float, unit: Unit) -> str:
    """With more digits than an estimate has, and no zeros that the study did not write."""
    if np.isnan(number):
        return ""
    return f"{'-' if number < 0 else ''}{unit.before}{format_number(abs(number))}"


def _inputs_of_cohort(projection: Projection, wording: Wording) -> pd.DataFrame:
    """For a model from Python, whose inputs have no names but the places that they fill."""
    setup = projection.setup
    transitions = setup.as_stated or {
        slot: values for slot, values in setup.inputs.items() if slot.role in slots.TRANSITION_ROLES
    }
    others = {
        slot: values
        for slot, values in setup.inputs.items()
        if slot.role not in slots.TRANSITION_ROLES
    }
    tables = []
    for slot, values in {**transitions, **others}.items():
        if slot.role == slots.ENTRY:
            label = f"From {slot.source} to {slot.target}, as {_meaning_of(values, projection)}"
        else:
            names = slot._replace(outcome=wording.label(slot.outcome))._asdict()
            label = _INPUT_IN_WORDS[slot.role].format(**names)
        is_money = slot.outcome and wording.unit_by_name(slot.outcome).is_money
        rows = _rows_of_input(values, wording.money if is_money else PLAIN, wording)
        fits = dict.fromkeys(origin.fit for origin in origins_of([values]) if origin.is_fit)
        rows.insert(0, "Input", label)
        tables.append(rows.assign(**{"From the fit": listed(map(wording.words, fits))}))
    return pd.concat(tables, ignore_index=True)


def _meaning_of(transition: xr.DataArray, projection: Projection) -> str:
    """A probability over a stated interval stands as it was given, and not as it was converted."""
    if measure_of(transition).interval is not None:
        return str(measure_of(transition))
    return "a yearly rate" if projection.setup.rules.has_rates else "a probability for one cycle"


def _rows_of_input(values: xr.DataArray, unit: Unit, wording: Wording) -> pd.DataFrame:
    dims = [str(dim) for dim in values.dims if dim != "draw"]
    means = values.mean("draw").values if "draw" in values.dims else values.values
    if means.size > _MOST_ROWS_AN_INPUT:
        lowest, highest = (_as_written(end(means), unit) for end in (np.nanmin, np.nanmax))
        group = f"{means.size:,} values by {listed(map(wording.words, dims))}"
        rows = [(group, f"from {lowest} to {highest}", "")]
    else:
        rows = [
            (
                wording.stratum({dim: row[dim] for dim in dims}),
                _as_written(row["mean"], unit),
                f"{_as_written(row['lower'], unit)} to {_as_written(row['upper'], unit)}"
                if row["lower"] < row["upper"]
                else "",
            )
            for row in summarise({"input": values}).to_dict("records")
        ]
    return pd.DataFrame(rows, columns=["Group", "Mean", "95% interval"])
