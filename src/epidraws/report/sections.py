"""What the report says of each kind of result."""

import pandas as pd

from epidraws.core.array_result import ArrayResult
from epidraws.core.result import BY_PERSON
from epidraws.core.summaries import SUMMARY_COLUMNS, format_number
from epidraws.decide.decision import Decision
from epidraws.inference import diagnostics as limits
from epidraws.inference.diagnostics import Diagnostics
from epidraws.inference.fit import Fit
from epidraws.project.cohort.plots import MOST_PANELS
from epidraws.project.cohort.projection import Projection
from epidraws.report.page import Section

_CAPTIONS = {
    "prevalence": "Prevalence, with the data",
    "surfaces": "The surfaces and their uncertainty",
    "coverage": "Coverage of the predictive intervals",
    "plane": "The cost-effectiveness plane",
    "acceptability": "Acceptability curves and their frontier",
    "loss": "Expected loss, and the value of perfect information",
    "evppi": "The value of perfect information on each input",
    "tornado": "Tornado diagram",
    "forest": "Forest plot",
    "grid": "The answer and the weight of each model",
    "funnel": "Funnel plot",
    "influence": "The pool without each study",
    "prior": "Prior against posterior",
    "predictive": "Posterior predictive check",
    "gelman_rubin": "Gelman-Rubin statistic of every parameter",
}


def brief(summary: pd.DataFrame, caveat: str) -> pd.DataFrame:
    """Without the columns that repeat the stratum, or the caveat that stands above the table."""
    notes = summary["note"].str.removesuffix(caveat).str.strip() if caveat else summary["note"]
    return summary[SUMMARY_COLUMNS].assign(note=notes)


def side_by_side(published: pd.DataFrame) -> pd.DataFrame:
    def joined(name: str) -> list[str]:
        figures = published[[name, f"{name}_lower", f"{name}_upper"]].map(format_number).to_numpy()
        return [
            f"{own} ({low} to {high})".removesuffix(" (nan to nan)") for own, low, high in figures
        ]

    shown = published[["quantity", "stratum"]]
    return shown.assign(published=joined("published"), ours=joined("ours"), note=published["note"])


def describe(section: Section, result: Fit | Projection | ArrayResult) -> None:
    section.add("heading", result.name)
    section.add("warning", result.caveat)
    if isinstance(result, Projection):
        return _describe_projection(section, result)
    for text in result.about.get("warnings", ()):
        section.add("warning", text)
    section.add("code", "\n".join(result.about["description"]))
    settings = result.about.get("sampling", {}).items()
    if stated := ", ".join(f"{key} {value}" for key, value in settings if value is not None):
        section.add("text", f"{stated.capitalize()}.")
    section.table(result._printed_table(), "Mean, sd and 95% interval")
    for name, table in result._extra_tables().items():
        if name != BY_PERSON:
            section.table(table, name.replace("_", " ").capitalize())
    for place, kind in enumerate(result.plots):
        if kind not in ("shrink", "trace") or isinstance(result, ArrayResult):
            caption = _CAPTIONS.get(kind, kind.replace("_", " ").capitalize())
            folded = place >= 4 and kind != "gelman_rubin"
            section.figure(result.plot(kind), f"{caption}: {result.name}", folded)


def _describe_projection(section: Section, result: Projection) -> None:
    setup = result.setup
    cycles = f"{setup.cycles} {setup.rules.cycle_length:.4g}-year cycles"
    section.add(
        "text", " ".join([f"{cycles}, {len(setup.draws):,} draws.", *result._conventions()])
    )
    section.table(
        brief(result.summary(), result.caveat),
        "Totals, and the final states: mean, sd and 95% interval",
    )
    if setup.grid.stratum_count <= MOST_PANELS:
        section.figure(result.plot(), f"The trace: {result.name}")


def decision_section(decision: Decision) -> Section:
    section, tables = Section("Decision"), decision._extra_tables()
    section.add("text", " ".join(decision._printed_heading()).strip())
    section.table(tables["icers"], "Mean costs and effects, and ICERs along the frontier")
    increments = decision.summary(*(own for own in decision.quantities if own.startswith("incr")))
    section.table(brief(increments, decision.caveat), f"Increments over {decision.reference}")
    section.table(tables["decision"], "Headline figures and their Monte Carlo errors")
    if "evppi" in tables:
        section.table(tables["evppi"], "The value of information on each input")
    for kind in decision.plots:
        section.figure(decision.plot(kind), _CAPTIONS[kind])
    return section


def diagnostics_section(diagnostics: Diagnostics, every_parameter: bool) -> Section:
    section = Section("Convergence")
    section.add(
        "text",
        f"A fit passes with every rank R-hat at or under {limits.RHAT_LIMIT}, at least "
        f"{limits.LEAST_EFFECTIVE_DRAWS} effective draws of every parameter, and no divergences. "
        "Gelman-Rubin is as R's coda gives it, and its usual limit is "
        f"{limits.GELMAN_RUBIN_LIMIT}. "
        "diagnostics.csv lists every parameter.",
    )
    section.add("list", diagnostics.problems)
    section.table(diagnostics.overview, "Each fit")
    if diagnostics.table["ess_bulk"].isna().all():
        return section
    plots = {
        "gelman_rubin": _CAPTIONS["gelman_rubin"],
        "shrink": "Shrink plots of the parameters with the highest Gelman-Rubin",
        "trace": "Traces of the same parameters",
    }
    if every_parameter:
        section.table(diagnostics.table, "Every parameter")
    for kind, caption in plots.items():
        if every_parameter or kind != "gelman_rubin":
            section.figure(
                diagnostics.plot(kind).labelled(diagnostics.caveat),
                caption,
                folded=not every_parameter,
            )
    return section


def verdict(diagnostics: Diagnostics) -> str:
    return (
        ""
        if diagnostics.converged
        else "Not converged: do not rely on these results. See Convergence."
    )
