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
from epidraws.inference.fit import Fit
from epidraws.project.simulation.result import Simulation
from epidraws.report.units import Unit
from epidraws.report.wording import OVERALL_LABELS, TIME_IN_YEARS, Wording, listed

# A sentence gives this many strata. Of more, it gives the lowest and the highest.
_MOST_LISTED = 4
_MONTE_CARLO_NOTE = r"^Monte Carlo error (\S+)\. ?"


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
        part: Result | None = None,
    ) -> "Estimate":
        """`part` is the fit or the projection whose own quantity this is, if any."""
        summary = summarise({name: draws}, notes)
        if part is not None and _has_times_in_years(part):
            summary = summary.rename(columns={"time": TIME_IN_YEARS})
        return cls(label, unit, summary, caveat_of([draws]), wording)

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
        # A simulation's note gives its error before any unit has scaled it.
        errors = self.summary["note"].str.extract(_MONTE_CARLO_NOTE)[0].astype(float)
        notes = self.summary["note"].str.replace(_MONTE_CARLO_NOTE, "", regex=True)
        return pd.DataFrame(
            {
                "Quantity": self.label,
                "Group": self._strata,
                "Mean": [mean for mean, _, _ in numbers],
                "95% interval": [
                    f"{lower} to {upper}" if lower != upper else "" for _, lower, upper in numbers
                ],
                "Monte Carlo error": [self.unit.error(error) for error in errors],
                "Unit": self.unit.words,
                "Note": [" ".join(sentences_of([note, *further])) for note in notes],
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
        """Only its rows for everyone, where it has such rows; and for a curve, only one time."""
        summary = self.summary
        for dim, label in OVERALL_LABELS:
            if dim in self._dims and (summary[dim] == label).any():
                summary = summary[summary[dim] == label]
        for dim in {"time", TIME_IN_YEARS}.intersection(self._dims) if len(summary) else ():
            # A time past the follow-up has a note that says so.
            observed = summary[dim][~summary["note"].str.contains("xtrapolat")]
            time = observed.max() if len(observed) else summary[dim].min()
            summary = summary[summary[dim] == time]
        return replace(self, summary=summary)

    def sentence(self) -> str:
        """The estimates with their intervals, and any note on those that are quoted."""
        if not len(self.summary):
            return ""
        if self.is_brief:
            quoted = list(range(len(self.summary)))
            phrases = self._phrases(quoted)
            stated = "; ".join(phrases) if "," in "".join(self._strata) else listed(phrases)
        else:
            means = self.summary["mean"].to_numpy()
            quoted = [int(means.argmin()), int(means.argmax())]
            lowest, highest = self._phrases(quoted)
            stated = f"of {len(means):,} groups, the lowest is {lowest}; the highest is {highest}"
        return " ".join([f"{self.label}: {stated}.", *self._remarks(quoted)])

    def _phrases(self, rows: list[int]) -> list[str]:
        """Such as "21.5% (95% interval 20.9% to 22.1%) for females"."""
        phrases: list[str] = []
        for row in rows:
            mean, lower, upper = self._means_and_limits[row]
            phrase = self.unit.estimate(mean, lower, upper, "" if phrases else "95% interval ")
            whose = re.sub(r"\b((fe)?male)(?=,|$)", r"\1s", self._strata[row])
            joint = " for " if whose and not whose.startswith("at ") else " "
            phrases.append(f"{phrase}{joint}{whose}".strip())
        return phrases

    def _remarks(self, rows: list[int]) -> list[str]:
        """These rows' notes. One that they do not all share says whose it is."""
        notes = self.summary["note"].iloc[rows]
        if (self.summary["sd"] > 0).any():  # The interval then says more than this does.
            notes = notes.str.replace(_MONTE_CARLO_NOTE, "", regex=True)
        if notes.nunique() == 1:
            return list(filter(None, notes[:1]))
        strata = [self._strata[row] for row in rows]
        return [f"For {whose}: {note}" for whose, note in zip(strata, notes, strict=True) if note]


def _has_times_in_years(part: Result) -> bool:
    """Every projection has. A survival curve's are in the unit of its follow-up."""
    if isinstance(part, Fit):
        return part.kind == "survival" and part._follow_up_unit.is_years
    return True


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
            part,
        )
        for name, draws in shown.items()
    }


def table_of(estimates: Iterable[Estimate], said_above: str) -> pd.DataFrame:
    """Their rows, one below another."""
    return pd.concat([estimate.rows(said_above) for estimate in estimates], ignore_index=True)
