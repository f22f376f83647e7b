"""Runs the manual's examples, and writes what they give beneath them.

Usage: python docs/build_examples.py [PAGE...]

A page's blocks of Python run in order, as a notebook's cells do. What a block prints, its warnings
and the value of its last line go into the block of text that follows it. If that value is a figure,
it is saved as the image that follows. A sentence such as "`epidraws new STUDY DIR` copies" is
carried out first.
"""

import ast
import contextlib
import io
import re
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from epidraws.errors import EpidrawsWarning
from epidraws.studies.catalogue import copy

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<text>.*?)\n```\n)?"
    r"(?P<image>\n!\[[^\]]*\]\((?P<file>[^)]+)\)\n)?",
    re.DOTALL,
)
COPIED_STUDY = re.compile(r"`epidraws new ([a-z-]+) (\w+)` copies")
PANDAS_OPTIONS = ("display.width", 110, "display.max_columns", 20, "display.max_colwidth", 60)
DOTS_AN_INCH = 90


class Output(NamedTuple):
    """What one block gives. `text` is "" and `figure` is None where it gives none."""

    text: str
    figure: Figure | None


def run_examples(markdown: str) -> list[Output]:
    """The output of each of a page's examples, which run in a folder of their own."""
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for study, destination in COPIED_STUDY.findall(markdown):
            copy(study, Path(destination))
        return [run_block(example["code"], names) for example in EXAMPLE.finditer(markdown)]


def run_block(code: str, names: dict[str, Any]) -> Output:
    statements = ast.parse(code)
    last = statements.body.pop() if isinstance(statements.body[-1], ast.Expr) else None
    printed = io.StringIO()
    with (
        warnings.catch_warnings(record=True) as raised,
        contextlib.redirect_stdout(printed),
        pd.option_context(*PANDAS_OPTIONS),
    ):
        warnings.simplefilter("always", EpidrawsWarning)
        exec(compile(statements, "<example>", "exec"), names)
        value = last and eval(compile(ast.Expression(last.value), "<example>", "eval"), names)
        if value is not None and not isinstance(value, Figure):
            print(repr(value))
    ours = [warning for warning in raised if issubclass(warning.category, EpidrawsWarning)]
    lines = [f"Warning: {warning.message}" for warning in ours] + printed.getvalue().splitlines()
    text = "\n".join(line.rstrip() for line in lines)
    return Output(text, value if isinstance(value, Figure) else None)


def rewrite(page: Path) -> None:
    """Bring a page's outputs and figures up to date."""
    markdown = page.read_text("utf-8")
    outputs = iter(run_examples(markdown))

    def with_output(example: re.Match[str]) -> str:
        text, figure = next(outputs)
        if (figure is None) != (example["file"] is None):
            sys.exit(f"{page.name}: an image must follow a figure, and only one:\n{example[0]}")
        if figure is not None:
            figure.savefig(page.parent / example["file"], dpi=DOTS_AN_INCH)
        shown = f"\n```text\n{text}\n```\n" if text else ""
        return f"```python\n{example['code']}```\n{shown}{example['image'] or ''}"

    page.write_text(EXAMPLE.sub(with_output, markdown), encoding="utf-8")


if __name__ == "__main__":
    for chosen in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        rewrite(chosen)
