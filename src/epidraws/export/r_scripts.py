"""The R scripts that load an export, filled in from the templates in scripts/."""

from pathlib import Path
from string import Template


class _RTemplate(Template):
    delimiter = "@"  # R has its own use for $.


def write_script(folder: Path, tool: str, **numbers: int | str) -> str:
    """Write load-TOOL.R, and return the line that runs it.

    Each `@name` in the template becomes `numbers[name]`. Only numbers go into R code: users'
    labels stay in the key files, where they cannot be run.
    """
    template = (Path(__file__).parent / "scripts" / f"{tool}.R").read_text(encoding="utf-8")
    script = _RTemplate(template).safe_substitute(numbers)
    (folder / f"load-{tool}.R").write_text(script, encoding="utf-8")
    return f'R: source("load-{tool}.R")'
