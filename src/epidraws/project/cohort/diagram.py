"""The diagram of a cohort model, from the transitions that it was given."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import xarray as xr

from epidraws.project.cohort.rules import Rules
from epidraws.project.cohort.slots import TRANSITION_ROLES, Move, Slot

if TYPE_CHECKING:  # matplotlib is slow to import, and is needed only once something is drawn.
    from epidraws.core.plots.style import Plot


def possible_moves(rules: Rules, inputs: Mapping[Slot, xr.DataArray]) -> list[Move]:
    """All but those that are zero in every draw, at every age and in every stratum."""
    stated = {
        slot.move
        for slot, values in inputs.items()
        if slot.role in TRANSITION_ROLES and (values.values > 0).any()
    }
    return sorted(stated | set(rules.rest.items()))


def cohort_diagram(rules: Rules, inputs: Mapping[Slot, xr.DataArray]) -> "Plot":
    from epidraws.core.plots.diagram import state_diagram

    return state_diagram(rules.states, rules.dead, possible_moves(rules, inputs))
