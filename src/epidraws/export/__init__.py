"""Exports: one module for each target tool."""

from collections.abc import Callable
from importlib import import_module
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epidraws.errors import InputError, listing, require_choice, warn
from epidraws.export.origin import Written, origin_note
from epidraws.files import AnyPath, as_path, replacing_folder
from epidraws.origins import unconverged

if TYPE_CHECKING:
    from epidraws.result import Result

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
    "outputs": {"csv": "tidy.draws_csv", "parquet": "tidy.draws_parquet"},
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


def export(result: "Result", folder: AnyPath, to: str | None, **selection: Any) -> list[Path]:
    to = to or next(iter(WRITERS[result.saved_as]))
    writer = _writer(to, result.saved_as)
    if (draws := selection.get("draws")) is not None and not isinstance(draws, str | Integral):
        raise InputError(f"draws must be a whole number or 'all', not {type(draws).__name__}.")
    source: Any = result
    if result.saved_as == "projection":
        from epidraws.export.selection import Selection

        source, selection = Selection(source, **selection), {}
    elif stray := set(selection) - (set() if to in ("coda", "posterior") else {"draws"}):
        raise InputError(
            f"This export cannot select by {listing(stray)}. Chains are exported whole, and only "
            "a projection has ages, years and strata to select."
        )
    if unsettled := unconverged(result.origins):
        warn(f"This export holds draws of {listing(unsettled)}, which did not converge.")
    with replacing_folder(folder, f"export to {to}") as staging:
        written = writer(source, staging, **selection)
        note = origin_note(result.name, written, result.origins, result.caveat)
        (staging / f"about-{to}.txt").write_text(note, encoding="utf-8")
        names = sorted(file.name for file in staging.iterdir())
    return [as_path(folder) / name for name in names]


def _writer(to: str, kind: str) -> Callable[..., Written]:
    if kind not in (kinds := kinds_for(to)):
        raise InputError(f"{to} takes a {kinds[0]}. This exports to {listing(WRITERS[kind])}.")
    module, function = WRITERS[kind][to].split(".")
    return getattr(import_module(f"epidraws.export.{module}"), function)
