"""The writer of each format, and the steps that every export takes."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path

from epidraws.core.errors import InputError, quoted_list, require_choice, warn
from epidraws.core.origins import caveat_of, unconverged_fits
from epidraws.core.paths import AnyPath, as_path
from epidraws.core.result import ExportChoices, Result
from epidraws.core.safe_writes import replacing_folder
from epidraws.export import bcea, chains, heemod, hesim, tidy, treeage, xlsx
from epidraws.export.contents import (
    DecisionDraws,
    ParameterChains,
    Provenance,
    QuantityDraws,
    TransitionMatrices,
)
from epidraws.export.note import Written, note_text
from epidraws.export.selection import Selection
from epidraws.export.workbook.book import Workbook
from epidraws.export.workbook.description import LiveCohort

WORKBOOK = "workbook"
# These run the model themselves, and so are given its outcomes too.
WHOLE_MODEL_FORMATS = ("hesim", "heemod", WORKBOOK)
# In each table, the first format is the default.
DECISION_WRITERS = {"bcea": bcea.write}
TRANSITION_WRITERS = {
    "csv": tidy.write_transitions_csv,
    "parquet": tidy.write_transitions_parquet,
    "xlsx": xlsx.write,
    "hesim": hesim.write,
    "heemod": heemod.write,
    "treeage": treeage.write,
}
QUANTITY_WRITERS = {"csv": tidy.write_draws_csv, "parquet": tidy.write_draws_parquet}
CHAIN_WRITERS = {"coda": chains.write_coda, "posterior": chains.write_posterior}

# By a result's `saved_as`. A results folder exports the first kind here that it holds.
_FORMATS_BY_KIND = {
    "decision": [*DECISION_WRITERS],
    "projection": [*TRANSITION_WRITERS, WORKBOOK],
    "outputs": [*QUANTITY_WRITERS],
    "fit": [*QUANTITY_WRITERS, *CHAIN_WRITERS],
}


def kinds_for(to: str) -> list[str]:
    """The kinds of result that can be exported in this format."""
    every_format = dict.fromkeys(name for names in _FORMATS_BY_KIND.values() for name in names)
    require_choice("format", to, every_format)
    return [kind for kind, formats in _FORMATS_BY_KIND.items() if to in formats]


def export_decision(
    decision: DecisionDraws, folder: AnyPath, to: str | None, choices: ExportChoices
) -> list[Path]:
    """Write a decision's costs, effects and parameters. The result is the files' paths."""
    if isinstance(to, str) and to == WORKBOOK:
        raise InputError(
            "A workbook is of a projection: call projection.export(folder, 'workbook', "
            "decision=decision), or for a study, results.model.export(folder)."
        )
    to = _checked_format(to, "decision")
    _check_choices(choices, allowed=["draws"])
    return _write_with_note(
        lambda staging: DECISION_WRITERS[to](decision, staging, choices.get("draws")),
        decision.provenance,
        folder,
        to,
    )


def export_transitions(
    transitions: TransitionMatrices, folder: AnyPath, to: str | None, choices: ExportChoices
) -> list[Path]:
    """Write a cohort model's matrices, for the chosen draws, ages, years and strata."""
    to = _checked_format(to, "projection")
    _check_choices(choices, allowed=choices)  # The selection knows which strata there are.
    selection = Selection(transitions, **choices)
    return _write_with_note(
        lambda staging: TRANSITION_WRITERS[to](selection, staging),
        transitions.provenance,
        folder,
        to,
    )


def export_matrices(
    transitions: TransitionMatrices, folder: AnyPath, to: str | None, choices: ExportChoices
) -> list[Path]:
    """The same for matrices that no cohort is run through, as those of a fit are."""
    if isinstance(to, str) and to in WHOLE_MODEL_FORMATS:
        raise InputError(f"{to} needs a start and a horizon. Export a projection of these rates.")
    if refused := [name for name in choices if name in ("ages", "years")]:
        raise InputError(
            f"A fit's matrices have no {refused[0]} to select. Name the labels of a stratum: "
            f"{quoted_list(transitions.grid.strata)}."
        )
    return export_transitions(transitions, folder, to, choices)


def export_workbooks(models: Mapping[Path, LiveCohort], choices: ExportChoices) -> list[Path]:
    """Write each model to its folder, once it is known that all can be."""
    _check_choices(choices, allowed=choices)
    books = {
        folder: Workbook(model, Selection(model.model, **choices))
        for folder, model in models.items()
    }
    return [
        path
        for folder, book in books.items()
        for path in _write_with_note(book.write, book.model.model.provenance, folder, WORKBOOK)
    ]


def export_quantities(
    result: Result, folder: AnyPath, to: str | None, choices: ExportChoices
) -> list[Path]:
    """Write the draws that a result reports, a row for each."""
    to = _checked_format(to, result.saved_as)
    _check_choices(choices, allowed=["draws"])
    reported, provenance = result._reported_draws(), Provenance.of(result)
    # A quantity may have a caveat of its own, such as the covariates that it is for.
    caveat = caveat_of(reported.values(), [provenance.caveat])
    draws = QuantityDraws(replace(provenance, caveat=caveat), reported)
    return _write_with_note(
        lambda staging: QUANTITY_WRITERS[to](draws, staging, choices.get("draws", "all")),
        draws.provenance,
        folder,
        to,
    )


def export_chains(
    sampled: ParameterChains, folder: AnyPath, to: str, choices: ExportChoices
) -> list[Path]:
    """Write a fit's chains whole, in one of the formats of `CHAIN_WRITERS`."""
    _check_choices(choices, allowed=[])
    return _write_with_note(
        lambda staging: CHAIN_WRITERS[to](sampled, staging), sampled.provenance, folder, to
    )


def _checked_format(to: str | None, kind: str) -> str:
    """The format that was asked for, if this kind of result has it; or else its default."""
    formats = _FORMATS_BY_KIND[kind]
    to = to or formats[0]
    if kind not in (kinds := kinds_for(to)):
        remedy = " A fit of rates gives matrices if it has a cycle_length."
        raise InputError(
            f"{to} takes a {kinds[0]}. This exports to {quoted_list(formats)}."
            + remedy * (kind == "fit" and to in TRANSITION_WRITERS)
        )
    return to


def _check_choices(choices: ExportChoices, allowed: Collection[str]) -> None:
    draws = choices.get("draws")
    if draws is not None and not isinstance(draws, str | Integral):
        raise InputError(f"draws must be a whole number or 'all', not {type(draws).__name__}.")
    if "cycle_length" in choices:
        raise InputError(
            "cycle_length is for a fit of rates, and not of SMRs or of prevalence: an Incidence, a "
            "MultiState or a MetaAnalysis of rates. A projection has its own, and a surface has "
            "the method project."
        )
    if refused := [name for name in choices if name not in allowed]:
        raise InputError(
            f"This export cannot select by {quoted_list(refused)}. Chains are exported whole, and "
            "only a projection has ages, years and strata to select."
        )


def _write_with_note(
    write: Callable[[Path], Written], provenance: Provenance, folder: AnyPath, to: str
) -> list[Path]:
    """Run a writer and add the note. The files reach the folder together, or not at all."""
    if names := unconverged_fits(provenance.origins):
        warn(f"This export holds draws of {quoted_list(names)}, which did not converge.")
    with replacing_folder(folder, f"export to {to}") as staging:
        note = note_text(provenance, write(staging))
        (staging / f"about-{to}.txt").write_text(note, encoding="utf-8")
        file_names = sorted(file.name for file in staging.iterdir())
    return [as_path(folder) / name for name in file_names]
