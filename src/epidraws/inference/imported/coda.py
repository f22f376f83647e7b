"""Reading the CODA files that JAGS and BUGS write.

`STEMchain1.txt`, `STEMchain2.txt` and so on each list all the draws of one variable, then all those
of the next. `STEMindex.txt` gives each variable's name with its first and last line.
"""

import re
from pathlib import Path

import numpy as np

from epidraws.core.errors import InputError
from epidraws.data.files.text import read_text
from epidraws.inference.diagnostics import LEAST_DRAWS, Chains
from epidraws.inference.imported.draw_tables import stacked_chains

_INDEX_LINE = re.compile(r"\s*(?P<name>\S.*?)\s+(?P<first>[1-9]\d*)\s+(?P<last>\d+)\s*")


def is_index(path: Path, text: str) -> bool:
    """Whether a file has the first line of a CODA index, or its name with a chain beside it."""
    if _INDEX_LINE.fullmatch(text.lstrip().partition("\n")[0][:500]):
        return True
    is_named = path.stem.casefold().endswith("index") or path.suffix == ".ind"
    return is_named and (path.stem.casefold() == "codaindex" or bool(_files_by_chain(path)))


def read_coda(index: Path) -> Chains:
    """The chains that lie beside an index file."""
    lines_by_variable = _read_index(index)
    chain_files = _chain_files(index)
    lengths = [lines.stop - lines.start for lines in lines_by_variable.values()]
    if len(set(lengths)) > 1 or min(lengths) < LEAST_DRAWS:
        raise InputError(
            f"{index.name}: the variables have from {min(lengths)} to {max(lengths)} draws. They "
            f"need the same number, {LEAST_DRAWS} or more."
        )
    lines_needed = max(lines.stop for lines in lines_by_variable.values())
    chains = []
    for file in chain_files:
        values = _read_chain(file)
        if len(values) < lines_needed:
            raise InputError(
                f"{file.name} has {len(values)} lines; {index.name} needs {lines_needed}."
            )
        chains.append(np.stack([values[lines] for lines in lines_by_variable.values()], axis=1))
    return Chains(stacked_chains(chains, index.name), list(lines_by_variable))


def _chain_files(index: Path) -> list[Path]:
    """In the order of their numbers."""
    file_by_number = _files_by_chain(index)
    if not file_by_number:
        raise InputError(f"There is no {_stem_of(index)}chain1.txt beside {index.name}.")
    return [file_by_number[number] for number in sorted(file_by_number)]


def _files_by_chain(index: Path) -> dict[int, Path]:
    stem = re.escape(_stem_of(index))
    pattern = re.compile(rf"{stem}(?:chain)?(\d+)\.(?:txt|out)", re.IGNORECASE)
    file_by_number = {}
    for file in index.parent.iterdir():
        if found := pattern.fullmatch(file.name):
            file_by_number[int(found[1])] = file
    return file_by_number


def _stem_of(index: Path) -> str:
    return re.sub(r"(?i)index$", "", index.stem)


def _read_index(index: Path) -> dict[str, slice]:
    """Each variable's lines in a chain's file, counted from 0."""
    lines_by_variable = {}
    for number, line in enumerate(read_text(index).split("\n"), 1):
        if found := _INDEX_LINE.fullmatch(line):
            lines_by_variable[found["name"]] = slice(int(found["first"]) - 1, int(found["last"]))
        elif line.strip():
            raise InputError(
                f"{index.name}, row {number}: a CODA index has a name, a first line and a last "
                f"line, not {line[:60]!r}."
            )
    if not lines_by_variable:
        raise InputError(f"{index.name} lists no variables.")
    return lines_by_variable


def _read_chain(file: Path) -> np.ndarray:
    """The value on each line, without its iteration."""
    values = []
    for number, line in enumerate(read_text(file).split("\n"), 1):
        if not line.strip():
            continue
        try:
            _iteration, value = line.split()
            values.append(np.nan if value == "NA" else float(value))
        except ValueError:
            raise InputError(
                f"{file.name}, row {number}: expected an iteration and a value, not {line[:60]!r}."
            ) from None
    return np.array(values)
