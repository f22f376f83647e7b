"""What the report says of a study's results and inputs, and of each fit and projection."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epidraws.analyses.input_table import input_table
from epidraws.core.plots.diagram import MOST_STATES
from epidraws.core.result import BY_PERSON
from epidraws.core.summaries import format_number
from epidraws.inference.fit import Fit
from epidraws.inference.predictive import PREDICTIVE
from epidraws.project.cohort.plots import MOST_PANELS
from epidraws.project.cohort.projection import Projection
from epidraws.report.contents import Contents
from epidraws.report.estimates import table_of
from epidraws.report.methods_of_fits import has_vague_prior
from epidraws.report.page import Section
from epidraws.report.tables import worded
from epidraws.report.units import Unit
from epidraws.report.wording import Wording, capitalised

if TYPE_CHECKING:  # matplotlib is slow to import, and is needed only once something is drawn.
    from epidraws.core.plots.style import Plot

_PLOT_CAPTIONS = {
    "rates": "the estimated rates",
    "prevalence": "prevalence, with the data",
    "deaths": "deaths from the disease, with the data",
    "surfaces": "the transition rates by age and year, and their uncertainty",
    "fan": "the trend and its forecast",
    "targets": "each target beside the model's value",
    "joint": "the priors, posteriors and correlations of the calibrated inputs",
    "forest": "forest plot",
    "network": "the network of trials",
    "ranks": "the probability of each rank",
    "trials": "each trial's own estimate, beside the network's",
    "survival": "the fitted curves, over the Kaplan-Meier estimate",
    "extrapolation": "the curves past the end of follow-up",
    "hazard": "the hazards of the curves",
    "grid": "the estimate and the weight of each model",
    "prior": "the prior beside the posterior",
    "random": "the random effects",
    "tree": "the probability tree",
    "calibration": "predicted against observed risk",
}
# These stand in the section of checks.
_CHECK_CAPTIONS = {
    "predictive": "posterior predictive check, which sets the data beside the model's predictions",
    "prior_predictive": "prior predictive check, which sets the data beside the prior's",
    "coverage": "coverage of the predictive intervals",
    "node_splits": "direct against indirect evidence",
    "deviance": "each arm's fit, with and without consistency",
    "funnel": "funnel plot",
    "influence": "the pooled estimate without each study",
}
# These stand with the model, or in the section on convergence.
_SHOWN_ELSEWHERE = ("diagram", "tree", "gelman_rubin", "shrink", "trace")
_TABLE_CAPTIONS = {
    "data": "the data, summed by group",
    "weights": "each model's fit and weight",
    "pairwise": "every pair of treatments",
    "evidence": "the data beside the model's predictions",
    "uncertainty": "parameter uncertainty and Monte Carlo error",
    "left_out": "the follow-up that was left out",
}
# These are results in their own right, so they are not folded away unless they are long.
_MAIN_TABLES = ("pairwise", "ranks", "coefficients", "validation", "targets")
_UNFOLDED_PLOTS = 3
# An input with more values has one row on the page. inputs.csv has a row for each.
_MOST_ROWS_AN_INPUT = 12
_MOST_UNFOLDED_INPUTS = 60
# A prior whose predictions span more than this ratio says nothing that a plot could show.
_WIDEST_INFORMATIVE_RATIO = 1000


def results_section(contents: Contents) -> Section:
    """A study's own results, and a paper's figures beside ours."""
    section = Section("Results")
    if contents.headline:
        table = table_of(contents.headline, contents.caveat)
        section.add_table(table, "The main results", contents.caveat, folded=False)
    if (published := contents.published) is not None:
        side_by_side = published[["quantity", "stratum"]].assign(
            published=_with_intervals(published, "published"),
            this_analysis=_with_intervals(published, "ours"),
            note=published["note"],
        )
        caption = "Published figures beside those of this analysis, in the paper's units"
        section.add_table(worded(side_by_side, contents.wording), caption)
    return section


def _with_intervals(table: pd.DataFrame, column: str) -> list[str]:
    """Each figure as "5.7 (4.1 to 7.9)", or alone if it has no interval."""
    figures = table[[column, f"{column}_lower", f"{column}_upper"]].map(format_number).to_numpy()
    return [
        f"{estimate} ({lower} to {upper})".removesuffix(" (nan to nan)")
        for estimate, lower, upper in figures
    ]


def model_section(contents: Contents) -> Section:
    """The diagram of each model, what the study assumes, and its inputs with their sources."""
    section = Section("The model and its inputs")
    wording = contents.wording
    for names, draw in _diagrams(contents).items():
        what = "The states and the moves between them" if draw.args == ("diagram",) else "The tree"
        section.add_figure(draw, f"{what} ({names})" if len(contents.parts) > 1 else what)
    if contents.assumptions:
        section.add_text("heading", "Assumptions")
        section.add_list(contents.assumptions)
    inputs = {} if contents.model is None else contents.model._definition.runner.inputs
    if inputs:
        table = _inputs_in_words(input_table(inputs, _MOST_ROWS_AN_INPUT), wording)
        caption = "The model's inputs, with each one's value in the base case"
        section.add_table(table, caption, folded=len(table) > _MOST_UNFOLDED_INPUTS)
    if contents.sources is not None:
        others = contents.sources[~contents.sources["input"].isin(list(inputs))]
        others = others.rename(columns={"value": "file_or_value"})
        section.add_table(worded(others, wording), "The data, and their sources")
    return section


def _diagrams(contents: Contents) -> dict[str, "partial[Plot]"]:
    """By the names of the parts that each is of. Projections of one structure share theirs."""
    alike: dict[object, list[Any]] = {}
    for part in contents.parts:
        if isinstance(part, Projection):
            if len(part.setup.rules.states) <= MOST_STATES:
                alike.setdefault((*part.setup.rules.states, *part._moves), []).append(part)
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
                "95% interval": f"{lower} to {upper}" if lower else "",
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


def parts_section(title: str, parts: Mapping[str, Any], contents: Contents) -> Section:
    """Each fit or projection under its name: its estimates, its figures and its further tables."""
    section, wording = Section(title), contents.wording
    for name, part in parts.items():
        label = wording.label(name)
        section.add_text("heading", label)
        is_cohort = isinstance(part, Projection)
        for warning in [] if is_cohort else part._record.warnings:
            section.add_text("warning", warning)
        table = table_of(contents.estimates[id(part)].values(), part.caveat)
        section.add_table(table, f"{label}: estimates", part.caveat)
        if is_cohort:
            _add_cohort_projection(section, part, label, wording)
            continue
        plots = [kind for kind in _worth_showing(part) if kind not in _CHECK_CAPTIONS]
        for number, kind in enumerate(plots):
            caption = f"{label}: {_PLOT_CAPTIONS.get(kind, wording.words(kind))}"
            section.add_figure(partial(part.plot, kind), caption, number >= _UNFOLDED_PLOTS)
        for kind, further in part._extra_tables().items():
            if kind != BY_PERSON:
                caption = f"{label}: {_TABLE_CAPTIONS.get(kind, wording.words(kind))}"
                folded = None if kind in _MAIN_TABLES else True
                section.add_table(worded(further, wording), caption, part.caveat, folded)
        section.add_code(part._record.description, f"{label}: the model in full, with any priors")
    return section


def _worth_showing(part: Any) -> list[str]:
    """A part's kinds of plot, less those of a prior that is too vague to be seen."""
    left_out = {*_SHOWN_ELSEWHERE} if isinstance(part, Fit) else {"tree"}
    if isinstance(part, Fit):
        if has_vague_prior(part):
            left_out.add("prior")
        if PREDICTIVE not in part.groups or _predicts_anything(part):
            left_out.add("prior_predictive")
    return [kind for kind in part.plots if kind not in left_out]


