"""What the report says of a model's analyses, and the files of their tables."""

import math
from collections.abc import Mapping
from functools import partial

import pandas as pd

from epidraws.analyses.analysis import Analysis
from epidraws.analyses.deterministic.one_way import ENDS
from epidraws.decide.increments import MORE_FOR_MORE
from epidraws.report.page import Section
from epidraws.report.tables import worded
from epidraws.report.wording import Wording, capitalised

_DETERMINISTIC = "Sensitivity analyses"
# For each kind of analysis: the title of its section, and its heading there.
_TITLES = {
    "base_case": (_DETERMINISTIC, "The base case"),
    "breakdown": (_DETERMINISTIC, "Costs, effects, life-years and events"),
    "one_way": (_DETERMINISTIC, "One-way sensitivity analysis"),
    "two_way": (_DETERMINISTIC, "Two-way sensitivity analysis"),
    "scenarios": (_DETERMINISTIC, "Scenarios"),
    "thresholds": (_DETERMINISTIC, "Threshold analysis"),
    "evsi": ("The value of more data", ""),
    "prior_sensitivity": ("Sensitivity to the priors", ""),
}
# A table that has no caption is in its CSV file alone.
_TABLE_CAPTIONS = {
    "base_case": "In the deterministic base case, and over all the draws",
    "tornado": "Each input at its low and its high value, from the widest swing",
    "scenarios": "The fully incremental analysis of each scenario",
    "thresholds": "The values at which the best strategy changes",
    "evsi": "The expected value of sample information (EVSI), by the study's size",
    "prior_influence": "For each change of each prior, the result that moves most",
    "prior_decision": "The decision under each change",
}
# With these, a table would not fit the page.
_COLUMNS_LEFT_TO_THE_FILES = ["net_health_benefit"]
_PLOT_CAPTIONS = {
    ("one_way", "icer"): "Tornado diagram of the ICER",
    ("one_way", "net_benefit"): "Tornado diagram of the net benefit",
    ("two_way", "best"): "The best strategy at each pair of values",
    ("scenarios", "net_benefit"): "How far each strategy is from the best",
    ("evsi", "evsi"): "The value of a study, by its size",
    ("evsi", "net_gain"): "The net gain from a study, by its size",
    ("prior_sensitivity", "shift"): "How far each prior moves the results",
}


def stacked_tables(analyses: Mapping[str, Analysis]) -> dict[str, pd.DataFrame]:
    """Their tables by the stem of their file. Those of one name are stacked."""
    alike: dict[str, list[pd.DataFrame]] = {}
    for name, analysis in analyses.items():
        kind, _, label = name.partition(".")
        for stem, table in analysis.tables().items():
            if kind == "evsi":
                table.insert(0, "study", label)
            alike.setdefault(stem, []).append(table)
    return {stem: pd.concat(tables) for stem, tables in alike.items()}


def sections_of(analyses: Mapping[str, Analysis], wording: Wording) -> list[Section]:
    """Each analysis under its heading: its findings, its figures and its tables."""
    sections: dict[str, Section] = {}
    said: set[str] = set()
    for name, analysis in analyses.items():
        kind, _, label = name.partition(".")
        title, heading = _TITLES[kind]
        section = sections.setdefault(title, Section(title))
        section.add_text("heading", heading or (label and wording.label(label)))
        # Every deterministic analysis opens with the base case, which is said once.
        findings = [text for text in analysis.findings if text not in said or kind == "evsi"]
        said.update(findings)
        findings = [capitalised(wording.in_text(text)) for text in findings]
        if len(findings) > 3:
            section.add_list(findings)
        else:
            section.add_text("paragraph", " ".join(findings))
        for plot in analysis.plots:
            section.add_figure(partial(analysis.plot, plot), _PLOT_CAPTIONS[kind, plot])
        for stem, table in analysis._tables.items():
            if stem == "breakdown":
                _add_breakdown(section, table, wording, analysis.caveat)
            elif stem in _TABLE_CAPTIONS:
                if stem == "tornado":
                    table = _with_verdicts_as_icers(table, wording)
                table = table.drop(columns=_COLUMNS_LEFT_TO_THE_FILES, errors="ignore")
                if stem == "scenarios" and table["threshold"].nunique() == 1:
                    table = table.drop(columns="threshold")
                cells = worded(table, wording, is_economic=True)
                folded = True if stem in ("tornado", "prior_influence") else None
                section.add_table(cells, _TABLE_CAPTIONS[stem], analysis.caveat, folded)
    return list(sections.values())


def _with_verdicts_as_icers(tornado: pd.DataFrame, wording: Wording) -> pd.DataFrame:
    """A word such as "dominant" stands where there is no ICER, so that the table fits the page."""
    shown = tornado.drop(columns="changes_decision")
    for end in ENDS:
        icers, verdicts = shown[f"icer_at_{end}"], shown.pop(f"verdict_at_{end}")
        shown[f"icer_at_{end}"] = [
            _describe_icer(icer, verdict, wording)
            for icer, verdict in zip(icers, verdicts, strict=True)
        ]
    return shown


def _describe_icer(icer: float, verdict: str, wording: Wording) -> str:
    if math.isnan(icer):
        return verdict
    return wording.money.number(icer) + ("" if verdict == MORE_FOR_MORE else f" ({verdict})")


def _add_breakdown(section: Section, table: pd.DataFrame, wording: Wording, caveat: str) -> None:
    """A table for each outcome, with the strategies side by side."""
    for (projection, outcome), rows in table.groupby(["projection", "outcome"], sort=False):
        rows = rows.drop(columns=["projection", "outcome"]).dropna(axis=1, how="all")
        # A part that has one kind has the same row under that and under "all".
        kinds = rows.groupby("part")["kind"].transform("nunique")
        rows = rows[(kinds != 2) | (rows["kind"] != "all")]
        if (rows["kind"] == "all").all():
            rows = rows.drop(columns="kind")
        figures = [column for column in ("discounted", "undiscounted") if column in rows]
        caption = wording.label(outcome)
        caption += f" in {wording.words(projection)}" if table["projection"].nunique() > 1 else ""
        unit = wording.unit_by_name(str(outcome))
        rows["part"] = rows["part"].str.replace(" -> ", " to ")
        if "strategy" not in rows:
            section.add_table(worded(rows, wording), caption, caveat)
            continue
        labels = [column for column in rows if column not in (*figures, "strategy")]
        for figure in figures:
            wide = rows.pivot_table(figure, labels, "strategy", sort=False)
            in_order = wide.reindex(rows.set_index(labels).index.unique())
            cells = worded(in_order.index.to_frame(index=False), wording)
            amounts = in_order.map(unit.number).reset_index(drop=True).rename(columns=str)
            cells = pd.concat([cells, amounts], axis=1)
            of_figure = f"{caption}, {figure}" if len(figures) > 1 else caption
            # Where an outcome is discounted, its undiscounted table is the less important.
            folded = True if figure != figures[0] else None
            section.add_table(cells, of_figure, caveat, folded)
