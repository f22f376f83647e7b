"""What the report says of a study's results, and of each fit and projection."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from epidraws.core.result import BY_PERSON
from epidraws.core.summaries import format_number
from epidraws.inference.fit import Fit
from epidraws.project.cohort.plots import MOST_PANELS
from epidraws.project.cohort.projection import Projection
from epidraws.report.contents import Contents
from epidraws.report.estimates import table_of
from epidraws.report.methods_of_fits import has_vague_prior
from epidraws.report.page import Section
from epidraws.report.tables import worded
from epidraws.report.wording import Wording, without_code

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
    "pairwise": "every pair of treatments, with each ratio's median",
    "evidence": "the data beside the model's predictions",
    "uncertainty": "parameter uncertainty and Monte Carlo error",
    "left_out": "the follow-up that was left out",
}
# These are results in their own right, so they are not folded away unless they are long.
_MAIN_TABLES = ("pairwise", "ranks", "coefficients", "validation", "targets")
_UNFOLDED_PLOTS = 3
_MOST_UNFOLDED_ESTIMATES = 60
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


def parts_section(title: str, parts: Mapping[str, Any], contents: Contents) -> Section:
    """Each fit or projection under its name: its estimates, its figures and its further tables."""
    section, wording = Section(title), contents.wording
    for name, part in parts.items():
        label = wording.label(name)
        section.add_text("heading", label)
        is_cohort = isinstance(part, Projection)
        for warning in [] if is_cohort else part._record.warnings:
            section.add_text("warning", without_code(warning))
        table = table_of(contents.estimates[id(part)].values(), part.caveat)
        # A Cox model's further tables say the same, with its hazard ratios.
        is_folded = (
            len(table) > _MOST_UNFOLDED_ESTIMATES or getattr(part, "kind", "") == "validation"
        )
        section.add_table(table, f"{label}: estimates", part.caveat, is_folded)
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
    """A part's kinds of plot, less those that would show nothing, as a vague prior's would."""
    left_out = {*_SHOWN_ELSEWHERE} if isinstance(part, Fit) else {"tree"}
    if isinstance(part, Fit):
        if has_vague_prior(part):
            left_out.add("prior")
        if _has_one_rate(part):
            left_out.add("rates")
        if not _has_telling_prior(part):
            left_out.add("prior_predictive")
    return [kind for kind in part.plots if kind not in left_out]


def _has_one_rate(fit: Any) -> bool:
    if fit.kind != "incidence" or fit._record.smooths:
        return False
    return bool(fit[fit._record.measure].isel(draw=0).size == 1)


def _has_telling_prior(fit: Fit) -> bool:
    """Whether most of the prior's predictive intervals are narrow enough to rule some data out."""
    if not fit._has_replicates:
        return False
    lower, _, upper = fit._replicates()["prior"].values
    return bool((upper < _WIDEST_INFORMATIVE_RATIO * lower).sum() > len(lower) / 2)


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
            section.add_figure(draw, caption, folded=number > 0 or not fit._record.warnings)
    return section
