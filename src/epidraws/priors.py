"""Priors, stated as they are found in a paper."""

from epidraws.inference.priors import (
    Drift,
    Effects,
    Informative,
    LogProduct,
    Pooled,
    PopulationRisk,
    Rates,
    SharedRate,
    Smooth,
    Vague,
)

__all__ = [
    "Drift",
    "Effects",
    "Informative",
    "LogProduct",
    "Pooled",
    "PopulationRisk",
    "Rates",
    "SharedRate",
    "Smooth",
    "Vague",
]
