"""Priors, stated as they are found in a paper."""

from epidraws.inference.priors import (
    Informative,
    LogProduct,
    Pooled,
    PopulationRisk,
    SharedRate,
    Smooth,
    Vague,
)

__all__ = ["Informative", "LogProduct", "Pooled", "PopulationRisk", "SharedRate", "Smooth", "Vague"]
