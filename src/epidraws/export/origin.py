"""The note that goes with every export."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import Any

from epidraws.files import package_versions


@dataclass(frozen=True)
class Written:
    """What a writer says of its files: facts about them, and the lines that load them."""

    facts: Sequence[str]
    loader: str


class _Script(Template):
    delimiter = "@"  # R has its own use for $.


def write_script(folder: Path, tool: str, **numbers: object) -> str:
    """Only numbers go into R code; labels stay in the key files. Returns the line that runs it."""
    text = (Path(__file__).parent / "scripts" / f"{tool}.R").read_text(encoding="utf-8")
    (folder / f"load-{tool}.R").write_text(_Script(text).safe_substitute(numbers), encoding="utf-8")
    return f'R: source("load-{tool}.R")'


def origin_lines(origins: Sequence[dict[str, Any]], caveat: str) -> list[str]:
    lines = [f"CAVEAT: {caveat}"] if caveat else []
    for origin in origins:
        if "fit" in origin:
            verdict = (
                "converged" if origin["converged"] else "NOT CONVERGED: do not rely on these draws"
            )
            lines.append(f"Fit {origin['fit']!r}: seed {origin['seed']}, {verdict}.")
        elif "sample" in origin:
            lines.append(f"Distributions were drawn with seed {origin['seed']}.")
    if not any("fit" in origin for origin in origins):
        lines.append("No fit by epidraws went into this, so no convergence is on record.")
    return lines


def origin_note(name: str, written: Written, origins: Sequence[dict[str, Any]], caveat: str) -> str:
    heading = f"{name}: exported by epidraws {package_versions()['epidraws']}"
    lines = [heading, "", *origin_lines(origins, caveat), *written.facts]
    return "\n".join([*lines, "", "To load, from this folder:", "", written.loader.strip(), ""])
