"""public_api.txt is a promise: lines may be added, and arguments with defaults, and no more."""

import inspect
import itertools
import runpy
import subprocess
import sys

import typer

import epidraws as ed
from epidraws.cli import app
from epidraws.studies.parts import MODELS

from support.environment import ROOT

REFERENCE = runpy.run_path(str(ROOT / "docs/build_reference.py"))


def surface():
    commands = typer.main.get_command(app).commands
    return [
        *(entry.name + entry.signature for entry in REFERENCE["entries"]()),
        *(
            f"epidraws {name} {' '.join(own.opts[0] for own in command.params)}".strip()
            for name, command in commands.items()
        ),
        *(f"[{kind}s] model = {name}" for kind, own in MODELS.items() for name in sorted(own)),
    ]


def test_the_public_names_and_signatures_are_those_on_record():
    assert surface() == (ROOT / "tests/public_api.txt").read_text().splitlines()


def test_the_reference_is_that_of_the_docstrings():
    assert REFERENCE["page"]() == (ROOT / "docs/reference.md").read_text("utf-8")


def test_shared_arguments_come_in_one_order():
    calls = [getattr(own, verb) for models in MODELS.values() for own, verb in models.values()]
    estimators = [own for own, _ in MODELS["fit"].values()]
    for group in (estimators, calls):
        for first, second in itertools.combinations(group, 2):
            one, other = (list(inspect.signature(own).parameters) for own in (first, second))
            assert [own for own in one if own in other] == [own for own in other if own in one], (
                first,
                second,
            )


def test_the_top_level_is_small_and_the_command_line_imports_no_library_of_numbers():
    assert len(ed.__all__) <= 13
    code = (
        "import sys, epidraws.cli; sys.exit(any(own in sys.modules for own in ('numpy', 'pymc')))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


if __name__ == "__main__":
    (ROOT / "tests/public_api.txt").write_text("\n".join(surface()) + "\n")
