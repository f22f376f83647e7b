"""Writes reference.md from the docstrings. Run it after changing any public name."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import BaseModel

import epidraws

MODULES = ("inputs", "priors", "simulate", "trees", "risk", "survey")
# Users get these from other calls, and never make them.
RESULTS = (
    "core.result.Result",
    "inference.fit.Fit",
    "estimate.incidence.fit.IncidenceFit",
    "estimate.meta_analysis.fit.PooledFit",
    "estimate.network.fit.NetworkFit",
    "estimate.survival.fit.SurvivalFit",
    "estimate.surface.fit.SurfaceFit",
    "estimate.trend.fit.TrendFit",
    "estimate.multistate.fit.MultiStateFit",
    "analyses.calibration.fit.CalibrationFit",
    "inference.diagnostics.Diagnostics",
    "project.cohort.projection.Projection",
    "project.simulation.result.Simulation",
    "project.tree.burden.Burden",
    "estimate.cox.fit.Validation",
    "analyses.analysis.Analysis",
    "report.page.Report",
)
INTERNAL = {"of", "join", "draw", "chains", "draw_numbers"}
LEAD = """# API reference

Built from the docstrings by `python docs/build_reference.py`. What is listed here is public, and is
kept working. Every estimator has the `fit`, `describe` and `pymc` that are listed under the first.
Each example runs as a test, and all their data are invented."""


@dataclasses.dataclass(frozen=True)
class Entry:
    """One public class, function, method or property."""

    section: str
    name: str
    target: Any

    @property
    def docstring(self) -> str:
        return inspect.cleandoc(self.target.__doc__ or "")

    @property
    def signature(self) -> str:
        """Names and defaults, which are what a caller depends on. It is "" if nobody calls it."""
        target = self.target
        if isinstance(target, property):
            return ""
        if inspect.isclass(target) and (self.section == "Results" or issubclass(target, Exception)):
            return ""
        if inspect.isclass(target) and issubclass(target, BaseModel):
            shown = (
                name if field.is_required() else f"{name}={field.default!r}"
                for name, field in target.model_fields.items()
                if name != "kind"
            )
            return f"(*, {', '.join(shown)})"
        parameters = [
            parameter.replace(annotation=parameter.empty)
            for name, parameter in inspect.signature(target).parameters.items()
            if name != "self"
        ]
        text = str(inspect.Signature(parameters))
        return text.replace("<factory>", "{}") if dataclasses.is_dataclass(target) else text


def _members(public_class: type, classes_done: set[type]) -> Iterator[tuple[str, Any]]:
    """The documented methods and properties of a class, and of its bases that are not done yet."""
    for base in reversed(public_class.__mro__):
        if base.__module__.startswith("epidraws") and base not in classes_done:
            classes_done.add(base)
            for name, member in vars(base).items():
                is_member = inspect.isfunction(member) or isinstance(member, property)
                if is_member and name[0] != "_" and name not in INTERNAL and member.__doc__:
                    yield name, member


def entries() -> Iterator[Entry]:
    """Every public name, with each class followed by its methods and properties."""
    listed = []
    for path in RESULTS:
        module, _, name = path.rpartition(".")
        listed.append(Entry("Results", name, getattr(import_module(f"epidraws.{module}"), name)))
    for section in ("epidraws", *MODULES):
        module = epidraws if section == "epidraws" else getattr(epidraws, section)
        for name in module.__all__:
            listed.append(Entry(section, f"{section}.{name}", getattr(module, name)))
    classes_done: set[type] = set()
    for entry in listed:
        yield entry
        if inspect.isclass(entry.target):
            for name, member in _members(entry.target, classes_done):
                yield Entry(entry.section, f"{entry.target.__name__}.{name}", member)


def _markdown(docstring: str) -> str:
    """A docstring in Google's style, with its sections as Markdown."""
    text, *parts = re.split(r"\n(Args|Attributes|Returns|Raises|References|Example):\n", docstring)
    blocks = [text.strip()]
    for heading, indented in zip(parts[::2], parts[1::2], strict=True):
        body = textwrap.dedent(indented).strip()
        if heading in ("Args", "Attributes", "Raises"):
            blocks.append(f"*{heading}*\n\n{_bullets(body)}")
        elif heading == "Example":
            lead, prompt, code = body.partition(">>> ")
            blocks.append(f"*Example.* {lead}".strip() + f"\n\n```pycon\n{prompt}{code}\n```")
        else:
            blocks.append(f"*{heading}.* {' '.join(body.split())}")
    return "\n\n".join(blocks)


def _bullets(section: str) -> str:
    """From lines of `name: text`, where an indented line continues the one above."""
    items = re.sub(r"\n +", " ", section).split("\n")
    return "\n".join("- `{}`: {}".format(*item.split(": ", 1)) for item in items)


def page() -> str:
    """The whole of reference.md."""
    sections: dict[str, list[str]] = {name: [] for name in ("epidraws", *MODULES, "Results")}
    for entry in entries():
        call = f"    {entry.name}{entry.signature}\n\n" if entry.signature else ""
        sections[entry.section].append(f"### {entry.name}\n\n{call}{_markdown(entry.docstring)}")
    blocks = [LEAD]
    for name, described in sections.items():
        blocks += [f"## {name}", *described]
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    (Path(__file__).parent / "reference.md").write_text(page(), encoding="utf-8")
