"""Our own exports, which lay their chains end to end, and say in a note how many there were."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from epidraws.core.errors import InputError, warn
from epidraws.data.cells import cell_text
from epidraws.data.files.contents import explaining_damage
from epidraws.data.files.opening import open_file
from epidraws.data.files.text import read_text
from epidraws.data.reader import read_table
from epidraws.export.note import NoteOnFits, read_note
from epidraws.inference.diagnostics import Chains
from epidraws.inference.imported.coda import read_coda
from epidraws.inference.imported.draw_tables import TableOfDraws, read_draws

# The files that hold each format's draws. The others hold keys and starting states.
_FILES_OF_FORMAT = {
    "csv": r"(draws|transitions)\.csv",
    "parquet": r"(draws|transitions)\.parquet",
    "xlsx": r"transitions\.xlsx",
    "hesim": r"hesim-transitions\.csv",
    "heemod": r"heemod-transitions\.csv",
    "treeage": r"treeage-\d+\.txt",
    "bcea": r"bcea-(cost|eff|parameters)\.csv",
    "coda": r"CODAindex\.txt",
    "posterior": r"posterior\.csv",
}
_USUAL_CHAINS = 4


def format_of_export(path: Path) -> str | None:
    """The format of the export whose draws a file holds, if its note lies beside it."""
    for name, pattern in _FILES_OF_FORMAT.items():
        if re.fullmatch(pattern, path.name) and (path.parent / f"about-{name}.txt").is_file():
            return name
    return None


def read_export(path: Path, chain_count: int | None, options: Mapping[str, Any]) -> Chains:
    """A file's chains, with what its note says of the fits that they came from."""
    export_format = format_of_export(path)
    note = read_note(read_text(path.parent / f"about-{export_format}.txt"))
    if export_format == "coda":
        chains = read_coda(path)
    else:
        if export_format == "xlsx":
            draws = _draws_in_workbook(path)
        elif export_format == "treeage":
            draws = _draws_in_treeage_table(path)
        else:
            draws = read_draws(read_table(path, **{"totals": "keep", **options}))
        if draws.chain is None and chain_count is None:
            chain_count = _chain_count(note, path.name)
        chains = draws.as_chains(chain_count)
    if note.is_resampled:
        warn(
            f"{path.name} is a mixture or a resample, so its diagnostics say nothing of its fit's."
        )
    faults = tuple(
        f"The fit {fit!r} that it came from did not converge." for fit in note.unconverged
    )
    return replace(
        chains,
        faults=faults,
        caveat=note.caveat,
        shortcut=note.shortcut,
        are_independent=note.are_independent,
    )


def _chain_count(note: NoteOnFits, name: str) -> int:
    if note.chains is None:
        warn(
            f"The note beside {name} does not say that its draws are those of one number of "
            f"chains. They are cut into {_USUAL_CHAINS}; set the option chains to change that."
        )
    return note.chains or _USUAL_CHAINS


def _draws_in_workbook(path: Path) -> TableOfDraws:
    """Each sheet "Draws" has a row for each kind of label, and then one for each draw."""
    blocks, parameters = [], []
    for page in open_file(path).pages:
        if not page.sheet.startswith("Draws"):
            continue
        is_draw = page.grid.iloc[:, 0].map(cell_text).str.isdigit().to_numpy(bool)
        labels = page.grid.iloc[~is_draw, 1:].map(cell_text)
        parameters += [f"probability[{','.join(labels[column])}]" for column in labels]
        with explaining_damage(path.name, "an export of transitions"):
            blocks.append(page.grid.iloc[is_draw, 1:].to_numpy(float))
    if len({len(block) for block in blocks}) != 1:
        raise InputError(f"{path.name} has no sheet Draws, or has some of different lengths.")
    return TableOfDraws(path.name, np.concatenate(blocks, axis=1), parameters, chain=None)


def _draws_in_treeage_table(path: Path) -> TableOfDraws:
    """It has no header. Its columns after the index go by the numbers that its key gives them."""
    with explaining_damage(path.name, "an export for TreeAge"):
        values = open_file(path).pages[0].grid.iloc[:, 1:].to_numpy(float)
    parameters = [f"column[{number}]" for number in range(1, values.shape[1] + 1)]
    return TableOfDraws(path.name, values, parameters, chain=None)
