"""The estimator that a study file's `[fits.NAME]` describes."""

from typing import Any

from epidraws.estimate.incidence import Incidence
from epidraws.estimate.meta_analysis import MetaAnalysis
from epidraws.estimate.surface.estimator import Surface
from epidraws.origins import caveat_of
from epidraws.studies.schema import AnyFit, Value
from epidraws.studies.values import Values

_ESTIMATORS = {"incidence": Incidence, "meta_analysis": MetaAnalysis, "surface": Surface}
_FURTHER_TABLES = {"risk_ratios"}


def estimator(name: str, spec: AnyFit, values: Values) -> Any:
    table = values.table(spec.table).where(spec.where)
    given = {
        key: getattr(spec, key)
        for key in sorted(spec.model_fields_set - {"model", "table", "where"})
    }
    arrays = {
        key: values.array(own, f"{name}.{key}")
        for key, own in given.items()
        if isinstance(own, Value)
    }
    tables = {key: values.table(given[key]) for key in _FURTHER_TABLES & set(given)}
    caveats = [values.table_caveat(own) for own in (spec.table, *(given[key] for key in tables))]
    return _ESTIMATORS[spec.model](
        table, **given | arrays | tables, name=name, caveat=caveat_of(arrays.values(), caveats)
    )
