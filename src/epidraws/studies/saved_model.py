"""A study's model in its results folder, from which it can be run again.

The file holds the study, and the draws and columns that its values took from distributions, tables
and priors. Its fits are the files beside it. It holds no person's row, so a simulation of people
reads its tables again from where the study file was, and only if they are unchanged.
"""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from epidraws.analyses.model import Model
from epidraws.core.draws.array import wrap_as_draws
from epidraws.core.errors import InputError
from epidraws.core.netcdf import write_netcdf
from epidraws.core.records import Record
from epidraws.core.result import Result
from epidraws.core.versions import package_versions
from epidraws.inference.fit import Fit
from epidraws.report.loading import open_result
from epidraws.report.writers import MODEL_KIND
from epidraws.studies.changes import written_form
from epidraws.studies.model import StudyDefinition
from epidraws.studies.rerun import Fitted
from epidraws.studies.schema import CALIBRATION, Study
from epidraws.studies.steps import ParsedStudy


@dataclass(frozen=True, kw_only=True)
class ModelRecord(Record):
    """The header of the file.

    Attributes:
        study: The study file's contents.
        study_file: Its path, from the results folder.
        draw_count: How many draws each uncertain input has.
        sources: What each group "sources/k" holds, by the key that `Values` gives it.
        fit_files: The file of each fit, by its name.
        fit_hashes: A hash of each fit's first draws, by which another run's file is noticed.
        table_hashes: The SHA-256 of each table's file, as it was read.
    """

    study: dict[str, Any]
    study_file: str
    draw_count: int
    sources: list[str]
    fit_files: dict[str, str]
    fit_hashes: dict[str, str]
    table_hashes: dict[str, str]


def save_model(
    definition: StudyDefinition,
    fits: Mapping[str, Result],
    file: Path,
    fit_files: Mapping[str, str],
) -> None:
    """Write the file, in a staging folder that lies within the results folder."""
    parsed, sources = definition.parsed, definition.fitted.sources
    try:
        study_file = os.path.relpath(parsed.path.resolve(), file.resolve().parents[1])
    except ValueError:  # It is on another drive.
        study_file = str(parsed.path.resolve())
    record = ModelRecord(
        study=written_form(parsed.study),
        study_file=Path(study_file).as_posix(),
        draw_count=definition.fitted.draw_count,
        sources=list(sources),
        fit_files=dict(fit_files),
        fit_hashes={name: _hash_of_draws(fit) for name, fit in fits.items()},
        table_hashes=parsed.table_hashes,
    )
    groups = {
        f"sources/{number}": array.to_dataset(name="values")
        for number, array in enumerate(sources.values())
    }
    write_netcdf(file, MODEL_KIND, groups, {"versions": package_versions(), **record.as_dict()})


def restore_model(file: Path, groups: Mapping[str, xr.Dataset], header: Mapping[str, Any]) -> Model:
    """The model that `save_model` wrote."""
    record = ModelRecord.from_dict(header)
    parsed = ParsedStudy(
        Study.model_validate(record.study), file.resolve().parent / record.study_file
    )
    parsed.table_hashes.update(record.table_hashes)
    fits = {}
    for name, fit_file in record.fit_files.items():
        beside = file.with_name(Path(fit_file).name)
        if not beside.is_file():
            raise InputError(
                f"{file.name} needs the fit {beside.name} beside it. Keep the folder whole."
            )
        fits[name] = open_result(beside)
        if _hash_of_draws(fits[name]) != record.fit_hashes[name]:
            raise InputError(f"{beside} is not the fit that {file.name} was made with.")
    sources: dict[str, xr.DataArray] = {
        key: wrap_as_draws(groups[f"sources/{number}"]["values"])
        for number, key in enumerate(record.sources)
    }
    calibration = fits.pop(CALIBRATION) if parsed.study.calibration else None
    definition = StudyDefinition(parsed, Fitted(fits, sources, record.draw_count))
    return Model._of(definition if calibration is None else definition.calibrated(calibration))


def _hash_of_draws(fit: Result) -> str:
    return hashlib.sha256(fit._stream).hexdigest() if isinstance(fit, Fit) else ""
