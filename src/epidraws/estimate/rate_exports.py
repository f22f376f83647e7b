"""Exporting a fit of rates as transition probabilities, with no projection."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path

import xarray as xr

from epidraws.core.arguments import as_name_list
from epidraws.core.errors import InputError, quoted_list
from epidraws.core.paths import AnyPath
from epidraws.core.result import ExportChoices
from epidraws.inference.fit import Fit

RatesByMove = Mapping[tuple[str, str], xr.DataArray]

_CYCLE_LENGTH = "cycle_length"
_USUAL_STATES = ("no event", "event")


def one_move(rate: xr.DataArray, choices: ExportChoices) -> RatesByMove:
    """The rate by its move, between the two states that the user may have named."""
    states = as_name_list(choices.get("states", _USUAL_STATES))
    if len(states) != 2 or states[0] == states[1]:
        raise InputError(
            f"states names the two ends of the move, as well,ill does, not {quoted_list(states)}."
        )
    return {(str(states[0]), str(states[1])): rate}


class FitOfRates(Fit, kind=None):
    """A fit whose export is of transition matrices, if it is given a cycle's length."""

    @property
    def _gives_matrices(self) -> bool:
        return True

    @abstractmethod
    def _rates_by_move(self, choices: ExportChoices) -> RatesByMove:
        """The draws of each rate, by the states that it leads from and to."""

    def _export(self, folder: AnyPath, to: str | None, choices: ExportChoices) -> list[Path]:
        if _CYCLE_LENGTH not in choices or not self._gives_matrices:
            return super()._export(folder, to, choices)

        from epidraws.export.contents import Provenance
        from epidraws.export.formats import export_matrices
        from epidraws.project.cohort.rate_matrices import matrices_of_rates

        rates = self._rates_by_move(choices)
        states: Sequence[str] = list(dict.fromkeys(state for move in rates for state in move))
        if "states" in choices and list(map(str, as_name_list(choices["states"]))) != states:
            raise InputError(
                f"This fit has its own states, {quoted_list(states)}. Leave states out."
            )
        matrices = matrices_of_rates(states, rates, choices[_CYCLE_LENGTH], Provenance.of(self))
        selection = {
            name: choices[name] for name in choices if name not in (_CYCLE_LENGTH, "states")
        }
        return export_matrices(matrices, folder, to, selection)
