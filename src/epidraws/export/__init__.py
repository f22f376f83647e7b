"""Exports: one module for each target tool."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epidraws.draws import unconverged
from epidraws.errors import InputError, listing, require_choice, warn
from epidraws.export.origin import Written, origin_note
from epidraws.files import AnyPath, replacing_folder

if TYPE_CHECKING:
    from epidraws.inference.fit import Fit
    from epidraws.project.projection import Projection

# The module and function that write each format.
PROJECTION_FORMATS = {"csv": "tidy.transitions_csv"}
FIT_FORMATS = {"csv": "tidy.draws_csv"}


def export_projection(
    result: "Projection", folder: AnyPath, to: str, **selection: Any
) -> list[Path]:
    from epidraws.export.selection import Selection

    writer = _writer(to, PROJECTION_FORMATS, "projection")
    chosen = Selection(result, **selection)
    return _write(lambda staging: writer(chosen, staging), folder, to, result)


def export_fit(fit: "Fit", folder: AnyPath, to: str, **selection: Any) -> list[Path]:
    writer = _writer(to, FIT_FORMATS, "fit")
    if selection:
        raise InputError(
            f"A fit is exported whole; {listing(selection)} selects from a projection."
        )
    return _write(lambda staging: writer(fit, staging), folder, to, fit)


def _writer(to: str, formats: dict[str, str], kind: str) -> Callable[..., Written]:
    require_choice("format", to, {**PROJECTION_FORMATS, **FIT_FORMATS})
    if to not in formats:
        raise InputError(f"A {kind} cannot be exported to {to}; it can be to {listing(formats)}.")
    module, function = formats[to].split(".")
    return getattr(import_module(f"epidraws.export.{module}"), function)


def _write(
    write: Callable[[Path], Written], folder: AnyPath, to: str, source: "Fit | Projection"
) -> list[Path]:
    if unsettled := unconverged(source.origins):
        warn(f"This export holds draws of {listing(unsettled)}, which did not converge.")
    with replacing_folder(folder, f"export to {to}") as staging:
        note = origin_note(source.name, write(staging), source.origins, source.caveat)
        (staging / f"about-{to}.txt").write_text(note, encoding="utf-8")
        names = sorted(file.name for file in staging.iterdir())
    return [Path(folder) / name for name in names]
