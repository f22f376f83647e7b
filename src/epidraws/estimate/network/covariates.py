"""Study-level covariates, which change the treatments' effects."""

from collections.abc import Sequence

import numpy as np

from epidraws.core.errors import InputError
from epidraws.data.covariates import Covariates
from epidraws.data.table import Table
from epidraws.estimate.network.arms import Arms
from epidraws.estimate.network.design import Design
from epidraws.estimate.network.treatments import is_control

MAX_COEFFICIENTS = 500
# A covariate that follows the reference arms' results this closely is taken to be made from them.
_SAME_THING = 0.98
_FEWEST_TO_CORRELATE = 5


def read_design(
    table: Table, arms: Arms, study_column: str, columns: Sequence[str], interactions: str
) -> tuple[Design, Covariates]:
    """The arms with their covariates, which are centred at their means over the studies."""
    study = table.factor(study_column)
    code_of_study = [study.position(name) for name in arms.studies] if columns else []
    first_row = np.unique(study.codes, return_index=True)[1]
    is_used = np.isin(study.codes, code_of_study)
    for column in columns:
        used = table.take(is_used)
        values = used.numbers(column) if used.is_numeric(column) else used.factor(column).codes
        _, first, position = np.unique(study.codes[is_used], return_index=True, return_inverse=True)
        fault = "differs from the study's first row. A covariate has one value for a whole study"
        used.require(values == values[first[position]], column, fault)
    by_study = table.take(first_row[code_of_study] if columns else np.zeros(len(arms.studies), int))
    covariates = Covariates.of(by_study, columns, {}, np.ones(len(arms.studies)))
    units = covariates.units
    if interactions == "separate" and len(units) * len(arms.treatments) > MAX_COEFFICIENTS:
        raise InputError(f"Separate interactions make over {MAX_COEFFICIENTS} slopes, the limit.")
    by_arm = covariates.matrix[arms.study_of]
    return Design(arms, by_arm, units, interactions if len(units) else "none"), covariates


def covariate_warnings(design: Design, terms: Sequence[str]) -> list[str]:
    """Of a reference that is not the control, and of a regression on the baseline risk."""
    arms, warnings = design.arms, []
    controls = [name for name in arms.treatments if is_control(name)]
    if (
        design.interactions == "shared"
        and controls
        and len(arms.treatments) > 2
        and arms.treatments[0] not in controls
    ):
        warnings.append(
            f"The covariates change every effect against {arms.treatments[0]!r} alike, and no "
            f"other. If {controls[0]!r} is the control, make it the reference."
        )
    on_reference = (arms.treatment_of == 0) & ~arms.is_contrast
    if on_reference.sum() < _FEWEST_TO_CORRELATE:
        return warnings
    crude = arms.crude()
    results = np.array([crude, arms.expected(crude) / arms.size])[:, on_reference]
    for term, values in zip(terms, design.covariates[on_reference].T, strict=True):
        varying = [result for result in results if np.ptp(result) and np.ptp(values)]
        if any(abs(np.corrcoef(values, result)[0, 1]) > _SAME_THING for result in varying):
            warnings.append(
                f"{term!r} seems to be the result of the reference arms. Their errors are then in "
                "the effects too, so regression to the mean gives it a slope whatever the truth."
            )
    return warnings