def _predicts_anything(fit: Fit) -> bool:
    """Whether the prior's predictive intervals are too wide to rule out any data."""
    lower, _, upper = fit.groups[PREDICTIVE]["prior"].values
    return not np.mean(upper < _WIDEST_INFORMATIVE_RATIO * lower) > 0.5 if len(lower) else True


def _add_cohort_projection(
    section: Section, projection: Projection, label: str, wording: Wording
) -> None:
    """Its trace, if that has few enough panels, and its conventions."""
    setup = projection.setup
    if setup.grid.stratum_count <= MOST_PANELS:
        section.add_figure(projection.plot, f"{label}: the cohort in each state over time")
    if setup.rules.is_partitioned and setup.crossing.crossed:
        caption = f"{label}: the draws in which the two curves cross"
        section.add_table(worded(setup.crossing.table, wording), caption, projection.caveat)
    section.add_code(projection._conventions(), f"{label}: the conventions in full")


def checks_section(contents: Contents) -> Section:
    """How well each model fits its data, and how the fits compare."""
    section, wording = Section("Model checks"), contents.wording
    if contents.comparison is not None:
        caption = (
            "The fits compared, from the best. A higher leave-one-out log score is better, and so "
            "is a lower DIC"
        )
        section.add_table(worded(contents.comparison, wording), caption, folded=False)
    for name, fit in contents.fits.items():
        checks = [kind for kind in _worth_showing(fit) if kind in _CHECK_CAPTIONS]
        for number, kind in enumerate(checks):
            draw: Callable[[], Plot] = partial(fit.plot, kind)
            caption = f"{wording.label(name)}: {_CHECK_CAPTIONS[kind]}"
            section.add_figure(draw, caption, folded=number > 0 or len(contents.fits) > 3)
    return section
