"""A quantity's mean and interval in each stratum, as rows of a table and as a sentence."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import pandas as pd
import xarray as xr

from epidraws.core.origins import caveat_of, sentences_of
from epidraws.core.records import Notes
from epidraws.core.result import Result
from epidraws.core.summaries import SUMMARY_COLUMNS, summarise
from epidraws.project.simulation.result import Simulation
from epidraws.report.units import Unit
from epidraws.report.wording import Wording, listed

# A sentence gives this many strata. Of more, it gives the lowest and the highest.
_MOST_LISTED = 4
# The labels that stand for all the others in their dimension, from the most fitting.
_OVERALL_LABELS = ("average", "standardised", "crude", "all", "any")


@dataclass(frozen=True)
class Estimate:
    """One quantity, ready to be written.

    Attributes:
        label: What the reader calls it.
        summary: Its rows of a summary, with a column for each dimension.
        caveat: That which its draws carry.
    """

    label: str
    unit: Unit
    summary: pd.DataFrame
    caveat: str
    wording: Wording

    @classmethod
    def of(
        cls,
        name: str,
        draws: xr.DataArray,
        label: str,
        unit: Unit,
        wording: Wording,
        notes: Notes | None = None,
    ) -> "Estimate":
        return cls(label, unit, summarise({name: draws}, notes), caveat_of([draws]), wording)

    @property
    def _dims(self) -> list[str]:
        return [column for column in self.summary if column not in (*SUMMARY_COLUMNS, "note")]

    @property
    def _strata(self) -> list[str]:
        labels_by_row = self.summary[self._dims].to_dict("records") if self._dims else [{}]
        return [self.wording.stratum(labels) for labels in labels_by_row[: len(self.summary)]]

    def rows(self, said_above: str) -> pd.DataFrame:
        """Its part of a table. The notes leave out any caveat that is `said_above` the table."""
        further = [text for text in sentences_of([self.caveat]) if text not in said_above]
        numbers = [self.unit.numbers(*row) for row in self._means_and_limits]
        return pd.DataFrame(
            {
                "Quantity": self.label,
                "Group": self._strata,
                "Mean": [mean for mean, _, _ in numbers],
                "95% interval": [
                    f"{lower} to {upper}" if lower != upper else "" for _, lower, upper in numbers
                ],
                "Unit": self.unit.words,
                "Note": [" ".join(sentences_of([note, *further])) for note in self.summary["note"]],
            }
        )

    @property
    def _means_and_limits(self) -> list[list[float]]:
        rows: list[list[float]] = self.summary[["mean", "lower", "upper"]].to_numpy().tolist()
        return rows

    @property
    def is_brief(self) -> bool:
        """Whether a sentence can give every one of its strata."""
        return len(self.summary) <= _MOST_LISTED

    def overall(self) -> "Estimate":
        """Only its rows for everyone, where it has such rows; and for a curve, the last time."""
        summary = self.summary
        for dim in self._dims:
            labels = [label for label in _OVERALL_LABELS if (summary[dim] == label).any()]
            if labels:
                summary = summary[summary[dim] == labels[0]]
                summary = summary.drop(columns=dim) if labels[0] == "all" else summary
            elif dim == "time" and len(summary):
                summary = summary[summary[dim] == summary[dim].iloc[-1]]
        return replace(self, summary=summary)

    def sentence(self) -> str:
        """The estimates with their intervals, and any note on those that are quoted."""
        rows, strata = self._means_and_limits, self._strata
        if not rows:
            return ""
        quoted = list(range(len(rows)))
        if not self.is_brief:
            means = self.summary["mean"].to_numpy()
            quoted = [int(means.argmin()), int(means.argmax())]
        phrases: list[str] = []
        for row in quoted:
            mean, lower, upper = rows[row]
            phrase = self.unit.estimate(mean, lower, upper, "" if phrases else "95% interval ")
            whose = re.sub(r"\b((fe)?male)(?=,|$)", r"\1s", strata[row])
            phrases.append(f"{phrase} for {whose}" if whose else phrase)
        if not self.is_brief:
            stated = (
                f"of {len(rows):,} groups, the lowest is {phrases[0]}; the highest is {phrases[1]}"
            )
        else:
            stated = "; ".join(phrases) if "," in "".join(strata) else listed(phrases)
        notes = {self.summary["note"].iloc[row]: strata[row] for row in quoted}
        is_shared = len(notes) == 1
        remarks = [
            note if is_shared else f"For {stratum}: {note}"
            for note, stratum in notes.items()
            if (note and not note.startswith("Monte Carlo error")) or "rough" in note
        ]
        return " ".join([f"{self.label}: {stated}.", *remarks])


def estimates_of(part: Result, wording: Wording) -> dict[str, Estimate]:
    """The main quantities of a fit or a projection, by name."""
    if isinstance(part, Simulation):
        shown = {name: part._draws_to_summarise(name) for name in part._headline}
    else:
        shown = part._reported_draws()
    return {
        name: Estimate.of(
            name,
            draws,
            wording.label(name, part.name),
            wording.unit(name, draws, part),
            wording,
            part._notes,
        )
        for name, draws in shown.items()
    }


def table_of(estimates: Iterable[Estimate], said_above: str) -> pd.DataFrame:
    """Their rows, one below another."""
    return pd.concat([estimate.rows(said_above) for estimate in estimates], ignore_index=True)
