"""What the report says of a decision."""

from functools import partial

import pandas as pd

from epidraws.decide.decision import Decision
from epidraws.decide.increments import fully_incremental_table
from epidraws.report.estimates import Estimate, table_of
from epidraws.report.page import Section
from epidraws.report.tables import worded
from epidraws.report.units import PLAIN, Unit, chance
from epidraws.report.wording import Wording, capitalised

# The first three need draws that differ, and the others need the inputs' draws too.
_PLOT_CAPTIONS = {
    "plane": "The cost-effectiveness plane. Each point is one draw",
    "acceptability": "Cost-effectiveness acceptability curves, with their frontier",
    "loss": "Expected loss, and the expected value of perfect information (EVPI)",
    "evppi": "The expected value of partial perfect information (EVPPI) on each input",
    "tornado": "Tornado diagram, by regression on the draws",
}
_FOLDED_PLOTS = ("loss", "tornado")


def decision_section(decision: Decision, wording: Wording) -> Section:
    """The ICERs, the increments, the value of information and the plots of a decision."""
    section = Section("Cost-effectiveness")
    tables, is_uncertain = decision._extra_tables(), len(decision._costs) > 1

    def add(table: pd.DataFrame, caption: str, folded: bool | None = None) -> None:
        section.add_table(
            worded(table, wording, is_economic=True), caption, decision.caveat, folded
        )

    add(
        _incremental_analysis(decision),
        "The fully incremental analysis of mean costs and effects. Each ICER is against the "
        "strategy above it on the frontier",
    )
    section.add_table(
        table_of(_increments(decision, wording), decision.caveat),
        f"Each strategy against {decision.reference}",
        decision.caveat,
    )
    if "subgroups" in tables:
        add(tables["subgroups"], "The decision within each subgroup")
    for kind in decision.plots if is_uncertain else ["plane"]:
        draw = partial(decision.plot, kind)
        section.add_figure(draw, _PLOT_CAPTIONS[kind], folded=kind in _FOLDED_PLOTS)
    add(tables["increments"], f"ICERs against {decision.reference}", folded=True)
    if "evppi" in tables:
        add(tables["evppi"][["input", "evppi", "mcse"]], "The EVPPI of each input", folded=True)
    if is_uncertain:
        cells = _with_errors(tables["decision"], wording)
        section.add_table(cells, "Monte Carlo errors of the main figures", decision.caveat, True)
    return section


def _incremental_analysis(decision: Decision) -> pd.DataFrame:
    costs, effects = (draws.values.mean(axis=0) for draws in (decision._costs, decision._effects))
    table = fully_incremental_table(costs, effects, decision.strategies, decision.threshold)
    table = table.drop(columns=["net_health_benefit", "best"])
    if len(decision._costs) > 1:
        credit = decision._choice_at().credit.mean(axis=0)
        by_strategy = dict(zip(decision.strategies, credit, strict=True))
        table["probability_best"] = table["strategy"].map(by_strategy)
    return table


def _increments(decision: Decision, wording: Wording) -> list[Estimate]:
    effect = wording.effects if wording.counts_effects else "effect"
    labels_and_units = {
        "incremental_cost": ("Incremental cost", wording.money),
        "incremental_effect": (f"Incremental {effect}", PLAIN),
        "incremental_net_benefit": ("Incremental net monetary benefit", wording.money),
    }
    return [
        Estimate.of(name, decision[name], label, unit, wording)
        for name, (label, unit) in labels_and_units.items()
    ]


def _with_errors(figures: pd.DataFrame, wording: Wording) -> pd.DataFrame:
    """From the decision's table of headline figures, in which each row has its own unit."""
    rows = []
    for row in figures.itertuples():
        unit = {"effect": PLAIN, "probability_best": Unit(100, after="%")}.get(
            row.figure, wording.money
        )
        is_effect = row.figure == "effect" and wording.counts_effects
        is_chance = row.figure == "probability_best"
        rows.append(
            {
                "Figure": capitalised(wording.effects) if is_effect else wording.label(row.figure),
                "Strategy": row.strategy,
                "Value": chance(row.value) if is_chance else unit.number(row.value),
                "Monte Carlo error": unit.number(row.mcse),
            }
        )
    return pd.DataFrame(rows)
