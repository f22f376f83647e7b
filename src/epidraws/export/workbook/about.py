"""The first sheet, which explains the others."""

from collections.abc import Sequence

from epidraws.core.versions import package_versions
from epidraws.export.workbook.sheets import Sheet

_WHAT_EACH_HOLDS = {
    "Results": "The choice of draw, each strategy's totals, and any ICERs.",
    "Inputs": "Every input and setting, with its source and distribution. Make changes here.",
    "Calculations": "Arithmetic on the inputs.",
    "Matrices": "Each strategy's transition matrix, as a square.",
    "Transitions": "Each distinct matrix, as a row: its inputs, and its probabilities.",
    "Amounts": "The cost or utility of a year in each state.",
    "Trace": "The cohort, cycle by cycle, with the cycle correction and discounting.",
    "Charts": "The PSA's means, its cost-effectiveness plane and its acceptability curves.",
    "CEAC": "The numbers behind those curves.",
    "Net benefit": "The decision's costs, effects and net benefits in each draw.",
    "PSA": "The totals that epidraws found for each draw.",
    "Draws": "The joint draws of the uncertain inputs.",
    "Exponential": "The matrix exponential, which turns competing rates into probabilities.",
    "Stored": "The transition probabilities of each draw.",
    "Checks": "Whether the trace is sound, and whether the totals are those of epidraws.",
    "Constants": "Numbers that follow from the model's structure and units.",
}
_HOW_TO_USE = [
    "On Results, set draw to 0 for the base case, or to a number on Draws for that draw of the "
    "probabilistic sensitivity analysis (PSA).",
    "Change any blue cell on Inputs, and the trace and the results follow. There are no macros.",
    "The PSA's results are stored, and do not follow such changes. To run it again, change the "
    "model in epidraws and export it anew.",
    "The states, the bands of age and time, the starting ages and the cycle's length are built "
    "into the rows, and cannot be changed here.",
]
_COLOURS = {
    "input": "An input, which you may change.",
    "formula": "A formula.",
    "stored": "A number from epidraws, which does not change.",
}


def about_sheet(title: str, caveat: str, facts: Sequence[str], sheets: Sequence[Sheet]) -> Sheet:
    """`sheets` are all the others, in their order."""
    version = package_versions()["epidraws"]
    made_by = f"A Markov cohort model in live formulas, exported by epidraws {version}."
    about = Sheet("About", title, [caveat, made_by], frozen_columns=None)

    def add(heading: str, keys: Sequence[str], sentences: Sequence[str]) -> None:
        table = about.add_table(len(sentences))
        table.labels(heading, keys)
        table.labels("", sentences).style = "prose"

    add("How to use it", [""] * len(_HOW_TO_USE), _HOW_TO_USE)
    add("The model", [""] * len(facts), facts)
    kinds = ["Trace" if sheet.name.startswith("Trace") else sheet.name for sheet in sheets]
    add(
        "Sheets",
        [sheet.name for sheet in sheets],
        [
            f"{sheet.title}. {_WHAT_EACH_HOLDS[kind]}"
            if kind == "Trace"
            else _WHAT_EACH_HOLDS[kind]
            for sheet, kind in zip(sheets, kinds, strict=True)
        ],
    )
    add("Colours", list(_COLOURS), list(_COLOURS.values()))
    about.tables[-1].columns[0].style = "legend"
    return about
