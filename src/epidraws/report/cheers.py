"""The checklist CHEERS 2022: what a run can say of each item, and what is left to the author.

The items' numbers and topics are those of Husereau et al. (2022), BMJ 376:e067975.
"""

import pandas as pd

from epidraws.report.contents import Contents
from epidraws.report.methods import (
    describe_discounting,
    describe_horizon,
    on_analyses,
    on_uncertainty,
)
from epidraws.report.references import Citations
from epidraws.report.wording import capitalised, counted, listed

# Each item's topic, and what remains for the author even when the run has given what it can.
_ITEMS = (
    ("Title", "Say that it is an economic evaluation, and of what."),
    ("Abstract", "Write it. The summary above has the main figures."),
    ("Background and objectives", "Give the context and the question."),
    ("Health economic analysis plan", "Say whether there was one, and where it is."),
    ("Study population", "Describe the people."),
    ("Setting and location", "Describe them."),
    ("Comparators", "Describe each, and say why it was chosen."),
    ("Perspective", "State it, and say why it was chosen."),
    ("Time horizon", "Say why it is long enough."),
    ("Discount rate", "Say why it was chosen."),
    ("Selection of outcomes", "Say why they were chosen."),
    ("Measurement of outcomes", "Say how they were measured."),
    ("Valuation of outcomes", "Say whose values were used, and how they were found."),
    ("Measurement and valuation of resources and costs", "Say how costs were valued."),
    ("Currency, price date, and conversion", "Give the price year, and any conversion."),
    ("Rationale and description of model", "Say why it suits the question, and where it is kept."),
    ("Analytics and assumptions", "Say how the model was validated."),
    ("Characterising heterogeneity", "Say why subgroups were or were not analysed."),
    ("Characterising distributional effects", "Say whether equity was considered."),
    ("Characterising uncertainty", "Discuss any uncertainty that is not in the model."),
    ("Approach to engagement with patients and others affected by the study", "Describe any."),
    ("Study parameters", "Give a source for any input that lacks one."),
    ("Summary of main results", ""),
    ("Effect of uncertainty", "Report the effect of the discount rate and the time horizon."),
    ("Effect of engagement with patients and others affected by the study", "Describe any."),
    ("Study findings, limitations, generalisability, and current knowledge", "Discuss them."),
    ("Source of funding", "State it."),
    ("Conflicts of interest", "Declare any."),
)
# What the author must do instead, where an item that a run might answer is not answered.
_IF_UNANSWERED = {
    9: "State it, and say why it is long enough.",
    10: "State it, and say why it was chosen.",
    11: "State them, and say why they were chosen.",
    15: "Give the currency, the price year, and any conversion.",
    16: "Describe the model, and say why it suits the question.",
    17: "Describe the methods and the assumptions.",
    20: "Describe how uncertainty was analysed.",
    22: "List the inputs, with their ranges, distributions and sources.",
    24: "Report the effect of uncertain inputs and of the analyst's choices.",
}


def cheers_table(contents: Contents, cite: Citations) -> pd.DataFrame:
    """A row for each of the 28 items."""
    answers = _answers(contents, cite)
    return pd.DataFrame(
        {
            "Item": f"{number}. {topic}",
            "From this run": answers.get(number, ""),
            "Left to the author": left if answers.get(number) else _IF_UNANSWERED.get(number, left),
        }
        for number, (topic, left) in enumerate(_ITEMS, 1)
    )


def _answers(contents: Contents, cite: Citations) -> dict[int, str]:
    """By the item's number."""
    decision, wording, frames = contents.decision, contents.wording, contents.time_frames
    assert decision is not None

    def of_projections(sentences: list[str]) -> str:
        """It is not known which projection the decision rests on, so any that differ are named."""
        if len(set(sentences)) <= 1 and len(frames) == len(contents.projections):
            return " ".join(sentences[:1])
        named = zip(frames, sentences, strict=True)
        return " ".join(f"{wording.label(name)}: {text}" for name, text in named if text)

    answers = {
        7: f"{listed(decision.strategies, len(decision.strategies))}.",
        9: of_projections([f"{capitalised(describe_horizon(one))}." for one in frames.values()]),
        10: of_projections([describe_discounting(one, wording) for one in frames.values()]),
        11: f"One unit of effect is one {wording.effect_unit}." if wording.effect_unit else "",
        15: f"Costs are in {wording.currency}." if wording.currency else "",
        20: " ".join([*on_uncertainty(contents, cite), *on_analyses(contents, cite)]),
        23: "See Summary, and Cost-effectiveness.",
    }
    if contents.projections:
        has_diagram = bool(contents.cohorts)
        answers[16] = f"See {'The model and its inputs, and ' if has_diagram else ''}Methods."
        stated = counted(len(contents.assumptions), "assumption")
        answers[17] = f"See Methods. The study states {stated}."
    if decision._subgroups is not None:
        answers[18] = "The decision is given within each subgroup, under Cost-effectiveness."
    if contents.model is not None and contents.model._definition.runner.inputs:
        answers[22] = "See the table of inputs, under The model and its inputs."
    if len(decision._costs) > 1:
        answers[24] = "See the intervals and the acceptability curves, under Cost-effectiveness."
    return answers
