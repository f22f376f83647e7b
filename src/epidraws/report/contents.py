"""All that a report is written from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from epidraws.analyses.analysis import Analysis
from epidraws.analyses.model import Model
from epidraws.core.origins import Origin, caveat_of, origins_of, sentences_of
from epidraws.core.result import Result
from epidraws.decide.decision import Decision
from epidraws.inference.diagnostics import Diagnostics
from epidraws.project.cohort.projection import Projection
from epidraws.project.simulation.result import Simulation
from epidraws.project.time_frame import TimeFrame
from epidraws.report.estimates import Estimate, estimates_of
from epidraws.report.wording import Wording, listed


class TakenFrom(NamedTuple):
    """A part, and its name for a quantity. Its notes hold only for that quantity as a whole."""

    part: Result
    quantity: str
    has_its_notes: bool


@dataclass(frozen=True)
class Contents:
    """The attributes of `Results`, with their diagnostics and their wording.

    Attributes:
        taken_from: For each of `quantities` that is a part's own, with no arithmetic done on it.
            Only then is its unit known.
    """

    title: str
    description: str
    assumptions: Sequence[str]
    sources: pd.DataFrame | None
    fits: Mapping[str, Any]
    projections: Mapping[str, Any]
    quantities: Mapping[str, xr.DataArray]
    taken_from: Mapping[str, TakenFrom]
    published: pd.DataFrame | None
    decision: Decision | None
    model: Model | None
    analyses: Mapping[str, Analysis]
    comparison: pd.DataFrame | None
    diagnostics: Diagnostics
    wording: Wording

    @property
    def parts(self) -> list[Any]:
        """The fits, and then the projections."""
        return [*self.fits.values(), *self.projections.values()]

    @property
    def cohorts(self) -> dict[str, Projection]:
        """The Markov and partitioned survival projections, by name."""
        return {
            name: part for name, part in self.projections.items() if isinstance(part, Projection)
        }

    @property
    def time_frames(self) -> dict[str, TimeFrame]:
        """By name, for each projection that has one. A tree has none, nor has an old simulation."""
        frames = {name: cohort._time_frame for name, cohort in self.cohorts.items()}
        for name, part in self.projections.items():
            if isinstance(part, Simulation) and part._record.time_frame:
                frames[name] = part._record.time_frame
        return frames

    @cached_property
    def caveat(self) -> str:
        """Each sentence of every part's caveat, once."""
        decisions = [] if self.decision is None else [self.decision]
        return caveat_of([], [part.caveat for part in [*self.parts, *decisions]])

    @cached_property
    def every_caveat(self) -> str:
        """With those that only some of the study's results have, and whose they are."""
        labels_by_sentence: dict[str, list[str]] = {}
        for name, draws in self.quantities.items():
            for sentence in sentences_of([caveat_of([draws])]):
                if sentence not in self.caveat:
                    labels_by_sentence.setdefault(sentence, []).append(self.wording.words(name))
        of_results = [
            sentence
            if len(labels) == len(self.quantities)
            else f"For {listed(f'“{label}”' for label in labels)} only: {sentence}"
            for sentence, labels in labels_by_sentence.items()
        ]
        return " ".join(filter(None, [self.caveat, *of_results]))

    @cached_property
    def origins(self) -> list[Origin]:
        """The sources of all the draws, which may include fits that are not among `fits`."""
        decisions = [] if self.decision is None else [self.decision]
        of_parts = [origin for part in [*self.parts, *decisions] for origin in part._origins]
        return [*of_parts, *origins_of(self.quantities.values())]

    @property
    def extensions(self) -> list[str]:
        """A sentence for each input that was carried past its last age, year or time."""
        return list(dict.fromkeys(filter(None, (origin.extension for origin in self.origins))))

    @cached_property
    def headline(self) -> list[Estimate]:
        """The study's own results."""
        return [self._estimate(name, draws) for name, draws in self.quantities.items()]

    @cached_property
    def estimates(self) -> dict[int, dict[str, Estimate]]:
        """Each part's main quantities, by the part's `id`, since a name may serve twice."""
        return {id(part): estimates_of(part, self.wording) for part in self.parts}

    def _estimate(self, name: str, draws: xr.DataArray) -> Estimate:
        wording = self.wording
        if name not in self.taken_from:
            return Estimate.of(name, draws, wording.label(name), wording.unit(name, draws), wording)
        part, quantity, has_its_notes = self.taken_from[name]
        unit = wording.unit(quantity, draws, part, result=name)
        notes = {name: part._notes.get(quantity, {})} if has_its_notes else None
        return Estimate.of(name, draws, wording.label(name), unit, wording, notes, part)
