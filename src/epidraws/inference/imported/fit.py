"""Another sampler's draws as a fit, so that they can go into a projection."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Protocol

import xarray as xr

from epidraws.core.errors import InputError, quoted_list
from epidraws.core.paths import AnyPath, as_paths
from epidraws.core.settings import InStudy
from epidraws.inference.diagnostics import Chains
from epidraws.inference.estimator import with_verdict
from epidraws.inference.fit import Fit
from epidraws.inference.imported.finding import ChainFinder
from epidraws.inference.imported.variables import as_variables
from epidraws.inference.record import FitRecord, SamplerRecord
from epidraws.inference.rows import ScoredRows
from epidraws.inference.seeds import stable_hash

# A summary shows the variables that have no more elements than this, or else the first.
_MOST_REPORTED_ELEMENTS = 200


@dataclass(frozen=True, kw_only=True)
class ImportedRecord(FitRecord):
    """What a fit of imported draws records, beside what every fit does.

    Attributes:
        divergences: How many draws diverged, or None if the files do not say.
        independent: True if they are our own export of draws that are so by construction.
    """

    divergences: int | None = None
    independent: bool | None = None


class Source(Protocol):
    """A model whose draws were imported with it, which can score and replicate its data."""

    @property
    def can_replicate(self) -> bool: ...

    @property
    def scored_rows(self) -> ScoredRows | None: ...

    @property
    def predictive(self) -> xr.Dataset: ...


class ImportedFit(Fit, kind="imported"):
    """Draws from PyMC, Stan, JAGS or a table, as `epidraws.load` gives them.

    Its quantities are the sampler's variables. It does not know their units, so state those
    with `epidraws.inputs.measured`.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import epidraws as ed
        >>> invented = np.random.default_rng(1).gamma(40, 0.001, (2000, 2))
        >>> table = pd.DataFrame(invented, columns=["rate[1]", "rate[2]"])
        >>> table.assign(chain=np.repeat([1, 2], 1000)).to_csv("jags.csv", index=False)
        >>> fit = ed.load("jags.csv", dims={"rate": {"sex": ["female", "male"]}})
        >>> dict(fit["rate"].sizes)
        {'draw': 2000, 'sex': 2}
    """

    _source_in_memory: Source | None = None

    def _scored_rows(self) -> ScoredRows | None:
        return None if self._source_in_memory is None else self._source_in_memory.scored_rows

    @property
    def _has_replicates(self) -> bool:
        source = self._source_in_memory
        return super()._has_replicates or (source is not None and source.can_replicate)

    def _replicates(self) -> xr.Dataset:
        source = self._source_in_memory
        if source is not None and source.can_replicate:
            return source.predictive
        return super()._replicates()

    @property
    def _record(self) -> ImportedRecord:
        return ImportedRecord.from_dict(self.about)

    @cached_property
    def chains(self) -> Chains:
        """The parameters, by chain."""
        record = self._record
        chains = Chains.of(self.groups["posterior"], None, tuple(record.faults), record.caveat)
        return replace(
            chains, divergences=record.divergences, are_independent=self._has_independent_draws
        )

    @property
    def _has_independent_draws(self) -> bool:
        return bool(self._record.independent)


@dataclass(frozen=True)
class ImportedDraws:
    """The files of one run of another sampler. See `epidraws.load` for the arguments."""

    path: Annotated[AnyPath | Sequence[AnyPath], InStudy("paths")]
    dims: Mapping[str, Any] | None = None
    chains: int | None = None
    name: str | None = None
    caveat: str = ""

    def fit(self) -> ImportedFit:
        """Read the draws, and warn if they have not converged."""
        found = ChainFinder(self.chains).in_paths(as_paths(self.path))
        if len(found) != 1:
            raise InputError(f"These files hold the fits {quoted_list(found)}. Name those of one.")
        ((file_name, chains),) = found.items()
        posterior = as_variables(chains, self.dims or {})
        description = [f"Draws that were made elsewhere, and read from {file_name}."]
        record = imported_record(
            posterior, chains, self.name or file_name, self.caveat, description
        )
        groups = {"posterior": posterior, "observed_data": xr.Dataset()}
        return with_verdict(ImportedFit(groups, record))


def imported_record(
    posterior: xr.Dataset, chains: Chains, name: str, caveat: str, description: list[str]
) -> ImportedRecord:
    """The record of another sampler's draws, which are given both by variable and as chains."""
    chain_count, draw_count = chains.values.shape[:2]
    most_values = _MOST_REPORTED_ELEMENTS * chain_count * draw_count
    small = [str(variable) for variable in posterior if posterior[variable].size <= most_values]
    return ImportedRecord(
        name=name,
        caveat=f"{caveat} {chains.caveat}".strip(),
        description=description,
        headline=small or [str(next(iter(posterior)))],
        sampling=SamplerRecord(draw_count, chain_count, 0, 1, seed=None, target_accept=None),
        prior={},
        data_hash=stable_hash("imported", chains.values),
        faults=list(chains.faults),
        divergences=chains.divergences,
        independent=chains.are_independent or None,
    )
