"""All that a report is written from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from epidraws.analyses.analysis import Analysis
from epidraws.analyses.model import Model
from epidraws.core.origins import caveat_of
from epidraws.core.result import Result
from epidraws.decide.decision import Decision
from epidraws.inference.diagnostics import Diagnostics
from epidraws.project.cohort.projection import Projection
from epidraws.report.estimates import Estimate, estimates_of
from epidraws.report.wording import Wording


@dataclass(frozen=True)
class Contents:
    """The attributes of `Results`, with their diagnostics and their wording.

    Attributes:
        taken_from: For each of `quantities` that is a part's own, with no arithmetic: that part,
            and its name for the quantity. Only then is the quantity's unit known.
    """

    title: str
    description: str
    assumptions: Sequence[str]
    sources: pd.DataFrame | None
    fits: Mapping[str, Any]
    projections: Mapping[str, Any]
    quantities: Mapping[str, xr.DataArray]
    taken_from: Mapping[str, tuple[Result, str]]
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

    @cached_property
    def caveat(self) -> str:
        """Each sentence of every part's caveat, once."""
        decisions = [] if self.decision is None else [self.decision]
        return caveat_of([], [part.caveat for part in [*self.parts, *decisions]])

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
        unit = wording.unit(name, draws)
        notes = None
        if name in self.taken_from:
            part, quantity = self.taken_from[name]
            of_part = wording.unit(quantity, draws, part)
            if name not in wording.units and (of_part.words or of_part.after or of_part.is_money):
                unit = of_part
            if draws.dims == part[quantity].dims:  # Otherwise its strata have other names.
                notes = {name: part._notes.get(quantity, {})}
        return Estimate.of(name, draws, wording.label(name), unit, wording, notes)
