"""The workbooks of a results folder: from its study's model, or else from its projections."""

from pathlib import Path
from typing import Any

import numpy as np

from epidraws.analyses.model import Model
from epidraws.core.errors import InputError
from epidraws.core.origins import Origin
from epidraws.core.paths import distinct_stems
from epidraws.core.result import ExportChoices
from epidraws.export.formats import export_workbooks
from epidraws.export.workbook.description import LiveCohort
from epidraws.report.loading import open_result, saved_in
from epidraws.report.writers import MODEL_KIND
from epidraws.studies.loading import load


def export_saved_workbooks(
    results: Path, out: Path, choices: ExportChoices
) -> tuple[list[Path], list[Origin]]:
    """The files that were written, and the sources of their draws."""
    models = _live_cohorts(results)
    stems = distinct_stems(list(models)) if len(models) > 1 else [""]
    written = export_workbooks(
        {out / stem: model for stem, model in zip(stems, models.values(), strict=True)}, choices
    )
    return written, [
        origin for model in models.values() for origin in model.model.provenance.origins
    ]


def _live_cohorts(results: Path) -> dict[str, LiveCohort]:
    folder = results if results.is_dir() else results.parent
    projections = {file.stem: open_result(file) for file in saved_in(results, "projection")}
    # A projection that is named by its file is still its study's, if that lies beside it.
    study_files = saved_in(folder if projections else results, MODEL_KIND)
    study: Model | None = load(study_files[0]) if study_files else None
    if not projections:
        if study is None:
            raise InputError(
                f"A workbook is of a Markov projection, and {results} holds none. It cannot "
                "express a fit alone, a tree or a simulation of people."
            )
        describers = study._definition.cohorts_for_workbooks()
        return {name: describe() for name, describe in describers.items()}
    decisions = [open_result(file) for file in saved_in(folder, "decision")]
    decision = decisions[0] if len(decisions) == 1 else None
    return {
        stem: _of_study(projection, study) or projection._live(decision, may_omit_decision=True)
        for stem, projection in projections.items()
    }


def _of_study(projection: Any, study: Model | None) -> LiveCohort | None:
    """The projection as its study states it; or None, if it is not that study's."""
    if study is None:
        return None
    try:
        describe = study._definition.cohorts_for_workbooks()[projection.name]
    except (InputError, KeyError):
        return None
    again = study._definition.runner.probabilistic_output.projection(projection.name).results
    saved = projection.results
    is_same = dict(again.sizes) == dict(saved.sizes) and all(
        np.allclose(again[name], saved[name].transpose(*again[name].dims), rtol=1e-9)
        for name in saved
    )
    return describe() if is_same else None
