"""What the report says of each kind of result."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict

import pandas as pd

from epidraws.analyses.input_table import input_table
from epidraws.analyses.model import Model
from epidraws.core.array_result import ArrayResult
from epidraws.core.result import BY_PERSON
from epidraws.core.summaries import SUMMARY_COLUMNS, format_number
from epidraws.decide.decision import Decision
from epidraws.inference.diagnostics import (
    GELMAN_RUBIN_LIMIT,
    LEAST_EFFECTIVE_DRAWS,
    RHAT_LIMIT,
    Diagnostics,
    remarks_on_method,
)
from epidraws.inference.fit import Fit
from epidraws.project.cohort.plots import MOST_PANELS
from epidraws.project.cohort.projection import Projection
from epidraws.report.page import Section

# The chains of this many parameters are drawn, where there is no fault to look for.
_PANELS_IF_CONVERGED = 3
_PLOT_CAPTIONS = {
    "prevalence": "Prevalence, with the data",
    "deaths": "Deaths from the disease, with the data",
    "surfaces": "The surfaces and their uncertainty",
    "coverage": "Coverage of the predictive intervals",
    "plane": "The cost-effectiveness plane",
    "acceptability": "Acceptability curves and their frontier",
    "loss": "Expected loss, and the value of perfect information",
    "evppi": "The value of perfect information on each input",
    "tornado": "Tornado diagram, by regression on the draws",
    "targets": "Each target beside the model's value",
    "joint": "The calibrated inputs: their priors, posteriors and correlations",
    "forest": "Forest plot",
    "network": "The network of trials",
    "ranks": "The probability of each rank",
    "trials": "Each trial's own estimate, beside the network's",
    "node_splits": "Direct against indirect evidence",
    "deviance": "Each arm's fit, with and without consistency",
    "survival": "The curves over the Kaplan-Meier estimate",
    "extrapolation": "The curves past the follow-up",
    "hazard": "Their hazards",
    "grid": "The answer and the weight of each model",
    "funnel": "Funnel plot",
    "influence": "The pool without each study",
    "prior": "Prior against posterior",
    "random": "The random effects",
    "predictive": "Posterior predictive check",
    "prior_predictive": "Prior predictive check",
    "gelman_rubin": "Gelman-Rubin statistic of every parameter",
}
# These plots of a fit's chains are shown once for all fits, in the section on convergence.
_CHAIN_PLOT_CAPTIONS = {
    "shrink": "Shrink plots of the parameters with the highest Gelman-Rubin",
    "trace": "Traces of the same parameters",
}
_SUMMARY_CAPTION = "Mean, sd and 95% interval"
# A result's later plots are folded away, but for that of Gelman-Rubin.
_UNFOLDED_PLOTS = 4
# An input with more values has one row on the page. inputs.csv has a row for each.
_MOST_ROWS_AN_INPUT = 12


def brief_summary(summary: pd.DataFrame, caveat: str = "") -> pd.DataFrame:
    """Without the columns that repeat the stratum, or the caveat that stands above the table."""
    notes = summary["note"].str.removesuffix(caveat).str.strip() if caveat else summary["note"]
    return summary[SUMMARY_COLUMNS].assign(note=notes)


def headline_section(headline: pd.DataFrame | None, published: pd.DataFrame | None) -> Section:
    """The summary of a study's results, and a paper's figures beside ours."""
    section = Section("Results")
    if headline is not None:
        section.add_table(brief_summary(headline), _SUMMARY_CAPTION, headline=True)
    if published is not None:
        side_by_side = published[["quantity", "stratum"]].assign(
            published=_with_intervals(published, "published"),
            ours=_with_intervals(published, "ours"),
            note=published["note"],
        )
        section.add_table(side_by_side, "Published figures beside ours, in the paper's units")
    return section


def _with_intervals(table: pd.DataFrame, column: str) -> list[str]:
    """Each figure as "5.7 (4.1 to 7.9)", or alone if it has no interval."""
    figures = table[[column, f"{column}_lower", f"{column}_upper"]].map(format_number).to_numpy()
    return [
        f"{estimate} ({lower} to {upper})".removesuffix(" (nan to nan)")
        for estimate, lower, upper in figures
    ]


def inputs_section(
    assumptions: Sequence[str], sources: pd.DataFrame | None, model: Model | None
) -> Section:
    """What a study assumes, its model's inputs, and where they and its tables come from."""
    section = Section("Inputs and assumptions")
    section.add_list(assumptions)
    inputs = {} if model is None else model._definition.runner.inputs
    if inputs:
        table = input_table(inputs, _MOST_ROWS_AN_INPUT)
        caption = "The model's inputs: each one's value in the base case, and its 95% interval"
        section.add_table(table, caption, headline=len(table) <= 60)
    if sources is not None:
        others = sources[~sources["input"].isin(list(inputs))]
        if len(others):
            section.add_table(others, "Inputs and their sources")
    return section


def comparison_section(comparison: pd.DataFrame) -> Section:
    """The table of `compare`."""
    section = Section("Comparison of the fits")
    caption = "The best is first. A higher elpd_loo is better, and so is a lower DIC"
    section.add_table(comparison, caption, headline=True)
    return section


