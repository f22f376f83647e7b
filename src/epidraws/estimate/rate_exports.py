"""Exporting a fit of rates as transition probabilities, with no projection."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import xarray as xr

from epidraws.core.arguments import as_name_list
from epidraws.core.errors import InputError, quoted_list
from epidraws.core.paths import AnyPath
from epidraws.core.result import ExportChoices
from epidraws.inference.fit import Fit

CYCLE_LENGTH = "cycle_length"
_USUAL_STATES = ("no event", "event")


def one_move(rate: xr.DataArray, choices: ExportChoices) -> dict[tuple[str, str], xr.DataArray]:
    """The rate by its move, between the two states that the user may have named."""
    states = as_name_list(choices.get("states", _USUAL_STATES))
    if len(states) != 2 or states[0] == states[1]:
        raise InputError(
            f"states names the two ends of the move, as well,ill does, not {quoted_list(states)}."
        )
    return {(str(states[0]), str(states[1])): rate}


def export_rates(
    fit: Fit,
    rates: Mapping[tuple[str, str], xr.DataArray],
    folder: AnyPath,
    to: str | None,
    choices: ExportChoices,
) -> list[Path]:
    """Write the matrices that these rates give over the cycle in `choices`."""
    from epidraws.export.contents import Provenance
    from epidraws.export.formats import export_matrices
    from epidraws.project.cohort.rate_matrices import matrices_of_rates

    states: Sequence[str] = list(dict.fromkeys(state for move in rates for state in move))
    if "states" in choices and list(map(str, as_name_list(choices["states"]))) != states:
        raise InputError(f"This fit has its own states, {quoted_list(states)}. Leave states out.")
    matrices = matrices_of_rates(states, rates, choices[CYCLE_LENGTH], Provenance.of(fit))
    selection = {name: choices[name] for name in choices if name not in (CYCLE_LENGTH, "states")}
    return export_matrices(matrices, folder, to, selection)
