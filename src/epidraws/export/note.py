"""The note that goes with every export: where its draws came from, and how to load them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from epidraws.core.versions import package_versions
from epidraws.export.contents import Provenance

_INDEPENDENT = "independent by construction, so Gelman-Rubin is no evidence about them"


@dataclass(frozen=True)
class Written:
    """What a writer says of its files, for the note.

    Attributes:
        facts: Sentences on their size, layout and conventions.
        how_to_load: The code or the steps that open them in the target tool.
    """

    facts: Sequence[str]
    how_to_load: str


def announce_size(provenance: Provenance, size: str) -> None:
    """Say how large an export is before it is written, since that may take a while."""
    print(f"Exporting {provenance.name}: {size}", flush=True)


def provenance_lines(provenance: Provenance) -> list[str]:
    """Any caveat, and then the seed and the verdict of each source of the draws."""
    lines = [f"CAVEAT: {provenance.caveat}"] if provenance.caveat else []
    for origin in provenance.origins:
        if origin.is_fit:
            verdict = (
                "converged" if origin.converged else "NOT CONVERGED: do not rely on these draws"
            )
            seed = "made elsewhere" if origin.seed is None else f"seed {origin.seed}"
            lines.append(f"Fit {origin.fit!r}: {seed}, {verdict}.")
            if origin.shortcut:
                lines.append(f"Its draws were made by the shortcut {origin.shortcut!r}.")
            if origin.independent:
                lines.append(f"Its draws are {_INDEPENDENT}.")
        elif origin.sample is not None:
            lines.append(f"Distributions were drawn with seed {origin.seed}.")
    if not any(origin.is_fit for origin in provenance.origins):
        lines.append("No fit by epidraws went into this, so no convergence is on record.")
    chain_counts = {origin.chains for origin in provenance.origins if origin.is_fit}
    if len(chain_counts) == 1 and None not in chain_counts:
        lines.append(
            f"Chains, which lie end to end in the order of the draws: {chain_counts.pop()}."
        )
    return lines


class NoteOnFits(NamedTuple):
    """What a note says of the fits behind an export.

    `chains` is None if it does not say. `shortcut` and `are_independent` hold for all the fits.
    """

    caveat: str
    unconverged: list[str]
    chains: int | None
    is_resampled: bool
    shortcut: str | None
    are_independent: bool


def read_note(text: str) -> NoteOnFits:
    """The reverse of `provenance_lines`."""
    chains = re.search(r"^Chains, which lie .*: ([1-9]\d{0,2})\.$", text, re.MULTILINE)
    fit_count = len(re.findall(r"^Fit .*: (?:seed|made elsewhere)", text, re.MULTILINE))
    shortcuts = re.findall(r"^Its draws were made by the shortcut '(\w+)'", text, re.MULTILINE)
    return NoteOnFits(
        caveat=" ".join(re.findall(r"^CAVEAT: (.*)$", text, re.MULTILINE)),
        unconverged=re.findall(r"^Fit .(.*).: .*, NOT CONVERGED", text, re.MULTILINE),
        chains=int(chains[1]) if chains else None,
        is_resampled="a mixture or a resample" in text,
        shortcut=shortcuts[0] if len(shortcuts) == fit_count and len(set(shortcuts)) == 1 else None,
        are_independent=text.count(_INDEPENDENT) == fit_count > 0,
    )


def note_text(provenance: Provenance, written: Written) -> str:
    """The whole of the file about-FORMAT.txt."""
    heading = f"{provenance.name}: exported by epidraws {package_versions()['epidraws']}"
    facts = [*provenance_lines(provenance), *written.facts]
    loading = ["To load, from this folder:", "", written.how_to_load.strip()]
    return "\n".join([heading, "", *facts, "", *loading, ""])