def parts_section(title: str, parts: Iterable[Fit | Projection | ArrayResult]) -> Section:
    """Each fit or projection under its name: its model, its summary, its tables and its plots."""
    section = Section(title)
    for part in parts:
        section.add_text("heading", part.name)
        section.add_text("warning", part.caveat)
        if isinstance(part, Projection):
            _add_cohort_projection(section, part)
        else:
            _add_description(section, part)
            _add_tables(section, part)
            _add_plots(section, part)
    return section


def _add_description(section: Section, part: Fit | ArrayResult) -> None:
    """Its warnings, its model, and the settings that fix its random numbers."""
    record = part._record
    for warning in record.warnings:
        section.add_text("warning", warning)
    section.add_text("code", "\n".join(record.description))
    if record.sampling is not None:
        settings = asdict(record.sampling)
        stated = [f"{key} {setting}" for key, setting in settings.items() if setting is not None]
        section.add_text("paragraph", f"{', '.join(stated).capitalize()}.")


def _add_tables(section: Section, part: Fit | ArrayResult) -> None:
    section.add_table(part._printed_table(), _SUMMARY_CAPTION)
    for name, table in part._extra_tables().items():
        if name != BY_PERSON:
            section.add_table(table, _as_caption(name))


def _add_plots(section: Section, part: Fit | ArrayResult) -> None:
    for number, kind in enumerate(part.plots):
        if isinstance(part, Fit) and kind in _CHAIN_PLOT_CAPTIONS:
            continue
        if (
            isinstance(part, Fit)
            and kind == "gelman_rubin"
            and not part.diagnose()._of_true_chains().chains
        ):
            continue
        caption = _PLOT_CAPTIONS.get(kind, _as_caption(kind))
        folded = number >= _UNFOLDED_PLOTS and kind != "gelman_rubin"
        section.add_figure(part.plot(kind), f"{caption}: {part.name}", folded)


def _as_caption(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _add_cohort_projection(section: Section, projection: Projection) -> None:
    """Its cycles and conventions, its totals, and its trace if that has few enough panels."""
    setup = projection.setup
    cycles = f"{setup.cycles} {setup.rules.cycle_length:.4g}-year cycles"
    sentences = [f"{cycles}, {len(setup.draws):,} draws.", *projection._conventions()]
    section.add_text("paragraph", " ".join(sentences))
    section.add_table(
        brief_summary(projection.summary(), projection.caveat),
        "Totals, and the final states: mean, sd and 95% interval",
    )
    if setup.rules.is_partitioned and setup.crossing.crossed:
        section.add_table(setup.crossing.table, "Draws in which the two curves cross")
    if setup.grid.stratum_count <= MOST_PANELS:
        section.add_figure(projection.plot(), f"The trace: {projection.name}")


def decision_section(decision: Decision) -> Section:
    """The ICERs, the increments, the value of information and every plot of a decision."""
    section = Section("Decision")
    tables = decision._extra_tables()
    section.add_text("paragraph", " ".join(decision._printed_heading()).strip())
    section.add_table(tables["icers"], "Mean costs and effects, and ICERs along the frontier")
    incremental = [name for name in decision._headline if name.startswith("incremental")]
    increments = brief_summary(decision.summary(*incremental), decision.caveat)
    section.add_table(tables["increments"], f"Each strategy against {decision.reference}")
    section.add_table(increments, f"Increments over {decision.reference}, with their intervals")
    if "subgroups" in tables:
        section.add_table(tables["subgroups"], "The decision within each subgroup")
    section.add_table(tables["decision"], "Headline figures and their Monte Carlo errors")
    if "evppi" in tables:
        section.add_table(tables["evppi"], "The value of information on each input")
    for kind in decision.plots:
        section.add_figure(decision.plot(kind), _PLOT_CAPTIONS[kind])
    return section


def convergence_section(diagnostics: Diagnostics, every_parameter: bool) -> Section:
    """The criteria, any problems, a row for each fit, and plots of the worst parameters.

    With `every_parameter`, as on a page of diagnostics alone, each parameter is listed and plotted.
    """
    section = Section("Convergence")
    section.add_text(
        "paragraph",
        f"A fit passes with every rank R-hat at or under {RHAT_LIMIT}, at least "
        f"{LEAST_EFFECTIVE_DRAWS} effective draws of every parameter, and no divergences. "
        f"Gelman-Rubin is as R's coda gives it, and its usual limit is {GELMAN_RUBIN_LIMIT}. "
        f"diagnostics.csv lists every parameter. {remarks_on_method(diagnostics)}".strip(),
    )
    section.add_list(diagnostics.problems)
    section.add_table(diagnostics.overview, "Each fit")
    captions = _CHAIN_PLOT_CAPTIONS
    if every_parameter:
        section.add_table(diagnostics.table, "Every parameter")
        captions = {"gelman_rubin": _PLOT_CAPTIONS["gelman_rubin"], **captions}
    of_chains = diagnostics._of_true_chains()
    if of_chains.table["ess_bulk"].isna().all():  # No chain has a parameter that varies.
        return section
    is_brief = diagnostics.converged and not every_parameter
    for kind, caption in captions.items():
        figure = of_chains._plot(kind, _PANELS_IF_CONVERGED) if is_brief else of_chains.plot(kind)
        section.add_figure(figure.labelled(diagnostics.caveat), caption, folded=not every_parameter)
    return section


def convergence_warning(diagnostics: Diagnostics) -> str:
    """What stands at the top of the page if any fit has not converged, and otherwise nothing."""
    if diagnostics.converged:
        return ""
    return "Not converged: do not rely on these results. See Convergence."
