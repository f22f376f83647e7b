"""The estimator that a study file's `[fits.NAME]` describes."""

from typing import Any

from epidraws.estimate.incidence import Incidence
from epidraws.estimate.meta_analysis import MetaAnalysis
from epidraws.studies.schema import AnyFit
from epidraws.studies.values import Values

_ESTIMATORS = {"incidence": Incidence, "meta_analysis": MetaAnalysis}


def estimator(name: str, spec: AnyFit, values: Values) -> Any:
    table = values.table(spec.table).where(spec.where)
    arguments = {
        key: getattr(spec, key) for key in spec.model_fields_set - {"model", "table", "where"}
    }
    return _ESTIMATORS[spec.model](
        table, **arguments, name=name, caveat=values.table_caveat(spec.table)
    )
