"""Telling what kind of chains some files hold, and which of the files belong to one fit."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from epidraws.core.errors import InputError, quoted_list, require_whole_number
from epidraws.core.netcdf import read_netcdf
from epidraws.data.files.opening import read_packed_text
from epidraws.data.reader import TableLike, open_table, read_table, settled
from epidraws.inference.diagnostics import Chains
from epidraws.inference.imported import coda, stan
from epidraws.inference.imported.draw_tables import (
    TableOfDraws,
    has_chain_column,
    read_draws,
    require_distinct_chains,
    stacked_chains,
)
from epidraws.inference.imported.exports import format_of_export, read_export

# The first bytes of a netCDF-4 file, which is HDF5, and of a classic one.
_NETCDF_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_MOST_CHAINS = 1000


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(4).startswith(_NETCDF_SIGNATURES) or path.suffix == ".nc"


@dataclass(frozen=True)
class ChainFinder:
    """Reads chains from files that are not our saved fits.

    Attributes:
        chain_count: How many chains lie end to end in a table that has no column to say.
        reading: Options of `read_table`, for a table of draws.
    """

    chain_count: int | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.chain_count is not None:
            require_whole_number("chains", self.chain_count, 1, _MOST_CHAINS)

    def in_table(self, source: TableLike) -> Chains:
        return self._draws(source).as_chains(self.chain_count)

    def in_paths(self, paths: Sequence[Path]) -> dict[str, Chains]:
        """The chains of each fit that these files and folders hold, by a name for the fit."""
        files = [file for path in paths for file in _chain_files_at(path)]
        found: list[tuple[str, Chains]] = []
        # The files of one chain each, by the parameters that they have.
        from_stan: dict[tuple[str, ...], list[stan.StanChain]] = {}
        lone_chains: dict[tuple[str, ...], list[TableOfDraws]] = {}
        for path in files:
            self.require_table_for_options(path)
            if is_netcdf(path):
                found.append((path.stem, _chains_in_netcdf(path)))
            elif format_of_export(path):
                found.append((path.stem, read_export(path, self.chain_count, self.reading)))
            elif stan.is_stan_output(text := text_of(path)):
                for chain in stan.read_stan_file(path.name, text):
                    from_stan.setdefault(tuple(chain.draws.columns), []).append(chain)
            elif coda.is_index(path, text):
                found.append((path.stem, coda.read_coda(path)))
            elif (draws := self._draws(path)).chain is None and len(files) > 1:
                lone_chains.setdefault(tuple(draws.parameters), []).append(draws)
            else:
                found.append((path.stem, draws.as_chains(self.chain_count)))
        for chains in from_stan.values():
            found.append((_shared_name([chain.name for chain in chains]), stan.joined(chains)))
        for tables in lone_chains.values():
            found.append((_shared_name([table.name for table in tables]), self._joined(tables)))
        names = [name for name, _ in found]
        return {
            name if names.count(name) == 1 else f"{name} ({number})": chains
            for number, (name, chains) in enumerate(found, 1)
        }

    def require_table_for_options(self, path: Path) -> None:
        """An option such as `where` would otherwise be passed over in silence."""
        if self.reading and not _is_read_as_table(path):
            raise InputError(
                f"{path.name} is not read as a table of draws, so it takes no option "
                f"{quoted_list(self.reading)}."
            )

    def _draws(self, source: TableLike) -> TableOfDraws:
        options: dict[str, Any] = {"totals": "keep", **self.reading}
        table = open_table(source, **options)
        if stan.has_stans_comments("\n".join(table.layout.titles)):
            raise InputError(
                f"{table.name} is Stan's output saved as a workbook, in which warm-up cannot be "
                "told from draws. Give Stan's own CSV files."
            )
        return read_draws(settled(table))

    def _joined(self, tables: Sequence[TableOfDraws]) -> Chains:
        """Tables with the same parameters, each of which is a chain."""
        if len(tables) == 1:
            return tables[0].as_chains(self.chain_count)
        counts = [table.divergences for table in tables if table.divergences is not None]
        values = stacked_chains([table.values for table in tables], tables[0].name)
        return Chains(values, tables[0].parameters, int(np.sum(counts)) if counts else None)


def _chain_files_at(path: Path) -> list[Path]:
    """The file itself; or a folder's netCDF files, or else those that are known to hold chains."""
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise InputError(f"There is no file or folder {path}.")
    files = sorted(file for file in path.glob("[!.]*") if file.is_file())
    for holds_chains in (_is_named_as_netcdf, format_of_export, _is_samplers, _is_table_of_chains):
        if found := [file for file in files if holds_chains(file)]:
            return found
    raise InputError(
        f"The folder {path} holds no fit and no CODA index file, and no output of Stan or table "
        "with a column named chain."
    )


def _is_read_as_table(path: Path) -> bool:
    if is_netcdf(path) or format_of_export(path) in ("coda", "xlsx", "treeage"):
        return False
    text = text_of(path)
    return not (stan.is_stan_output(text) or coda.is_index(path, text))


def _is_named_as_netcdf(file: Path) -> bool:
    return file.suffix == ".nc"


def _is_samplers(file: Path) -> bool:
    if ".csv" in file.suffixes:
        # Stan's diagnostic_file has the same chain again, on the unconstrained scale.
        return stan.is_stan_output(text_of(file)) and "diagnostic" not in file.stem
    return file.name.casefold().endswith("index.txt")


def _is_table_of_chains(file: Path) -> bool:
    if {".csv", ".tsv", ".parquet"} & set(file.suffixes):
        with suppress(InputError):
            return has_chain_column(read_table(file, totals="keep"))
    return False


def text_of(path: Path) -> str:
    """A file's text, or "" if it is no text. Any fault is named when it is read as a table."""
    with suppress(InputError):
        return read_packed_text(path)
    return ""


def _chains_in_netcdf(path: Path) -> Chains:
    _, groups, _ = read_netcdf(path, only=("posterior", "sample_stats"))
    if "posterior" not in groups:
        raise InputError(f"{path.stem} has no posterior to diagnose.")
    chains = Chains.of(groups["posterior"], groups.get("sample_stats"))
    require_distinct_chains(chains.values, path.name)
    return chains


def _shared_name(file_names: Sequence[str]) -> str:
    """What the names of a fit's files start with: "rates" for rates_1.csv and rates_2.csv."""
    stems = [name.split(".")[0] for name in file_names]
    if len(set(stems)) == 1:
        return stems[0]
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*stems, strict=False))
    return "".join(letters[0] for letters in shared).rstrip("0123456789").rstrip("-_ ") or "chains"
