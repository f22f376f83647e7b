"""Exports: one module for each target tool."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epidraws.errors import InputError, listing, require_choice, warn
from epidraws.export.origin import Written, origin_note
from epidraws.files import AnyPath, replacing_folder
from epidraws.origins import unconverged

if TYPE_CHECKING:
    from epidraws.decide.decision import Decision
    from epidraws.inference.fit import Fit
    from epidraws.project.projection import Projection

# The module and function that write each format. A results folder exports the first kind it has.
WRITERS = {
    "decision": {"bcea": "bcea.write"},
    "projection": {
        "csv": "tidy.transitions_csv",
        "parquet": "tidy.transitions_parquet",
        "xlsx": "xlsx.write",
        "hesim": "hesim.write",
        "heemod": "heemod.write",
        "treeage": "treeage.write",
    },
    "fit": {
        "csv": "tidy.draws_csv",
        "parquet": "tidy.draws_parquet",
        "coda": "chains.write_coda",
        "posterior": "chains.write_posterior",
    },
}


def kinds_for(to: str) -> list[str]:
    require_choice("format", to, {name: None for own in WRITERS.values() for name in own})
    return [kind for kind, own in WRITERS.items() if to in own]


def export_projection(
    result: "Projection", folder: AnyPath, to: str, **selection: Any
) -> list[Path]:
    from epidraws.export.selection import Selection

    writer, chosen = _writer(to, "projection"), Selection(result, **selection)
    return _write(lambda staging: writer(chosen, staging), folder, to, result)


def export_fit(fit: "Fit", folder: AnyPath, to: str, **selection: Any) -> list[Path]:
    writer = _writer(to, "fit")
    if selection:
        raise InputError(
            f"A fit is exported whole; {listing(selection)} selects from a projection."
        )
    return _write(lambda staging: writer(fit, staging), folder, to, fit)


def export_decision(decision: "Decision", folder: AnyPath, to: str, **selection: Any) -> list[Path]:
    writer = _writer(to, "decision")
    for key in selection:
        require_choice("selection from a decision", key, ["draws"])
    return _write(lambda staging: writer(decision, staging, **selection), folder, to, decision)


def _writer(to: str, kind: str) -> Callable[..., Written]:
    if kind not in (kinds := kinds_for(to)):
        raise InputError(f"{to} takes a {kinds[0]}. A {kind} exports to {listing(WRITERS[kind])}.")
    module, function = WRITERS[kind][to].split(".")
    return getattr(import_module(f"epidraws.export.{module}"), function)


def _write(
    write: Callable[[Path], Written],
    folder: AnyPath,
    to: str,
    source: "Fit | Projection | Decision",
) -> list[Path]:
    if unsettled := unconverged(source.origins):
        warn(f"This export holds draws of {listing(unsettled)}, which did not converge.")
    with replacing_folder(folder, f"export to {to}") as staging:
        note = origin_note(source.name, write(staging), source.origins, source.caveat)
        (staging / f"about-{to}.txt").write_text(note, encoding="utf-8")
        names = sorted(file.name for file in staging.iterdir())
    return [Path(folder) / name for name in names]
