"""Writes reference.md from the docstrings. Run it after changing any public name."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import BaseModel

import epidraws

MODULES = ("inputs", "priors", "simulate", "trees", "risk", "survey")
# Users get these from other calls, and never make them.
RESULTS = (
    "result.Result",
    "inference.fit.Fit",
    "estimate.incidence.IncidenceFit",
    "estimate.meta_analysis.PooledFit",
    "estimate.surface.fit.SurfaceFit",
    "estimate.trend.TrendFit",
    "estimate.multistate.fit.MultiStateFit",
    "inference.diagnostics.Diagnostics",
    "project.projection.Projection",
    "project.individual.simulation.Simulation",
    "project.tree.burden.Burden",
    "scores.validation.Validation",
    "report.results.Results",
)
INTERNAL = {"of", "join", "draw", "chains", "draw_numbers"}


def signature(target: Any) -> str:
    """Names and defaults, which are what a caller depends on."""
    if inspect.isclass(target) and issubclass(target, BaseModel):
        fields = {name: own for name, own in target.model_fields.items() if name != "kind"}
        shown = (
            name if own.is_required() else f"{name}={own.default!r}" for name, own in fields.items()
        )
        return f"(*, {', '.join(shown)})"
    if inspect.isclass(target) and issubclass(target, Exception):
        return ""
    parameters = [
        own.replace(annotation=own.empty)
        for name, own in inspect.signature(target).parameters.items()
        if name != "self"
    ]
    text = str(inspect.Signature(parameters))
    return text.replace("<factory>", "{}") if dataclasses.is_dataclass(target) else text


def _members(kind: type, known: set[Any]) -> Iterator[tuple[str, Any]]:
    """Its own methods and properties, and those of its bases that are not listed yet."""
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("epidraws") and base not in known:
            known.add(base)
            for name, member in vars(base).items():
                is_member = inspect.isfunction(member) or isinstance(member, property)
                if is_member and name[0] != "_" and name not in INTERNAL and member.__doc__:
                    yield name, member


def entries() -> Iterator[tuple[str, str, str, str]]:
    """Each public name's section, name, signature and docstring."""
    results = [
        getattr(import_module(f"epidraws.{own.rpartition('.')[0]}"), own.rpartition(".")[2])
        for own in RESULTS
    ]
    known: set[Any] = set()
    listed = [("Results", own.__name__, own) for own in results]
    for section in ("epidraws", *MODULES):
        module = epidraws if section == "epidraws" else getattr(epidraws, section)
        listed += [(section, f"{section}.{name}", getattr(module, name)) for name in module.__all__]
    for section, name, target in listed:
        yield (
            section,
            name,
            "" if section == "Results" else signature(target),
            inspect.cleandoc(target.__doc__ or ""),
        )
        for own, member in _members(target, known) if inspect.isclass(target) else ():
            shown = "" if isinstance(member, property) else signature(member)
            yield section, f"{target.__name__}.{own}", shown, inspect.cleandoc(member.__doc__)


def _markdown(doc: str) -> str:
    text, *sections = re.split(r"\n(Args|Attributes|Returns|Example):\n", doc)
    for heading, body in zip(sections[::2], sections[1::2], strict=True):
        if heading in ("Args", "Attributes"):
            items = re.sub(r"\n {8}", " ", body).strip("\n").split("\n")
            text += "\n" + "".join(
                "- `{}`: {}\n".format(*own.strip().split(": ", 1)) for own in items
            )
        else:
            text += (
                f"\n{heading}:\n\n{body}\n"
                if heading == "Example"
                else f"\nReturns: {' '.join(body.split())}\n"
            )
    return text.strip()


def page() -> str:
    sections: dict[str, list[str]] = {own: [] for own in ("epidraws", *MODULES, "Results")}
    for section, name, shown, doc in entries():
        call = f"    {name}{shown}\n\n" if shown else ""
        sections[section].append(f"### {name}\n\n{call}{_markdown(doc)}".strip())
    lead = (
        "# API reference\n\nBuilt from the docstrings by `python docs/build_reference.py`. What is "
        "listed here is public, and is kept working.\nEvery estimator has the `fit`, `describe` "
        "and "
        "`pymc` that are listed under the first."
    )
    return (
        "\n\n".join(
            [lead, *(f"## {name}\n\n" + "\n\n".join(own) for name, own in sections.items())]
        )
        + "\n"
    )


if __name__ == "__main__":
    (Path(__file__).parent / "reference.md").write_text(page(), encoding="utf-8")
