"""Reading the CODA files that JAGS and BUGS write."""

import re
from pathlib import Path

import numpy as np

from epidraws.core.errors import InputError
from epidraws.data.text import read_text
from epidraws.inference.diagnostics import Chains


def read_coda(index: Path) -> Chains:
    """`STEMindex.txt` lists each variable's lines in `STEMchain1.txt`, `STEMchain2.txt`, ..."""
    spans = _read_index(index)
    stem = re.sub(r"(?i)index$", "", index.stem)
    pattern = re.compile(rf"{re.escape(stem)}(?:chain)?(\d+)\.(?:txt|out)", re.IGNORECASE)
    numbered = {
        int(m[1]): file for file in index.parent.iterdir() if (m := pattern.fullmatch(file.name))
    }
    if not numbered:
        raise InputError(f"There is no {stem}chain1.txt beside {index.name}.")
    lengths = {name: last - first + 1 for name, (first, last) in spans.items()}
    if len(set(lengths.values())) > 1 or min(lengths.values()) < 4:
        raise InputError(
            f"{index.name}: the variables have from {min(lengths.values())} to "
            f"{max(lengths.values())} draws. They need the same number, 4 or more."
        )
    chains = []
    for _, file in sorted(numbered.items()):
        values = _read_chain(file)
        if len(values) < (needed := max(last for _, last in spans.values())):
            raise InputError(f"{file.name} has {len(values)} lines; {index.name} needs {needed}.")
        chains.append(np.stack([values[first - 1 : last] for first, last in spans.values()], 1))
    return Chains(np.stack(chains), list(spans))


def _read_index(index: Path) -> dict[str, tuple[int, int]]:
    spans = {}
    for number, line in enumerate(read_text(index).split("\n"), 1):
        if found := re.fullmatch(r"\s*(\S.*?)\s+([1-9]\d*)\s+(\d+)\s*", line):
            spans[found[1]] = (int(found[2]), int(found[3]))
        elif line.strip():
            raise InputError(
                f"{index.name}, row {number}: a CODA index has a name, a first line and a last "
                f"line, not {line[:60]!r}."
            )
    if not spans:
        raise InputError(f"{index.name} lists no variables.")
    return spans


def _read_chain(file: Path) -> np.ndarray:
    values = []
    for number, line in enumerate(read_text(file).split("\n"), 1):
        if line.strip():
            try:
                _, value = line.split()
                values.append(np.nan if value == "NA" else float(value))
            except ValueError:
                raise InputError(
                    f"{file.name}, row {number}: expected an iteration and a value, not "
                    f"{line[:60]!r}."
                ) from None
    return np.array(values)
