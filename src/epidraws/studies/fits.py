"""The estimator that a study file's `[fits.NAME]` describes."""

from typing import Any

from epidraws.estimate.incidence import Incidence
from epidraws.studies.schema import FitSpec
from epidraws.studies.values import Values


def estimator(name: str, spec: FitSpec, values: Values) -> Any:
    table = values.table(spec.table).where(spec.where)
    arguments = {
        key: getattr(spec, key) for key in spec.model_fields_set - {"model", "table", "where"}
    }
    return Incidence(table, **arguments, name=name, caveat=values.table_caveat(spec.table))
